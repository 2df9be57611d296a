"""Seeded solves over every engine and class, to show that a change leaves the answers as they were.

python -m campaign.catalogue FILE [ROUNDS] records them if the file is new, and otherwise compares with it.
"""

import hashlib
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_sdqp import Problem, boxqp, maxcut, qubo, solve

Random = np.random.Generator
_ROUNDS = 10
_BRIEF = {"node_limit": 4}


def _symmetric(rng: Random, n: int) -> np.ndarray:
    half = rng.standard_normal((n, n))
    return half + half.T


def _graph(rng: Random, n: int, degree: float) -> sp.csr_array:
    ends = rng.integers(n, size=(2, int(n * degree / 2)))
    half = sp.csr_array((rng.choice([-1.0, 1.0, 1.0], ends.shape[1]), ends), shape=(n, n))
    return half + half.T


def _pairs(rng: Random, n: int, count: int) -> np.ndarray:
    return np.array([rng.choice(n, 2, replace=False) for _ in range(count)])


def _quartic_ball(u: Any) -> list[Any]:
    return [(u**2).sum() <= 2]


def _fit(rng: Random, **bounds: Any) -> Problem:
    a, b = rng.standard_normal((20, 8)), rng.standard_normal(20)
    return Problem(a.T @ a, -2 * a.T @ b, b @ b, sense="min", **bounds)


def _on_a_box(rng: Random, n: int, **more: Any) -> Problem:
    return Problem(_symmetric(rng, n), rng.standard_normal(n), lower=-1.5, upper=1.5, **more)


def _assignment(rng: Random, n: int) -> Problem:
    places = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    return qubo(np.kron(*rng.integers(0, 9, (2, n, n))), linear=(places, 1, 1))


def _stable_set(rng: Random, n: int) -> Problem:
    conflicts = np.eye(n)[_pairs(rng, n, 4 * n)].sum(axis=1)
    return Problem(np.zeros((n, n)), np.ones(n), lower=0, upper=1, integer=True, linear=(conflicts, None, 1))


def _linear(rng: Random, n: int, **more: Any) -> Problem:
    a = rng.integers(1, 30, (n // 3, n)) / 10
    return Problem(np.zeros((n, n)), rng.integers(1, 50, n), lower=0, linear=(a, None, a.sum(axis=1) / 2), **more)


def _linearised_cut(rng: Random, n: int) -> Problem:
    ends = np.eye(n)[_pairs(rng, n, 3 * n)].sum(axis=1)
    a = np.block([[-ends, np.eye(3 * n)], [ends, np.eye(3 * n)]])
    is_node = np.arange(4 * n) < n
    box = {"lower": 0, "upper": 1, "integer": is_node}
    return Problem(np.zeros((4 * n, 4 * n)), 1.0 - is_node, linear=(a, None, np.repeat([0, 2], 3 * n)), **box)


def _few_assets(rng: Random, n: int) -> Problem:
    q = sp.block_diag([np.cov(rng.standard_normal((n, 3 * n))), np.zeros((n, n))])
    is_switch = np.arange(2 * n) >= n
    a = np.vstack([np.hstack([np.eye(n), -np.eye(n)]), ~is_switch, is_switch])
    linear = (a, [-np.inf] * n + [1, 0], [0] * n + [1, 3])
    return Problem(q, sense="min", lower=0, upper=1, integer=is_switch, linear=linear)


def _curved(rng: Random, n: int, count: int) -> list[tuple[Any, ...]]:
    return [(_symmetric(rng, n), rng.standard_normal(n), None, 1) for _ in range(count)]


KINDS: dict[str, Callable[[Random], tuple[Problem, dict[str, Any]]]] = {
    "small cut": lambda rng: (maxcut(_graph(rng, 18, 5)), {}),
    "proven cut": lambda rng: (maxcut(_graph(rng, 50, 20)), {"prove": True}),
    "cut in parts": lambda rng: (maxcut(sp.block_diag([_graph(rng, 26, 8) for _ in range(3)])), {"prove": True}),
    "sparse cut": lambda rng: (maxcut(_graph(rng, 3000, 6)), {}),
    "large node": lambda rng: (maxcut(_graph(rng, 320, 3)), {"prove": True, "node_limit": 1}),
    "qubo": lambda rng: (qubo(_symmetric(rng, 40)), {"warmstart": np.ones(40)}),
    "conic": lambda rng: (qubo(_symmetric(rng, 15)), {"engine": "conic", "prove": False}),
    "box": lambda rng: (boxqp(_symmetric(rng, 25), rng.standard_normal(25)), {}),
    "large box": lambda rng: (boxqp(_graph(rng, 500, 8) - sp.eye_array(500), rng.standard_normal(500)), {}),
    "rings": lambda rng: (_on_a_box(rng, 8, square_lower=0.3), {"polish": False}),
    "sphere": lambda rng: (Problem(_symmetric(rng, 30), rows=(np.ones(30), 1, 1)), {}),
    "rows": lambda rng: (_on_a_box(rng, 8, rows=(np.triu(rng.random((8, 8)))[[0, 3, 7]], 0.01, 1)), {}),
    "exact": lambda rng: (Problem(abs(_graph(rng, 60, 4)), rows=(rng.random((2, 60)), None, 1)), {}),
    "exact and convex": lambda rng: (Problem(np.abs(_symmetric(rng, 8)), convex=_quartic_ball), {}),
    "convex": lambda rng: (_on_a_box(rng, 5, convex=_quartic_ball), {"node_limit": 10}),
    "tangents": lambda rng: (_on_a_box(rng, 6, convex=_quartic_ball), {"engine": "lowrank", "node_limit": 4}),
    "signs": lambda rng: (_on_a_box(rng, 7, same_sign=_pairs(rng, 7, 3), opposite_sign=_pairs(rng, 7, 3)), {}),
    "ties": lambda rng: (
        _on_a_box(rng, 12, two_valued=True, same_side=_pairs(rng, 12, 4), opposite_side=_pairs(rng, 12, 4)),
        {},
    ),
    "fit": lambda rng: (_fit(rng, lower=rng.choice([-np.inf, 0, -1e6])), {}),
    "free": lambda rng: (Problem(_symmetric(rng, 4) - 3 * np.eye(4), np.ones(4), lower=[0, 0, 0, -np.inf]), {}),
    "cardinality": lambda rng: (qubo(_symmetric(rng, 30), linear=(np.ones(30), 10, 10)), {}),
    "knapsack": lambda rng: (qubo(-rng.integers(0, 99, (40, 40)), linear=(rng.integers(5, 50, 40), None, 400)), {}),
    "assignment": lambda rng: (_assignment(rng, 6), {}),
    "stable set": lambda rng: (_stable_set(rng, 45), {}),
    "linearised cut": lambda rng: (_linearised_cut(rng, 25), {}),
    "lp": lambda rng: (_linear(rng, 30), {}),
    "milp": lambda rng: (_linear(rng, 18, upper=3, integer=np.arange(18) < 14), {"node_limit": 20}),
    "convex qp": lambda rng: (_fit(rng, linear=(rng.standard_normal((3, 8)), [0, -1, 1], [0, 1, np.inf])), {}),
    "few assets": lambda rng: (_few_assets(rng, 14), {"node_limit": 20}),
    "integers": lambda rng: (Problem(_symmetric(rng, 14), lower=-3, upper=4, integer=True), {"node_limit": 20}),
    "polytope": lambda rng: (_on_a_box(rng, 12, linear=(rng.standard_normal((4, 12)), -1, 1)), {"node_limit": 20}),
    "quadratic": lambda rng: (_on_a_box(rng, 6, quadratic=_curved(rng, 6, 3)), {"node_limit": 20}),
    "mixed": lambda rng: (
        _on_a_box(rng, 8, integer=np.arange(8) < 4, linear=(np.ones(8), 0.5, 0.5), quadratic=_curved(rng, 8, 1)),
        {"node_limit": 20, "engine": "lowrank", "warmstart": np.zeros(8)},
    ),
    "convex and linear": lambda rng: (_on_a_box(rng, 5, convex=_quartic_ball, linear=(np.ones(5), 1, 2)), _BRIEF),
    "free and linear": lambda rng: (Problem(_symmetric(rng, 4), linear=(rng.standard_normal((6, 4)), None, 1)), _BRIEF),
}


def answers(rounds: int = _ROUNDS) -> dict[str, list[Any]]:
    found = {}
    for seed in range(rounds):
        for kind, make in KINDS.items():
            problem, options = make(np.random.default_rng(seed))
            result = solve(problem, seed=seed, **options)
            point = None if result.x is None else hashlib.sha256(result.x.tobytes()).hexdigest()
            words = [result.status, result.guarantee, result.engine, result.certificate, result.message]
            found[f"{kind} {seed}"] = [*words, point, result.bound, result.relaxation_bound, result.nodes]
    return found


def main(path: Path, rounds: int = _ROUNDS) -> int:
    found = answers(rounds)
    if not path.exists():
        path.write_text(json.dumps(found, indent=1))
        return 0
    recorded = json.loads(path.read_text())
    changed = [name for name in recorded if found.get(name) != recorded[name]]
    for name in changed:
        print(f"{name}: {recorded[name]} is now {found.get(name)}")
    print(f"{len(recorded) - len(changed)} of {len(recorded)} solves agree")
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *map(int, sys.argv[2:])))

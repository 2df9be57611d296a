"""python -m campaign.lp_trees [COUNT [FIRST SEED]]: the LP's envelopes, cuts, OBBT and branching, on planted points.

Each model has decimal data, and constraints that are tight, or nearly, at a planted point. Every node that holds the
point must keep it in a child, or have a bound that covers it; and every cut made there must hold at it, in fractions.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from unittest import mock

import numpy as np

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.relaxations.linear.node_lp import NodeLp
from pyomo_sdqp.tree.model_node import ModelProcessor

from .row_settings import optional_presolvers

_NO_SHORTCUTS = ("paper_class", "enumeration", "semidefinite", "complementarity_factors", "big_m_tightening")
_exact = np.vectorize(Fraction, otypes=[object])


def planted_model(seed: int) -> tuple[Problem, np.ndarray]:
    """Binaries that switch intervals off, integers, and intervals of any size, of which some have no upper bound."""
    rng = np.random.default_rng(seed)
    binaries, integers, intervals = rng.integers([0, 0, 2], [5, 4, 6])
    size, first = binaries + integers + intervals, binaries + integers
    unit = np.append(np.ones(first), 10.0 ** (rng.integers(-2, 4, intervals) * rng.integers(2)))
    lower = np.concatenate(
        [np.zeros(binaries), -rng.integers(0, 4, size - binaries) * rng.integers(2, size=size - binaries)]
    )
    upper = lower + np.append(np.ones(binaries), rng.integers(2, 9, size - binaries))
    share = np.where(rng.random(size) < 0.3, rng.integers(2, size=size), rng.random(size))
    x = lower + share * (upper - lower)
    x[:first] = np.rint(x[:first])
    lower, upper, x = lower * unit, upper * unit, x * unit

    def decimals(shape: int | tuple[int, int], density: float) -> np.ndarray:
        return np.round(3 * rng.normal(size=shape), rng.integers(3)) * (rng.random(shape) < density)

    def sides(activity: Fraction) -> tuple[float | None, float | None]:
        low, high = (float(activity) + sign * rng.choice([0, 0, 0.05, 1.5]) for sign in (-1, 1))
        low, high = (
            low if low <= activity else np.nextafter(low, -np.inf),
            high if high >= activity else np.nextafter(high, np.inf),
        )
        return [(None, high), (None, high), (low, None), (low, high)][rng.integers(4)]

    rows = [decimals(size, 0.6) / unit for _ in range(rng.integers(1, 6))]
    ranges = []
    for z, i in zip(range(binaries), range(first, size), strict=False):
        if lower[i] == 0 and rng.random() < 0.7:
            x[i] *= x[z]
            ranges.append((np.eye(size)[i] - upper[i] * np.eye(size)[z], None, 0))
    ranges += [(row, *sides(_exact(row) @ _exact(x))) for row in rows]
    quadratic = []
    for _ in range(rng.integers(4)):
        q = decimals((size, size), 0.12)
        q = (q @ q.T if rng.random() < 0.3 else q + q.T) / np.outer(unit, unit)
        q, c = np.triu(q) + np.triu(q, 1).T, decimals(size, 0.5) / unit
        quadratic.append((q, c, *sides((_exact(q) @ _exact(x) + _exact(c)) @ _exact(x))))
    q = decimals((size, size), rng.choice([0, 0.1, 0.4])) - np.diag(np.abs(decimals(size, 0.5)))
    a, low, high = zip(*ranges, strict=True)
    linear = (
        np.array(a),
        *([sign * np.inf if side is None else side for side in own] for own, sign in ((low, -1), (high, 1))),
    )
    upper[-1] = np.inf if rng.random() < 0.15 else upper[-1]
    box = {"lower": lower, "upper": upper, "integer": np.arange(size) < first}
    return Problem(q / np.outer(unit, unit), decimals(size, 0.8) / unit, linear=linear, quadratic=quadratic, **box), x


def tree_faults(seed: int, counts: Counter[str]) -> Iterator[str]:
    """The planted point is watched, and then the best point of a full solve, if it meets the constraints exactly."""
    problem, planted = planted_model(seed)
    full = solve(problem, prove=True, node_limit=30, threads=1)
    if full.status in ("infeasible", "error") or full.bound < problem.evaluate(planted) - 1e-12 * abs(full.bound):
        yield f"{full.status}, with the bound {full.bound}"
    options = {"polish": False, "threads": 1, "disable": [*_NO_SHORTCUTS, *optional_presolvers()]}
    faults: list[str] = []
    with _watching([planted, *[full.x] * (full.x is not None)], faults, counts):
        plain = solve(problem, prove=True, node_limit=60, **options)
    counts.update({name: row["cuts"] for name, row in plain.statistics.items() if "cuts" in row})
    counts["nodes"] += plain.nodes
    if plain.status in ("infeasible", "error"):
        faults.append(f"{plain.status}: {plain.message}")
    for one, other in ((plain, full), (full, plain)):
        if other.objective is not None and one.bound < other.objective - 1e-5 * (1 + abs(other.objective)):
            faults.append(f"the bound {one.bound} is under the value {other.objective}")
    yield from dict.fromkeys(faults)


def _watching(points: list[np.ndarray], faults: list[str], counts: Counter[str]) -> ExitStack:
    add, process = NodeLp.add, ModelProcessor.process

    def held(model, lower, upper):
        inside = [x for x in points if len(x) == model.size and ((lower <= x) & (x <= upper)).all()]
        return [x for x in inside if all(model.exact_miss(r, x) <= 0 for r in range(len(model.rows)))]

    def checked_add(lp, cuts):
        form = lp.bounder.form.lifted
        for x in map(_exact, held(form.model, lp.lower, lp.upper)):
            terms = np.append(x, x[form.left] * x[form.right])[cuts.columns] * _exact(cuts.values)
            counts["cuts checked"] += len(cuts.high)
            if (np.add.reduceat(terms, cuts.starts[:-1]) > _exact(cuts.high)).any():
                faults.append("a cut excludes a feasible point")
        add(lp, cuts)

    def checked_process(processor, node, *rest):
        found, model = process(processor, node, *rest), processor.model
        for x in held(model, node.region.low, node.region.high):
            holding = [
                child.bound for child in found.children if ((child.region.low <= x) & (x <= child.region.high)).all()
            ]
            if max([found.bound, *holding]) < model.value(x) - model.error(np.abs(x)):
                faults.append(f"a node at depth {node.depth} loses a feasible point")
        return found

    stack = ExitStack()
    stack.enter_context(mock.patch.object(NodeLp, "add", checked_add))
    stack.enter_context(mock.patch.object(ModelProcessor, "process", checked_process))
    return stack


def main(count: int = 2000, first: int = 0) -> int:
    counts: Counter[str] = Counter()
    faults = [f"seed {seed}: {wrong}" for seed in range(first, first + count) for wrong in tree_faults(seed, counts)]
    print(*faults, f"{len(faults)} faults in {count} models", dict(counts), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))

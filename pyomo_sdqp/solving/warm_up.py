"""Small solves that between them call every kernel with every type it takes, and so fill the cache.

A test fails if a kernel is left out, or if any other solve needs another type.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..builders import boxqp, maxcut, qubo
from ..heuristics.moves.spins import lagrangian_annealing
from ..heuristics.moves.structure import ModelStructure
from ..model.canonicalize import canonicalize
from ..options import parse_options
from ..problem import Problem
from ..runtime.arrays import Sparse
from ..runtime.clock import Clock
from ..runtime.jit import KERNELS, is_on_disk
from .pipeline import solve_problem
from .progress import Progress


def _graph(size: int, degree: int) -> Sparse:
    rng = np.random.default_rng(0)
    half = sp.csr_array((rng.standard_normal(size * degree), rng.integers(size, size=(2, size * degree))), (size, size))
    return half + half.T


def _torus(side: int) -> Sparse:
    ring = np.roll(np.eye(side), 1, axis=1)
    half = sp.csr_array(sp.kronsum(ring, ring))
    half.data = np.random.default_rng(0).standard_normal(half.nnz)
    return half + half.T


def _solves() -> Iterator[tuple[Problem, dict[str, Any]]]:
    yield maxcut(_graph(60, 15)), {"prove": True, "node_limit": 3}
    yield maxcut(_graph(4000, 3)), {"tolerance": 1e-3}
    yield maxcut(sp.block_diag([_graph(90, 5), np.ones((6, 6)), _torus(14)])), {"prove": True, "node_limit": 3}
    band = np.triu(np.tril(_graph(70, 100).toarray(), 14), -14)
    for weights in (np.sign(band), np.sign(band) + band / 100):
        yield maxcut(weights), {"prove": True}
    yield qubo(_graph(30, 8).toarray() + 100 * (np.ones((30, 30)) - 10 * np.eye(30))), {"prove": False}
    yield boxqp(_graph(30, 8), np.ones(30)), {"prove": True, "node_limit": 3}
    yield Problem(_graph(30, 3), square_upper=1, rows=(np.ones(30), None, 9), same_sign=[(0, 1)]), {"prove": False}
    yield _mixed(), {"prove": True, "node_limit": 2, "polish": False}
    for problem in _with_rows():
        for engine in ("auto", "lowrank"):
            yield problem, {"prove": True, "node_limit": 2, "engine": engine}


def _with_rows() -> Iterator[Problem]:
    size = 25
    q = _graph(size, 8)
    weights = np.arange(size) % 7 + 1.0
    places = np.vstack([np.kron(np.eye(5), np.ones(5)), np.kron(np.ones(5), np.eye(5))])
    conflicts = np.eye(size) + np.roll(np.eye(size), 1, axis=1)
    yield qubo(q, linear=(np.ones(size), 9, 9))
    yield qubo(q, linear=(places, 1, 1))
    yield qubo(q, linear=(conflicts, None, 1))
    yield qubo(q, linear=(np.vstack([weights, conflicts]), None, np.append(30, np.ones(size))))
    yield Problem(
        q[:8, :8],
        lower=-2,
        upper=3,
        integer=np.arange(8) < 3,
        linear=(weights[:8], None, 4),
        quadratic=[(q[8:16, 8:16], np.ones(8), None, 1)],
    )


def _mixed() -> Problem:
    """With work for each separator of the LP."""
    linear = np.array([[3, 5, 7, 2, 0, 0], [-4, 0, 0, 1, 0, 0], [0, 0, 0, 1, 1, 1], [4, -3, 5, 0, 2, 0]])
    quadratic = [(np.eye(6) + 0.3, np.ones(6), None, 40), (_graph(6, 3), np.ones(6), None, 1)]
    rows: dict[str, Any] = {"linear": (linear, None, [12.5, 0, 4, 8.5]), "quadratic": quadratic}
    return Problem(_graph(6, 4) / 9, np.arange(6, 0, -1), lower=0, upper=4, integer=np.arange(6) < 3, **rows)


def compile_kernels() -> None:
    """Raises OSError if the cache can't keep them."""
    for problem, options in _solves():
        solve_problem(problem, parse_options(options), Progress(), Clock())
    # A solve anneals spins under rows only if they are many.
    structure = ModelStructure(canonicalize(next(_with_rows())).model)
    lagrangian_annealing(structure, structure.centre, 1.0, np.random.default_rng(0), Clock())
    if not all(map(is_on_disk, KERNELS)):
        raise OSError("the compiled code could not be saved: set NUMBA_CACHE_DIR to a folder that can be written")

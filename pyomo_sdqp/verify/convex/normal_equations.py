"""Large systems M·v = t with more unknowns than equations, by a Cholesky factor of M·Mᵀ.

If M's least singular value is σ, the shortest solution is at most ‖t‖/σ long.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import EPS, TINY, Array, Sparse, absolute, entry_rows, row_sums, with_data
from ...runtime.clock import Clock
from .factors import definite_solver, is_sparse, least_discs, least_eigenvalue
from .form import Triplets

_LONG_COLUMN = 100  # entries. One such column fills a block of M·Mᵀ, so the others are tried alone first
_LEAST_EIGENVALUE = 1e-12
_REFINEMENTS = 3
_SPARSE_FLOP = 50  # dense ones
_MOST_FLOPS = 5e11
_MOST_ENTRIES = 40_000_000
_STEP_FLOPS = 5e9  # between two looks at the clock


@dataclass(frozen=True)
class NormalEquations:
    """`matrix` is M with its rows times `scale`, on the columns that are `used`. `error` bounds its error's norm."""

    matrix: Sparse
    scale: Array
    used: Array
    error: float
    gram: Sparse
    solve: Callable[[Array], Array]
    least: float

    @classmethod
    def of(cls, entries: Triplets, errors: Triplets, shape: tuple[int, int], clock: Clock) -> "NormalEquations | None":
        """None unless the rows are clearly independent. Entries at one place add up."""
        whole = sp.csr_array((entries.value, entries[:2]), shape)
        is_short = np.bincount(whole.indices, minlength=shape[1]) <= _LONG_COLUMN
        for used in [is_short] * (not is_short.all()) + [np.ones(shape[1], bool)]:
            matrix = _columns(whole, used)
            if used.sum() < shape[0] or not (lengths := row_sums(with_data(matrix, matrix.data**2))).all():
                continue
            scale = np.ldexp(1.0, -(np.frexp(lengths)[1] // 2))
            matrix = with_data(matrix, matrix.data * scale[entry_rows(matrix)])
            gram = _gram(matrix, clock)
            solve = None if gram is None else definite_solver(gram, 0.0, clock)
            if solve is not None and (least := least_eigenvalue(solve, shape[0])) > _LEAST_EIGENVALUE:
                roundings = (np.bincount(entries.row) + 8)[entries.row] * EPS * np.abs(entries.value)
                row, column, sizes = Triplets.joined(entries._replace(value=roundings), errors)
                sizes = 2 * sizes * scale[row] * used[column]
                error = np.sqrt(np.bincount(row, sizes).max() * np.bincount(column, sizes).max())
                return cls(matrix, scale, used, error, gram, solve, least)
        return None

    def shortest_solution(self, target: Array) -> Array:
        solution = np.zeros(len(self.used))
        for _ in range(_REFINEMENTS):
            solution[self.used] += self.matrix.T @ self.solve(target * self.scale - self.matrix @ solution[self.used])
        return solution

    def solution_sizes(self, target: Array, clock: Clock) -> Array | None:
        """Bounds on |v| for some v with M·v = t, for each |t| ≤ target."""
        if (discs := least_discs(self.gram, self.least, clock)) is None:
            return None
        sizes = absolute(self.matrix)
        noise = (np.diff(sizes.indptr) + 8) * EPS * (sizes @ row_sums(sizes.T))
        singular_value = 0.99 * np.sqrt(max(-(discs + noise).max(), 0.0)) - self.error
        if not singular_value > self.error:
            return None
        target = target * self.scale
        largest = target.max() + TINY
        return np.asarray((1.01 * largest * np.linalg.norm(target / largest) / singular_value + TINY) * self.used)


def _columns(matrix: Sparse, chosen: Array) -> Sparse:
    return matrix if chosen.all() else matrix[:, chosen]


def _gram(matrix: Sparse, clock: Clock) -> Sparse | None:
    """M·Mᵀ, dense or sparse. None if it is too large, and after a stop."""
    count, width = matrix.shape
    lengths = np.bincount(matrix.indices, minlength=width).astype(float)
    is_long = _SPARSE_FLOP * lengths**2 > count**2
    if lengths[~is_long] @ lengths[~is_long] > _MOST_ENTRIES:
        is_long[:] = True
    short = _columns(matrix, ~is_long)
    gram = (short @ short.T).tocsr()
    if not is_long.any() and is_sparse(gram):
        return gram
    if count * max(count, is_long.sum()) > _MOST_ENTRIES or count**2 * (count + is_long.sum()) > _MOST_FLOPS:
        return None
    gram, long = gram.toarray(), matrix[:, is_long].toarray()
    step = max(int(_STEP_FLOPS / count**2), 1)
    for start in range(0, long.shape[1], step):
        if clock.expired:
            return None
        gram += long[:, start : start + step] @ long[:, start : start + step].T
    return gram

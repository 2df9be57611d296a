"""Solving (a·Diag(weights)·aᵀ + Diag(own))·p = sides by conjugate gradients, where a factor would fill in.

Rows that overlap at random are well conditioned until the weights spread over many decades, as they do near a
vertex. Then few columns matter, and those have a cheap factor, which becomes the preconditioner (after Vaidya).
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.sparse.linalg import splu

from .arrays import TINY, Array, Sparse, diagonal_matrix, entry_rows
from .clock import Clock

_PLAIN_STEPS = 40  # with the diagonal as the preconditioner: about what a factor costs
_MOST_STEPS = 300
_MOST_CYCLES = 2000  # among the columns kept: the factor's dense part has about a third as many rows
_LONGEST_KEPT = 30  # entries of a column, each pair of which fills one of the factor
_MOST_FACTORED_ENTRIES = 500_000  # a factor can't be stopped


def factored(matrix: Sparse) -> Callable[[Array], Array]:
    """A solver for a sparse positive definite matrix, by SuperLU. Raises LinAlgError if the matrix is singular."""
    try:
        factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda sides: factor.solve(sides)


class Gram:
    """The matrix a·Diag(weights)·aᵀ + Diag(own), for repeated solves.

    `own` must be positive where rows are dependent or empty. A solve raises LinAlgError if the factor fails.
    """

    def __init__(self, a: Sparse, weights: Array, own: Array, clock: Clock) -> None:
        self._a = (a @ diagonal_matrix(np.sqrt(weights))).tocsr()
        self._columns = self._a.T.tocsr()
        self._own = own
        self._clock = clock
        self._diagonal = self._a.power(2) @ np.ones(len(weights)) + own
        self._factor: Callable[[Array], Array] | None = None

    def solve(self, sides: Array, accuracy: float) -> Array:
        """p, once the residual has shrunk by `accuracy`, or as near as the steps and the time allow."""
        solution = np.zeros(len(sides))
        residual = sides.copy()
        enough = accuracy**2 * self._size(sides)
        if self._factor is None:
            can_factor = self._a.nnz <= _MOST_FACTORED_ENTRIES
            self._iterate(solution, residual, enough, _PLAIN_STEPS if can_factor else _MOST_STEPS)
            if not (can_factor and self._size(residual) > enough) or self._clock.expired:
                return solution
            self._factor = factored(self._sparsified())
        self._iterate(solution, residual, enough, _MOST_STEPS)
        return solution

    def _size(self, residual: Array) -> float:
        return float(residual @ (residual / self._diagonal))

    def _iterate(self, solution: Array, residual: Array, enough: float, steps: int) -> None:
        along = np.zeros(len(solution))
        product = np.inf
        for _ in range(steps):
            if not self._size(residual) > enough:
                break
            guess = residual / self._diagonal if self._factor is None else self._factor(residual)
            before = product
            product = float(residual @ guess)
            along = guess + product / before * along
            image = self._a @ (self._columns @ along) + self._own * along
            length = product / (along @ image)
            solution += length * along
            residual -= length * image
            if self._clock.expired:
                break

    def _sparsified(self) -> Sparse:
        """The matrix with only the diagonal of the columns that tie rows together least."""
        kept = np.zeros(self._columns.shape[0], bool)
        kept[_with_few_cycles(self._columns, self._by_overlap())] = True
        columns = self._columns[kept]
        return (columns.T @ columns + diagonal_matrix(self._a.power(2) @ ~kept + self._own)).tocsr()

    def _by_overlap(self) -> Array:
        """The short columns, by their shares of the rows' diagonals, apart from the greatest share."""
        shares = (self._columns.power(2) @ diagonal_matrix(1 / (self._diagonal + TINY))).tocsr()
        overlap = shares.sum(axis=1) - shares.max(axis=1).toarray().ravel()
        lengths = np.diff(self._columns.indptr)
        order = np.argsort(-overlap, kind="stable")
        return order[((lengths > 1) & (lengths <= _LONGEST_KEPT))[order]]


def _with_few_cycles(columns: Sparse, order: Array) -> Array:
    """The first columns in this order, as many as close few cycles in the graph that joins each to its rows."""
    columns = columns[order]
    place = entry_rows(columns)
    nodes = sum(columns.shape)
    ends = (place.astype(np.int32), (len(order) + columns.indices).astype(np.int32))
    forest = minimum_spanning_tree(sp.csr_array((place + 1.0, ends), shape=(nodes, nodes)))
    closed = np.diff(columns.indptr) - np.bincount(forest.data.astype(int) - 1, minlength=len(order))
    return order[np.cumsum(closed) <= _MOST_CYCLES]

"""Newton's equations for the magnitudes, by conjugate gradients, or by a factor where that is cheaper.

    (Diag(diagonal) − weights)·v + aᵀ·p = forces
    a·v − Diag(softness)·p = shortfalls

The preconditioner is this system without `weights`. Its rows are the true ones, so every iterate meets them, and
they may be as stiff as they like (Keller, Gould and Wathen's constraint preconditioner).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from ...runtime.arrays import TINY, Array, Sparse, diagonal_matrix
from ...runtime.clock import Clock
from ...runtime.gram import Gram, factored
from ...verify.sdp.cholesky import Band

_MOST_STEPS = 2000
_DENSE_ROWS = 300
_FACTOR_FLOPS_PER_ENTRY = 2e4  # of the rows: a dearer factor loses to iterating
_RIDGE = 1e-13  # of the diagonal: keeps dependent rows from making their matrix singular
_ROW_ACCURACY = 1e-8  # where the rows' matrix is iterated on too
_NOISE = 1e-10  # of the solution: a smaller residual is the ridge's doing, or rounding
_STEPS_PER_FACTOR = 50  # what a factor costs at least; each row, and each unit of the band's width, add about one
_MOST_FACTOR_ENTRIES = 1e8  # of the band: a factor can't be stopped, and this takes under a second
_MOST_SOLVED_ENTRIES = 2e7  # of the rows, made dense
_GRID_WIDTH = 16  # a band whose squared width is at most this times its order has little fill-in


class Saddle:
    """`a` is sparse or a dense array. A solve raises LinAlgError if a factor fails."""

    def __init__(self, weights: Sparse, diagonal: Array, a: Any, softness: Array, clock: Clock) -> None:
        self._weights = weights
        self._diagonal = diagonal
        self._inverse = 1 / diagonal
        self._a = a.tocsr() if sp.issparse(a) else a  # one row in COO form, times a vector, gives a scalar
        self._transposed = self._a.T
        self._softness = softness
        self._clock = clock
        self.steps = 0

    @cached_property
    def _solve_rows(self) -> Callable[[Array], Array]:
        gram = (self._a * self._inverse) @ self._transposed + diagonal_matrix(self._softness)
        if gram.shape[0] <= _DENSE_ROWS or not sp.issparse(gram):
            return _dense_solver(gram)
        band = Band.of(gram.tocsr())
        if band.flops <= _FACTOR_FLOPS_PER_ENTRY * self._a.size and band.entries <= _MOST_FACTOR_ENTRIES:
            return factored(_with_ridge(gram))
        iterated = Gram(self._a, self._inverse, self._softness + _RIDGE * gram.diagonal() + TINY, self._clock)
        return lambda sides: iterated.solve(sides, _ROW_ACCURACY)

    def _precondition(self, forces: Array, shortfalls: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """v, p and aᵀ·p."""
        duals = self._solve_rows(self._a @ (forces * self._inverse) - shortfalls)
        push = self._transposed @ duals
        return (forces - push) * self._inverse, duals, push

    def solve(self, forces: Array, shortfalls: Array, accuracy: float) -> tuple[Array, Array]:
        """v and p, once the residual has shrunk by `accuracy`."""
        v, p, _ = self._precondition(forces, shortfalls)
        residual = self._weights @ v
        along_v = np.zeros(len(v))
        along_p = np.zeros(len(p))
        along_push = np.zeros(len(v))
        size = np.inf
        noise = _NOISE**2 * (v @ (self._diagonal * v))
        enough = None
        while True:
            more_v, more_p, push = self._precondition(residual)
            before = size
            size = more_v @ (residual - push) + more_p @ (self._softness * more_p)
            enough = max(accuracy**2 * size, noise) if enough is None else enough
            if not size > enough or self.steps >= _MOST_STEPS or self._clock.expired:
                return v + more_v, p + more_p
            along_v = more_v + size / before * along_v
            along_p = more_p + size / before * along_p
            along_push = push + size / before * along_push
            image = self._diagonal * along_v - self._weights @ along_v + along_push
            length = size / (along_v @ image)
            v += length * along_v
            p += length * along_p
            residual -= length * image
            self.steps += 1

    def solve_by_factor(self, forces: Array, shortfalls: Array) -> tuple[Array, Array]:
        solve = factored(diagonal_matrix(self._diagonal) - self._weights)
        v = solve(forces)
        responses = solve(self._transposed.toarray() if sp.issparse(self._a) else self._transposed)
        gram = self._a @ responses + np.diag(self._softness)
        p = _dense_solver(gram)(self._a @ v - shortfalls)
        return v - responses @ p, p


def has_little_fill(band: Band) -> bool:
    return band.width**2 <= _GRID_WIDTH * len(band.position)


def steps_worth_a_factor(weights: Sparse, rows: int) -> float:
    """Chains and smooth grids slow conjugate gradients, and have little fill-in."""
    if rows > _DENSE_ROWS or rows * weights.shape[0] > _MOST_SOLVED_ENTRIES:
        return math.inf
    band = Band.of(weights)
    is_cheap = has_little_fill(band) and band.entries <= _MOST_FACTOR_ENTRIES
    return _STEPS_PER_FACTOR + rows + band.width if is_cheap else math.inf


def _with_ridge(gram: Any) -> Any:
    return gram + diagonal_matrix(_RIDGE * gram.diagonal() + TINY)


def _dense_solver(gram: Any) -> Callable[[Array], Array]:
    if not gram.shape[0]:
        return lambda sides: sides
    gram = _with_ridge(gram)
    factor = cho_factor(gram.toarray() if sp.issparse(gram) else gram, check_finite=False)
    return lambda sides: cho_solve(factor, sides, check_finite=False)

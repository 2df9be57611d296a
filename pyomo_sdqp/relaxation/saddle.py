"""Newton's equations for the magnitudes, by conjugate gradients, so that the couplings are never factored.

    (Diag(diagonal) − weights)·v + aᵀ·p = forces
    a·v − Diag(softness)·p = shortfalls

The preconditioner is this system without `weights`. Its rows are the true ones, so every iterate meets them, and
they may be as stiff as they like (Keller, Gould and Wathen's constraint preconditioner).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from ..runtime.arrays import TINY, Array, Sparse, diagonal_matrix
from ..runtime.clock import Clock
from .cholesky import Band

_MOST_STEPS = 2000
_DENSE_ROWS = 300
_FACTOR_FLOPS_PER_ENTRY = 2e4  # of the rows: a dearer factor loses to iterating
_RIDGE = 1e-13  # of the diagonal: keeps dependent rows from making their matrix singular
_ROW_ACCURACY = 1e-8  # where the rows' matrix is iterated on too
_MOST_ROW_STEPS = 300


class Saddle:
    """`a` is sparse or a dense array. Raises LinAlgError if the rows' matrix can't be factored."""

    def __init__(self, weights: Sparse, diagonal: Array, a: Any, softness: Array, clock: Clock) -> None:
        self._weights = weights
        self._diagonal = diagonal
        self._inverse = 1 / diagonal
        self._a = a
        self._transposed = a.T
        self._softness = softness
        self._clock = clock
        self._solve_rows = _row_solver((a * self._inverse) @ a.T + diagonal_matrix(softness), a.size, clock)
        self.steps = 0

    def _precondition(self, forces: Array, shortfalls: Array | float = 0.0) -> tuple[Array, Array, Array]:
        """v, p and aᵀ·p."""
        prices = self._solve_rows(self._a @ (forces * self._inverse) - shortfalls)
        push = self._transposed @ prices
        return (forces - push) * self._inverse, prices, push

    def solve(self, forces: Array, shortfalls: Array, accuracy: float) -> tuple[Array, Array]:
        """v and p, once the residual has shrunk by `accuracy`."""
        v, p, _ = self._precondition(forces, shortfalls)
        residual = self._weights @ v
        along_v = np.zeros(len(v))
        along_p = np.zeros(len(p))
        along_push = np.zeros(len(v))
        size = np.inf
        enough = None
        while True:
            more_v, more_p, push = self._precondition(residual)
            before = size
            size = more_v @ (residual - push) + more_p @ (self._softness * more_p)
            enough = accuracy**2 * size if enough is None else enough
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


def _row_solver(gram: Any, entries: int, clock: Clock) -> Callable[[Array], Array]:
    count = gram.shape[0]
    if not count:
        return lambda sides: sides
    gram = gram + diagonal_matrix(_RIDGE * gram.diagonal() + TINY)
    if count <= _DENSE_ROWS or not sp.issparse(gram):
        factor = cho_factor(gram.toarray() if sp.issparse(gram) else gram, check_finite=False)
        return lambda sides: cho_solve(factor, sides, check_finite=False)
    gram = gram.tocsr()
    if Band.of(gram).flops > _FACTOR_FLOPS_PER_ENTRY * entries:
        return lambda sides: _by_iteration(gram, sides, clock)
    try:
        return splu(gram.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve  # type: ignore[no-any-return]
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error


def _by_iteration(gram: Sparse, sides: Array, clock: Clock) -> Array:
    """Rows that overlap at random would fill a factor in, but their matrix is well conditioned."""
    inverse = 1 / gram.diagonal()
    solution = np.zeros(len(sides))
    residual = sides.copy()
    along = inverse * residual
    size = along @ residual
    enough = _ROW_ACCURACY**2 * size
    for _ in range(_MOST_ROW_STEPS):
        if not size > enough or clock.expired:
            break
        image = gram @ along
        length = size / (along @ image)
        solution += length * along
        residual -= length * image
        before = size
        size = residual @ (inverse * residual)
        along = inverse * residual + size / before * along
    return solution

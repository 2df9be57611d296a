"""Dense eigenvalue decompositions that can be interrupted, and that never raise."""

from contextlib import suppress
from functools import partial

import numpy as np

from .arrays import Array
from .clock import Clock
from .native import NativeError, in_child

DENSE_ORDER = 2000
_QUICK_ORDER = 500
_LARGEST_ORDER_HERE = {True: 1400, False: 2000}  # with and without vectors: about 0.6 s, with no way to stop


def spectrum(matrix: Array, clock: Clock, with_axes: bool = False) -> tuple[Array, Array] | None:
    """The eigenvalues in rising order, and their vectors if asked for. None after a stop or a failure."""
    if not np.isfinite(matrix).all() or (len(matrix) > _QUICK_ORDER and clock.expired):
        return None
    decompose = partial(_decompose, matrix, with_axes)
    with suppress(np.linalg.LinAlgError, NativeError):
        return decompose(clock) if len(matrix) <= _LARGEST_ORDER_HERE[with_axes] else in_child(decompose, clock)
    return None


def _decompose(matrix: Array, with_axes: bool, _: Clock) -> tuple[Array, Array]:
    return np.linalg.eigh(matrix) if with_axes else (np.linalg.eigvalsh(matrix), np.empty(0))


def axes_of(vectors: Array) -> tuple[Array, Array]:
    """The eigenvalues and vectors of VᵀV. No bound depends on them, so a failure gives zeros and the identity."""
    rank = vectors.shape[1]
    return spectrum((vectors.T @ vectors).astype(float), Clock(), with_axes=True) or (np.zeros(rank), np.eye(rank))

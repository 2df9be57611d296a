"""Dense eigenvalues that neither outlast a stop nor raise."""

import numpy as np

from .arrays import Array
from .clock import Clock, until_expired

DENSE_ORDER = 2000
_QUICK_ORDER = 500


def spectrum(matrix: Array, clock: Clock, with_axes: bool = False) -> tuple[Array, Array] | None:
    """The eigenvalues in rising order, and their vectors if asked for. None after a stop or a failure."""

    def decompose(_: object = None) -> tuple[Array, Array]:
        return np.linalg.eigh(matrix) if with_axes else (np.linalg.eigvalsh(matrix), np.empty(0))

    large = len(matrix) > _QUICK_ORDER
    if not np.isfinite(matrix).all() or (large and clock.expired):
        return None
    try:
        return until_expired(decompose, clock) if large else decompose()
    except (np.linalg.LinAlgError, TimeoutError):
        return None


def axes_of(vectors: Array) -> tuple[Array, Array]:
    """The spectrum of VᵀV, which only steers: after a failure any axes will do."""
    rank = vectors.shape[1]
    return spectrum((vectors.T @ vectors).astype(float), Clock(), with_axes=True) or (np.zeros(rank), np.eye(rank))

"""Softening a few long penalties, such as w·(Σx − k)², which freeze every method that moves one variable at a time.

Near an optimum with multipliers y, they are the few eigenvalues of Diag(y) − Q that stand far above the rest. Lowering
those adds a positive semidefinite matrix to Q. So the soft objective is nowhere lower, and has nearly the same optima.
"""

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Array, Sparse

_DIRECTIONS = 8  # the last of them stands for the rest of the spectrum
_ITERATIONS = 4
_STIFF = 12.0  # times the rest
_LEAST_DENSITY = 0.25  # the soft matrix is full
_MOST_ORDER = 3000  # and making it can't be interrupted
_LEAST_SCALE = 1e-3  # of the median


def softened(couplings: Sparse, margins: Array, weight: float, rng: np.random.Generator) -> tuple[Sparse, Array] | None:
    """The soft couplings, and what is added to the diagonal. `margins` is the diagonal of Diag(y) − Q.

    The penalties' eigenvalues are lowered to `weight` times the rest.
    """
    size = len(margins)
    typical = np.median(np.abs(margins))
    if not _DIRECTIONS < size <= _MOST_ORDER or couplings.nnz < _LEAST_DENSITY * size**2 or not typical > 0:
        return None
    dense = couplings.toarray()
    root = np.sqrt(np.maximum(np.abs(margins), _LEAST_SCALE * typical))[:, None]
    images = rng.standard_normal((size, _DIRECTIONS))
    for _ in range(_ITERATIONS):
        basis = np.linalg.qr(images)[0]
        images = (margins[:, None] * basis / root - dense @ (basis / root)) / root
    values, axes = np.linalg.eigh(basis.T @ images)
    rest = np.linalg.norm(images @ axes, axis=0).min()
    if not (stiff := values > _STIFF * rest).any():
        return None
    factors = root * (basis @ axes[:, stiff]) * np.sqrt(values[stiff] - weight * rest)
    dense += factors @ factors.T
    added = dense.diagonal().copy()
    np.fill_diagonal(dense, 0)
    return sp.csr_array(dense), added

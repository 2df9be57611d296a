"""Products of a sparse matrix with the factor V of Z = VVᵀ, in V's own precision."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ...runtime.arrays import Array, Sparse, compressed
from ...runtime.jit import SINGLE_LANES, kernel, load, splat, store, times, times_plus, total

_RITZ_RIDGE = 1e-5  # of the trace: directions in which V is thinner are lost in its rounding


def _in_lanes(couplings: Any, vectors: Array) -> bool:
    return vectors.dtype == np.float32 and not vectors.shape[1] % SINGLE_LANES and sp.issparse(couplings)


def pulls(couplings: Any, vectors: Array) -> Array:
    """Σⱼ qᵢⱼ vᵢ·vⱼ for each i, without a copy of V in float64."""
    if not _in_lanes(couplings, vectors):
        return np.einsum("ij,ij->i", couplings @ vectors, vectors, dtype=float)
    result = np.zeros(len(vectors))
    _pulls(*compressed(couplings), vectors, result, np.empty((0, 0), np.float32))
    return result


def fields_of(couplings: Sparse, vectors: Array) -> Array:
    """Σⱼ qᵢⱼvⱼ for each i, in the precision of V."""
    if not _in_lanes(couplings, vectors):
        return np.asarray(couplings.astype(vectors.dtype, copy=False) @ vectors)
    result = np.empty_like(vectors)
    _pulls(*compressed(couplings), vectors, np.zeros(len(vectors)), result)
    return result


def top_ritz_value(couplings: Sparse, margins: Array, weights: Array, vectors: Array) -> float:
    """About the most that xᵀ(couplings − Diag(margins))x / xᵀDiag(weights)x reaches on the span of the vectors."""
    residuals = fields_of(couplings, vectors)
    residuals -= margins.astype(np.float32)[:, None] * vectors
    mass = (vectors.T @ (weights.astype(np.float32)[:, None] * vectors)).astype(float)
    mass += _RITZ_RIDGE * mass.trace() * np.eye(len(mass))
    half = vectors.T @ residuals / 2  # one triangle alone would carry the rounding into directions in which V is thin
    values, _, info = lapack.dsygv(half + half.T, mass, jobz="N")
    return 0.0 if info else float(values[-1])


@kernel
def _pulls(starts: Array, indices: Array, data: Array, vectors: Array, result: Array, fields: Array) -> None:
    """`fields` takes Σⱼ qᵢⱼvⱼ, unless it is empty."""
    for i in range(len(result)):
        for column in range(0, vectors.shape[1], SINGLE_LANES):
            field = splat(vectors, 0.0)
            for p in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                field = times_plus(splat(vectors, data[p]), load(vectors, indices[p], column), field)
            result[i] += total(times(field, load(vectors, i, column)))
            if len(fields):
                store(fields, i, column, field)

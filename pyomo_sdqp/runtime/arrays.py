"""Array types and small helpers for sparse matrices."""

import copy
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, for which SciPy ships no types

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # stands in for a zero divisor
HUGE = 1e300  # stands in for an infinity that must survive a sum


def entry_rows(matrix: Sparse) -> Array:
    """The row of each stored entry."""
    starts = matrix.indptr
    return np.arange(len(starts) - 1, dtype=np.int32).repeat(starts[1:] - starts[:-1])


def ragged(counts: Array) -> tuple[Array, Array]:
    """Every pair (k, place) with place < counts[k], in order, as two arrays."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def with_data(matrix: Sparse, data: Array) -> Sparse:
    """The same pattern with other values. SciPy sorts indices in place, so only sorted ones may be shared."""
    if not matrix.has_canonical_format:
        return sp.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)
    twin = copy.copy(matrix)  # the constructor's checks would be a twentieth of a small solve
    twin.data = data
    return twin


def without(matrix: Sparse, dropped: Array) -> Sparse:
    """The matrix less the stored entries that are marked."""
    if not dropped.any():
        return matrix
    kept = matrix.copy()
    kept.data[dropped] = 0
    kept.eliminate_zeros()
    return kept


def off_diagonal(matrix: Sparse) -> Sparse:
    return without(matrix, entry_rows(matrix) == matrix.indices)


def absolute(matrix: Sparse) -> Sparse:
    return with_data(matrix, np.abs(matrix.data))


def row_sums(matrix: Sparse) -> Array:
    return matrix @ np.ones(matrix.shape[1])


def diagonal_matrix(values: Array) -> Sparse:
    positions = np.arange(len(values) + 1, dtype=np.int32)
    return sp.csr_array((values, positions[:-1], positions), shape=(len(values), len(values)))


def symmetric(size: int, left: Array, right: Array, values: Array) -> Sparse:
    """The matrix whose quadratic form is Σ value·x[left]·x[right]."""
    half = sp.csr_array((values / 2, (left.astype(np.int32), right.astype(np.int32))), shape=(size, size))
    return (half + half.T).tocsr()


class Compressed(NamedTuple):
    """Row i has the entries data[p] in the columns indices[p], for starts[i] ≤ p < starts[i + 1]."""

    starts: Array
    indices: Array
    data: Array


def compressed(matrix: Sparse, dtype: type = np.float64) -> Compressed:
    """CSR arrays in the one set of types that kernels are compiled for. Unsigned indices skip a sign test."""
    return Compressed(
        matrix.indptr.astype(np.int32, copy=False).view(np.uint32),
        matrix.indices.astype(np.int32, copy=False).view(np.uint32),
        matrix.data.astype(dtype, copy=False),
    )


def finite_part(values: Array) -> Array:
    """The values, with zero for each infinite one."""
    return np.where(np.isinf(values), 0.0, values)


def squared_norms(vectors: Array) -> Array:
    return np.einsum("ij,ij->i", vectors, vectors, dtype=float)

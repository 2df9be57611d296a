"""Cholesky factors, dense or sparse, with bounds on what they leave of the matrix. Its diagonal is scaled near 1.

A factorisation in floats is exact for a matrix within γ·|L|·|U| of the given one, where γ is the length of an inner
product times the unit roundoff. Where that is too coarse, the residual is computed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve, lapack, solve_triangular
from scipy.sparse.linalg import splu, spsolve_triangular

from ...runtime.arrays import EPS, Array, Sparse, absolute, diagonal_matrix, entry_rows, row_sums, with_data
from ...runtime.clock import Clock
from ...runtime.native import NativeError, in_child
from ..sdp.cholesky import Band

GRACE = 0.1  # seconds past a stop, in which a small test still ends
NEARLY_CONCAVE = 1e-10  # of the diagonal: a curvature up to this is charged over the box
_NEGLIGIBLE = 1e-100  # in a factor: products of such entries are subnormal, and slow
_STEP_FLOPS = 2e9  # between two looks at the clock
_GRID = 2.0**22  # a factor's entries on this grid multiply and add up exactly
_SPARSE_ORDER = 100  # a smaller matrix is factored as a dense one
_SPARSE_SHARE = 0.05
_NARROW = 4  # a band with so few times the entries of the matrix needs no better order
_INVERSE_ITERATIONS = 4
_LARGEST_PIVOTED_ORDER = 2500  # about half a second's work


class Factor(NamedTuple):
    """An F, dense or sparse, whose columns `pivots` are upper triangular, with A − FᵀF ⪰ −Diag(discs)."""

    matrix: Sparse
    pivots: Array
    discs: Array

    def solver(self) -> Callable[[Array], Array]:
        """Solves FᵀF·x = b on the pivots, with the rest of x at zero."""
        upper = self.matrix[:, self.pivots]
        lower = upper.T.tocsr() if sp.issparse(upper) else upper.T
        triangular = spsolve_triangular if sp.issparse(upper) else partial(solve_triangular, check_finite=False)

        def solve(b: Array) -> Array:
            x = np.zeros(len(b))
            x[self.pivots] = triangular(upper, triangular(lower, b[self.pivots], lower=True), lower=False)
            return x

        return solve


class SquareRoot(NamedTuple):
    """xᵀAx ≥ ‖Fx‖² + Σ spare·x² − (Σ error·|x|)². Either `spare` is positive and `error` zero, or the reverse."""

    factor: Factor
    spare: Array
    error: Array


def unit_diagonal(a: Sparse) -> tuple[Sparse, Array] | None:
    """D·A·D with a diagonal near 1, and the powers of two in D. None if A is clearly not positive semidefinite.

    It is a dense array unless A is large and sparse.
    """
    diagonal = a.diagonal()
    if not (diagonal > 0).all():
        return None
    scale = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    if is_sparse(a):
        entries = a.data * scale[entry_rows(a)] * scale[a.indices]
        scaled = with_data(a, entries)
    else:
        scaled = entries = a.toarray() * scale * scale[:, None]
    return (scaled, scale) if entries.min() >= -4 and entries.max() <= 4 else None


def is_sparse(a: Sparse) -> bool:
    order = a.shape[0]
    return bool(sp.issparse(a) and order > _SPARSE_ORDER and a.nnz < _SPARSE_SHARE * order**2)


def dense_factor(matrix: Array, shift: float, clock: Clock) -> Array | None:
    """The lower Cholesky factor of matrix + shift·I, a panel at a time. None if there is none, and after a stop."""
    order = len(matrix)
    factor = np.zeros_like(matrix)
    step = max(int(4 * _STEP_FLOPS / order**2), 64)
    for start in range(0, order, step):
        if clock.overdue(GRACE):
            return None
        end = min(start + step, order)
        panel = matrix[start:, start:end] - factor[start:, :start] @ factor[start:end, :start].T
        try:
            corner = np.linalg.cholesky(panel[: end - start] + shift * np.eye(end - start))
        except np.linalg.LinAlgError:
            return None
        factor[start:end, start:end] = corner
        if end < order:
            factor[end:, start:end] = solve_triangular(corner, panel[end - start :].T, lower=True, check_finite=False).T
        own = factor[start:, start:end]
        own[np.abs(own) < _NEGLIGIBLE] = 0.0
    return factor if np.isfinite(factor).all() else None


def _residual(matrix: Array, factor: Array, clock: Clock) -> tuple[Array, float] | None:
    """matrix − factor·factorᵀ, and an entry's error beyond a few roundings. The factor's rows are under 2 long."""
    order = len(matrix)
    coarse = np.rint(factor * _GRID) / _GRID
    fine = factor - coarse
    rest = np.empty_like(matrix)
    step = max(int(_STEP_FLOPS / order**2), 1)
    for start in range(0, order, step):
        if clock.overdue(GRACE):
            return None
        rows, used = slice(start, start + step), slice(start + step)  # the factor is triangular
        first = matrix[rows] - coarse[rows, used] @ coarse[:, used].T
        rest[rows] = first - (coarse[rows, used] @ fine[:, used].T + fine[rows, used] @ factor[:, used].T)
    return rest, (order + 8) * EPS * 4 * np.sqrt(order) / _GRID


def _residual_discs(matrix: Array, factor: Array, clock: Clock) -> Array | None:
    """A vector b with matrix − factor·factorᵀ ⪰ −Diag(b), by Gershgorin's discs."""
    if (found := _residual(matrix, factor, clock)) is None:
        return None
    rest, order = found[0], len(matrix)
    discs = np.abs(rest).sum(axis=1)
    noise = order * found[1] + (order + 12) * EPS * discs
    return np.asarray(discs - np.abs(rest.diagonal()) - rest.diagonal() + noise)


def shifted_factor(matrix: Sparse, shift: float, clock: Clock) -> Factor | None:
    """From matrix + shift·I, dense or sparse. The discs are a little more than the shift.

    None if that is not positive definite, and after a stop.
    """
    order = matrix.shape[0]
    if sp.issparse(matrix):
        band = Band.of(matrix)
        task = partial(_sparse_factor, matrix, shift, band)
        with suppress(NativeError):
            return None if clock.overdue(GRACE) else task(clock) if _is_quick(band) else in_child(task, clock)
        return None
    if (factor := dense_factor(matrix, shift, clock)) is None:
        return None
    sizes = np.abs(factor)
    noise = (order + 8) * EPS * (sizes @ sizes.sum(axis=0) + abs(shift)) + order * _NEGLIGIBLE
    discs = _residual_discs(matrix, factor, clock) if noise.max() > abs(shift) / 1000 else shift + noise
    return None if discs is None else Factor(factor.T, np.arange(order), discs)


def definite_solver(matrix: Sparse, shift: float, clock: Clock) -> Callable[[Array], Array] | None:
    """A function that solves with matrix + shift·I. It proves nothing. None as for `shifted_factor`."""
    if not sp.issparse(matrix):
        lower = dense_factor(matrix, shift, clock)
        return None if lower is None else partial(cho_solve, (lower.T, False), check_finite=False)
    if not _is_quick(band := Band.of(matrix)):
        return None if (factor := shifted_factor(matrix, shift, clock)) is None else factor.solver()
    if clock.overdue(GRACE) or (found := _sparse_lu(matrix, shift, band)) is None:
        return None
    lu, position = found
    sequence = np.argsort(position)
    return lambda b: lu.solve(b[sequence])[position]


def least_eigenvalue(solve: Callable[[Array], Array], order: int) -> float:
    """From above, by a few inverse iterations."""
    x = np.random.default_rng(0).normal(size=order)
    for _ in range(_INVERSE_ITERATIONS):
        x = solve(x / np.linalg.norm(x))
    return float(1 / np.linalg.norm(x))


def _is_quick(band: Band) -> bool:
    return min(band.flops, len(band.position) ** 3 / 2) <= _STEP_FLOPS


def _sparse_lu(matrix: Sparse, shift: float, band: Band) -> tuple[Any, Array] | None:
    """SuperLU's factors, with positive diagonal pivots, of the matrix whose variable i is put at position[i]."""
    order = matrix.shape[0]
    is_narrow = band.entries <= _NARROW * matrix.nnz
    position = band.position if is_narrow else np.arange(order, dtype=np.int32)
    places = np.append(position[entry_rows(matrix)], position), np.append(position[matrix.indices], position)
    shifted = sp.csc_array((np.append(matrix.data, np.full(order, shift)), places), matrix.shape)
    ordering = "NATURAL" if is_narrow else "MMD_AT_PLUS_A"
    try:
        lu = splu(shifted, ordering, diag_pivot_thresh=0, relax=1, panel_size=4, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return None
    return (lu, position) if (lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all() else None


def _sparse_factor(matrix: Sparse, shift: float, band: Band, _: Clock) -> Factor | None:
    """With D from U's diagonal, LU is LDLᵀ + L(U − DLᵀ)."""
    if (found := _sparse_lu(matrix, shift, band)) is None:
        return None
    lu, position = found[0], found[0].perm_c[found[1]]
    transposed, upper = sp.csr_array(lu.L.T), sp.csr_array(lu.U)
    transposed.sort_indices()
    pivots, sizes = upper.diagonal()[entry_rows(transposed)], absolute(transposed)
    skew = upper - with_data(transposed, transposed.data * pivots)
    skew.data = np.abs(skew.data)
    share = (np.bincount(transposed.indices).max() + 12) * EPS
    column_sums = row_sums(sizes)
    parts = [(skew, 1 + share), (absolute(upper), share)]
    sums: Any = sum(factor * (sizes.T @ row_sums(part) + part.T @ column_sums) for part, factor in parts)
    discs = (0.51 * sums + 4 * EPS)[position] + shift + EPS * abs(shift)
    sequence = np.argsort(position).astype(np.int32)
    root = sp.csr_array((transposed.data * np.sqrt(pivots), sequence[transposed.indices], transposed.indptr))
    return Factor(root, sequence, discs) if np.isfinite(discs).all() else None


def least_discs(matrix: Sparse, least: float, clock: Clock, share: float = 0.5) -> Array | None:
    """A vector b with matrix ⪰ −Diag(b): negative if the guess at the `least` eigenvalue allows, and else tiny."""
    smallest = 4 * EPS * np.sqrt(matrix.shape[0])
    shifts = [-part * least for part in (share, 0.03) if part * least > smallest]
    for shift in shifts + [smallest * 8**k for k in range(7) if smallest * 8**k <= 8 * NEARLY_CONCAVE]:
        if (factor := shifted_factor(matrix, shift, clock)) is not None:
            return factor.discs
    return None


def square_root(a: Sparse, error: Sparse, clock: Clock) -> SquareRoot | None:
    """For each A within `error` of the matrix. None unless that is nearly positive semidefinite, and after a stop."""
    if (found := unit_diagonal(a)) is None:
        return None
    matrix, scale = found
    order = len(scale)
    radius = scale * (error @ scale) * (1 + (order + 4) * EPS)
    shift = 4 * float(radius.max()) + 16 * EPS * np.diff(a.indptr).max()
    factor = shifted_factor(matrix, -shift, clock)
    if factor is not None and (spare := -(factor.discs + radius)).min() < shift / 4:
        factor = shifted_factor(matrix, -(shift := 4 * (shift - spare.min())), clock)
    if factor is not None and (spare := -(factor.discs + radius)).min() > shift / 8 and shift < 100 * NEARLY_CONCAVE:
        return SquareRoot(_unscaled(factor, scale), spare / 2 / scale**2, np.zeros(order))
    if sp.issparse(matrix) or order > _LARGEST_PIVOTED_ORDER:
        factor = shifted_factor(matrix, shift, clock)
        entries = None if factor is None else np.abs(factor.discs)
    else:
        factor, entries = _pivoted_factor(matrix, clock)
    if factor is None or entries is None or not entries.max() <= 100 * NEARLY_CONCAVE:
        return None
    roots = np.sqrt(
        1.01 * (entries + scale * np.maximum.reduceat(error.data * scale[error.indices], error.indptr[:-1]))
    )
    return SquareRoot(_unscaled(factor, scale), np.zeros(order), roots / scale)


def _unscaled(factor: Factor, scale: Array) -> Factor:
    matrix = factor.matrix @ diagonal_matrix(1 / scale) if sp.issparse(factor.matrix) else factor.matrix / scale
    return Factor(matrix, factor.pivots, factor.discs / scale**2)


def _pivoted_factor(matrix: Array, clock: Clock) -> tuple[Factor | None, Array | None]:
    """A factor of low rank with no discs, and for each row at least the largest size of an entry of its residual."""
    order = len(matrix)
    factor, pivots, rank, _ = lapack.dpstrf(matrix, tol=4 * EPS * np.sqrt(order), lower=1)
    factor, pivots = np.tril(factor)[:, :rank], pivots - 1
    if not (np.einsum("ij,ij->i", factor, factor) < 4).all():
        return None, None
    if (found := _residual(matrix[np.ix_(pivots, pivots)], factor, clock)) is None:
        return None, None
    back = np.argsort(pivots)
    entries = (np.abs(found[0]).max(axis=1) + found[1])[back]
    return Factor(factor[back].T, pivots[:rank], np.full(order, np.inf)), entries

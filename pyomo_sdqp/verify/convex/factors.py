"""Cholesky factors, dense or sparse, with bounds on what they leave of the matrix. Its diagonal is scaled near 1.

A factorisation in floats is exact for a matrix within γ·|L|·|U| of the given one, where γ is the length of an inner
product times the unit roundoff. Where that is too coarse, the residual is computed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular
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

    def least_eigenvalue(self) -> float:
        """Of FᵀF, from above, by a few inverse iterations."""
        solve, x = self.solver(), np.random.default_rng(0).normal(size=len(self.discs))
        for _ in range(_INVERSE_ITERATIONS):
            x = solve(x / np.linalg.norm(x))
        return float(1 / np.linalg.norm(x))


class SquareRoot(NamedTuple):
    """xᵀAx ≥ ‖Fx‖² + Σ spare·x² − (Σ error·|x|)². Either `spare` is positive and `error` zero, or the reverse."""

    factor: Factor
    spare: Array
    error: Array


def unit_diagonal(a: Sparse) -> tuple[Sparse, Array] | None:
    """D·A·D with a diagonal near 1, and the powers of two in D. None if A is clearly not positive semidefinite."""
    diagonal = a.diagonal()
    if not (diagonal > 0).all():
        return None
    scale = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    scaled = with_data(a, a.data * scale[entry_rows(a)] * scale[a.indices])
    return (scaled, scale) if np.abs(scaled.data).max() <= 4 else None


def is_sparse(a: Sparse) -> bool:
    return bool(a.shape[0] > _SPARSE_ORDER and a.nnz < _SPARSE_SHARE * a.shape[0] ** 2)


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


def residual_discs(matrix: Array, factor: Array, clock: Clock) -> Array | None:
    """A vector b with matrix − factor·factorᵀ ⪰ −Diag(b), by Gershgorin's discs."""
    if (found := _residual(matrix, factor, clock)) is None:
        return None
    rest, order = found[0], len(matrix)
    discs = np.abs(rest).sum(axis=1)
    noise = order * found[1] + (order + 12) * EPS * discs
    return np.asarray(discs - np.abs(rest.diagonal()) - rest.diagonal() + noise)


def shifted_factor(matrix: Sparse, shift: float, clock: Clock, precise: bool = True) -> Factor | None:
    """From matrix + shift·I, which may be dense. The discs are a little more than the shift.

    None if that is not positive definite, and after a stop.
    """
    order = matrix.shape[0]
    if not (sp.issparse(matrix) and is_sparse(matrix)):
        dense = matrix.toarray() if sp.issparse(matrix) else matrix
        if (factor := dense_factor(dense, shift, clock)) is None:
            return None
        sizes = np.abs(factor)
        noise = (order + 8) * EPS * (sizes @ sizes.sum(axis=0) + abs(shift)) + order * _NEGLIGIBLE
        is_coarse = precise and noise.max() > abs(shift) / 8
        discs = residual_discs(dense, factor, clock) if is_coarse else shift + noise
        return None if discs is None else Factor(factor.T, np.arange(order), discs)
    if clock.overdue(GRACE):
        return None
    task: Callable[[Clock], Factor | None] = partial(_sparse_factor, matrix, shift)
    with suppress(NativeError):
        is_quick = order**3 <= 2 * _STEP_FLOPS or Band.of(matrix).flops <= _STEP_FLOPS
        return task(clock) if is_quick else in_child(task, clock)
    return None


def _sparse_factor(matrix: Sparse, shift: float, _: Clock) -> Factor | None:
    """By an LU factorisation with no pivoting. With D from U's diagonal, LU is LDLᵀ + L(U − DLᵀ)."""
    order = matrix.shape[0]
    shifted = sp.csc_array(matrix + diagonal_matrix(np.full(order, shift)))
    shifted.indices, shifted.indptr = shifted.indices.astype(np.int32), shifted.indptr.astype(np.int32)
    try:
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    lower, upper = sp.csr_array(lu.L), sp.csr_array(lu.U)
    if (lu.perm_r != lu.perm_c).any() or not (upper.diagonal() > 0).all():
        return None
    transposed = lower.T.tocsr()
    root = with_data(transposed, transposed.data * np.sqrt(upper.diagonal())[entry_rows(transposed)])
    skew = absolute(upper - with_data(transposed, transposed.data * upper.diagonal()[entry_rows(transposed)]))
    gap = skew + (np.diff(lower.indptr).max() + 12) * EPS * (absolute(upper) + skew)
    sums = absolute(lower) @ row_sums(gap) + gap.T @ row_sums(absolute(transposed))
    pivots = np.argsort(lu.perm_c)
    discs = (0.51 * sums + 4 * EPS)[lu.perm_c] + shift + EPS * abs(shift)
    return Factor(root[:, lu.perm_c].tocsr(), pivots, discs) if np.isfinite(discs).all() else None


def least_discs(matrix: Sparse, least: float, clock: Clock) -> Array | None:
    """A vector b with matrix ⪰ −Diag(b): negative if the guess at the `least` eigenvalue allows, and else tiny."""
    smallest = 4 * EPS * np.sqrt(matrix.shape[0])
    shifts = [-share * least for share in (0.5, 0.03) if share * least > smallest]
    for shift in [*shifts, *np.geomspace(smallest, 2 * NEARLY_CONCAVE, 5)]:
        if (factor := shifted_factor(matrix, shift, clock)) is not None:
            return factor.discs
    return None


def square_root(a: Sparse, error: Sparse, clock: Clock) -> SquareRoot | None:
    """For each A within `error` of the matrix. None unless that is nearly positive semidefinite, and after a stop."""
    if (found := unit_diagonal(a)) is None:
        return None
    matrix, scale = found
    order = len(scale)
    error = with_data(error, error.data * scale[entry_rows(error)] * scale[error.indices])
    radius = row_sums(error) * (1 + (order + 4) * EPS)
    shift = 4 * float(radius.max()) + 16 * EPS * np.diff(matrix.indptr).max()
    factor = shifted_factor(matrix, -shift, clock)
    if factor is not None and (spare := -(factor.discs + radius)).min() < shift / 4:
        factor = shifted_factor(matrix, -(shift := 4 * (shift - spare.min())), clock)
    if factor is not None and (spare := -(factor.discs + radius)).min() > shift / 8 and shift < 100 * NEARLY_CONCAVE:
        return SquareRoot(_unscaled(factor, scale), spare / 2 / scale**2, np.zeros(order))
    if is_sparse(matrix) or order > _LARGEST_PIVOTED_ORDER:
        factor = shifted_factor(matrix, shift, clock)
        entries = None if factor is None else np.abs(factor.discs)
    else:
        factor, entries = _pivoted_factor(matrix.toarray(), clock)
    if factor is None or entries is None or not entries.max() <= 100 * NEARLY_CONCAVE:
        return None
    roots = np.sqrt(1.01 * (entries + np.maximum.reduceat(error.data, error.indptr[:-1])))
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

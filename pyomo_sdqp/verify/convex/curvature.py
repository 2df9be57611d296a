"""Verified concavity: a vector c with Q ⪯ Diag(c), for every Q within the coefficient error of the stored matrix.

That vector is called the curvature. It is negative where Q is negative definite, and barely positive if Q is singular.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...objective import Written
from ...runtime.arrays import EPS, Array, Sparse, absolute, off_diagonal, row_sums
from ...runtime.clock import Clock
from ...runtime.spectrum import spectrum

LARGEST_DENSE_ORDER = 2000  # about a second's work
GRACE = 0.1  # seconds past a stop, in which a small test still ends
_NEARLY_CONCAVE = 1e-10  # of the diagonal: a curvature up to this is charged over the box
_QUICK_ORDER = 500  # a larger block is first tested for a dominant diagonal
_CLEARLY_DOMINANT = 0.01  # of the diagonal
_NEGLIGIBLE = 1e-100  # in a factor: products of such entries are subnormal, and slow
_STEP_FLOPS = 2e9  # between two looks at the clock
_USED_CURVATURE = 0.9  # of the least eigenvalue
_GRID = 2.0**22  # a factor's entries on this grid multiply and add up exactly


def blocks_of(pattern: Sparse) -> tuple[Array, list[Array]]:
    """The variables that are linked to no other, and the connected sets of the rest."""
    count, label = connected_components(pattern, directed=False)
    sizes = np.bincount(label, minlength=count)
    linked = np.flatnonzero(sizes[label] > 1)
    ordered = linked[np.argsort(label[linked], kind="stable")]
    return np.flatnonzero(sizes[label] == 1), np.split(ordered, np.cumsum(sizes[sizes > 1]))[:-1]


def block_curvature(
    q: Sparse, coefficient_error: Sparse, clock: Clock, largest_order: int = LARGEST_DENSE_ORDER
) -> Array | None:
    """The curvature of one connected block. None if it is not concave, or nearly so, and after a stop."""
    depth = -q.diagonal()
    if not (depth > 0).all():
        return None
    order = len(depth)
    if order > _QUICK_ORDER:
        curvature = gershgorin_curvature(q, coefficient_error)
        if (curvature <= (-_CLEARLY_DOMINANT if order <= LARGEST_DENSE_ORDER else _NEARLY_CONCAVE) * depth).all():
            return curvature
    return dense_curvature(q.toarray(), coefficient_error.toarray(), clock) if order <= largest_order else None


def gershgorin_curvature(q: Sparse, coefficient_error: Sparse) -> Array:
    """The curvature of any symmetric matrix, by Gershgorin's discs. Positive where the diagonal doesn't dominate."""
    diagonal = q.diagonal()
    radius = row_sums(absolute(off_diagonal(q))) + row_sums(coefficient_error)
    noise = (np.diff(q.indptr) + np.diff(coefficient_error.indptr) + 4) * EPS * (radius + np.abs(diagonal))
    return np.asarray(radius + diagonal + noise)


def dense_curvature(q: Array, coefficient_error: Array, clock: Clock) -> Array | None:
    """The curvature from a Cholesky factor of −Q less most of its least eigenvalue. None as for `block_curvature`."""
    depth = -q.diagonal()
    order = len(depth)
    if not ((depth > 0).all() and np.isfinite(q).all()):
        return None
    scale = np.ldexp(1.0, -(np.frexp(depth)[1] // 2))
    matrix = -q * scale * scale[:, None]
    if not np.abs(matrix).max() <= 4:
        return None
    identity = np.eye(order)
    if _factor(matrix + _NEARLY_CONCAVE * identity, clock) is None or (found := spectrum(matrix, clock)) is None:
        return None
    least = _USED_CURVATURE * max(float(found[0][0]), 0.0)
    shift = 4 * EPS * np.sqrt(order)
    while (factor := _factor(matrix + (shift - least) * identity, clock)) is None:
        if (shift := 8 * shift) > 8 * _NEARLY_CONCAVE or clock.overdue(GRACE):
            return None
    if (residual := _residual_bound(matrix, factor, clock)) is None:
        return None
    radius = (coefficient_error * scale * scale[:, None]).sum(axis=1) * (1 + (order + 4) * EPS)
    curvature = residual + radius
    curvature += 2 * EPS * (np.abs(curvature) + radius)
    return curvature / scale**2 if (curvature <= 100 * _NEARLY_CONCAVE).all() else None


def strong_concavity(q: Array, coefficient_error: Array, clock: Clock) -> Array | None:
    """μ > 0 with −Q ⪰ Diag(μ), if `dense_curvature` finds one."""
    curvature = dense_curvature(q, coefficient_error, clock)
    return -curvature if curvature is not None and (curvature < 0).all() else None


def _factor(matrix: Array, clock: Clock) -> Array | None:
    if clock.overdue(GRACE):
        return None
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    factor[np.abs(factor) < _NEGLIGIBLE] = 0.0
    return factor if np.isfinite(factor).all() else None


def _residual_bound(matrix: Array, factor: Array, clock: Clock) -> Array | None:
    """A vector b with matrix − factor·factorᵀ ⪰ −Diag(b), by Gershgorin's discs. The factor's rows are under 2 long."""
    order = len(matrix)
    coarse = np.rint(factor * _GRID) / _GRID
    fine = factor - coarse
    first, rest = np.empty_like(matrix), np.empty_like(matrix)
    step = max(int(_STEP_FLOPS / order**2), 1)
    for start in range(0, order, step):
        if clock.overdue(GRACE):
            return None
        rows, used = slice(start, start + step), slice(start + step)  # the factor is triangular
        first[rows] = matrix[rows] - coarse[rows, used] @ coarse[:, used].T
        rest[rows] = first[rows] - (coarse[rows, used] @ fine[:, used].T + fine[rows, used] @ factor[:, used].T)
    product_noise = (order + 4) * EPS * 4 * np.sqrt(order) / _GRID
    discs = np.abs(rest).sum(axis=1)
    noise = order * product_noise + EPS * (2 * np.abs(first).sum(axis=1) + (order + 8) * discs)
    return np.asarray(discs - np.abs(rest.diagonal()) - rest.diagonal() + noise)


def is_written_concave(written: Written, sense: float) -> bool:
    """Is sense times the objective a linear function less a sum of squares, as it stands?"""
    weight = sense * written.weight.values
    quadratic = (written.left < written.size) & (written.right < written.size) & (weight != 0)
    if ((written.left != written.right) | (weight > 0))[quadratic].any():
        return False
    products = written.products
    return products is None or bool((products.square & (sense * products.factor.values <= 0)).all())

"""Verified concavity: a vector c with Q ⪯ Diag(c), for every Q within the coefficient error of the stored matrix.

That vector is called the curvature. It is negative where Q is negative definite, and barely positive if Q is singular.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...objective import Written
from ...runtime.arrays import EPS, Array, Sparse, absolute, off_diagonal, row_sums
from ...runtime.clock import Clock
from ...runtime.spectrum import spectrum
from .factors import (
    NEARLY_CONCAVE,
    definite_solver,
    dense_factor,
    is_sparse,
    least_discs,
    least_eigenvalue,
    shifted_factor,
    unit_diagonal,
)

LARGEST_DENSE_ORDER = 2000  # about a second's work
_TINY_ORDER = 30
_QUICK_ORDER = 500  # a larger block is first tested for a dominant diagonal, and gets no eigenvalue decomposition
_CLEARLY_DOMINANT = 0.01  # of the diagonal
_CLEARLY_DEFINITE = 1e-4  # of the diagonal: a large block that has so much curvature gets no more
_USED_CURVATURE = 0.9  # of the least eigenvalue


def blocks_of(pattern: Sparse) -> tuple[Array, list[Array]]:
    """The variables that are linked to no other, and the connected sets of the rest."""
    if pattern.nnz == pattern.shape[0] ** 2 > 1:
        return np.empty(0, np.int64), [np.arange(pattern.shape[0])]
    count, label = connected_components(pattern, directed=False)
    sizes = np.bincount(label, minlength=count)
    linked = np.flatnonzero(sizes[label] > 1)
    ordered = linked[np.argsort(label[linked], kind="stable")]
    return np.flatnonzero(sizes[label] == 1), np.split(ordered, np.cumsum(sizes[sizes > 1]))[:-1]


def block_curvature(q: Sparse, coefficient_error: Sparse, clock: Clock) -> Array | None:
    """The curvature of one connected block. None if it is not concave, or nearly so, and after a stop."""
    if q.shape[0] <= _QUICK_ORDER:
        return dense_curvature(q.toarray(), coefficient_error.toarray(), clock)
    if (found := unit_diagonal(-q)) is None:
        return None
    matrix, scale = found
    dominance = gershgorin_curvature(q, coefficient_error) if is_sparse(q) else np.full(len(scale), np.inf)
    if (dominance * scale**2 <= -_CLEARLY_DOMINANT).all():
        return dominance
    if (factor := shifted_factor(matrix, -_CLEARLY_DEFINITE, clock)) is not None:
        discs: Array | None = factor.discs
    elif (solve := definite_solver(matrix, NEARLY_CONCAVE, clock)) is not None:
        discs = least_discs(matrix, least_eigenvalue(solve, len(scale)) - NEARLY_CONCAVE, clock)
    else:
        discs = None
    if discs is None:
        return dominance if (dominance * scale**2 <= NEARLY_CONCAVE).all() else None
    return _unscaled(discs, scale * (coefficient_error @ scale), scale)


def _unscaled(discs: Array, radius: Array, scale: Array) -> Array | None:
    """The curvature, from the discs of the scaled matrix and of its coefficient error."""
    radius = radius * (1 + (len(scale) + 4) * EPS)
    curvature = discs + radius
    curvature += 2 * EPS * (np.abs(curvature) + radius)
    return curvature / scale**2 if (curvature <= 100 * NEARLY_CONCAVE).all() else None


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
    if order > _TINY_ORDER and dense_factor(matrix, NEARLY_CONCAVE, clock) is None:
        return None  # far sooner than the eigenvalues would show it
    if (found := spectrum(matrix, clock)) is None or found[0][0] < -NEARLY_CONCAVE:
        return None
    discs = least_discs(matrix, float(found[0][0]), clock, _USED_CURVATURE)
    return None if discs is None else _unscaled(discs, scale * (coefficient_error @ scale), scale)


def strong_concavity(q: Array, coefficient_error: Array, clock: Clock) -> Array | None:
    """μ > 0 with −Q ⪰ Diag(μ), if `dense_curvature` finds one."""
    curvature = dense_curvature(q, coefficient_error, clock)
    return -curvature if curvature is not None and (curvature < 0).all() else None


def is_written_concave(written: Written, sense: float) -> bool:
    """Is sense times the objective a linear function less a sum of squares, as it stands?"""
    weight = sense * written.weight.values
    quadratic = (written.left < written.size) & (written.right < written.size) & (weight != 0)
    if ((written.left != written.right) | (weight > 0))[quadratic].any():
        return False
    products = written.products
    return products is None or bool((products.square & (sense * products.factor.values <= 0)).all())

"""Verified concavity: a vector `bend` with Q ⪯ Diag(bend), for every Q within a blur of the stored matrix.

A bend is negative where the form is strongly concave, and barely positive where it is singular.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...objective import Written
from ...runtime.arrays import EPS, Array, Sparse, absolute, off_diagonal, row_sums

LARGEST_DENSE_ORDER = 2000  # about a second's work
_NEARLY_CONCAVE = 1e-10  # of the diagonal: a bend up to this is charged over the box
_USED_CURVATURE = 0.9  # of the least eigenvalue
_GRID = 2.0**22  # a factor's entries on this grid multiply and add up exactly


def blocks_of(pattern: Sparse) -> tuple[Array, list[Array]]:
    """The variables that are linked to no other, and the connected sets of the rest."""
    count, label = connected_components(pattern, directed=False)
    sizes = np.bincount(label, minlength=count)
    linked = np.flatnonzero(sizes[label] > 1)
    ordered = linked[np.argsort(label[linked], kind="stable")]
    return np.flatnonzero(sizes[label] == 1), np.split(ordered, np.cumsum(sizes[sizes > 1]))[:-1]


def block_bend(q: Sparse, blur: Sparse) -> Array | None:
    """For one connected block. None if it is not concave, or nearly so."""
    depth = -q.diagonal()
    if not (depth > 0).all():
        return None
    order = len(depth)
    if order <= LARGEST_DENSE_ORDER:
        return dense_bend(q.toarray(), blur.toarray())
    spill = row_sums(absolute(off_diagonal(q))) + row_sums(blur)
    bend = spill - depth + (np.diff(q.indptr) + np.diff(blur.indptr) + 4) * EPS * (spill + depth)
    return bend if (bend <= _NEARLY_CONCAVE * depth).all() else None


def dense_bend(q: Array, blur: Array) -> Array | None:
    depth = -q.diagonal()
    order = len(depth)
    if not ((depth > 0).all() and np.isfinite(q).all()):
        return None
    scale = np.ldexp(1.0, -(np.frexp(depth)[1] // 2))
    matrix = -q * scale * scale[:, None]
    if not np.abs(matrix).max() <= 4:
        return None
    identity = np.eye(order)
    if _factor(matrix + _NEARLY_CONCAVE * identity) is None:
        return None
    least = _USED_CURVATURE * max(float(np.linalg.eigvalsh(matrix)[0]), 0.0)
    shift = 4 * EPS * np.sqrt(order)
    while (factor := _factor(matrix + (shift - least) * identity)) is None:
        if (shift := 8 * shift) > 8 * _NEARLY_CONCAVE:
            return None
    spill = (blur * scale * scale[:, None]).sum(axis=1) * (1 + (order + 4) * EPS)
    bend = _left_over(matrix, factor) + spill
    bend += 2 * EPS * (np.abs(bend) + spill)
    return bend / scale**2 if (bend <= 100 * _NEARLY_CONCAVE).all() else None


def _factor(matrix: Array) -> Array | None:
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return factor if np.isfinite(factor).all() else None


def _left_over(matrix: Array, factor: Array) -> Array:
    """A vector b with matrix − factor·factorᵀ ⪰ −Diag(b), by Gershgorin's discs. The factor's rows are under 2 long."""
    order = len(matrix)
    coarse = np.rint(factor * _GRID) / _GRID
    fine = factor - coarse
    first = matrix - coarse @ coarse.T
    rest = first - (coarse @ fine.T + fine @ factor.T)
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

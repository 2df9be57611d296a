"""A proof of `unbounded` in floats, for dense linear rows, where elimination in fractions would take minutes.

Let d leave each one-sided row and bound behind, with room to spare. If the two-sided rows have full rank on the
moving variables, then some point meets them, and some direction near d keeps them exactly.
"""

import numpy as np

from ..model.model import Model
from ..runtime.arrays import EPS, Array
from ..tolerances import RAY_SHARE

_MOST_CELLS = 2_000_000
_LARGEST_RESIDUAL = 0.5  # of the approximate inverse


def encloses_ray(model: Model, d: Array) -> bool:
    rows = model.rows
    moving = d != 0
    if rows.is_quadratic.any() or model.convex is not None or not (model.lower <= model.upper).all():
        return False
    if (moving & (model.discrete | model.in_products | (np.diff(model.coefficient_error.q.indptr) > 0))).any():
        return False
    if np.isfinite(np.where(d > 0, model.upper, model.lower)[moving]).any():
        return False
    if rows.notes.error.any() or rows.notes.unrounded or not (rows.low <= rows.high).all():
        return False
    held = np.isfinite(rows.low) & np.isfinite(rows.high)
    if held.sum() * moving.sum() > _MOST_CELLS:
        return False
    noise = (model.size + 8) * EPS + RAY_SHARE
    radius = np.zeros(model.size)
    radius[moving] = _correction(rows.a[np.flatnonzero(held)][:, np.flatnonzero(moving)].toarray(), d[moving], noise)
    if not (radius < np.abs(d))[moving].all():
        return False
    error = 2 * (radius + noise * np.abs(d))
    trend = (rows.a @ d) * np.where(np.isinf(rows.high), 1, -1)
    gain = model.objective.c @ d - np.abs(model.objective.c) @ error - 4 * (model.coefficient_error.c @ np.abs(d))
    return bool((trend > rows.sizes @ error)[~held].all() and gain > 0)


def _correction(matrix: Array, d: Array, noise: float) -> Array:
    """Bounds on |v|, for some v with matrix·(d + v) = 0. They are infinite unless the matrix has full row rank."""
    if not len(matrix):
        return np.zeros(len(d))
    inverse = np.linalg.pinv(matrix)
    sums = np.abs(inverse).sum(axis=1)
    residual = np.abs(np.eye(len(matrix)) - matrix @ inverse).sum(axis=1) + noise * (np.abs(matrix) @ sums)
    if not 1.01 * residual.max() <= _LARGEST_RESIDUAL:
        return np.full(len(d), np.inf)
    miss = (np.abs(matrix @ d) + noise * (np.abs(matrix) @ np.abs(d))).max()
    return np.asarray(1.01 * sums * miss / (1 - _LARGEST_RESIDUAL))

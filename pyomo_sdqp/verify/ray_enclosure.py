"""A proof of `unbounded` in floats, for dense linear rows, where elimination in fractions would take minutes.

Let d leave each one-sided row and bound behind, with room to spare. If the two-sided rows have full rank on the
moving variables, then some point meets them, and some direction near d keeps them exactly.
"""

import numpy as np

from ..model.model import Program
from ..runtime.arrays import EPS, Array
from ..tolerances import RAY_SHARE

_MOST_CELLS = 2_000_000
_LARGEST_RESIDUAL = 0.5  # of the approximate inverse


def encloses_ray(program: Program, d: Array) -> bool:
    rows = program.rows
    moving = d != 0
    if rows.is_quadratic.any() or program.convex is not None or not (program.lower <= program.upper).all():
        return False
    if (moving & (program.discrete | program.in_products | (np.diff(program.blur.q.indptr) > 0))).any():
        return False
    if np.isfinite(np.where(d > 0, program.upper, program.lower)[moving]).any():
        return False
    if rows.notes.doubt.any() or rows.notes.unrounded or not (rows.low <= rows.high).all():
        return False
    held = np.isfinite(rows.low) & np.isfinite(rows.high)
    if held.sum() * moving.sum() > _MOST_CELLS:
        return False
    noise = (program.size + 8) * EPS + RAY_SHARE
    radius = np.zeros(program.size)
    radius[moving] = _correction(rows.a[np.flatnonzero(held)][:, np.flatnonzero(moving)].toarray(), d[moving], noise)
    if not (radius < np.abs(d))[moving].all():
        return False
    doubt = 2 * (radius + noise * np.abs(d))
    trend = (rows.a @ d) * np.where(np.isinf(rows.high), 1, -1)
    gain = program.objective.c @ d - np.abs(program.objective.c) @ doubt - 4 * (program.blur.c @ np.abs(d))
    return bool((trend > rows.sizes @ doubt)[~held].all() and gain > 0)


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

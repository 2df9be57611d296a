"""A proof of `unbounded` in floats, for dense linear rows, where elimination in fractions would take minutes.

Let d leave each one-sided row and bound behind, with room to spare. If the two-sided rows have full rank on the
moving variables, then some point meets them, and some direction near d keeps them exactly.
"""

import numpy as np

from ..model.model import Model
from ..runtime.arrays import EPS, Array
from ..tolerances import RAY_SHARE
from .convex.repair import solution_sizes

_MOST_CELLS = 2_000_000


def encloses_ray(model: Model, d: Array) -> bool:
    """Is there provably a ray near d? Only for linear rows, and continuous moving variables that are in no product."""
    rows = model.rows
    moving = d != 0
    if rows.is_quadratic.any() or model.convex is not None or not (model.lower <= model.upper).all():
        return False
    if (moving & (model.discrete | model.in_products | (np.diff(model.coefficient_error.q.indptr) > 0))).any():
        return False
    if np.isfinite(np.where(d > 0, model.upper, model.lower)[moving]).any():
        return False
    if rows.notes.side_error.any() or rows.notes.unrounded or not (rows.low <= rows.high).all():
        return False
    held = np.isfinite(rows.low) & np.isfinite(rows.high)
    if held.sum() * moving.sum() > _MOST_CELLS:
        return False
    noise = (model.size + 8) * EPS + RAY_SHARE
    radius = np.zeros(model.size)  # some direction within this of d keeps the two-sided rows exactly
    if held.any():
        a = rows.a[np.flatnonzero(held)][:, np.flatnonzero(moving)].toarray()
        miss = np.abs(a @ d[moving]) + noise * (np.abs(a) @ np.abs(d[moving]))
        if (correction := solution_sizes(a, noise * np.abs(a), np.linalg.pinv(a), miss)) is None:
            return False
        radius[moving] = correction
    if not (radius < np.abs(d))[moving].all():
        return False
    error = 2 * (radius + noise * np.abs(d))
    trend = (rows.a @ d) * np.where(np.isinf(rows.high), 1, -1)
    gain = model.objective.c @ d - np.abs(model.objective.c) @ error - 4 * (model.coefficient_error.c @ np.abs(d))
    return bool((trend > rows.sizes @ error)[~held].all() and gain > 0)

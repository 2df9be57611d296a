"""Linear cuts from a form's convex rows, for an outer approximation.

With d = z − p, a row's function is at least its value at p, plus Σ (gradientⱼ·dⱼ − curvatureⱼ·dⱼ²). What the float
gradient and the curvature may lose is maximised over the box, and added to the cut's side.
"""

import math

import numpy as np

from ...runtime.arrays import EPS, TINY, Array
from ...runtime.jit import kernel
from .form import CURVATURE, NO_TRIPLETS, ROUNDED_SLOPE, ConvexForm, Triplets

_LEAST_VIOLATION = 1e-11  # of a row's terms


def tangent_cuts(form: ConvexForm, z: Array, lower: Array, upper: Array) -> tuple[Triplets, Array]:
    """Cuts slopes·z ≤ high, one for each convex row that z violates. Their rows are sorted, and numbered from 0.

    Their floats are exact, and they keep each point of the box that a bound must cover. The box may include w or not,
    and must lie in the Model's. A row gives no cut if nothing can pay for the rounding of a slope on a free variable.
    """
    curved, n = form.curved, form.model.size
    if not len(curved.rows):
        return NO_TRIPLETS, np.empty(0)
    box = np.array([z[:n], lower[:n], upper[:n]], float)
    row, column, value, high = _cuts(*curved, form.tolerance(box[1], box[2]), box)
    return Triplets(row, column, value), high


@kernel
def _safe_slope(slope: float, error: float, curvature: float, below: float, above: float) -> tuple[float, float]:
    """A slope s, and at least the largest (s − g)·d + curvature·d² for |g − slope| ≤ error and −below ≤ d ≤ above."""
    width = max(below, above)
    if curvature < 0:
        return slope, error * min(width, error / (-4 * curvature)) if error else 0.0
    if curvature > 0:
        return slope, (error + curvature * width) * width
    if error == 0:
        return slope, 0.0
    if width < math.inf:
        return slope, error * width
    return slope - 2 * error if below < above else slope + 2 * error, 4 * error * min(below, above)


@kernel
def _cuts(
    rows: Array, starts: Array, places: Array, numbers: Array, sides: Array, tolerance: Array, box: Array
) -> tuple[Array, Array, Array, Array]:
    """The first five arguments are the fields of `CurvedRows`."""
    point = np.minimum(np.maximum(box[0], box[1]), box[2])
    room = min(2 * len(numbers), len(rows) * len(point))
    row, column, value, high = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(len(rows))
    sums = np.zeros((len(point), 4))  # the gradient, the sizes of its rounded terms, their count, and the curvature
    cuts = filled = 0
    for k in range(len(rows)):
        excess, size = -sides[k] - tolerance[rows[k]], abs(sides[k]) + tolerance[rows[k]]
        for t in range(starts[k], starts[k + 1]):
            i, j = places[t, 0], places[t, 1]
            term = numbers[t] * point[i] * (point[j] if j >= 0 else 1.0 * (j != CURVATURE))
            excess += term
            size += abs(term)
        if not excess > _LEAST_VIOLATION * size:
            continue
        end = filled
        for t in range(starts[k], starts[k + 1]):
            i, j = places[t, 0], places[t, 1]
            for _ in range(1 + (j >= 0)):
                if not sums[i, 2]:
                    column[end] = i
                    end += 1
                term = numbers[t] * (point[j] if j >= 0 else 1.0)
                sums[i, 3 if j == CURVATURE else 0] += term
                sums[i, 1] += abs(term) * (j >= 0 or j == ROUNDED_SLOPE)
                sums[i, 2] += 1
                i, j = j, i
        side, charge, first = -excess, 0.0, filled
        for i in column[first:end]:
            error = (sums[i, 2] + 4) * EPS * (sums[i, 1] + abs(sums[i, 0])) if sums[i, 1] else 0.0
            slope, lost = _safe_slope(sums[i, 0], error, sums[i, 3], point[i] - box[1, i], box[2, i] - point[i])
            sums[i] = 0
            side += slope * point[i]
            size += abs(slope * point[i])
            charge += lost
            row[filled], column[filled], value[filled] = cuts, i, slope
            filled += slope != 0
        high[cuts] = side + 1.01 * charge + (3 * (starts[k + 1] - starts[k]) + 8) * EPS * size + TINY
        if charge < excess and math.isfinite(high[cuts]):
            cuts += 1
        else:
            filled = first
    return row[:filled], column[:filled], value[:filled], high[:cuts]

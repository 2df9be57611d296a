"""Linear cuts from a form's convex rows and cones, for an outer approximation.

With d = z − p, a row's function is at least its value at p, plus Σ (gradientⱼ·dⱼ − curvatureⱼ·dⱼ²). What the float
gradient and the curvature may lose is maximised over the box, and added to the cut's side. A cone ‖v‖ ≤ ℓ gives the
linear function uᵀv − ℓ, with ‖u‖ a little under 1.
"""

import math

import numpy as np

from ...runtime.arrays import EPS, TINY, Array
from ...runtime.jit import kernel
from .form import CURVATURE, EXACT_SLOPE, NO_TRIPLETS, ConvexForm, Triplets

_LEAST_VIOLATION = 1e-11  # of a row's terms
_LEAST_NORM = 1e-100  # the squares of a shorter tail may underflow


def tangent_cuts(form: ConvexForm, z: Array, lower: Array, upper: Array) -> tuple[Triplets, Array]:
    """Cuts slopes·z ≤ high, one for each convex row or cone that z violates, sorted and numbered from 0.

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
    rows: Array, firsts: Array, starts: Array, places: Array, numbers: Array, sides: Array, tolerance: Array, box: Array
) -> tuple[Array, Array, Array, Array]:
    """The first six arguments are the fields of `CurvedRows`."""
    point = np.minimum(np.maximum(box[0], box[1]), box[2])
    room = min(2 * len(numbers), len(firsts) * len(point))
    row, column, value, high = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room), np.empty(len(firsts))
    sums = np.zeros((len(point), 4))  # the gradient, the size of its terms, a count of their roundings, the curvature
    weights = np.empty(len(rows))
    cuts = filled = 0
    for k in range(len(firsts) - 1):
        head, last = firsts[k], firsts[k + 1]
        size = tolerance[rows[head]]
        for r in range(head, last):
            weights[r] = -sides[r]
            size += abs(sides[r])
            for t in range(starts[r], starts[r + 1]):
                i, j = places[t, 0], places[t, 1]
                term = numbers[t] * point[i] * (point[j] if j >= 0 else 1.0 * (j != CURVATURE))
                weights[r] += term
                size += abs(term)
        norm = math.sqrt((weights[head + 1 : last] ** 2).sum())
        shrink = (1 - (last - head + 16) * EPS) * (norm > _LEAST_NORM)
        excess = weights[head] + shrink * norm - tolerance[rows[head]]
        if not excess > _LEAST_VIOLATION * size:
            continue
        end = filled
        for r in range(head, last):
            weight = 1.0 if r == head else weights[r] * shrink / max(norm, _LEAST_NORM)
            for t in range(starts[r], starts[r + 1] if weight else 0):
                i, j = places[t, 0], places[t, 1]
                for _ in range(1 + (j >= 0)):
                    if not sums[i, 2]:
                        column[end] = i
                        end += 1
                    term = weight * numbers[t] * (point[j] if j >= 0 else 1.0)
                    sums[i, 3 if j == CURVATURE else 0] += term
                    sums[i, 1] += abs(term) * (j != CURVATURE)
                    sums[i, 2] += 1 + (j != EXACT_SLOPE)
                    i, j = j, i
        side, charge, first = -excess, 0.0, filled
        for i in column[first:end]:
            error = (sums[i, 2] + 4) * EPS * sums[i, 1] if sums[i, 2] > 1 else 0.0
            slope, lost = _safe_slope(sums[i, 0], error, sums[i, 3], point[i] - box[1, i], box[2, i] - point[i])
            sums[i] = 0
            side += slope * point[i]
            size += abs(slope * point[i])
            charge += lost
            row[filled], column[filled], value[filled] = cuts, i, slope
            filled += slope != 0
        high[cuts] = side + 1.01 * charge + (3 * (starts[last] - starts[head] + last - head) + 8) * EPS * size + TINY
        if charge < excess and math.isfinite(high[cuts]):
            cuts += 1
        else:
            filled = first
    return row[:filled], column[:filled], value[:filled], high[:cuts]

"""Neumaier and Shcherbina's bound from any multipliers y, with every rounding charged:

cost·z ≤ Σ yᵣ·sideᵣ + Σ max over [lowerⱼ, upperⱼ] of (cost − Aᵀy)ⱼ·zⱼ
"""

import math

import numpy as np

from ...backends.highs import LinearProgram
from ...runtime.arrays import EPS, TINY, Array, Compressed
from ...runtime.jit import kernel
from ..bound import Bound, Narrowing
from ..certified import certified
from .form import LinearForm

_CERTIFICATE = "checked multipliers of the linear relaxation"
_CONTRADICTION = certified(-math.inf, "a checked combination of rows that no point meets")


def objective_bound(form: LinearForm, lp: LinearProgram, y: Array, cutoff: float) -> tuple[Bound, Narrowing | None]:
    """The bound on the LP's box, and the part of the box that reduced costs leave above the cutoff, if it is less."""
    objective, error, n = form.lifted.objective, form.lifted.coefficient_error, form.model.size
    value, box, changes = _bound(lp, y, objective.c, error.c, objective.constant, error.constant, cutoff, n)
    narrowing = Narrowing(box[0], box[1], certified(cutoff, _CERTIFICATE)) if changes else None
    return certified(value, _CERTIFICATE), narrowing


def farkas_bound(lp: LinearProgram, ray: Array) -> Bound | None:
    """−∞, if the ray shows that the LP has no point."""
    zero = np.zeros(len(lp.cost))
    return _CONTRADICTION if _bound(lp, ray, zero, zero, 0.0, 0.0, -math.inf, 0)[0] < 0 else None


def with_cutoff(form: LinearForm, lp: LinearProgram, cutoff: float) -> tuple[LinearProgram, Bound]:
    """The LP with a last row that keeps each point above the cutoff, and a bound on the points that it drops."""
    objective, error = form.lifted.objective, form.lifted.coefficient_error
    used = np.flatnonzero(objective.c)
    inexact = error.constant + error.c[error.c != 0] @ np.maximum(-lp.lower, lp.upper)[error.c != 0]
    side = cutoff - objective.constant - 1.01 * inexact - 4 * EPS * (abs(cutoff) + abs(objective.constant))
    starts, columns, values = lp.rows
    rows = Compressed(
        np.append(starts, starts[-1] + len(used)).astype(np.int32),
        np.append(columns, used.astype(np.int32)),
        np.append(values, objective.c[used]),
    )
    low = np.append(lp.low, side if math.isfinite(side) else -math.inf)
    return lp._replace(rows=rows, low=low, high=np.append(lp.high, math.inf)), certified(cutoff, _CERTIFICATE)


def cost_bound(lp: LinearProgram, y: Array) -> float:
    """An upper bound on the LP's own costs, which are exact."""
    return float(_bound(lp, y, lp.cost, np.zeros(len(lp.cost)), 0.0, 0.0, -math.inf, 0)[0])


@kernel
def _bound(
    lp: LinearProgram, y: Array, cost: Array, cost_error: Array, constant: float, error: float, cutoff: float, n: int
) -> tuple[float, Array, int]:
    """The bound; the box of the first n variables, tightened by reduced costs; and the count of its changes."""
    starts, columns, values = lp.rows
    size = len(cost)
    sums = np.zeros((3, size))  # for each column: Σ a·y, Σ |a·y|, and the count of these terms
    value, abs_sum, terms = constant, abs(constant), 16
    for r in range(len(y)):
        side = lp.high[r] if y[r] > 0 else lp.low[r]
        if y[r] != 0 and abs(side) < np.inf:
            value += y[r] * side
            abs_sum += abs(y[r] * side)
            terms += 1
            for p in range(starts[r], starts[r + 1]):
                sums[0, columns[p]] += values[p] * y[r]
                sums[1, columns[p]] += abs(values[p] * y[r]) + TINY * (values[p] != 0)
                sums[2, columns[p]] += 1
    for j in range(size):
        reduced = cost[j] - sums[0, j]
        noise = (sums[2, j] + 6) * EPS * (sums[1, j] + abs(cost[j])) + cost_error[j] * (1 + 4 * EPS)
        sums[0, j], sums[1, j] = reduced, noise
        if noise > 0:
            low, high = lp.lower[j], lp.upper[j]
            if (high == np.inf and reduced + noise > 0) or (low == -np.inf and reduced - noise < 0):
                return np.inf, np.empty((2, 0)), 0
            low, high = high if low == -np.inf else low, low if high == np.inf else high
            at_low, at_high = reduced * low + noise * abs(low), reduced * high + noise * abs(high)
            value += max(at_low, at_high)
            abs_sum += (abs(reduced) + noise) * abs(low if at_low > at_high else high)
            terms += 1
    value += terms * EPS * abs_sum + error * (1 + 4 * EPS) + TINY * (abs_sum > 0)
    box, changes = np.empty((2, n)), 0
    if not abs(value) < np.inf:
        return np.inf, box, 0
    for j in range(n if -np.inf < cutoff < value else 0):
        low, high, slope = lp.lower[j], lp.upper[j], abs(sums[0, j]) - 2 * sums[1, j]
        step = (value - cutoff) / slope * (1 + 8 * EPS) if slope > 0 else np.inf
        if step < high - low:
            changes += 1
            if sums[0, j] > 0:
                low = max(low, high - (step + 4 * EPS * abs(high)))
            else:
                high = min(high, low + (step + 4 * EPS * abs(low)))
        box[0, j], box[1, j] = low, high
    return value, box, changes

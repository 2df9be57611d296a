"""Gomory's mixed-integer cuts. Any multipliers give a valid cut, since every rounding is charged to its side.

With s = A·x, a combination of the rows is an equation in z = (x, s). Each z is measured from its nearer bound, and
Σ aⱼtⱼ ≤ b with t ≥ 0 gives Σ (⌊aⱼ⌋ + (fⱼ − f)⁺/(1 − f))·tⱼ + Σ min(aⱼ, 0)/(1 − f)·tⱼ ≤ ⌊b⌋, over the integer
and the continuous t, where f and fⱼ are the fractional parts of b and aⱼ.
"""

import numpy as np

from ..model.model import Model
from ..runtime.arrays import EPS, Array

LEAST_FRACTION = 0.01
_NEGLIGIBLE = 1e-7  # a term whose whole range is smaller moves into the side
_FAINT = 1e-6  # of a cut's largest term over the box: so does this
_EXACT_SUMS = 2.0**50
_ROUNDINGS = 16  # beside one for each term of a sum


@np.errstate(all="ignore")
def rounding_cuts(model: Model, multipliers: Array, x: Array) -> tuple[Array, Array]:
    """Rows slopes·x ≤ sides that keep every point that a bound must cover. For linear rows and a finite box."""
    rows, n = model.rows, model.size
    lower, upper, is_integer = _extended_bounds(model)
    reach = np.maximum(-lower, upper)
    width = upper - lower
    noise = (len(lower) + _ROUNDINGS) * EPS
    row_sizes = rows.abs_sum(reach[:n]) + reach[n:]
    z = np.append(x, rows.at(x))
    from_upper = upper - z < z - lower
    corner = np.where(from_upper, upper, lower)
    direction = np.where(from_upper, -1.0, 1.0)

    equation = np.hstack([multipliers @ rows.a, -multipliers])
    a = equation * direction
    b = noise * 4 * (np.abs(multipliers) @ row_sizes) - equation @ corner
    ranges = a * width
    negligible = np.abs(ranges) < _NEGLIGIBLE
    b += 2 * np.abs(ranges * negligible).sum(axis=1)
    a[negligible] = 0.0

    f = (b - np.floor(b))[:, None]
    whole = np.floor(a)
    rounded = np.where(is_integer, whole + np.maximum(a - whole - f, 0) / (1 - f), np.minimum(a, 0) / (1 - f))
    on_z = rounded * direction
    slopes = on_z[:, :n] + on_z[:, n:] @ rows.a
    sizes = (np.abs(rounded) + (a != 0) * is_integer) @ np.append(reach[:n], row_sizes)
    sides = np.floor(b) + on_z @ corner + 4 * (noise + EPS / (1 - f[:, 0]) ** 2) * (sizes + np.abs(b))

    spans = np.abs(slopes) * width[:n]
    faint = spans <= _FAINT * spans.max(axis=1, keepdims=True)
    sides -= (np.minimum(slopes * lower[:n], slopes * upper[:n]) * faint).sum(axis=1)
    sides += noise * (np.abs(slopes) @ reach[:n] + np.abs(sides))
    slopes[faint] = 0.0
    usable = (np.abs(f[:, 0] - 0.5) < 0.5 - LEAST_FRACTION) & np.isfinite(sides) & slopes.any(axis=1)
    return slopes[usable], sides[usable]


def _extended_bounds(model: Model) -> tuple[Array, Array, Array]:
    """Bounds on the variables and then on the rows' activities, and a mask of the integers with integer bounds."""
    rows = model.rows
    reach = np.maximum(-model.lower, model.upper)
    abs_sum = rows.abs_sum(reach)
    is_integer = model.whole_rows & (abs_sum + rows.side_sizes < _EXACT_SUMS) & (model.rel_tol == 0)
    margins = np.where(is_integer, 0.0, 2 * model.margins(reach))
    lower = np.append(model.lower, np.maximum(rows.low, -abs_sum) - margins)
    upper = np.append(model.upper, np.minimum(rows.high, abs_sum) + margins)
    return lower, upper, np.append(model.integer, is_integer) & (lower % 1 == 0) & (upper % 1 == 0)

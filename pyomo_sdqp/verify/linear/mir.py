"""Mixed-integer rounding of a combination of rows. Any multipliers give a valid cut: every rounding is charged.

With a slack for each row, the combination is an equation. Each variable is measured from its nearer bound, and
Σ aⱼtⱼ ≤ b with t ≥ 0 gives Σ (⌊aⱼ⌋ + (fⱼ − f)⁺/(1 − f))·tⱼ + Σ min(aⱼ, 0)/(1 − f)·tⱼ ≤ ⌊b⌋, over the integer
and the continuous t, where f and fⱼ are the fractional parts of b and aⱼ. A row of the tableau gives Gomory's cut.
"""

from typing import NamedTuple

import numpy as np

from ...backends.highs import LinearProgram
from ...runtime.arrays import EPS, Array, Compressed
from ...runtime.jit import kernel, subroutine
from ..convex.envelopes import LARGEST_WHOLE
from .writer import CutWriter, add_term, end_cut, is_full

LEAST_FRACTION = 0.01
_ROUNDINGS = 16  # beside one for each term of a sum
_MOST_DIVISORS = 6
_INTERIOR = 1e-6


class Shifted(NamedTuple):
    """For each column, and then for each row's activity: t = direction·(value − corner) ≥ 0, and t at the point.

    `reach` is at least |value| + |corner|.
    """

    corner: Array
    direction: Array
    distance: Array
    reach: Array
    is_integer: Array


@kernel
def shifted(lp: LinearProgram, z: Array, integer: Array, whole_rows: Array) -> Shifted:
    """`whole_rows` marks some of the first rows, whose activities are whole."""
    size, total = len(z), len(z) + len(lp.low)
    found = Shifted(np.empty(total), np.empty(total), np.empty(total), np.empty(total), np.empty(total, np.bool_))
    for k in range(total):
        if k < size:
            value, low, high, is_integer = z[k], lp.lower[k], lp.upper[k], integer[k]
            abs_sum = max(-low, high)
        else:
            r, value, abs_sum = k - size, 0.0, 0.0
            for p in range(lp.rows.starts[r], lp.rows.starts[r + 1]):
                j = lp.rows.indices[p]
                value += lp.rows.data[p] * z[j]
                abs_sum += abs(lp.rows.data[p]) * max(-lp.lower[j], lp.upper[j])
            low, high, is_integer = lp.low[r], lp.high[r], r < len(whole_rows) and whole_rows[r]
        from_upper = high - value < value - low
        corner, direction = (high, -1.0) if from_upper else (low, 1.0)
        reach = abs_sum + abs(corner)
        found.is_integer[k] = is_integer and reach < LARGEST_WHOLE and corner == np.floor(corner)
        if k >= size and not found.is_integer[k]:
            corner -= direction * 4 * EPS * reach  # the stored row is within a rounding of the true one
        found.corner[k], found.direction[k], found.reach[k] = corner, direction, reach
        found.distance[k] = max(direction * (value - corner), 0.0)
    return found


@kernel
def write_roundings(writer: CutWriter, lp: LinearProgram, t: Shifted, multipliers: Compressed, divides: bool) -> None:
    """At most one cut for each line of multipliers. If `divides`, multiples of a line are tried too (c-MIR)."""
    size = len(lp.cost)
    a, places, is_used = np.zeros(len(t.corner)), np.empty(len(t.corner), np.int64), np.zeros(len(t.corner), np.bool_)
    for line in range(len(multipliers.starts) - 1):
        if is_full(writer):
            return
        count, terms, abs_sum = 0, _ROUNDINGS, 0.0
        for q in range(multipliers.starts[line], multipliers.starts[line + 1]):
            r, y = multipliers.indices[q], multipliers.data[q]
            if not is_used[size + r]:
                is_used[size + r], places[count] = True, size + r
                count += 1
            a[size + r] -= y
            abs_sum += abs(y) * t.reach[size + r]
            for p in range(lp.rows.starts[r], lp.rows.starts[r + 1]):
                j = lp.rows.indices[p]
                if not is_used[j]:
                    is_used[j], places[count] = True, j
                    count += 1
                a[j] += y * lp.rows.data[p]
                terms += 1
        b = 0.0
        for k in places[:count]:
            b -= a[k] * t.corner[k]
            a[k] *= t.direction[k]
        noise = 4 * (terms + count) * EPS * abs_sum
        factor = _best_factor(t, writer.units, a, places[:count], b, divides)
        b = factor * b + abs(factor) * noise
        if LEAST_FRACTION < b - np.floor(b) < 1 - LEAST_FRACTION:
            _write(writer, lp, t, a, places[:count], factor, b)
        for k in places[:count]:
            a[k], is_used[k] = 0.0, False


@subroutine
def _rounded(a: float, f: float, is_integer: bool) -> float:
    if is_integer:
        return np.floor(a) + max(a - np.floor(a) - f, 0.0) / (1 - f)
    return min(a, 0.0) / (1 - f)


@kernel
def _depth(t: Shifted, units: Array, a: Array, places: Array, factor: float, b: float) -> float:
    """Roughly how far the rounding of this multiple cuts the point off."""
    f = b - np.floor(b)
    if not LEAST_FRACTION < f < 1 - LEAST_FRACTION:
        return 0.0
    violation, norm = -np.floor(b), 1e-12
    for k in places:
        value = _rounded(factor * a[k], f, t.is_integer[k])
        violation += value * t.distance[k]
        norm += (value * (units[k] if k < len(units) else 1.0 if t.is_integer[k] else t.reach[k] / 8)) ** 2
    return violation / np.sqrt(norm)


@kernel
def _best_factor(t: Shifted, units: Array, a: Array, places: Array, b: float, divides: bool) -> float:
    """±1, or else ±1/δ for the coefficient δ of an integer that is off its bounds, times 1, 2, 4 or 8."""
    best, best_depth, tried = 0.0, 0.0, 0
    for k in places:
        if tried < (_MOST_DIVISORS if divides else 1) and (
            not divides or (t.is_integer[k] and t.distance[k] > _INTERIOR and a[k] != 0)
        ):
            tried += 1
            for sign in (1.0, -1.0):
                factor = sign / abs(a[k]) if divides else sign
                depth = _depth(t, units, a, places, factor, factor * b)
                if depth > best_depth:
                    best, best_depth = factor, depth
    first = best
    for power in range(1, 4 if divides else 0):
        depth = _depth(t, units, a, places, first * 2**power, first * 2**power * b)
        if depth > best_depth:
            best, best_depth = first * 2**power, depth
    return best


@subroutine
def _write(writer: CutWriter, lp: LinearProgram, t: Shifted, a: Array, places: Array, factor: float, b: float) -> None:
    size, f = len(lp.cost), b - np.floor(b)
    side, abs_sum, error = np.floor(b), abs(b), 0.0
    for k in places:
        value = _rounded(factor * a[k], f, t.is_integer[k]) * t.direction[k]
        side += value * t.corner[k]
        abs_sum += abs(value * t.corner[k])
        error += (abs(value) + t.is_integer[k] * (a[k] != 0)) * t.reach[k]
        if k < size:
            add_term(writer, k, value)
        elif value != 0:
            for p in range(lp.rows.starts[k - size], lp.rows.starts[k - size + 1]):
                add_term(writer, lp.rows.indices[p], value * lp.rows.data[p])
    end_cut(writer, side + 8 * EPS / (1 - f) ** 2 * error, abs_sum)

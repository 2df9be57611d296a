"""Once the box has shrunk, a big M need be no larger than what makes its row redundant there.

The row admits the same points of the box, and fewer fractional ones.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..model.model import Model
from ..rows import Exact, ExactRow, RowSystem
from ..runtime.arrays import Array

_WORTHWHILE = 2  # a coefficient is changed only if it shrinks by this factor
_MOST_TERMS = 50_000  # of all the rows, which are read as fractions


def with_smaller_big_ms(model: Model, lower: Array, upper: Array) -> Model:
    """The program within a smaller box."""
    rows = model.rows
    shrunk = (lower > model.lower) | (upper < model.upper)
    model = model.within(lower, upper)
    switches = model.two_valued & (lower < upper)
    suited = (model.share == 0) & (np.isinf(rows.low) != np.isinf(rows.high)) & rows.uses(shrunk) & rows.uses(switches)
    if not suited.any() or rows.lengths.sum() > _MOST_TERMS:
        return model
    every = list(rows.exact_rows())
    changed = [_shrink(every[r], model, switches) for r in np.flatnonzero(suited).tolist()]
    return replace(model, rows=RowSystem.of(model.size, every)) if any(changed) else model


def _shrink(row: ExactRow, model: Model, switches: Array) -> bool:
    """At the end where a switch presses on the row, nothing changes. At its other end the row stays redundant."""
    sign, side = (1, row.high) if row.low == -math.inf else (-1, row.low)
    excess = _largest(row, sign, model) - sign * Fraction(side)
    if not 0 < excess < math.inf:
        return False
    side = Fraction(side)
    changed = False
    for i, a in row.linear.items():
        if not switches[i]:
            continue
        low, high = Fraction(model.lower[i]), Fraction(model.upper[i])
        needed = excess / (high - low)
        if needed * _WORTHWHILE < abs(a):
            whole = needed.denominator == 1 or model.discrete[list(row.linear)].all()
            size = math.ceil(needed) if whole else Fraction(math.nextafter(needed, math.inf))
            row.linear[i] = min(size, abs(Fraction(a))) * (1 if a > 0 else -1)
            side += (row.linear[i] - Fraction(a)) * (high if sign * a > 0 else low)
            changed = True
    row.low, row.high = (row.low, side) if sign > 0 else (side, row.high)
    return changed


def _largest(row: ExactRow, sign: int, model: Model) -> Exact:
    """At least the largest value of sign times the row's terms."""
    ends = [(sign * Fraction(a), (model.upper if sign * a > 0 else model.lower)[i]) for i, a in row.linear.items()]
    factors = [i for pair in row.products for i in pair]
    if any(math.isinf(end) for _, end in ends) or np.isinf([model.lower[factors], model.upper[factors]]).any():
        return math.inf
    total = sum(a * Fraction(end) for a, end in ends)
    for pair, weight in row.products.items():
        left, right = ((Fraction(model.lower[i]), Fraction(model.upper[i])) for i in pair)
        total += max(sign * Fraction(weight) * x * y for x in left for y in right)
    return total

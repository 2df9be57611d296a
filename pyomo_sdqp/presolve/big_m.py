"""Once the box has shrunk, a big M need be no larger than what makes its row redundant there.

The row admits the same points of the box, and fewer fractional ones.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..model.model import Program
from ..rows import Exact, ExactRow, RowSystem
from ..runtime.arrays import Array

_WORTHWHILE = 2  # a coefficient is changed only if it shrinks by this factor
_MOST_TERMS = 50_000  # of all the rows, which are read as fractions


def with_smaller_big_ms(program: Program, lower: Array, upper: Array) -> Program:
    """The program within a smaller box."""
    rows = program.rows
    shrunk = (lower > program.lower) | (upper < program.upper)
    program = program.within(lower, upper)
    switches = program.two_valued & (lower < upper)
    suited = (
        (program.share == 0) & (np.isinf(rows.low) != np.isinf(rows.high)) & rows.uses(shrunk) & rows.uses(switches)
    )
    if not suited.any() or rows.lengths.sum() > _MOST_TERMS:
        return program
    every = list(rows.exact_rows())
    changed = [_shrink(every[r], program, switches) for r in np.flatnonzero(suited).tolist()]
    return replace(program, rows=RowSystem.of(program.size, every)) if any(changed) else program


def _shrink(row: ExactRow, program: Program, switches: Array) -> bool:
    """At the end where a switch presses on the row, nothing changes. At its other end the row stays redundant."""
    sign, side = (1, row.high) if row.low == -math.inf else (-1, row.low)
    excess = _largest(row, sign, program) - sign * Fraction(side)
    if not 0 < excess < math.inf:
        return False
    side = Fraction(side)
    changed = False
    for i, a in row.linear.items():
        if not switches[i]:
            continue
        low, high = Fraction(program.lower[i]), Fraction(program.upper[i])
        needed = excess / (high - low)
        if needed * _WORTHWHILE < abs(a):
            whole = needed.denominator == 1 or program.discrete[list(row.linear)].all()
            size = math.ceil(needed) if whole else Fraction(math.nextafter(needed, math.inf))
            row.linear[i] = min(size, abs(Fraction(a))) * (1 if a > 0 else -1)
            side += (row.linear[i] - Fraction(a)) * (high if sign * a > 0 else low)
            changed = True
    row.low, row.high = (row.low, side) if sign > 0 else (side, row.high)
    return changed


def _largest(row: ExactRow, sign: int, program: Program) -> Exact:
    """At least the largest value of sign times the row's terms."""
    ends = [(sign * Fraction(a), (program.upper if sign * a > 0 else program.lower)[i]) for i, a in row.linear.items()]
    factors = [i for pair in row.products for i in pair]
    if any(math.isinf(end) for _, end in ends) or np.isinf([program.lower[factors], program.upper[factors]]).any():
        return math.inf
    total = sum(a * Fraction(end) for a, end in ends)
    for pair, weight in row.products.items():
        left, right = ((Fraction(program.lower[i]), Fraction(program.upper[i])) for i in pair)
        total += max(sign * Fraction(weight) * x * y for x in left for y in right)
    return total

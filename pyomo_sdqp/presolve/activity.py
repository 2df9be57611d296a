"""Activity bounds of a row in exact arithmetic, and the violation that presolve must tolerate in it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from ..rows import Exact, ExactRow
from ..tolerances import OWN_ROW_SHARE, ROW_SHARE
from .exact_model import ExactModel, PresolveRow
from .numbers import INF, Ends, between, is_finite, is_whole, quotient, scaled
from .terms import Key, Values

# Shares of Σ|terms|, for a row with continuous variables. A point that misses it by rounding alone, as 0.1 + 0.2
# misses 0.3, is kept. The user accepts twice as much.
ADMITTED_SHARE = ROW_SHARE / 2
# A smaller violation is no proof of infeasibility, since the user's tolerance may admit a point.
INFEASIBLE_SHARE = 1e-9
ABOVE_ROUNDING = 1 + 1e-9  # makes a sum of sizes in floats an upper bound
_LONGEST_SCALE = 300  # bits
_ROUNDING_SHARE = 1e-14  # some dozens of roundings


@dataclass(slots=True)
class ActivityBound:
    """A minimum or maximum activity: the sum of its finite terms, the count of the others, and Σ|finite terms|."""

    total: Exact
    unbounded: int
    abs_sum: Exact
    infinity: float

    @classmethod
    def of(cls, ends: list[Exact], infinity: float) -> "ActivityBound":
        bounded = [end for end in ends if end and end.__class__ is not float]
        unbounded = sum(1 for end in ends if end.__class__ is float)
        scale = math.lcm(*{end.denominator for end in bounded})
        if scale != 1:
            bounded = [end.numerator * (scale // end.denominator) for end in bounded]
        return cls(quotient(sum(bounded), scale), unbounded, quotient(sum(map(abs, bounded)), scale), infinity)

    @property
    def value(self) -> Exact:
        return self.infinity if self.unbounded else self.total

    def without(self, end: Exact) -> Exact:
        """The residual activity, without one term whose own bound is `end`."""
        if is_finite(end):
            return self.value - end
        return self.infinity if self.unbounded > 1 else self.total


def product_range(model: ExactModel, i: int, j: int) -> Ends:
    """The least and the greatest value of xᵢxⱼ over the variables' domains."""
    low, high = model.lower[i], model.upper[i]
    if i == j:
        squares = (low * low, high * high)
        may_be_zero = low < 0 < high and not model.two_valued[i] and i not in model.inexact
        return 0 if may_be_zero else min(squares), max(squares)
    corners = [x * y if x and y else 0 for x in (low, high) for y in model.ends(j)]
    return min(corners), max(corners)


def term_ranges(model: ExactModel, row: ExactRow) -> Iterator[tuple[Key, Exact, Exact]]:
    """Each term's key, with its least and its greatest value."""
    for i, a in model.paced(row.linear.items()):
        yield i, *scaled(model.lower[i], model.upper[i], a)
    for pair, w in model.paced(row.products.items()):
        yield pair, *scaled(*product_range(model, *pair), w)


def activity_bounds(model: ExactModel, row: PresolveRow) -> tuple[ActivityBound, ActivityBound]:
    """The minimum and maximum activity. `without` holds only for variables that have just a linear term in the row."""
    if row.activity_bounds is None:
        scale, cleared = _without_denominators(model, row)
        ranges = list(term_ranges(model, cleared))
        least = ActivityBound.of([low for _, low, _ in ranges], -INF)
        most = ActivityBound.of([high for _, _, high in ranges], INF)
        if row.products and not row.rel_tol:
            _sharpen(model, cleared, ranges, least, most)
        for end in (least, most) if scale != 1 else ():
            end.total, end.abs_sum = quotient(end.total, scale), quotient(end.abs_sum, scale)
        row.activity_bounds = (least, most)
    return row.activity_bounds  # type: ignore[no-any-return]


def _without_denominators(model: ExactModel, row: PresolveRow) -> tuple[int, ExactRow]:
    """A factor, and the terms times it. Sums of ints are many times faster than sums of Fractions."""
    scale = 1
    for denominator in {a.denominator for terms in (row.linear, row.products) for a in terms.values()}:
        if (scale := math.lcm(scale, denominator)).bit_length() > _LONGEST_SCALE:
            return 1, row
    if scale == 1:
        return 1, row
    linear = {i: a.numerator * (scale // a.denominator) for i, a in model.paced(row.linear.items())}
    products = {pair: w.numerator * (scale // w.denominator) for pair, w in model.paced(row.products.items())}
    return scale, ExactRow(linear, products, -INF, INF)


def _sharpen(
    model: ExactModel, row: ExactRow, ranges: list[tuple[Key, Exact, Exact]], least: ActivityBound, most: ActivityBound
) -> None:
    """Tighten the bounds by writing products of two-valued variables in spins. A cut's minimum then shows as 0."""
    factors = {i for pair in row.products for i in pair}
    if not all(model.two_valued[i] for i in factors):
        return
    # x = (middle + radius·s) / 2, and all is counted four times.
    middle = {i: model.upper[i] + model.lower[i] for i in factors}
    radius = {i: model.upper[i] - model.lower[i] for i in factors}
    slopes = defaultdict[int, Exact](int, {i: 2 * row.linear.get(i, 0) for i in factors})
    centre = sum(slopes[i] * middle[i] for i in factors)
    spread = 0
    for (i, j), w in model.paced(row.products.items()):
        centre += w * (middle[i] * middle[j])
        slopes[i] += w * middle[j]
        slopes[j] += w * middle[i]
        spread += abs(w) * (radius[i] * radius[j])
    spread += sum(abs(slopes[i]) * radius[i] for i in factors)
    own = [(low, high) for key, low, high in ranges if isinstance(key, tuple) or key in factors]
    least.total += max(0, quotient(centre - spread, 4) - sum(low for low, _ in own))
    most.total += min(0, quotient(centre + spread, 4) - sum(high for _, high in own))


def row_tolerance(row: PresolveRow, abs_sum: Exact, continuous_share: float) -> Exact:
    """The violation that the row allows: side_error + rel_tol·(abs_sum + offset_size), for Σ|terms| = abs_sum.

    With continuous variables the share is at least `continuous_share`. Up to ADMITTED_SHARE, that is used to admit
    points, and so is capped by the row's `user_tolerance`.
    """
    if not (row.rel_tol or (row.has_continuous and continuous_share)):
        return Fraction(row.side_error) if row.side_error else 0
    size = float(abs_sum) + row.offset_size
    least = continuous_share * size * row.has_continuous
    least = min(least, row.user_tolerance) if continuous_share <= ADMITTED_SHARE else least
    return Fraction((row.side_error + max(row.rel_tol * size, least)) * ABOVE_ROUNDING)


def is_rounding(excess: Exact, size: Exact) -> bool:
    """May a continuous variable pass a limit by this much? `size` is that of the terms that the limit came from."""
    return bool(excess <= OWN_ROW_SHARE and excess <= _ROUNDING_SHARE * size)


def admits(row: PresolveRow, values: Values) -> bool:
    """Do these values of its variables satisfy the row, within its tolerance?"""
    terms = [a * values[i] for i, a in row.linear.items()]
    terms += [w * values[i] * values[j] for (i, j), w in row.products.items()]
    activity = sum(terms)
    miss = max(row.low - activity, activity - row.high)
    if miss <= 0:
        return True
    return bool(miss <= row_tolerance(row, sum(map(abs, terms)), 0.0 if is_whole(miss) else ADMITTED_SHARE))


def implied_range(model: ExactModel, row: PresolveRow, i: int, side: Exact) -> Ends:
    """The values that a variable takes if the row is held at this side. It has only its linear term in the row."""
    least, most = activity_bounds(model, row)
    low, high = scaled(*model.ends(i), row.linear[i])
    return between(side - most.without(high), side - least.without(low), row.linear[i])

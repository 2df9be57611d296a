"""Activity-based bound tightening: aᵢxᵢ ≤ side − the minimum activity of the other terms, and likewise for squares."""

from collections.abc import Iterator
from fractions import Fraction

from ...rows import Exact
from ...runtime.arrays import EPS
from ...runtime.components import component
from ..activity import ADMITTED_SHARE, INFEASIBLE_SHARE, ActivityBound, activity_bounds, product_range, row_tolerance
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, any_beyond, between, is_finite, quotient, root_between, rounded_outward, scaled
from ..presolver import when_tightening

_Bounds = tuple[int, Exact, Exact]  # a variable, and its new lower and upper bound

_FARTHEST = 10**15  # a bound past this is of no use
_MOST_NARROWINGS = 24  # of one integer: two rows can push each other's bounds along one step at a time
_MOST_CONTINUOUS_NARROWINGS = 4
_NARROWER = Fraction(3, 4)  # a continuous variable's finite bound moves only if at most this much of the width is left


@component("presolver", "bound_tightening", applies=when_tightening, priority=180)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.length < 2:
            continue
        least, most = activity_bounds(model, row)
        proposals = [
            proposal
            for sign, end, side in ((1, least, row.high), (-1, most, row.low))
            if is_finite(side) and end.unbounded <= 1
            for proposal in (*_from_slopes(model, row, sign, end, side), *_from_squares(model, row, sign, end, side))
        ]
        reason = model.reason_with_bounds(row) if proposals else None
        for i, low, high in proposals:
            if not model.is_discrete(i):
                low, high = rounded_outward(low, high)
            before = model.narrowings[i]
            if _is_worthwhile(model, i, low, high):
                model.narrow(i, low, high, reason)
            if model.narrowings[i] > before:
                model.findings.of_variable("variables with tighter bounds", i)


def _room(row: PresolveRow, room: Exact, abs_sum: Exact, discrete: bool) -> Exact:
    """What is left for one term, with the row's tolerance. That grows with the term itself.

    A continuous variable gets only the rounding of decimal data, which its new bound would otherwise take for exact.
    """
    return room + row_tolerance(row, abs_sum + 2 * abs(room), ADMITTED_SHARE if discrete else EPS * row.decimal)


def _from_slopes(model: ExactModel, row: PresolveRow, sign: int, end: ActivityBound, side: Exact) -> Iterator[_Bounds]:
    """New bounds from the linear terms, for the row's side `sign`."""
    slack = sign * (side - end.total)
    rough_slack = float(slack)
    for i, a in model.paced(row.linear.items()):
        lower, upper = model.lower[i], model.upper[i]
        discrete = model.is_discrete(i)
        if model.uses[i][row.number] > 1:
            continue
        if not end.unbounded and (
            abs(a) * (upper - lower) <= slack if discrete else _gains_little(model, i, a, rough_slack)
        ):
            continue
        rest = end.without(scaled(lower, upper, a)[sign < 0])
        # A continuous variable is not squeezed into an interval that only rounding has left.
        if is_finite(rest) and (discrete or end.unbounded or slack > INFEASIBLE_SHARE * end.abs_sum):
            room = _room(row, sign * (side - rest), end.abs_sum, discrete)
            yield i, *between(-INF, room, sign * a)


def _gains_little(model: ExactModel, i: int, a: Exact, slack: float) -> bool:
    """Is a continuous variable not worth tightening? Floats may decide, since its old bounds stay true."""
    width = float(model.upper[i]) - float(model.lower[i])
    is_spent = model.narrowings[i] >= _MOST_CONTINUOUS_NARROWINGS and width < INF
    return is_spent or slack > float(_NARROWER) * abs(float(a)) * width


def _from_squares(model: ExactModel, row: PresolveRow, sign: int, end: ActivityBound, side: Exact) -> Iterator[_Bounds]:
    """New bounds from convex squares. With such a square in it, the row's activity was not sharpened."""
    squared = [
        (i, sign * w) for (i, j), w in row.products.items() if i == j and sign * w > 0 and not model.two_valued[i]
    ]
    slack = sign * (side - end.value)
    for i, w in squared if INFEASIBLE_SHARE * end.abs_sum < slack < INF else ():
        room = _room(row, slack + w * product_range(model, i, i)[0], end.abs_sum, model.integral[i])
        radius = root_between(quotient(room, w))[1]
        yield i, -radius, radius


def _is_worthwhile(model: ExactModel, i: int, low: Exact, high: Exact) -> bool:
    lower, upper = model.ends(i)
    if any_beyond(_FARTHEST, low, high):
        return False
    if model.two_valued[i] or (is_finite(low) and not is_finite(lower)) or (is_finite(high) and not is_finite(upper)):
        return True
    if model.integral[i]:
        return model.narrowings[i] < _MOST_NARROWINGS
    width = min(high, upper) - max(low, lower)
    is_narrower = is_finite(width) and width <= _NARROWER * (upper - lower)
    return is_narrower and model.narrowings[i] < _MOST_CONTINUOUS_NARROWINGS

"""Parallel rows: those that are multiples of each other are merged into a range or an equality."""

from ...runtime.components import component
from ..activity import INFEASIBLE_SHARE, row_tolerance
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, between, quotient
from .coefficient_tightening import has_big_m

_RESOLUTION = 2.0**30  # ratios are compared this coarsely, and then exactly


@component("presolver", "parallel_rows", priority=140)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply, normalised=True):
        if not row.length or not _may_merge(row):
            continue
        earlier = model.rows[model.row_by_shape.setdefault(shape := _shape(row), row.number)]
        if earlier is not row and not (earlier.alive and _merge(model, earlier, row)):
            model.row_by_shape[shape] = row.number


def _may_merge(row: PresolveRow) -> bool:
    """Not if its tolerance has a constant part, which a merged row would lose."""
    return not (row.side_error or (row.rel_tol and row.offset_size))


def _shape(row: PresolveRow) -> int:
    """A hash that is the same for multiples of a row."""
    variables = sorted(row.linear)
    pairs = sorted(row.products)
    numbers = [float(row.linear[i]) for i in variables] + [float(row.products[pair]) for pair in pairs]
    first = numbers[0] or 1.0
    ratios = [(number / first * _RESOLUTION + 0.5) // 1 for number in numbers]
    return hash((bool(pairs) and row.is_sign, *variables, *pairs, *ratios))


def _merge(model: ExactModel, kept: PresolveRow, row: PresolveRow) -> bool:
    if kept.linear.keys() != row.linear.keys() or kept.products.keys() != row.products.keys():
        return False
    if kept.rel_tol != row.rel_tol or kept.is_sign != row.is_sign or not _may_merge(kept):
        return False
    both = [(a, kept.linear[i]) for i, a in row.linear.items()]
    both += [(w, kept.products[pair]) for pair, w in row.products.items()]
    factor = quotient(*both[0])
    if any(own != factor * other for own, other in both):
        return False
    low, high = between(row.low, row.high, factor)
    low, high = max(low, kept.low), min(high, kept.high)
    if low > high:
        looser = kept if kept.has_continuous else row
        size = abs(low) + abs(high) + kept.offset_size + row.offset_size / abs(factor)
        if not row.rel_tol and low - high > row_tolerance(looser, size, INFEASIBLE_SHARE):
            raise model.findings.contradiction((kept.reason, row.reason))
        return False
    if -INF < low < high < INF and has_big_m(model, row):
        return False
    if (low, high) != (kept.low, kept.high):
        kept.reason = (kept.reason, row.reason)
        model.set_sides(kept, low, high)
    kept.has_continuous &= row.has_continuous
    kept.user_tolerance = min(kept.user_tolerance, row.user_tolerance / abs(factor))
    model.drop_row(row)
    model.findings.of_row("constraints merged with a parallel one", row.source)
    return True

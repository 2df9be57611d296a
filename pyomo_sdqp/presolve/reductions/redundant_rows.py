"""Dropping the sides and rows that the activity bounds imply, and finding rows that they make infeasible.

It is required, since it also judges the rows that other reductions leave empty, by their original tolerance.
"""

from ...runtime.components import component
from ..activity import ADMITTED_SHARE, INFEASIBLE_SHARE, activity_bounds, row_tolerance
from ..exact_model import ExactModel, PresolveRow
from ..findings import TooCloseError
from ..numbers import INF, is_finite


@component("presolver", "redundant_rows", priority=120, required=True)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        least, most = activity_bounds(model, row)
        for miss, end in ((least.value - row.high, least), (row.low - most.value, most)):
            if miss > 0 and miss > row_tolerance(row, end.abs_sum, INFEASIBLE_SHARE):
                raise model.findings.contradiction(model.reason_with_bounds(row))
        low = -INF if least.value >= row.low else row.low
        high = INF if most.value <= row.high else row.high
        if not row.length and max(low, -high) > row_tolerance(row, 0, ADMITTED_SHARE):
            raise TooCloseError
        if not row.length or (low, high) == (-INF, INF):
            model.findings.of_row("redundant constraints", row.source)
            model.drop_row(row)
        elif (low, high) != (row.low, row.high) and row.low != row.high:
            model.set_sides(row, low, high)


def refuse_crossed_sides(model: ExactModel, row: PresolveRow) -> None:
    """Raise for a row whose sides cross. The reductions assume low ≤ high."""
    if is_finite(row.low) and is_finite(row.high):
        least, most = activity_bounds(model, row)
        abs_sum = least.abs_sum + most.abs_sum + abs(row.low) + abs(row.high)
        if row.low - row.high <= 2 * row_tolerance(row, abs_sum, INFEASIBLE_SHARE):
            raise TooCloseError
    raise model.findings.contradiction(row.reason)

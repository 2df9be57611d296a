"""The bounds show that a side of a row always holds, or that it never does."""

from ...runtime.components import component
from ..activity import CLEAR_SHARE, KIND_SHARE, allowance, span
from ..exact_model import ExactModel, PresolveRow
from ..findings import TooCloseError
from ..numbers import INF, is_finite


@component("presolver", "redundant_rows", priority=120, required=True)
def apply(model: ExactModel) -> None:
    for row in model.fresh_rows(apply):
        least, most = span(model, row)
        for miss, end in ((least.value - row.high, least), (row.low - most.value, most)):
            if miss > 0 and miss > allowance(row, end.gross, CLEAR_SHARE):
                raise model.findings.contradiction(model.grounds(row))
        low = -INF if least.value >= row.low else row.low
        high = INF if most.value <= row.high else row.high
        if not row.length and max(low, -high) > allowance(row, 0, KIND_SHARE):
            raise TooCloseError
        if not row.length or (low, high) == (-INF, INF):
            model.findings.of_row("redundant rows", row.source)
            model.drop_row(row)
        elif (low, high) != (row.low, row.high) and row.low != row.high:
            model.set_sides(row, low, high)


def refuse_crossed_sides(model: ExactModel, row: PresolveRow) -> None:
    """The reductions take it that a row has room between its sides."""
    if is_finite(row.low) and is_finite(row.high):
        least, most = span(model, row)
        gross = least.gross + most.gross + abs(row.low) + abs(row.high)
        if row.low - row.high <= 2 * allowance(row, gross, CLEAR_SHARE):
            raise TooCloseError
    raise model.findings.contradiction(row.why)

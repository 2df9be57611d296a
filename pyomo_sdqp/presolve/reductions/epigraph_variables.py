"""Maximise t with t ≤ f(x): the objective presses t against its only row, so f(x) takes its place.

The bound on t that the objective presses toward must be out of f's reach. The other one becomes a row on f.
"""

from ...runtime.components import component
from ..activity import implied_range
from ..exact_model import ExactModel, PresolveRow
from ..numbers import is_finite
from ..substitution import Substitution, absorb, column_singletons, solved_for


@component("presolver", "epigraph_variables", priority=80)
def apply(model: ExactModel) -> None:
    for row in model.fresh_lone_rows(apply):
        if row.low == row.high:
            continue
        for i in column_singletons(model, row):
            if _press(model, row, i):
                break


def _press(model: ExactModel, row: PresolveRow, i: int) -> bool:
    pressure = model.objective.pressure(model.objective.cost(i))
    side = row.high if pressure * row.linear[i] > 0 else row.low
    if not pressure or not is_finite(side):
        return False
    end = model.upper[i] if pressure > 0 else model.lower[i]
    if is_finite(end) and pressure * implied_range(model, row, i, side)[pressure > 0] > pressure * end:
        return False
    if (formula := solved_for(model, row, i, side)) is None:
        return False
    if not (substitution := Substitution(model, i, formula, row)).is_stable():
        return False
    row.why = model.grounds(row)
    absorb(model, row, i, side, side)
    if not (is_finite(row.low) or is_finite(row.high)):
        model.drop_row(row)
    substitution.eliminate()
    model.findings.of_variable("epigraph variables", i)
    return True

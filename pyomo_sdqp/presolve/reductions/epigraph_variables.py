"""Eliminating epigraph variables: to maximise t whose only row is t ≤ f(x) is to maximise f(x).

The bound on t in the improving direction must be out of f's reach. The other one becomes a row on f.
"""

from ...runtime.components import component
from ..activity import implied_range
from ..exact_model import ExactModel, PresolveRow
from ..numbers import is_finite
from ..substitution import Substitution, absorb, column_singletons, solved_for


@component("presolver", "epigraph_variables", priority=80)
def apply(model: ExactModel) -> None:
    for row in model.rows_of_singleton_columns(apply):
        if row.low == row.high:
            continue
        for i in column_singletons(model, row):
            if _eliminate(model, row, i):
                break


def _eliminate(model: ExactModel, row: PresolveRow, i: int) -> bool:
    direction = model.objective.direction(model.objective.cost(i))
    side = row.high if direction * row.linear[i] > 0 else row.low
    if not direction or not is_finite(side):
        return False
    end = model.upper[i] if direction > 0 else model.lower[i]
    if is_finite(end) and direction * implied_range(model, row, i, side)[direction > 0] > direction * end:
        return False
    if (formula := solved_for(model, row, i, side)) is None:
        return False
    if not (substitution := Substitution(model, i, formula, row)).is_stable():
        return False
    row.reason = model.reason_with_bounds(row)
    absorb(model, row, i, side, side)
    if not (is_finite(row.low) or is_finite(row.high)):
        model.drop_row(row)
    substitution.eliminate()
    model.findings.of_variable("epigraph variables", i)
    return True

"""Eliminating epigraph variables: to maximise t whose only row is t ≤ f(x) is to maximise f(x).

The bound on t in the improving direction must be out of f's reach. The other one becomes a row on f.
"""

from ...runtime.components import component
from ..activity import implied_range
from ..exact_model import ExactModel, PresolveRow
from ..numbers import is_finite
from ..substitution import can_solve_for, eliminate_by_row, is_whole_row


@component("presolver", "epigraph_variables", priority=80)
def apply(model: ExactModel) -> None:
    columns = (model.uses[i] for i in model.changed_variables(apply) if not model.objective.degree(i))
    for number in sorted({number for uses in columns if len(uses) == 1 for number in uses}):
        row = model.rows[number]
        if row.low == row.high or not model.spend(row.length + 1):
            continue
        integral = is_whole_row(model, row)
        for i in sorted(row.linear, key=model.is_discrete):
            if (integral or not model.is_discrete(i)) and _eliminate(model, row, i):
                model.findings.of_variable("epigraph variables", i)
                break


def _eliminate(model: ExactModel, row: PresolveRow, i: int) -> bool:
    is_lone = len(model.uses[i]) == 1 and not model.objective.degree(i)
    if not (is_lone and can_solve_for(model, row, i) and model.is_removable(i)):
        return False
    direction = model.objective.direction(model.objective.cost(i))
    side = row.high if direction * row.linear[i] > 0 else row.low
    if not direction or not is_finite(side):
        return False
    end = model.upper[i] if direction > 0 else model.lower[i]
    if is_finite(end) and direction * implied_range(model, row, i, side)[direction > 0] > direction * end:
        return False
    return eliminate_by_row(model, row, i, side, model.reason_with_bounds(row))

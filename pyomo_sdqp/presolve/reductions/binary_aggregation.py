"""Aggregating two-valued variables that an equality ties. Those in long linear rows stay, to keep the rows' shape."""

from ...runtime.components import component
from ..exact_model import ExactModel, PresolveRow
from ..presolver import when_tightening
from ..substitution import Substitution, solved_for
from .binary_pairs import tie_of


@component("presolver", "binary_aggregation", applies=when_tightening, priority=170)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply, normalised=True):
        if not tie_of(model, row):
            continue
        for i in sorted(row.linear, key=lambda i: (len(model.uses[i]), -i)):
            if not _may_go(model, i) or (formula := solved_for(model, row, i, row.low)) is None:
                continue
            if (substitution := Substitution(model, i, formula, row)).is_stable():
                model.drop_row(row)
                substitution.eliminate(row.reason)
                model.findings.of_variable("variables tied to another", i)
                break


def _may_go(model: ExactModel, i: int) -> bool:
    return (
        model.spend(len(model.uses[i])) and all(map(_may_substitute_into, model.rows_of(i))) and model.is_removable(i)
    )


def _may_substitute_into(row: PresolveRow) -> bool:
    return not row.share and not row.is_sign and (row.length <= 3 or bool(row.products))

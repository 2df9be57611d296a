"""Removing slack variables: a column singleton with no cost only widens the sides of its row."""

from ...rows import ExactRow
from ...runtime.components import component
from ..exact_model import ExactModel
from ..substitution import FeasibleValue, absorb, column_singletons


@component("presolver", "slack_variables", priority=100)
def apply(model: ExactModel) -> None:
    for row in model.rows_of_singleton_columns(apply):
        for i in column_singletons(model, row):
            if not model.objective.cost(i):
                before = ExactRow(dict(row.linear), dict(row.products), row.low, row.high)
                absorb(model, row, i, row.low, row.high)
                model.objective.clear(i)
                model.remove(i, FeasibleValue(i, [before], model.lower[i], model.upper[i], model.whole[i]))
                model.findings.of_variable("slack variables", i)
                break

"""Linearising the square of a two-valued variable: if x is l or u, then x² = (l + u)·x − l·u."""

from ...runtime.components import component
from ..exact_model import ExactModel, PresolveRow
from ..substitution import add_formula
from ..terms import Formula


@component("presolver", "binary_squares", priority=20)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.products:
            _in_row(model, row)
    for i in model.changed_variables(_in_objective):
        if model.two_valued[i] and model.objective.degree(i) == 1 and model.objective.is_known:
            _in_objective(model, i)


def _square(model: ExactModel, i: int) -> Formula:
    return Formula(-model.lower[i] * model.upper[i], {i: model.lower[i] + model.upper[i]})


def _in_row(model: ExactModel, row: PresolveRow) -> None:
    squared = {i for i, j in row.products if i == j and model.two_valued[i]}
    # Beside a product with a continuous variable, the square may be what makes the row convex.
    for i, j in row.products if squared else ():
        if model.two_valued[i] != model.two_valued[j]:
            squared -= {i, j}
    for i in sorted(squared):
        add_formula(model, row, _square(model, i), model.take_term(row, (i, i)))
        model.findings.of_row("constraints whose squares of two-valued variables are linear", row.source)


def _in_objective(model: ExactModel, i: int) -> None:
    """Only where the square is the variable's one product, so that a concave objective stays so."""
    objective = model.objective
    if weight := objective.products_of(i).get(i):
        cost = objective.cost(i)
        objective.clear(i)
        objective.add(_square(model, i), weight)
        objective.add(Formula(0, {i: cost}))
        model.reconsider([i])
        model.changes += 1

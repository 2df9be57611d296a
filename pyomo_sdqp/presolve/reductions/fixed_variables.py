"""Removing fixed variables: one whose bounds are equal is replaced by that value."""

from ...runtime.components import component
from ..exact_model import ExactModel
from ..substitution import ComputedValue, Substitution
from ..terms import Formula


@component("presolver", "fixed_variables", priority=10)
def apply(model: ExactModel) -> None:
    while model.newly_fixed and model.spend(1):
        i = model.newly_fixed.pop()
        if i in model.removed:
            continue
        value = model.lower[i]
        formula = Formula(value)
        if not (substitution := Substitution(model, i, formula)).is_stable():
            continue
        substitution.apply(model.bound_reasons.get(i))
        if model.is_removable(i):
            model.remove(i, ComputedValue(i, formula, value, value))
            model.findings.of_variable("fixed variables", i)


# Again after singleton_rows, which fixes most variables.
component("presolver", apply.name, priority=50)(apply.run)

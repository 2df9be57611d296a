"""Removing fixed variables: one whose bounds are equal is replaced by that value."""

from ...runtime.components import component
from ..exact_model import ExactModel
from ..substitution import Substitution
from ..terms import Formula


@component("presolver", "fixed_variables", priority=10)
def apply(model: ExactModel) -> None:
    while model.newly_fixed and model.spend(1):
        i = model.newly_fixed.pop()
        if i not in model.removed and (substitution := Substitution(model, i, Formula(model.lower[i]))).is_stable():
            substitution.apply(model.bound_reasons.get(i))
            if i in model.removed:
                model.findings.of_variable("fixed variables", i)


# Again after singleton_rows, which fixes most variables.
component("presolver", apply.name, priority=50)(apply.run)

"""The presolvers of (QP)', in order. They shrink and scale it, and keep its optimum and that of its relaxation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...presolve.presolver import postsolve
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import Component, component
from ..form import Form
from . import dual_fixing, forced_zeros, implied, redundant_rows, scaling, sign_conflicts, singleton_rows
from .far_bounds import pull_in_far_bounds
from .lift import Lifted
from .reduction import PresolveContext, VariableChange

Reduction = Component[..., Form]  # called with the form and a PresolveContext


@component("presolver", "coefficient_errors", required=True)
def _charge_errors(form: Form, given: PresolveContext) -> Form:
    """Charge the coefficient error once its variables have bounds, and before any reduction relies on Q."""
    return form.charged()


REDUCTIONS: Sequence[Reduction] = (
    singleton_rows.apply,
    implied.square_bounds,
    forced_zeros.apply,
    _charge_errors,
    sign_conflicts.apply,
    dual_fixing.apply,
    scaling.apply,
    redundant_rows.apply,
    implied.emptiness,
    implied.trace_bound,
)
# Derived bounds are far from tight, so scaling by them would hide the variables' natural sizes.
ONCE_BOUNDED: Sequence[Reduction] = (
    _charge_errors,
    sign_conflicts.apply,
    dual_fixing.apply,
    scaling.of_fixed_squares,
    redundant_rows.apply,
    implied.trace_bound,
)


@dataclass(frozen=True)
class Reduced:
    """A presolved form, with the postsolve stack that leads back to the lifted one."""

    form: Form
    postsolve_stack: tuple[VariableChange, ...] = ()

    @cached_property
    def unit(self) -> float:
        """The lifted objective is this power of two times the form's."""
        return math.prod(step.unit for step in self.postsolve_stack)

    def after(self, reductions: Sequence[Reduction], lifted: Lifted, clock: Clock) -> "Reduced":
        """The result of running the enabled ones of these reductions too."""
        form = self.form
        given = PresolveContext(lifted, clock, list(self.postsolve_stack))
        for reduction in reductions:
            if reduction.enabled:
                before, form = form, reduction(form, given)
                reduction.count(changes=_count_changes(before, form))
        return Reduced(form, tuple(given.postsolve_stack))

    def postsolve(self, y: Array) -> Array:
        """A point, or a matrix with a row for each variable, in the lifted variables."""
        return postsolve(self.postsolve_stack, y)

    def carry(self, y: Array) -> Array:
        for step in self.postsolve_stack:
            y = step.carry(y)
        return y


def presolve(lifted: Lifted, clock: Clock) -> Reduced:
    return Reduced(lifted.form).after(REDUCTIONS, lifted, clock)


def presolver_names() -> list[str]:
    """The enabled presolvers of the paper's class, in the order in which they are called."""
    return [pull_in_far_bounds.name] * pull_in_far_bounds.enabled + [each.name for each in REDUCTIONS if each.enabled]


def _count_changes(before: Form, after: Form) -> int:
    """The constraints removed, plus the variables removed or, if there are none, those whose bounds changed."""
    old, new = before.squares, after.squares
    rows = max(len(old.b) - len(new.b), 0) + max(len(before.pairs) - len(after.pairs), 0)
    return rows + (before.size - after.size or int(np.count_nonzero((old.lo != new.lo) | (old.hi != new.hi))))

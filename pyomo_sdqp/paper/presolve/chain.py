"""The reductions in order. They shrink and scale a form, and leave its optimum and its relaxation as they were."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ..form import Form
from . import (
    coefficient_errors,
    dual_fixing,
    empty_set,
    forced_zeros,
    implied_bounds,
    scaling,
    sign_conflicts,
    singleton_rows,
    trace,
)
from . import redundant_rows as needed_rows
from .lift import Lifted
from .reduction import Applied, Given, PostsolveStep

Reduction = Callable[[Form, Given], Applied]

REDUCTIONS: Sequence[Reduction] = (
    singleton_rows.apply,
    implied_bounds.apply,
    forced_zeros.apply,
    coefficient_errors.apply,
    sign_conflicts.apply,
    dual_fixing.apply,
    scaling.apply,
    needed_rows.apply,
    empty_set.apply,
    trace.apply,
)
# Derived bounds are far from tight, so scaling by them would hide the variables' natural sizes.
ONCE_BOUNDED: Sequence[Reduction] = (
    coefficient_errors.apply,
    sign_conflicts.apply,
    dual_fixing.apply,
    partial(scaling.apply, only_fixed=True),
    needed_rows.apply,
    trace.apply,
)


@dataclass(frozen=True)
class Reduced:
    """A form, and the way back from it to the lifted one."""

    form: Form
    postsolve_stack: tuple[PostsolveStep, ...] = ()

    @cached_property
    def unit(self) -> float:
        """The lifted objective is this power of two times the form's."""
        return math.prod(inverse.unit for inverse in self.postsolve_stack)

    def after(self, reductions: Sequence[Reduction], given: Given) -> "Reduced":
        form = self.form
        postsolve_stack = list(self.postsolve_stack)
        for reduction in reductions:
            applied = reduction(form, given)
            form = applied.form
            postsolve_stack.append(applied.inverse)
        return Reduced(form, tuple(postsolve_stack))

    def postsolve(self, y: Array) -> Array:
        """For a point, or for a matrix with a row for each variable."""
        for inverse in reversed(self.postsolve_stack):
            y = inverse.postsolve(y)
        return y

    def carry(self, y: Array) -> Array:
        for inverse in self.postsolve_stack:
            y = inverse.carry(y)
        return y

    def sources(self, variables: Array) -> Array:
        """The lifted variables that these of the form move."""
        return np.flatnonzero(self.postsolve(np.isin(np.arange(self.form.size), variables) * 1.0))


def presolve(lifted: Lifted, clock: Clock) -> Reduced:
    return Reduced(lifted.form).after(REDUCTIONS, Given(lifted, clock))

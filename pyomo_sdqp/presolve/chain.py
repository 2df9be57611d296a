"""The reductions for rows on x, in order. They keep the optimum, and each variable that they take out comes back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..model.canonicalize import Canonical
from ..problem import Problem, has_rows_on_x
from ..rows import Exact
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from .centring import move_to_centre
from .exact_model import ExactModel, OutOfTimeError, PostsolveStep
from .findings import TooCloseError
from .loading import inexact_domains, load
from .numbers import exact
from .paper_class import fits
from .reductions import (
    aggregation,
    binary_aggregation,
    binary_pairs,
    binary_products,
    binary_squares,
    bound_tightening,
    coefficient_tightening,
    dual_fixing,
    epigraph_variables,
    fixed_variables,
    forcing_rows,
    gcd_rounding,
    objective_cutoffs,
    parallel_rows,
    redundant_rows,
    singleton_rows,
    slack_variables,
    switched_products,
)
from .restating import restate

Reduction = Callable[[ExactModel], None]

RECOGNISING: Sequence[Reduction] = (
    fixed_variables.apply,
    binary_squares.apply,
    gcd_rounding.apply,
    singleton_rows.apply,
    fixed_variables.apply,
    binary_products.apply,
    switched_products.apply,
    epigraph_variables.apply,
    binary_pairs.apply,
    slack_variables.apply,
    aggregation.apply,
    redundant_rows.apply,
    forcing_rows.apply,
    parallel_rows.apply,
    dual_fixing.apply,
    objective_cutoffs.apply,
)
# These come later, since a derived bound hides that a variable is free. The paper's class has no use for them.
TIGHTENING: Sequence[Reduction] = (binary_aggregation.apply, bound_tightening.apply, coefficient_tightening.apply)

# Work is counted in terms looked at. Its limit keeps the time linear in the model's size, and caps the fill-in.
_WORK_PER_ROW_TERM = 100
_WORK_PER_OBJECTIVE_TERM = 4
_LEAST_WORK = 1_000_000
_WORK_PER_CALL = 4
_LONGEST_LATE_MODEL = 50_000  # a longer one would outlast a stop by being restated
_LONGEST_MODEL = 3_000_000  # variables, rows and terms in rows. Each becomes a few Python objects


class _Values(dict[int, Exact]):
    """A point, whose entries become exact when they are first needed."""

    def __init__(self, x: Array) -> None:
        self._floats = x.tolist()

    def __missing__(self, i: int) -> Exact:
        value = self[i] = exact(self._floats[i])
        return value


@dataclass(frozen=True)
class PresolveResult:
    """A problem with the same sense and optimum. It is the user's own object if there was nothing to do."""

    problem: Problem
    kept: Array  # the user's variable behind each of the problem's
    lower: Array  # the bounds of the user's variables
    upper: Array
    postsolve_stack: Sequence[PostsolveStep] = ()
    readings: Sequence[str] = ()  # what was found, a short line for each kind
    centre: Array | float = 0.0  # the user's point that the problem's variables are measured from

    def postsolve(self, x: Array) -> Array:
        """The user's full point. If x is feasible, so is that, and its objective is no worse."""
        full = np.zeros(len(self.lower))
        full[self.kept] = x
        if self.postsolve_stack:
            values = _Values(full)
            for step in reversed(self.postsolve_stack):
                step.postsolve(values)
            full[list(values)] = list(map(float, values.values()))
        return np.asarray(np.clip(full, self.lower, self.upper) + 0.0)

    def carry(self, x: Array) -> Array:
        """A user's point in the problem's variables."""
        return np.asarray(np.clip((x - self.centre)[self.kept], self.problem.lower, self.problem.upper))


def presolve_model(canonical: Canonical, clock: Clock) -> PresolveResult:
    """Raises InfeasibleError on an exact proof. If the clock stops it, it returns what it has found so far."""
    problem = canonical.problem
    original = canonical.model
    domains = inexact_domains(problem)
    lower, upper = original.lower, original.upper
    if domains is not None:
        lower, upper = np.where(original.integer, (lower, upper), (domains.lower, domains.upper))
    everything = np.arange(problem.size)
    unchanged = PresolveResult(problem, everything, lower, upper)
    length = problem.size + len(original.rows) + int(original.rows.lengths.sum())
    if length > _LONGEST_MODEL:
        return unchanged
    try:
        model = load(canonical, domains, clock)
        model.most_work = _LEAST_WORK + _WORK_PER_ROW_TERM * length + _WORK_PER_OBJECTIVE_TERM * problem.q.nnz
        centre = move_to_centre(model, original)
        fitting = _reduce(model)
        if not model.changes and not (fitting and has_rows_on_x(problem)):
            return unchanged
        if clock.expired and length > _LONGEST_LATE_MODEL:
            return unchanged
        # The user's convex function knows the variables by their places.
        kept = everything if problem.convex is not None else np.delete(everything, list(model.gone))
        restated = restate(model, canonical, domains, kept, fitting)
    except (OutOfTimeError, OverflowError, TooCloseError):
        return unchanged
    return PresolveResult(restated, kept, lower, upper, model.postsolve_stack, model.findings.sentences(), centre)


def _reduce(model: ExactModel) -> bool:
    """Does what is left fit the paper's class?"""
    _repeat(model, RECOGNISING)
    if fits(model):
        return True
    before = model.changes
    _repeat(model, (*TIGHTENING, *RECOGNISING), idle=len(RECOGNISING))
    return model.changes > before and fits(model)


def _repeat(model: ExactModel, reductions: Sequence[Reduction], idle: int = 0) -> None:
    """Until none of them changes anything. The last `idle` of them are known to have nothing to do."""
    while True:
        for reduction in reductions:
            before = model.changes
            reduction(model)
            idle = idle + 1 if model.changes == before else 0
            if idle >= len(reductions) or not model.spend(_WORK_PER_CALL):
                return

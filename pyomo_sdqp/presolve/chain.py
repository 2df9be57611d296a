"""Presolve for models with constraints: the reductions run in rounds, in exact arithmetic, until nothing changes.

They keep the optimal value, and the postsolve stack restores each variable that they remove.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.canonicalize import Canonical
from ..problem import Problem, has_general_constraints
from ..rows import Exact
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Component, selected
from .centring import centring, move_to_centre
from .exact_model import ExactModel, OutOfTimeError
from .findings import TooCloseError
from .loading import inexact_domains, load
from .numbers import exact
from .paper_class import fits
from .plain_auxiliaries import on_arrays
from .presolver import PostsolveStep, Stage, postsolve
from .restating import restate
from .terms import Values

Reduction = Component[[ExactModel], None]

_REDUCTIONS = f"{__package__}.reductions"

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
    postsolve_stack: Sequence[PostsolveStep[Values]] = ()
    readings: Sequence[str] = ()  # what was found, a short line for each kind
    centre: Array | float = 0.0  # the user's point that the problem's variables are measured from

    def postsolve(self, x: Array) -> Array:
        """The user's full point. If x is feasible, so is that, and its objective is no worse."""
        full = np.zeros(len(self.lower))
        full[self.kept] = x
        if self.postsolve_stack:
            values = postsolve(self.postsolve_stack, _Values(full))
            full[list(values)] = list(map(float, values.values()))
        return np.asarray(np.clip(full, self.lower, self.upper) + 0.0)

    def carry(self, x: Array) -> Array:
        """The reverse of `postsolve`: a user's point in the presolved variables."""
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
        if not model.changes and not (fitting and has_general_constraints(problem)):
            return unchanged
        if clock.expired and length > _LONGEST_LATE_MODEL:
            return unchanged
        # The user's convex function knows the variables by their places.
        kept = everything if problem.convex is not None else np.delete(everything, list(model.gone))
        restated = restate(model, canonical, domains, kept, fitting)
    except (OutOfTimeError, OverflowError, TooCloseError):
        return unchanged
    return PresolveResult(restated, kept, lower, upper, model.postsolve_stack, model.findings.sentences(), centre)


def presolver_names() -> list[str]:
    """The enabled presolvers of `presolve_model`, in the order in which they are first called."""
    first, later = _stages()
    every: list[Component[..., Any]] = [on_arrays, centring, *first, *later]
    return list(dict.fromkeys(each.name for each in every if each.enabled))


def _stages() -> tuple[list[Reduction], list[Reduction]]:
    """The enabled reductions of the first stage, and those that join them in the second."""
    first = selected(_REDUCTIONS, Stage.RECOGNITION)
    return first, [each for each in selected(_REDUCTIONS, Stage.TIGHTENING) if each not in first]


def _reduce(model: ExactModel) -> bool:
    """Run both stages. Returns whether what is left fits the paper's class."""
    first, later = _stages()
    _repeat(model, first)
    if fits(model):
        return True
    before = model.changes
    _repeat(model, later + first, idle=len(first))
    return model.changes > before and fits(model)


def _repeat(model: ExactModel, reductions: Sequence[Reduction], idle: int = 0) -> None:
    """Run the reductions in turn until none changes anything. The last `idle` are known to have nothing to do."""
    for reduction in reductions:
        reduction.count(changes=0)
    while True:
        for reduction in reductions:
            before = model.changes
            reduction(model)
            idle += 1
            if model.changes > before:
                reduction.count(changes=model.changes - before)
                idle = 0
            if idle >= len(reductions) or not model.spend(_WORK_PER_CALL):
                return

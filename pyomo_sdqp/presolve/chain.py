"""Presolve for models with constraints: the reductions run in rounds, in exact arithmetic, until nothing changes.

They keep the optimal value, and the postsolve stack restores each variable that they remove.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..model.canonicalize import Canonical
from ..rows import Exact
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Component, selected
from ..verify.bound import Bound
from ..verify.intervals import interval_bound
from .centring import centring
from .exact_model import ExactModel, OutOfTimeError, PresolveRow
from .findings import TooCloseError
from .loading import load
from .numbers import exact
from .plain_auxiliaries import on_arrays
from .presolver import PostsolveStep, Stage, if_enabled, postsolve
from .reductions.binary_pairs import is_tie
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
    """`canonical` has the sense and the optimum of `original`, and is that very object if nothing was done."""

    original: Canonical
    canonical: Canonical
    kept: Array | slice = field(default_factory=lambda: slice(None))  # the original variable behind each new one
    postsolve_stack: Sequence[PostsolveStep[Values]] = ()
    readings: Sequence[str] = ()  # what was found, a short line for each kind
    centre: Array | float = 0.0  # the original point that the new variables are measured from

    def postsolve(self, x: Array) -> Array:
        """The user's full point. If x is feasible, so is that, and its objective is no worse."""
        domains = self.original.domains
        full = np.zeros(len(domains.lower))
        full[self.kept] = x
        if self.postsolve_stack:
            values = postsolve(self.postsolve_stack, _Values(full))
            full[list(values)] = list(map(float, values.values()))
        return np.asarray(np.clip(full, domains.lower, domains.upper) + 0.0)

    def carry(self, x: Array) -> Array:
        """The reverse of `postsolve`: a user's point in the presolved variables."""
        domains = self.canonical.domains
        return np.asarray(np.clip((x - self.centre)[self.kept], domains.lower, domains.upper))

    def accepts(self, x: Array) -> bool:
        """Does the original model accept this point of the presolved one?"""
        return self.original.model.accepts(self.postsolve(x), lenient=True)

    @cached_property
    def interval_bound(self) -> Bound:
        """Over the original box."""
        box = self.original.domains
        return interval_bound(self.original.objective, box.lower - box.bound_error, box.upper + box.bound_error)


def presolve_stages(original: Canonical, clock: Clock) -> Iterator[PresolveResult]:
    """The result of the first stage, if its rows suit the paper's class; then, if asked for, that of the second.

    There is at least one. Raises InfeasibleError on an exact proof. If the clock stops, the last has what was found.
    """
    unchanged = PresolveResult(original, original)
    if (length := _length(original)) > _LONGEST_MODEL:
        yield unchanged
        return
    try:
        model = load(original, clock)
        objective_terms = original.objective.q.nnz
        model.most_work = _LEAST_WORK + _WORK_PER_ROW_TERM * length + _WORK_PER_OBJECTIVE_TERM * objective_terms
        if_enabled(centring, model, original.model)
        first, later = _stages()
        _repeat(model, first)
        changes_shown = -1
        if original.sets is None and all(map(_suits_paper_class, model.live_rows())):
            changes_shown = model.changes
            yield _result(model, original, clock) or unchanged
        _repeat(model, later + first, idle=len(first))
        if model.changes > changes_shown:
            yield _result(model, original, clock) or unchanged
    except (OutOfTimeError, OverflowError, TooCloseError):
        yield unchanged


def _length(original: Canonical) -> int:
    return original.objective.size + len(original.rows) + int(original.rows.lengths.sum())


def _result(model: ExactModel, original: Canonical, clock: Clock) -> PresolveResult | None:
    """None if there is nothing to hand on, not even that some rows are ties, or no time to do so."""
    is_late = clock.expired and _length(original) > _LONGEST_LATE_MODEL
    if is_late or not (model.changes or any(map(is_tie, model.live_rows()))):
        return None
    # The user's convex function knows the variables by their places.
    kept = np.delete(np.arange(model.size), list(model.removed) if original.convex is None else [])
    stack, readings = tuple(model.postsolve_stack), model.findings.sentences()
    return PresolveResult(original, restate(model, original, kept), kept, stack, readings, model.centre)


def _suits_paper_class(row: PresolveRow) -> bool:
    """Only a forecast, which saves restating a model twice. `paper.presolve.lift` decides."""
    return is_tie(row) or row.is_sign or not (row.linear or any(i != j for i, j in row.products))


def presolver_names() -> list[str]:
    """The enabled presolvers of `presolve_stages`, in the order in which they are first called."""
    first, later = _stages()
    every: list[Component[..., Any]] = [on_arrays, centring, *first, *later]
    return list(dict.fromkeys(each.name for each in every if each.enabled))


def _stages() -> tuple[list[Reduction], list[Reduction]]:
    """The enabled reductions of the first stage, and those that join them in the second."""
    first = selected(_REDUCTIONS, Stage.RECOGNITION)
    return first, [each for each in selected(_REDUCTIONS, Stage.TIGHTENING) if each not in first]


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

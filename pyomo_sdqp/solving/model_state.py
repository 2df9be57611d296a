"""What the stages for rows on x are given, and the little that changes during a solve."""

import math
from dataclasses import dataclass
from functools import cached_property

from ..errors import InfeasibleError, listing
from ..model.canonicalize import Canonical
from ..model.incumbent import ModelIncumbent
from ..presolve.chain import PresolveResult
from ..problem import LazyNames
from ..runtime.arrays import Array
from ..tree.goal import Goal
from ..verify.bound import NO_BOUND, Bound
from ..verify.intervals import model_interval_bound
from .progress import Progress


@dataclass(frozen=True)
class PresolvedModel:
    """The user's problem, and what presolve has left of it."""

    original: Canonical
    presolve_result: PresolveResult
    canonical: Canonical

    @cached_property
    def interval_bound(self) -> tuple[float, str]:
        return model_interval_bound(self.original.problem, self.original.model)

    def to_user(self, value: float) -> float:
        return float(self.original.model.sense * value) + 0.0

    def holds_for_user(self, x: Array) -> bool:
        return self.original.model.accepts(self.presolve_result.postsolve(x), lenient=True)

    def contradiction(self, rows: Array | None = None) -> InfeasibleError:
        """With no rows given, it took them all and some branching."""
        names = self.canonical.row_names
        if rows is None or not len(rows):
            cause = f"these rows together: {listing(names) or 'the convex rows'}"
        else:
            named = listing(LazyNames(rows.tolist(), names.__getitem__))
            cause = f"{named}, with the bounds and domains of their variables"
        return InfeasibleError(f"no point meets {cause}", beyond_rounding=False)


class SolveState:
    """The best point and the best bound so far. Each change goes into the history."""

    def __init__(self, presolved: PresolvedModel, goal: Goal, progress: Progress) -> None:
        self.presolved = presolved
        self.goal = goal
        self._progress = progress
        self.incumbent = ModelIncumbent(presolved.canonical.model, presolved.holds_for_user, self.record)
        self.bound = NO_BOUND

    @property
    def closed(self) -> bool:
        return self.goal.closed(self.bound.value, self.incumbent.value)

    @property
    def reported_bound(self) -> float:
        return self.goal.reported(self.bound.value, self.incumbent.value)

    @property
    def shown_value(self) -> float | None:
        return self.presolved.to_user(self.incumbent.value) if math.isfinite(self.incumbent.value) else None

    def accept(self, bound: Bound) -> None:
        self.bound = min(self.bound, bound)
        self.record()

    def record(self) -> None:
        value = self.incumbent.value
        self._progress.record(self.presolved.to_user(value), self.presolved.to_user(max(self.reported_bound, value)))

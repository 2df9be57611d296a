"""What the stages are given, and the little that changes during a solve."""

import math
from dataclasses import dataclass

import numpy as np

from ..options import Options
from ..paper.form import Form
from ..paper.points import Incumbent, Settler
from ..paper.presolve.chain import Reduced
from ..paper.presolve.lift import Lifted
from ..paper.theorems import Guarantee
from ..relaxations.low_rank.engine import EngineContext
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..tree.goal import Goal
from ..verify.bound import NO_BOUND, Bound
from .progress import Progress


@dataclass(frozen=True)
class SolveContext:
    """What a solve works with. `engine_context` has the clock, the random numbers and the threads."""

    options: Options
    progress: Progress
    engine_context: EngineContext

    @property
    def clock(self) -> Clock:
        return self.engine_context.clock

    @property
    def rng(self) -> np.random.Generator:
        return self.engine_context.chance.rng


@dataclass(frozen=True)
class PresolvedForm:
    """The problem after presolve. If `unbounded` names variables, the form's bounds on them are only a trial.

    `stop` names a limit that cut short the search for true bounds, or for a ray.
    """

    lifted: Lifted
    reduced: Reduced
    guarantee: Guarantee
    goal: Goal
    settler: Settler
    unbounded: str
    stop: str = ""

    @property
    def form(self) -> Form:
        return self.reduced.form

    def to_user(self, value: float) -> float:
        return float(self.lifted.sense * self.reduced.unit * value) + 0.0

    def point(self, y: Array) -> Array:
        """In the user's variables."""
        return self.lifted.postsolve(self.reduced.postsolve(y))

    def if_finite(self, value: float) -> float | None:
        return self.to_user(value) if math.isfinite(value) else None


@dataclass(frozen=True)
class Exact:
    """A point in the user's variables, its value and a bound. They owe nothing to the form but its units."""

    x: Array | None = None
    value: float = -math.inf
    bound: Bound = NO_BOUND


class SolveState:
    """The best point and the best bound so far. Each change goes into the history."""

    def __init__(self, presolved: PresolvedForm, progress: Progress) -> None:
        self._prepared = presolved
        self._progress = progress
        self.incumbent = Incumbent(presolved.form, self.record)
        self.bound = NO_BOUND
        self.exact = Exact()

    @property
    def closed(self) -> bool:
        goal = self._prepared.goal
        value = self.exact.value
        if math.isfinite(value) and self.exact.bound.value - value <= goal.slack(value):
            return True
        return goal.closed(self.bound.value, self.incumbent.value)

    @property
    def reported_bound(self) -> float:
        return min(self.exact.bound.value, self._prepared.goal.reported(self.bound.value, self.incumbent.value))

    def accept(self, bound: Bound | None) -> None:
        if bound is not None and not self._prepared.unbounded:
            self.bound = min(self.bound, bound)
            self.record()

    def record(self) -> None:
        to_user = self._prepared.to_user
        self._progress.record(to_user(self.incumbent.value), to_user(max(self.reported_bound, self.incumbent.value)))

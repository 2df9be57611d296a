"""What a solve works with, and the little that changes during it: the best point and the best bound."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..options import Options
from ..relaxations.low_rank.engine import EngineContext
from ..runtime.clock import Clock
from ..runtime.threads import Team
from ..tree.goal import Goal
from ..verify.bound import NO_BOUND, Bound
from ..verify.sdp.dual import RiskBudget
from .presolved import Presolved
from .progress import Progress


@dataclass(frozen=True)
class SolveContext:
    """`engine_context` has the clock, the random numbers and the threads."""

    options: Options
    progress: Progress
    engine_context: EngineContext

    @classmethod
    def of(cls, options: Options, progress: Progress, clock: Clock, team: Team) -> "SolveContext":
        risk_budget = RiskBudget(np.random.default_rng(options.seed))
        return cls(options, progress, EngineContext(clock, risk_budget, team, note=progress.notes.append))

    @property
    def clock(self) -> Clock:
        return self.engine_context.clock

    @property
    def rng(self) -> np.random.Generator:
        return self.engine_context.risk_budget.rng

    def polish_clock(self, share: float) -> tuple[Clock, bool]:
        """For the local search: this share of the time, or `polish_time`. True if the time limit is what sets it."""
        clock, seconds = self.clock.share(share), self.options.polish_time
        return (clock, True) if seconds is None or clock.remaining < seconds else (Clock(seconds, clock.stop), False)


@dataclass(frozen=True)
class UnscaledProof:
    """The root's best value and a bound, worked out on the problem before it was shifted and scaled."""

    value: float = -math.inf
    bound: Bound = NO_BOUND


class SolveState:
    """Values and bounds are the presolved problem's, which is maximised. Each change goes into the history."""

    def __init__(self, presolved: Presolved, goal: Goal, progress: Progress) -> None:
        self.presolved = presolved
        self.goal = goal
        self._progress = progress
        self.incumbent: Any = presolved.new_incumbent(self.record)
        self.bound = NO_BOUND
        self.unscaled = UnscaledProof()

    @property
    def closed(self) -> bool:
        value = self.unscaled.value
        if math.isfinite(value) and self.unscaled.bound - value <= self.goal.slack(value):
            return True
        return self.goal.closed(self.bound, self.incumbent.value)

    @property
    def reported_bound(self) -> Bound:
        return min(self.unscaled.bound, self.goal.reported(self.bound, self.incumbent.value))

    @property
    def shown_value(self) -> float | None:
        return self.presolved.if_finite(self.incumbent.value)

    @property
    def shown_bound(self) -> float:
        return self.presolved.to_user(max(self.reported_bound, self.incumbent.value))

    def accept(self, bound: Bound | None) -> None:
        if bound is not None:
            self.bound = min(self.bound, bound)
            self.record()

    def record(self) -> None:
        self._progress.record(self.presolved.to_user(self.incumbent.value), self.shown_bound)

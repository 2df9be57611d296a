"""The semidefinite relaxation of a node, with its cut loop: an engine advances, and cuts are renewed between rounds."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...branching.scores.variance import variance_scores
from ...cuts.pool import CutPool, Inheritance
from ...cuts.separator import InheritedCuts, Moments, SeparationContext
from ...relaxations.lifted.admm import Admm
from ...relaxations.lifted.engine import Engine, EngineStart, Handover
from ...relaxations.lifted.low_rank import LowRank
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...relaxations.node_plan import EITHER
from ...runtime.arrays import Array
from ...runtime.components import component
from ...verify.bound import NO_BOUND, Bound
from ...verify.lifted.certificate import Certificate
from ...verify.lifted.lifting import Lifting

ENGINES: dict[str, Callable[..., Engine]] = {"lowrank": LowRank, "splitting": Admm}

_MOST_ROUNDS = 60
_HOPEFUL_ROUNDS = 30  # for as long as only the certificate lags
_FAILURES_BEFORE_SWITCH = 5
_LAG_TO_SWITCH = 0.5  # of the bound's distance from the cutoff
_ROUNDING_ROUNDS = (2, 8, 24, 64)
_HORIZON = 6  # rounds: a node that would need more at its present pace is split instead
_LEAST_VIOLATION = 0.02
_LEAST_VIOLATION_ON_INTERVALS = 1e-4
_MOST_FAILURES = 12  # of a certificate that the estimate had promised
_SET_UP_WORK = 1.5e6  # rough nanoseconds
_LATE_ORDER = 500  # a larger certificate is not started once the time is up


@dataclass(frozen=True)
class LiftedWarm:
    """What a node leaves its children. `constraints` holds the keys and duals of the model's own constraints."""

    handover: Handover
    constraints: InheritedCuts
    cuts: Inheritance
    engine: str

    @property
    def nbytes(self) -> int:
        return self.handover.nbytes + sum(own.nbytes for own in (self.constraints, *self.cuts.values())) + 2000


@component("relaxation", "semidefinite", priority=30)
def bound_lifted(context: NodeContext) -> RelaxationResult:
    engine = context.plan.engine
    lifting = Lifting(context.layout, context.lower, context.upper)
    may_switch = engine == EITHER
    if may_switch:
        engine = context.warm.engine if isinstance(context.warm, LiftedWarm) else "lowrank"
    engine = "splitting" if len(lifting.outside) else engine
    loop = _CutLoop(context, lifting, engine)
    loop.run(may_switch and engine == "lowrank")
    return loop.result()


class _CutLoop:
    def __init__(self, context: NodeContext, lifting: Lifting, engine: str) -> None:
        self.context = context
        self.lifting = lifting
        warm = context.warm if isinstance(context.warm, LiftedWarm) else None
        self.own = lifting.quadratic_rows + lifting.linear_rows + lifting.conflict_rows(engine == "splitting")
        separating = SeparationContext(context.layout.model, lifting, context.rng, context.clock, context.best_point)
        self.pool = CutPool(separating, context.plan.separators, warm.cuts if warm else {}, lifting.span)
        duals = np.append(self._own_duals(warm), self.pool.first_duals)
        self.rows = self.own.rows + self.pool.rows
        start = warm.handover.carried(lifting) if warm else None
        self.engine = ENGINES[engine](lifting, self.rows, duals, start, context.rng)
        self.discrete = bool(context.layout.model.discrete[lifting.inside].all())
        self.certificate: Certificate | None = None
        self._spent = _SET_UP_WORK + 20 * lifting.order**2

    def _own_duals(self, warm: LiftedWarm | None) -> Array:
        duals = np.zeros(len(self.own.keys))
        if warm is not None:
            _, here, there = np.intersect1d(self.own.keys, warm.constraints.cuts, True, return_indices=True)
            duals[here] = warm.constraints.duals[there].astype(float) * self.lifting.span
        return duals

    @property
    def bound(self) -> Bound:
        return NO_BOUND if self.certificate is None else self.certificate.bound

    @property
    def work(self) -> float:
        return self._spent + self.engine.work + self.pool.work

    def _split_duals(self) -> list[Array]:
        """Those of the model's own constraints, and those of the cuts."""
        return np.split(self.engine.row_duals, [len(self.own.rows)])

    def _certify(self) -> float:
        order = self.lifting.order
        if order > _LATE_ORDER and self.context.clock.expired:
            return self.bound
        self._spent += 4e5 + 100 * order**2 + 0.4 * order**3
        certificate = Certificate(self.lifting, self.rows, self.own.slack, self.engine.duals())
        self.engine.learn(certificate.bound)
        if certificate.bound < self.bound:
            self.certificate = certificate
            self.context.report(self.bound)
        return certificate.bound

    def run(self, may_switch: bool) -> None:
        """Where the low-rank engine's certificate lags behind its estimate, ADMM takes over."""
        context = self.context
        self._tighten(_FAILURES_BEFORE_SWITCH if may_switch else _MOST_FAILURES * context.patience)
        target = context.cutoff()
        if not may_switch or self.certificate is None or self.bound <= target or self._must_stop():
            return
        if self.bound - self.engine.estimate() > _LAG_TO_SWITCH * (self.bound - target):
            low_rank = self.engine
            start = EngineStart(low_rank.state().vectors, dual=self.certificate.dual_matrix(low_rank.moments()))
            self.engine = Admm(self.lifting, self.rows, low_rank.row_duals, start, context.rng)
            self._spent += low_rank.work
            self._tighten(math.inf)

    def _must_stop(self) -> bool:
        return self.context.clock.expired or self.work > self.context.most_work

    def _tighten(self, most_failures: float) -> None:
        """Until the bound reaches the cutoff, or until progress says that it won't."""
        context = self.context
        engine = self.engine
        low_rank = isinstance(engine, LowRank)
        least = _LEAST_VIOLATION if self.discrete else _LEAST_VIOLATION_ON_INTERVALS
        bounds: list[float] = []
        failures = 0
        for rounds in range(1, int(_MOST_ROUNDS * context.patience) + 1):
            engine.advance(1 + min(failures, 4), context.clock)
            if rounds in _ROUNDING_ROUNDS:
                self._spent += context.round_near(self.lifting.point(engine.mean()))
            estimate = engine.estimate()
            target = context.cutoff()
            promised = estimate < target
            checked = promised or not low_rank or (context.depth == 0 and rounds % 4 == 1)
            certified = self._certify() if checked else estimate
            if self.bound <= target:
                return
            failures += promised and low_rank
            bounds.append(estimate if low_rank else certified)
            hoping = promised and (rounds < _HOPEFUL_ROUNDS * context.patience)
            if self._must_stop() or failures > most_failures or (not hoping and self._out_of_reach(bounds, target)):
                break
            if not (promised and self.discrete) or rounds % 4 == 0:  # a certificate needs calm, and cuts disturb it
                self._renew(least)
        if not checked:
            self._certify()

    def _renew(self, least: float) -> None:
        own, duals = self._split_duals()
        if self.pool.separate(Moments(self.engine.moments()), duals, least):
            duals = self.pool.renew(duals)
            self.rows = self.own.rows + self.pool.rows
            self.engine.renew(self.rows, np.append(own, duals))

    def _out_of_reach(self, bounds: list[float], target: float) -> bool:
        back = max(2, len(bounds) // 3)
        if len(bounds) <= back:
            return False
        fall = (bounds[-1 - back] - bounds[-1]) / back
        distance = min(bounds[-1] - target, self.lifting.span / 10)
        return (
            max(fall, -fall if len(bounds) < 10 * self.context.patience else 0) * _HORIZON * self.context.patience
            < distance
        )

    def result(self) -> RelaxationResult:
        context, lifting = self.context, self.lifting
        if self.bound <= context.cutoff() or context.clock.expired:
            return RelaxationResult(self.bound, self.work, engine=self.engine.name)
        own, duals = self._split_duals()
        constraints = InheritedCuts(self.own.keys[own != 0], (own[own != 0] / (lifting.span or 1)).astype(np.float32))
        handover = Handover.of(lifting, self.engine.state())
        warm = LiftedWarm(handover, constraints, self.pool.inheritance(duals), self.engine.name)
        box = None if self.certificate is None else self.certificate.narrowing(context.cutoff())
        x = lifting.point(self.engine.mean())
        scores = variance_scores(lifting, self.engine.moments(), self.own.rows, own)
        return RelaxationResult(self.bound, self.work, x, scores, box, warm, self.engine.name)

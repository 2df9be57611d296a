"""The cut loop at a node of the paper's class: the low-rank engine, with the cuts renewed between its steps."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...cuts.pool import CutPool, Inheritance
from ...cuts.separator import Moments, SeparationContext
from ...paper.node_context import PaperNodeContext, PaperRelaxationResult, Seed, Split
from ...paper.propagation import root_box
from ...relaxations.low_rank.engine import balanced_penalty
from ...relaxations.low_rank.lagrangian import USED_UP, Lagrangian, padded, rank_is_used_up
from ...runtime.arrays import Array, squared_norms
from ...runtime.components import component
from ...tolerances import NODE_RISK
from ...verify.sdp.dual import Dual, RiskBudget
from ...verify.sdp.program import NO_ROWS, Rows, Sdp

_RANK = 24
_MOST_RANK = 64
_MOST_ROUNDS = 60
_ROUNDING_ROUNDS = (2, 8, 24)
_MOST_FAILURES = 12  # of certificates, where the estimate was low enough
_NEAR_GAP = 5  # variables' worth: branching closes a gap up to this
_MOST_REMOTENESS = 6.0
_PATIENCE_POWER = 4  # of the remoteness
_FIRST_CHECKPOINT = 4  # rounds
_CHECKPOINT_GROWTH = 1.6
_CONVERGING_SHARE = 0.7  # of the rounds of cutting before it, for a very remote node
_CONVERGING_EVALUATIONS = 30
_CONVERGING_POWER = 1.5  # of the remoteness, by which the penalty is eased
_CALL_WORK = 1.5e5  # rough nanoseconds of Python around each compiled call
_STEP_WORK = 1e8  # between looks at the clock
_UNDER_TARGET = 1e-3  # of the room: how far under the cutoff a certificate aims
_LEAST_WEIGHT = 1e-6  # these two let a variable with no dual or no spread still be chosen for a branch
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class _Pace:
    penalty: float
    steps: int
    evaluations: int
    least_violation: float
    horizon: float  # rounds: a node that would need more at its present pace is split instead
    retry: int  # more evaluations after each failure
    used_up: float  # as in `rank_is_used_up`
    near_size: int  # a node up to this is never remote


_ON_SPINS = _Pace(6.0, 1, 12, 0.02, 10, 24, 1e-6, 100)
# No lattice helps here, so the bound must be exact to the gap.
_ON_INTERVALS = _Pace(2.0, 4, 30, 1e-5, 6, 30, USED_UP, 150)


@dataclass(frozen=True)
class _Warm:
    """The parent's solution in low precision: a row for t₀ and one for each variable of the form."""

    vectors: Array
    duals: Array = field(default_factory=lambda: np.empty(0))  # of the form's own constraints
    cuts: Inheritance = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + self.duals.nbytes + sum(own.nbytes for own in self.cuts.values()) + 1000


@component("relaxation", "semidefinite", required=True)
def bound_by_low_rank(context: PaperNodeContext) -> PaperRelaxationResult:
    loop = _LowRankCutLoop(context, _start(context))
    loop.run(1 if context.depth else (0.5 if loop.spins else 3))
    return PaperRelaxationResult(loop.bound, loop.work + loop.pool.work, loop.split)


def _start(context: PaperNodeContext) -> _Warm:
    warm = context.warm
    if isinstance(warm, _Warm):
        return warm
    if isinstance(warm, Seed):
        region = root_box(context.form)
        pivot = warm.vectors[np.argmax(region.low)]
        return _Warm(np.vstack([pivot / (np.linalg.norm(pivot) or 1), warm.vectors / region.high[:, None]]))
    return _Warm(context.rng.standard_normal((context.form.size + 1, 8)) / 3)


def _affordable(engine: Lagrangian, evaluations: int) -> int:
    return min(evaluations, max(2, int(_STEP_WORK / engine.work_per_evaluation)))


class _LowRankCutLoop:
    def __init__(self, context: PaperNodeContext, warm: _Warm) -> None:
        self.context = context
        self.sub = context.sub
        self.risk_budget = RiskBudget(context.rng, NODE_RISK)
        separating = SeparationContext(context.form, self.sub, context.rng, context.clock, context.best_point)
        self.pool = CutPool(separating, context.plan.separators, warm.cuts)
        self.spins = bool(self.sub.on_spheres.all()) and not len(self._constraint_rows().left)
        self.pace = _ON_SPINS if self.spins else _ON_INTERVALS
        rank = min(_RANK, 8 * math.ceil(math.sqrt(self.sub.order) / 3.9))
        vectors = padded(self.sub.vectors_in(warm.vectors), rank, context.rng, 0.1)
        vectors = vectors + 1e-2 * context.rng.standard_normal(vectors.shape) / math.sqrt(vectors.shape[1])
        own = np.zeros(len(context.rows))
        own[: len(warm.duals)] = warm.duals
        duals = np.append(own * (context.rows.lengths > 0), self.pool.first_duals)
        self.engine = Lagrangian(self._sdp(), vectors, duals, None, self.pace.penalty)
        # About what one variable adds to the objective.
        self.worth = float(np.sqrt((self.sub.couplings**2).sum(axis=1) + self.sub.diagonal**2).mean())
        self.remoteness = 1.0
        self.bound = math.inf
        self.work = 0.0
        self.rounds = 0
        self.failures = 0

    @property
    def _steps(self) -> int:
        return round(self.pace.steps * math.sqrt(self.remoteness))

    def _constraint_rows(self) -> Rows:
        return self.context.rows + self.pool.constraint_rows

    def _sdp(self) -> Sdp:
        return self.sub.sdp(self.context.rows + self.pool.rows)

    def _split_duals(self) -> tuple[Array, Array]:
        """Those of the form's own constraints, and those of the cuts."""
        count = len(self.context.rows)
        return self.engine.multipliers[:count], self.engine.multipliers[count:]

    def _iterate(self, steps: int, evaluations: int, easing: float = 1.0) -> None:
        """On spins the penalty is divided by `easing`, which makes the duals slower but steadier."""
        engine = self.engine
        if self.spins:
            engine.penalty = self.pace.penalty / easing
        evaluations = _affordable(engine, evaluations)
        for _ in range(steps):
            if self.context.clock.expired and engine.evaluations:
                return
            before = engine.evaluations
            engine.step(evaluations, 0.0 if self.spins or not before else 0.02 * engine.infeasibility)
            self.work += (engine.evaluations - before) * engine.work_per_evaluation + _CALL_WORK
            if not self.spins:
                engine.penalty = min(balanced_penalty(engine), 1e4)

    def _certify(self, dual: Dual) -> None:
        self.bound = min(self.bound, dual.best(self.risk_budget, self.context.clock).value)
        self.work += 4 * _CALL_WORK + self.sub.order**2 * 40

    def _separate(self, constraints: bool) -> None:
        self.pool.separate(
            Moments(vectors=self.engine.vectors), self._split_duals()[1], self.pace.least_violation, constraints
        )

    def _renew(self) -> None:
        engine = self.engine
        own, duals = self._split_duals()
        duals = np.append(own, self.pool.renew(duals, purge=True))
        vectors = engine.vectors
        due = self.rounds % 4 == 3 or (self.spins and self.failures)  # too low a rank fails every certificate
        if due and vectors.shape[1] < _MOST_RANK and rank_is_used_up(vectors, self.pace.used_up):
            rank = min(vectors.shape[1] + 8 * math.ceil(self.remoteness / 2), _MOST_RANK)
            vectors = padded(vectors, rank, self.context.rng, 0.05)
        self.engine = Lagrangian(self._sdp(), vectors, duals, engine.bound_multipliers, engine.penalty)
        self.work += 3 * _CALL_WORK

    def run(self, patience: float) -> None:
        """Tighten until the bound reaches the cutoff, or until progress says that it won't."""
        context, pace = self.context, self.pace
        estimates: list[float] = []
        converged = 0
        while self.rounds < _MOST_ROUNDS * patience * self.remoteness**2:
            self.rounds += 1
            evaluations = round(pace.evaluations * math.sqrt(self.remoteness)) + pace.retry * min(self.failures, 4)
            self._iterate(self._steps, evaluations, self.remoteness)
            if self.rounds in _ROUNDING_ROUNDS:
                self.work += context.round_from(self.engine.vectors)
            self._separate(constraints=True)
            estimate = self.engine.estimate() if self.spins else self.engine.dual().estimate
            estimates.append(estimate)
            target = context.cutoff()
            self.remoteness = self._remoteness_at(estimate - target)
            if estimate < target:
                self._certify_under(target - _UNDER_TARGET * (target - estimate))
                self.failures += 1
            elif self.rounds >= max(_FIRST_CHECKPOINT, _CHECKPOINT_GROWTH * converged):
                self._converge_duals(self.rounds - converged)
                converged = self.rounds
            context.report(self.bound)
            if self.bound <= target:
                return
            hopeless = self._out_of_reach(estimates, target, patience * self.remoteness**_PATIENCE_POWER)
            if context.clock.expired or self.failures > _MOST_FAILURES or hopeless:
                break
            # One more round of cuts widens the room under the cutoff. After that they would only disturb the accuracy.
            if not (estimate < target and self.spins and self.failures > 1):
                self._separate(constraints=False)
            self._renew()
        if not self.engine.evaluations:
            self._iterate(1, pace.evaluations)
        if not self._converge_duals(max(self.rounds - converged, _FIRST_CHECKPOINT)):
            self._certify(self.engine.dual())

    def _remoteness_at(self, gap: float) -> float:
        """How far the gap is beyond what branching could close: 1 if it is not. A branch gains a variable's worth at
        best, and doubles the work. So a remote node is cut until that stalls, and the bound on the way is what counts.
        """
        near = _NEAR_GAP * self.worth
        if not gap > near > 0:
            return 1.0
        return max(1.0, min(gap / near, self.sub.order / self.pace.near_size, _MOST_REMOTENESS))

    def _converge_duals(self, rounds: int) -> bool:
        """New cuts keep the duals moving, and the certificate lags far behind. So a remote node pauses to certify."""
        steps = round(_CONVERGING_SHARE * (1 - 1 / self.remoteness) * rounds * self._steps)
        if not steps or self.context.clock.expired:
            return False
        self._iterate(steps, _CONVERGING_EVALUATIONS, self.remoteness**_CONVERGING_POWER)
        self._certify(self._polished_dual() if self.spins else self.engine.dual())
        return True

    def _polished_dual(self) -> Dual:
        """With the duals held, the rows join the objective, and the vectors converge quickly."""
        engine = self.engine
        if self.context.clock.expired:
            return engine.dual()
        couplings, diagonal = engine.sdp.dualized(engine.multipliers)
        held = Lagrangian(replace(engine.sdp, couplings=couplings, diagonal=diagonal, rows=NO_ROWS), engine.vectors)
        held.step(_affordable(held, _CONVERGING_EVALUATIONS))
        self.work += held.evaluations * held.work_per_evaluation
        return Dual(engine.sdp, held.vectors, engine.multipliers)

    def _certify_under(self, target: float) -> None:
        self.work += 3 * _CALL_WORK
        if (bound := self.engine.dual().within(target, self.risk_budget, self.context.clock)) is not None:
            self.bound = bound.value

    def _out_of_reach(self, estimates: list[float], target: float, patience: float) -> bool:
        if len(estimates) < 3:
            return False
        window = max(2, round(len(estimates) * (1 - 1 / self.remoteness) / 2))  # a slow pace takes longer to see
        fall = (estimates[-1 - window] - estimates[-1]) / window
        return max(fall, 0 if self.spins else -fall) * self.pace.horizon * patience < estimates[-1] - target

    def split(self) -> Split:
        """At the mean of the variable whose spread around its mean carries the most weight."""
        vectors = self.engine.vectors
        mean = vectors @ vectors[0]
        spread = np.maximum(squared_norms(vectors) - mean**2, 0)
        if self.spins:
            centred = vectors - np.outer(mean, vectors[0])
            score = spread * np.einsum("ij,ij->i", centred @ (centred.T @ centred), centred)
        else:
            radius = np.append(0, self.sub.box_radius[self.sub.ids])
            score = (spread + _LEAST_SPREAD) * (self._weights() + _LEAST_WEIGHT * radius)
        k = 1 + int(np.argmax(score[1:]))
        own, duals = self._split_duals()
        warm = _Warm(self.sub.vectors_out(vectors), own.astype(np.float32), self.pool.inheritance(duals))
        return Split(int(self.sub.ids[k - 1]), float(mean[k]), warm)

    def _weights(self) -> Array:
        """Each variable's part in the products of the objective and of the dualized rows."""
        sdp = self.engine.sdp
        rows = self._constraint_rows()
        count = self.sub.order
        duals = np.abs(self.engine.multipliers[rows.row_of_entry]) + _LEAST_WEIGHT
        dualized = duals * np.abs(rows.coefficient) * (rows.left > 0)
        weight = abs(sdp.couplings) @ np.append(0, np.ones(count - 1)) + np.abs(sdp.diagonal)
        return np.asarray(weight + np.bincount(rows.left, dualized, count) + np.bincount(rows.right, dualized, count))

"""The cut loop at a node on spins: the low-rank engine on (R), with the cuts renewed between its steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...cuts.pool import CutPool, Inheritance
from ...cuts.separator import Moments
from ...relaxations.low_rank.lagrangian import CALL_WORK, Lagrangian, node_start, with_spare_rank
from ...runtime.arrays import Array, squared_norms
from ...runtime.clock import Clock
from ...runtime.components import component
from ...tolerances import NODE_RISK
from ...verify.bound import NO_BOUND, Bound
from ...verify.lifted.spins import SpinLifting
from ...verify.sdp.dual import Dual, RiskBudget
from ...verify.sdp.program import NO_ROWS, Sdp

_USED_UP = 1e-6  # as in `with_spare_rank`
_PENALTY = 6.0
_EVALUATIONS = 12  # of a step
_RETRY_EVALUATIONS = 24  # more for each certificate that has failed
_LEAST_VIOLATION = 0.02
_MOST_ROUNDS = 60
_HORIZON = 10  # rounds: a node that would need more at its present pace is split instead
_ROUNDING_ROUNDS = (2, 8, 24)
_MOST_FAILURES = 12  # of certificates, where the estimate was low enough
_NEAR_GAP = 5  # variables' worth: branching closes a gap up to this
_NEAR_ORDER = 100  # a node up to this is never remote
_MOST_REMOTENESS = 6.0
_PATIENCE_POWER = 4  # of the remoteness
_FIRST_CHECKPOINT = 4  # rounds
_CHECKPOINT_GROWTH = 1.6
_CONVERGING_SHARE = 0.7  # of the rounds of cutting before it, for a very remote node
_CONVERGING_EVALUATIONS = 30
_CONVERGING_POWER = 1.5  # of the remoteness, by which the penalty is eased
_STEP_WORK = 1e8  # rough nanoseconds between looks at the clock
_UNDER_TARGET = 1e-3  # of the room: how far under the cutoff a certificate aims


@dataclass(frozen=True)
class SpinStart:
    """The parent's solution in low precision: a vector for t₀ and one for each spin, and its cuts."""

    vectors: Array
    cuts: Inheritance = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + sum(own.nbytes for own in self.cuts.values()) + 1000


class CutLoop:
    """For an `sdp` with no rows of its own. It is paced for spins, and also serves a box too large for a dense Z."""

    def __init__(self, sdp: Sdp, pool: CutPool, start: Array, rng: np.random.Generator, clock: Clock) -> None:
        self._sdp, self._pool, self._rng, self._clock = sdp, pool, rng, clock
        self._risk_budget = RiskBudget(rng, NODE_RISK)
        vectors = node_start(start.astype(float), rng)
        self.engine = Lagrangian(replace(sdp, rows=pool.rows), vectors, pool.first_duals, None, _PENALTY)
        self._worth = float(np.sqrt((sdp.couplings**2).sum(axis=1)).mean())  # about what one spin adds
        self._remoteness = 1.0
        self._rounds = 0
        self._failures = 0
        self.bound = NO_BOUND
        self.work = 0.0

    def run(
        self,
        patience: float,
        cutoff: Callable[[], float],
        report: Callable[[Bound], None],
        round_from: Callable[[Array], float],
    ) -> None:
        """Tighten until the bound reaches the cutoff, or until progress says that it won't."""
        estimates: list[float] = []
        converged = 0
        while self._rounds < _MOST_ROUNDS * patience * self._remoteness**2:
            self._rounds += 1
            retries = _RETRY_EVALUATIONS * min(self._failures, 4)
            self._iterate(self._steps, round(_EVALUATIONS * math.sqrt(self._remoteness)) + retries, self._remoteness)
            if self._rounds in _ROUNDING_ROUNDS:
                self.work += round_from(self.engine.vectors)
            estimate, target = self.engine.estimate(), cutoff()
            estimates.append(estimate)
            self._remoteness = self._remoteness_at(estimate - target)
            if estimate < target:
                self._certify_under(target - _UNDER_TARGET * (target - estimate))
                self._failures += 1
            elif self._rounds >= max(_FIRST_CHECKPOINT, _CHECKPOINT_GROWTH * converged):
                self._converge_duals(self._rounds - converged)
                converged = self._rounds
            report(self.bound)
            if self.bound <= target:
                return
            hopeless = self._out_of_reach(estimates, target, patience * self._remoteness**_PATIENCE_POWER)
            if self._clock.expired or self._failures > _MOST_FAILURES or hopeless:
                break
            # One more round of cuts widens the room under the cutoff. After that they would only disturb the accuracy.
            if not (estimate < target and self._failures > 1):
                self._pool.separate(Moments(vectors=self.engine.vectors), self.engine.multipliers, _LEAST_VIOLATION)
            self._renew()
        if not self.engine.evaluations:
            self._iterate(1, _EVALUATIONS)
        if not self._converge_duals(max(self._rounds - converged, _FIRST_CHECKPOINT)):
            self._certify(self.engine.dual())

    @property
    def _steps(self) -> int:
        return round(math.sqrt(self._remoteness))

    def _iterate(self, steps: int, evaluations: int, easing: float = 1.0) -> None:
        """The penalty is divided by `easing`, which makes the duals slower but steadier."""
        engine = self.engine
        engine.penalty = _PENALTY / easing
        self.work += engine.iterate(steps, engine.affordable(evaluations, _STEP_WORK), self._clock)

    def _renew(self) -> None:
        engine = self.engine
        duals, vectors = self._pool.renew(engine.multipliers, purge=True), engine.vectors
        if self._rounds % 4 == 3 or self._failures:  # too low a rank fails every certificate
            vectors = with_spare_rank(vectors, 8 * math.ceil(self._remoteness / 2), self._rng, _USED_UP)
        self.engine = engine.with_rows(self._pool.rows, duals, vectors)
        self.work += 3 * CALL_WORK

    def _remoteness_at(self, gap: float) -> float:
        """How far the gap is beyond what branching could close: 1 if it is not. A branch gains a variable's worth at
        best, and doubles the work. So a remote node is cut until that stalls, and the bound on the way is what counts.
        """
        near = _NEAR_GAP * self._worth
        if not gap > near > 0:
            return 1.0
        return max(1.0, min(gap / near, self._sdp.size / _NEAR_ORDER, _MOST_REMOTENESS))

    def _converge_duals(self, rounds: int) -> bool:
        """New cuts keep the duals moving, and the certificate lags far behind. So a remote node pauses to certify."""
        steps = round(_CONVERGING_SHARE * (1 - 1 / self._remoteness) * rounds * self._steps)
        if not steps or self._clock.expired:
            return False
        self._iterate(steps, _CONVERGING_EVALUATIONS, self._remoteness**_CONVERGING_POWER)
        self._certify(self._polished_dual())
        return True

    def _polished_dual(self) -> Dual:
        """With the duals held, the rows join the objective, and the vectors converge quickly."""
        engine = self.engine
        if self._clock.expired or not self._sdp.fixed.all():
            return engine.dual()
        couplings, diagonal = engine.sdp.dualized(engine.multipliers)
        held = Lagrangian(replace(engine.sdp, couplings=couplings, diagonal=diagonal, rows=NO_ROWS), engine.vectors)
        held.step(held.affordable(_CONVERGING_EVALUATIONS, _STEP_WORK))
        self.work += held.evaluations * held.work_per_evaluation
        return Dual(engine.sdp, held.vectors, engine.multipliers)

    def _certify(self, dual: Dual) -> None:
        self.bound = min(self.bound, dual.best(self._risk_budget, self._clock))
        self.work += 4 * CALL_WORK + self._sdp.size**2 * 40

    def _certify_under(self, target: float) -> None:
        self.work += 3 * CALL_WORK
        if (bound := self.engine.dual().within(target, self._risk_budget, self._clock)) is not None:
            self.bound = bound

    def _out_of_reach(self, estimates: list[float], target: float, patience: float) -> bool:
        if len(estimates) < 3:
            return False
        window = max(2, round(len(estimates) * (1 - 1 / self._remoteness) / 2))  # a slow pace takes longer to see
        fall = (estimates[-1 - window] - estimates[-1]) / window
        return max(fall, 0) * _HORIZON * patience < estimates[-1] - target


bound_by_low_rank = component("relaxation", "semidefinite", required=True)(CutLoop.run)


@component("branching", "variance", required=True)
def branching_spin(lifting: SpinLifting, vectors: Array) -> int:
    """The spin whose variance, times its squared covariances with the others, is largest."""
    mean = vectors @ vectors[0]
    centred = vectors - np.outer(mean, vectors[0])
    variance = np.maximum(squared_norms(vectors) - mean**2, 0)
    score = variance * np.einsum("ij,ij->i", centred @ (centred.T @ centred), centred)
    return int(lifting.ids[np.argmax(score[1:])])

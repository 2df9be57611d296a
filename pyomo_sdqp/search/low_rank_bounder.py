"""Bounding one node by the low-rank engine, with the families renewed between its steps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..relaxation.certificate import Chance
from ..relaxation.lagrangian import Lagrangian, padded, rank_is_used_up
from ..relaxation.lowrank import balanced_penalty
from ..relaxation.sdp import NO_ROWS, Rows, Sdp
from ..runtime.arrays import Array, squared_norms
from ..tolerances import NODE_RISK
from .bounder import Request, Seed, Split, Verdict
from .clique_cuts import CliqueCuts
from .cycle_cuts import CycleCuts
from .family import Family, Legacy
from .linear_rows import LinearRows
from .region import Region
from .subproblem import DENSE_ORDER
from .tangent_rows import TangentRows

# In the order of their rows in the program. The essential ones come first.
FAMILIES: Sequence[Callable[[Request, Legacy], Family]] = (LinearRows, TangentRows, CliqueCuts, CycleCuts)

_RANK = 24
_MOST_ROUNDS = 60
_LARGE_ROOT_PATIENCE = 10  # a branch does little for a large root, so it is cut until that stalls
_ROUNDING_ROUNDS = (2, 8, 24)
_HORIZON = 6  # rounds: a node that would need more at its present pace is split instead
_CALL_WORK = 1.5e5  # rough nanoseconds of Python around each compiled call
_UNDER_TARGET = 1e-3  # of the room: how far under the cutoff a certificate aims
_LEAST_WEIGHT = 1e-6  # these two let a variable with no price or no spread still be chosen for a branch
_LEAST_SPREAD = 1e-3


@dataclass(frozen=True)
class _Pace:
    penalty: float
    steps: int
    evaluations: int
    least_violation: float


_ON_SPINS = _Pace(6.0, 2, 10, 0.02)
_ON_INTERVALS = _Pace(2.0, 4, 30, 1e-5)  # no lattice helps here, so the bound must be exact to the gap


@dataclass(frozen=True)
class _Warm:
    """The parent's solution in low precision: a row for t₀ and one for each variable of the form."""

    vectors: Array
    legacies: tuple[Legacy, ...] = ()

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + sum(legacy.nbytes for legacy in self.legacies) + 1000


def bound_by_low_rank(request: Request) -> Verdict:
    bounding = _Bounding(request, _start(request))
    bounding.run(1 if request.depth else (0.5 if bounding.spins else 3))
    return Verdict(bounding.bound, bounding.work + sum(family.work for family in bounding.families), bounding.split)


def _start(request: Request) -> _Warm:
    warm = request.warm
    if isinstance(warm, _Warm):
        return warm
    if isinstance(warm, Seed):
        region = Region.whole(request.form)
        pivot = warm.vectors[np.argmax(region.low)]
        return _Warm(np.vstack([pivot / (np.linalg.norm(pivot) or 1), warm.vectors / region.high[:, None]]))
    return _Warm(request.rng.standard_normal((request.form.size + 1, 8)) / 3)


class _Bounding:
    def __init__(self, request: Request, warm: _Warm) -> None:
        self.request = request
        self.sub = request.sub
        self.chance = Chance(request.rng, NODE_RISK)
        legacies = warm.legacies or [Legacy()] * len(FAMILIES)
        self.families = [family(request, legacy) for family, legacy in zip(FAMILIES, legacies, strict=True)]
        self.spins = bool(self.sub.ends_only.all()) and not len(self._essential_rows().left)
        self.pace = _ON_SPINS if self.spins else _ON_INTERVALS
        rank = min(_RANK, 8 * math.ceil(math.sqrt(self.sub.size) / 3.9))
        vectors = padded(self.sub.vectors_in(warm.vectors), rank, request.rng, 0.1)
        vectors = vectors + 1e-2 * request.rng.standard_normal(vectors.shape) / math.sqrt(vectors.shape[1])
        prices = np.concatenate([family.first_prices for family in self.families])
        self.engine = Lagrangian(self._program(), vectors, prices, None, self.pace.penalty)
        self.bound = math.inf
        self.work = 0.0
        self.rounds = 0

    def _essential_rows(self) -> Rows:
        return sum((family.rows for family in self.families if family.essential), NO_ROWS)

    def _program(self) -> Sdp:
        return self.sub.program(sum((family.rows for family in self.families), NO_ROWS))

    def _priced(self) -> list[tuple[Family, Array]]:
        priced = []
        first = 0
        for family in self.families:
            priced.append((family, self.engine.multipliers[first : first + len(family.rows)]))
            first += len(family.rows)
        return priced

    def _iterate(self, steps: int, evaluations: int) -> None:
        engine = self.engine
        evaluations = int(np.clip(1e8 / engine.work_per_evaluation, 2, evaluations))
        for _ in range(steps):
            if self.request.clock.expired and engine.evaluations:
                return
            before = engine.evaluations
            engine.step(evaluations, 0.0 if self.spins or not before else 0.02 * engine.infeasibility)
            self.work += (engine.evaluations - before) * engine.work_per_evaluation + _CALL_WORK
            if not self.spins:
                engine.penalty = min(balanced_penalty(engine), 1e4)

    def _certify(self) -> None:
        self.bound = min(self.bound, self.engine.dual().best(self.chance, self.request.clock).value)
        self.work += 4 * _CALL_WORK + self.sub.size**2 * 40

    def _separate(self, essential: bool) -> None:
        for family, prices in self._priced():
            if family.essential == essential:
                family.separate(self.engine.vectors, prices, self.pace.least_violation)

    def _renew(self) -> None:
        engine = self.engine
        prices = np.concatenate([family.renew(own) for family, own in self._priced()])
        vectors = engine.vectors
        if self.rounds % 4 == 3 and vectors.shape[1] < 64 and rank_is_used_up(vectors):
            vectors = padded(vectors, vectors.shape[1] + 8, self.request.rng, 0.05)
        self.engine = Lagrangian(self._program(), vectors, prices, engine.bound_multipliers, engine.penalty)
        self.work += 3 * _CALL_WORK

    def run(self, patience: float) -> None:
        """Tighten until the bound reaches the cutoff, or until progress says that it won't."""
        request, pace = self.request, self.pace
        large = self.sub.size > DENSE_ORDER
        estimates: list[float] = []
        failures = 0
        while self.rounds < _MOST_ROUNDS * patience * (_LARGE_ROOT_PATIENCE if large and not request.depth else 1):
            self.rounds += 1
            self._iterate(pace.steps * (4 if large else 1), pace.evaluations * (1 + min(failures, 4) + large))
            request.report(self.bound)
            if self.rounds in _ROUNDING_ROUNDS:
                self.work += request.round_from(self.engine.vectors)
            self._separate(essential=True)
            estimate = self.engine.estimate() if self.spins else self.engine.dual().estimate
            estimates.append(estimate)
            target = request.cutoff()
            if large:
                self._certify()
            elif estimate < target:
                self._certify_under(target - _UNDER_TARGET * (target - estimate))
                failures += 1
            if self.bound <= target:
                return
            hopeless = self._out_of_reach(estimates, target, patience * (1 + 30 * large))
            if request.clock.expired or failures > 12 or hopeless:
                break
            if not (estimate < target and self.spins):  # that needs accuracy, and more cuts would only disturb it
                self._separate(essential=False)
            self._renew()
        if not self.engine.evaluations:
            self._iterate(1, pace.evaluations)
        if not large:
            self._certify()

    def _certify_under(self, target: float) -> None:
        self.work += 3 * _CALL_WORK
        if (bound := self.engine.dual().within(target, self.chance, self.request.clock)) is not None:
            self.bound = bound.value

    def _out_of_reach(self, estimates: list[float], target: float, patience: float) -> bool:
        if len(estimates) < 3:
            return False
        fall = (estimates[-3] - estimates[-1]) / 2
        return max(fall, 0 if self.spins else -fall) * _HORIZON * patience < estimates[-1] - target

    def split(self) -> Split:
        """At the mean of the variable whose spread around its mean carries the most weight."""
        vectors = self.engine.vectors
        mean = vectors @ vectors[0]
        spread = np.maximum(squared_norms(vectors) - mean**2, 0)
        if self.spins:
            centred = vectors - np.outer(mean, vectors[0])
            score = spread * np.einsum("ij,ij->i", centred @ (centred.T @ centred), centred)
        else:
            radius = np.append(0, self.sub.radius[self.sub.free])
            score = (spread + _LEAST_SPREAD) * (self._weights() + _LEAST_WEIGHT * radius)
        k = 1 + int(np.argmax(score[1:]))
        warm = _Warm(self.sub.vectors_out(vectors), tuple(family.legacy(prices) for family, prices in self._priced()))
        return Split(int(self.sub.free[k - 1]), float(mean[k]), warm)

    def _weights(self) -> Array:
        """Each variable's part in the products of the objective and of the priced rows."""
        sdp = self.engine.sdp
        rows = self._essential_rows()
        count = self.sub.size
        prices = np.abs(self.engine.multipliers[rows.row_of_entry]) + _LEAST_WEIGHT
        priced = prices * np.abs(rows.coefficient) * (rows.left > 0)
        weight = abs(sdp.couplings) @ np.append(0, np.ones(count - 1)) + np.abs(sdp.diagonal)
        return np.asarray(weight + np.bincount(rows.left, priced, count) + np.bincount(rows.right, priced, count))

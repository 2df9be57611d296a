"""Bounding one box by an engine on Z, with the cuts renewed between its rounds."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...relaxation.general.certificate import FACTORED, Certificate, priced_matrix
from ...relaxation.general.engine import Engine, Handover
from ...relaxation.general.lifting import Lifting
from ...relaxation.general.low_rank import LowRank
from ...relaxation.general.splitting import Splitting
from ...relaxation.sdp import Rows
from ...runtime.arrays import Array
from ..family import Legacy
from .cliques import Cliques
from .integer_gaps import IntegerGaps
from .pool import Pool
from .products import Products
from .request import Request, Verdict
from .tangents import Tangents

POOLS: Sequence[type[Pool]] = (Products, Cliques, IntegerGaps, Tangents)
ENGINES: dict[str, Callable[..., Engine]] = {"lowrank": LowRank, "splitting": Splitting}

_MOST_ROUNDS = 60
_ROUNDING_ROUNDS = (2, 8, 24, 64)
_HORIZON = 6  # rounds: a node that would need more at its present pace is split instead
_LEAST_VIOLATION = 0.02
_LEAST_VIOLATION_ON_INTERVALS = 1e-4
_MOST_FAILURES = 12  # of a certificate that the estimate had promised
_SET_UP_WORK = 1.5e6  # rough nanoseconds
_LATE_ORDER = 500  # a larger certificate is not started once the time is up


@dataclass(frozen=True)
class LiftedWarm:
    """`legacies` has the model's own rows first, and then one for each pool."""

    handover: Handover
    legacies: tuple[Legacy, ...]

    @property
    def nbytes(self) -> int:
        return self.handover.nbytes + sum(legacy.nbytes for legacy in self.legacies) + 2000


def bound_lifted(request: Request, engine: str) -> Verdict:
    lifting = Lifting(request.layout, request.lower, request.upper)
    if lifting.face.misses_the_box():
        return Verdict(-math.inf, _SET_UP_WORK, certificate=FACTORED)
    bounding = _Bounding(request, lifting, "splitting" if len(lifting.outside) and engine == "lowrank" else engine)
    bounding.run()
    return bounding.verdict()


class _Bounding:
    def __init__(self, request: Request, lifting: Lifting, engine: str) -> None:
        self.request = request
        self.lifting = lifting
        warm = request.warm if isinstance(request.warm, LiftedWarm) else None
        own, *legacies = warm.legacies if warm else [Legacy()] * (1 + len(POOLS))
        self.own = lifting.quadratic_rows + lifting.linear_rows + lifting.conflict_rows(engine == "splitting")
        self.pools = [pool(lifting, legacy, request.rng) for pool, legacy in zip(POOLS, legacies, strict=True)]
        prices = np.concatenate([self._inherited(own), *(pool.first_prices for pool in self.pools)])
        self.rows = self._all_rows()
        start = warm.handover.carried(lifting) if warm else None
        self.engine = ENGINES[engine](lifting, self.rows, prices, start, request.rng)
        self.discrete = bool(request.layout.program.discrete[lifting.inside].all())
        self.certificate: Certificate | None = None
        self._spent = _SET_UP_WORK + 20 * lifting.order**2

    def _inherited(self, legacy: Legacy) -> Array:
        prices = np.zeros(len(self.own.keys))
        _, here, there = np.intersect1d(self.own.keys, legacy.members, assume_unique=True, return_indices=True)
        prices[here] = legacy.prices[there] * self.lifting.span
        return prices

    def _all_rows(self) -> Rows:
        return sum((pool.rows for pool in self.pools), self.own.rows)

    @property
    def bound(self) -> float:
        return math.inf if self.certificate is None else self.certificate.bound

    @property
    def work(self) -> float:
        return self._spent + self.engine.work + sum(pool.work for pool in self.pools)

    def _split_prices(self) -> list[Array]:
        counts = [len(self.own.rows), *(len(pool.rows) for pool in self.pools)]
        return np.split(self.engine.row_prices, np.cumsum(counts)[:-1])

    def _certify(self) -> float:
        order = self.lifting.order
        if order > _LATE_ORDER and self.request.clock.expired:
            return self.bound
        self._spent += 4e5 + 100 * order**2 + 0.4 * order**3
        certificate = Certificate(self.lifting, self.rows, self.own.slack, self.engine.prices())
        if certificate.bound < self.bound:
            self.certificate = certificate
            self.request.report(certificate.bound)
        return certificate.bound

    def run(self) -> None:
        """Tighten until the bound reaches the cutoff, or until progress says that it won't."""
        request = self.request
        engine = self.engine
        least = _LEAST_VIOLATION if self.discrete else _LEAST_VIOLATION_ON_INTERVALS
        levels: list[float] = []
        failures = 0
        for rounds in range(1, int(_MOST_ROUNDS * request.patience) + 1):
            engine.advance(1 + min(failures, 4), request.clock)
            if rounds in _ROUNDING_ROUNDS:
                self._spent += request.look_near(self.lifting.point(engine.mean()))
            estimate = engine.estimate()
            target = request.cutoff()
            promised = estimate < target
            checked = promised or engine.name != "lowrank" or (request.depth == 0 and rounds % 4 == 1)
            certified = self._certify() if checked else estimate
            if self.bound <= target:
                return
            failures += promised and engine.name == "lowrank"
            levels.append(estimate if engine.name == "lowrank" else certified)
            stopped = (
                request.clock.expired or self.work > request.most_work or failures > _MOST_FAILURES * request.patience
            )
            if stopped or self._out_of_reach(levels, target):
                break
            if not (promised and self.discrete):  # that needs accuracy, and more cuts would only disturb it
                self._renew(least)
        if not checked:
            self._certify()

    def _renew(self, least: float) -> None:
        z = self.engine.moments()
        own, *prices = self._split_prices()
        if sum([pool.separate(z, part, least) for pool, part in zip(self.pools, prices, strict=True)]):
            renewed = [pool.renew(part) for pool, part in zip(self.pools, prices, strict=True)]
            self.rows = self._all_rows()
            self.engine.renew(self.rows, np.concatenate([own, *renewed]))

    def _out_of_reach(self, levels: list[float], target: float) -> bool:
        back = max(2, len(levels) // 3)
        if len(levels) <= back:
            return False
        fall = (levels[-1 - back] - levels[-1]) / back
        distance = min(levels[-1] - target, self.lifting.span / 10)
        return (
            max(fall, -fall if len(levels) < 10 * self.request.patience else 0) * _HORIZON * self.request.patience
            < distance
        )

    def verdict(self) -> Verdict:
        request, lifting = self.request, self.lifting
        if self.bound <= request.cutoff() or request.clock.expired:
            return Verdict(self.bound, self.work, certificate=FACTORED, engine=self.engine.name)
        own, *prices = self._split_prices()
        legacies = [Legacy(self.own.keys[own != 0], (own[own != 0] / (lifting.span or 1)).astype(np.float32))]
        legacies += [pool.legacy(part) for pool, part in zip(self.pools, prices, strict=True)]
        warm = LiftedWarm(Handover.of(lifting, self.engine.state()), tuple(legacies))
        box = None if self.certificate is None else lifting.box_of(*self.certificate.ranges(request.cutoff()))
        x = lifting.point(self.engine.mean())
        return Verdict(self.bound, self.work, x, self._scores(own), box, warm, FACTORED, self.engine.name)

    def _scores(self, own_prices: Array) -> Array:
        """How much of the gap each variable's spread around its mean may stand for."""
        lifting = self.lifting
        z = self.engine.moments()
        covariance = z - np.outer(z[0], z[0])
        spread = np.maximum(covariance.diagonal(), 0)
        if lifting.on_spheres[1 : 1 + len(lifting.inside)].all():
            score = np.einsum("ij,ij->i", covariance, covariance) * spread
        else:
            rows = self.own.rows
            floor = 1e-3 * lifting.span / max(len(rows), 1)
            priced = priced_matrix(
                lifting, replace(rows, coefficient=np.abs(rows.coefficient)), np.abs(own_prices) + floor
            )[0]
            weights = np.abs(lifting.objective) + priced
            score = (weights[:, 1:] * np.abs(covariance[:, 1:])).sum(axis=1)
        scores = np.zeros(len(lifting.reach))
        scores[lifting.inside] = score[1 : 1 + len(lifting.inside)]
        return scores

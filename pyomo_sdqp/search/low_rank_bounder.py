"""Bounding one node: the low-rank engine, with cuts added and dropped between its steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..relaxation.certificate import Chance
from ..relaxation.lagrangian import Lagrangian, padded, rank_is_used_up
from ..relaxation.lowrank import balanced_penalty
from ..relaxation.sdp import Rows
from ..runtime.arrays import Array, squared_norms
from ..runtime.clock import Clock
from .cuts import NO_CUTS, cut_rows, renumbered, separate
from .subproblem import DENSE_ORDER, Subproblem

_RANK = 24
_CUTS_PER_VARIABLE = 5  # added in a round, and as many trials for larger cuts
_MOST_ROUNDS = 60
_HORIZON = 6  # rounds: a node that would need more at its present pace is split instead
_CALL_WORK = 1.5e5  # rough nanoseconds of Python around each compiled call


@dataclass(frozen=True)
class _Pace:
    penalty: float
    steps: int
    evaluations: int
    least_violation: float


_ON_SPINS = _Pace(6.0, 2, 10, 0.02)
_ON_INTERVALS = _Pace(2.0, 4, 30, 1e-5)  # no lattice helps here, so the bound must be exact to the gap


class Bounding:
    """`fixed_rows` come first in the program, then the cuts."""

    def __init__(
        self,
        sub: Subproblem,
        fixed_rows: Rows,
        cuts: Array,
        multipliers: Array,
        vectors: Array,
        chance: Chance,
        clock: Clock,
    ) -> None:
        self.sub, self.fixed_rows, self.cuts, self.chance, self.clock = sub, fixed_rows, cuts, chance, clock
        self.spins = bool(sub.ends_only.all()) and not len(fixed_rows.left)
        self.pace = _ON_SPINS if self.spins else _ON_INTERVALS
        rank = min(_RANK, 8 * math.ceil(math.sqrt(sub.size) / 3.9))
        vectors = padded(vectors, rank, chance.rng, 0.1)
        vectors = vectors + 1e-2 * chance.rng.standard_normal(vectors.shape) / math.sqrt(vectors.shape[1])
        self.engine = Lagrangian(
            sub.program(fixed_rows + cut_rows(cuts)), vectors, multipliers, None, self.pace.penalty
        )
        self.bound, self.work, self.rounds = math.inf, 0.0, 0

    def _iterate(self, steps: int, evaluations: int) -> None:
        engine = self.engine
        evaluations = int(np.clip(1e8 / engine.work_per_evaluation, 2, evaluations))
        for _ in range(steps):
            if self.clock.expired and engine.evaluations:
                return
            before = engine.evaluations
            engine.step(evaluations, 0.0 if self.spins or not before else 0.02 * engine.infeasibility)
            self.work += (engine.evaluations - before) * engine.work_per_evaluation + _CALL_WORK
            if not self.spins:
                engine.penalty = min(balanced_penalty(engine), 1e4)

    def certify(self) -> None:
        self.bound = min(self.bound, self.engine.dual().best(self.chance, self.clock).value)
        self.work += 4 * _CALL_WORK + self.sub.size**2 * 40

    def _new_cuts(self, known: Array, least: float) -> Array:
        n, vectors, rng = self.sub.size, self.engine.vectors, self.chance.rng
        if n <= DENSE_ORDER:
            self.work += n**3 / 4 + _CUTS_PER_VARIABLE * n * (300 + 4 * n) + 2 * _CALL_WORK
            return separate(vectors @ vectors.T, known, _CUTS_PER_VARIABLE * n, _CUTS_PER_VARIABLE * n, least, rng)
        found = [NO_CUTS]
        for _ in range(min(2 * n // DENSE_ORDER, 60)):  # too large to search whole: take neighbourhoods
            part = _neighbourhood(self.sub.couplings, rng)
            position = np.full(n, -1)
            position[part] = np.arange(len(part))
            inside = known[(np.append(0, position)[np.abs(known)] >= 0).all(axis=1)]
            cuts = separate(
                vectors[part] @ vectors[part].T, renumbered(inside, position), len(part), len(part), least, rng
            )
            found.append(renumbered(cuts, part))
            if self.clock.expired:
                break
        return np.concatenate(found)

    def replace_rows(self, more: Rows | None = None, least: float | None = None) -> int:
        """Drop slack cuts. Add `more` fixed rows, and cuts violated by over `least`. Returns how many cuts are new."""
        engine, first = self.engine, len(self.fixed_rows)
        active = engine.multipliers[first:] > 0
        kept = self.cuts[active]
        new = NO_CUTS if least is None else self._new_cuts(kept, least)
        self.cuts, self.fixed_rows = np.concatenate([kept, new]), self.fixed_rows + more if more else self.fixed_rows
        prices = [
            engine.multipliers[:first],
            np.zeros(len(self.fixed_rows) - first),
            engine.multipliers[first:][active],
            np.zeros(len(new)),
        ]
        vectors = engine.vectors
        if self.rounds % 4 == 3 and vectors.shape[1] < 64 and rank_is_used_up(vectors):
            vectors = padded(vectors, vectors.shape[1] + 8, self.chance.rng, 0.05)
        program = self.sub.program(self.fixed_rows + cut_rows(self.cuts))
        self.engine = Lagrangian(program, vectors, np.concatenate(prices), engine.bound_multipliers, engine.penalty)
        self.work += 3 * _CALL_WORK
        return len(new)

    def run(self, cutoff: Callable[[], float], after_round: Callable[[], Rows | None], patience: float) -> None:
        """Tighten until the bound reaches the cutoff, or until progress says that it won't.

        `after_round` may improve the incumbent, and returns rows to add.
        """
        estimates: list[float] = []
        large, failures, pace = self.sub.size > DENSE_ORDER, 0, self.pace
        while self.rounds < _MOST_ROUNDS * patience:
            self.rounds += 1
            self._iterate(pace.steps * (4 if large else 1), pace.evaluations * (1 + min(failures, 4) + large))
            more = after_round()
            estimate = self.engine.estimate() if self.spins else self.engine.dual().estimate
            target = cutoff()
            estimates.append(estimate)
            if large:
                self.certify()
            elif estimate < target:
                self.work += 3 * _CALL_WORK
                bound = self.engine.dual().within(target - 1e-3 * (target - estimate), self.chance, self.clock)
                self.bound, failures = self.bound if bound is None else bound.value, failures + 1
            if self.bound <= target:
                return
            if (
                self.clock.expired
                or failures > 12
                or self._out_of_reach(estimates, target, patience * (1 + 30 * large))
            ):
                break
            # An estimate under the target needs accuracy, and more cuts would only disturb it.
            self.replace_rows(more, None if estimate < target and self.spins else pace.least_violation)
        if not self.engine.evaluations:
            self._iterate(1, pace.evaluations)
        if not large:
            self.certify()

    def _out_of_reach(self, estimates: list[float], target: float, patience: float) -> bool:
        if len(estimates) < 3:
            return False
        fall = (estimates[-3] - estimates[-1]) / 2
        return max(fall, 0 if self.spins else -fall) * _HORIZON * patience < estimates[-1] - target

    def branching_variable(self) -> tuple[int, float]:
        """The variable whose spread around its mean carries the most weight, and that mean."""
        vectors, sdp = self.engine.vectors, self.engine.sdp
        mean = vectors @ vectors[0]
        spread = np.maximum(squared_norms(vectors) - mean**2, 0)
        if self.spins:
            centred = vectors - np.outer(mean, vectors[0])
            score = spread * np.einsum("ij,ij->i", centred @ (centred.T @ centred), centred)
        else:
            rows, count = self.fixed_rows, self.sub.size
            priced = (
                (np.abs(self.engine.multipliers[rows.row_of_entry]) + 1e-6) * np.abs(rows.coefficient) * (rows.left > 0)
            )
            weight = abs(sdp.couplings) @ np.append(0, np.ones(count - 1)) + np.abs(sdp.diagonal)
            weight = weight + np.bincount(rows.left, priced, count) + np.bincount(rows.right, priced, count)
            score = (spread + 1e-3) * (weight + 1e-6 * np.append(0, self.sub.radius[self.sub.free]))
        k = 1 + int(np.argmax(score[1:]))
        return k, float(mean[k])


def _neighbourhood(couplings: sp.csr_array, rng: np.random.Generator) -> Array:
    """Variable 0 and up to DENSE_ORDER others, found breadth first from random starts."""
    found: dict[int, None] = {0: None}
    while len(found) < DENSE_ORDER:
        queue = [int(rng.integers(1, couplings.shape[0]))]
        for i in queue:
            if i not in found and len(found) < DENSE_ORDER:
                found[i] = None
                queue += rng.permutation(couplings.indices[couplings.indptr[i] : couplings.indptr[i + 1]])[
                    :DENSE_ORDER
                ].tolist()
    return np.array(list(found))

"""Local search for spins whose constraints are written as penalties: tabu search and ejection chains, with restarts.

Each single flip violates such a constraint, so plain annealing freezes long before the rest of the objective has any
effect.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...relaxations.low_rank.softening import softened
from ...runtime.arrays import Array, Sparse
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.jit import SINGLE_LANES
from ...runtime.threads import Team
from ..interface import Heuristic, count_improvement
from .annealing import Annealer, is_better
from .ejection import COLD_RATES, HOT_RATES, EjectionChains
from .tabu import Tabu

_JOBS = 2  # when the work is fixed
_USUAL_WORK = 2.4e7  # entries that a method visits in a job
_MOST_WORK = 2e8
_VISITS = 200  # of each entry, which a large problem gets as far as _MOST_WORK allows
_VISITS_PER_PAIR = 3  # of each entry, for each pair of spins: all that a small problem needs
_MOST_HOT_SPINS = 300  # a larger problem never meets a good point by chance
_SOFT_WORK = 8e8  # rough nanoseconds
_SOFT_WEIGHT = 4.0
_SOFT_SHARE = 0.4  # of the time
_MOST_TABU_SPINS = 2000  # each flip looks at them all

penalty_tabu = component("heuristic", "penalty_tabu", lambda form: form.all_spins and form.size <= _MOST_TABU_SPINS)(
    Tabu.run
)
ejection_chains = component("heuristic", "ejection_chains", lambda form: form.all_spins)(EjectionChains.run)


def search_with_penalties(
    couplings: Sparse, start: Array, timed: bool, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    """The best spins for sᵀCs from `start` and from random restarts: after a fixed work, or when the clock ends."""
    work = math.inf if timed else _fixed_work(couplings)
    annealer = Annealer(couplings)

    def merged(points: list[Array]) -> Array:
        ranked = sorted(points, key=lambda spins: -float(spins @ (couplings @ spins)))
        return annealer.recombine(np.array(ranked, np.int8), 1, clock)

    if len(start) > _MOST_HOT_SPINS and not clock.expired:
        start = merged([start, _anneal_softened(couplings, start, rng, clock.share(_SOFT_SHARE))])

    def job(own: np.random.Generator) -> Array:
        methods = dict(_methods(couplings, work))
        lengths = {method: _luby() for method in methods}
        best = start
        while methods and (method := min(methods, key=lambda method: method.spent)).spent < work and not clock.expired:
            spins = own.choice([-1.0, 1.0], len(start)) if method.spent else best.astype(float)
            found = methods[method](method, spins, next(lengths[method]), own, clock)
            count_improvement(methods[method], is_better(couplings, found, best))
            best = merged([best, found])
        return best

    return merged(team.map(job, rng.spawn(team.size if timed else _JOBS)))


def _anneal_softened(couplings: Sparse, start: Array, rng: np.random.Generator, clock: Clock) -> Array:
    """Under a few long penalties made soft, single flips work again. A short tabu search then meets the true ones."""
    soft = softened(couplings, start * (couplings @ start.astype(float)), _SOFT_WEIGHT, rng)
    if soft is None or clock.expired:
        return start
    annealer = Annealer(soft[0], felt=soft[1] < soft[1].max())  # the anchor holds the penalties' right-hand sides
    starts = rng.choice([-1.0, 1.0], (len(start), SINGLE_LANES))
    chains = annealer.run(starts, annealer.sweeps_for(_SOFT_WORK), rng, Team(), clock.share(0.8))
    return Tabu(couplings, 1).run(chains[0].astype(float), 1, rng, clock)


def _methods(couplings: Sparse, work: float) -> Iterator[tuple[EjectionChains | Tabu, Heuristic]]:
    """Each enabled search's state, with the component that runs it."""
    size = couplings.shape[0]
    if penalty_tabu.enabled and size <= _MOST_TABU_SPINS:
        yield Tabu(couplings, work), penalty_tabu
    if ejection_chains.enabled:
        for rates in (COLD_RATES, HOT_RATES) if size <= _MOST_HOT_SPINS else (COLD_RATES,):
            yield EjectionChains(couplings, rates, work), ejection_chains


def _fixed_work(couplings: Sparse) -> float:
    usual = min(_USUAL_WORK, _VISITS_PER_PAIR * couplings.shape[0] ** 2 * couplings.nnz)
    return max(usual, min(_VISITS * couplings.nnz, _MOST_WORK))


def _luby() -> Iterator[int]:
    """1, 1, 2, 1, 1, 2, 4, ...: the restarts of Luby, Sinclair and Zuckerman, which give each length the same work."""
    for count in itertools.count(1):
        yield from (2**power for power in range((count & -count).bit_length()))

"""Local search for spins whose constraints are written as penalties: tabu search and ejection chains, with restarts.

Each single flip violates such a constraint, so plain annealing freezes long before the rest of the objective has any
effect.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...runtime.arrays import Array, Sparse
from ...runtime.clock import Clock
from ...runtime.threads import Team
from .annealing import Annealer
from .ejection import COLD_RATES, HOT_RATES, EjectionChains
from .tabu import Tabu

_JOBS = 2  # when the work is fixed
_USUAL_WORK = 2.4e7  # entries that a method visits in a job
_MOST_WORK = 2e8
_VISITS = 200  # of each entry, which a large problem gets as far as _MOST_WORK allows
_VISITS_PER_PAIR = 3  # of each entry, for each pair of spins: all that a small problem needs
_MOST_HOT_SPINS = 300  # a larger problem never meets a good point by chance
_MOST_TABU_SPINS = 2000  # each flip looks at them all


def search_with_penalties(
    couplings: Sparse, start: Array, timed: bool, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    """The best spins for sᵀCs from `start` and from random restarts: after a fixed work, or when the clock ends."""
    work = math.inf if timed else _fixed_work(couplings)
    annealer = Annealer(couplings)

    def merged(points: list[Array]) -> Array:
        ranked = sorted(points, key=lambda spins: -float(spins @ (couplings @ spins)))
        return annealer.recombine(np.array(ranked, np.int8), 1, clock)

    def job(own: np.random.Generator) -> Array:
        lengths = {method: _luby() for method in _methods(couplings, work)}
        best = start
        while (method := min(lengths, key=lambda method: method.spent)).spent < work and not clock.expired:
            spins = own.choice([-1.0, 1.0], len(start)) if method.spent else best.astype(float)
            best = merged([best, method.run(spins, next(lengths[method]), own, clock)])
        return best

    return merged(team.map(job, rng.spawn(team.size if timed else _JOBS)))


def _methods(couplings: Sparse, work: float) -> Iterator[EjectionChains | Tabu]:
    size = couplings.shape[0]
    if size <= _MOST_TABU_SPINS:
        yield Tabu(couplings, work)
    yield EjectionChains(couplings, COLD_RATES, work)
    if size <= _MOST_HOT_SPINS:
        yield EjectionChains(couplings, HOT_RATES, work)


def _fixed_work(couplings: Sparse) -> float:
    usual = min(_USUAL_WORK, _VISITS_PER_PAIR * couplings.shape[0] ** 2 * couplings.nnz)
    return max(usual, min(_VISITS * couplings.nnz, _MOST_WORK))


def _luby() -> Iterator[int]:
    """1, 1, 2, 1, 1, 2, 4, ...: the restarts of Luby, Sinclair and Zuckerman, which give each length the same work."""
    for count in itertools.count(1):
        yield from (2**power for power in range((count & -count).bit_length()))

"""The search for the best spins: how its work is shared between the methods."""

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.compiled import SINGLE_LANES
from ..runtime.threads import Team
from .anneal import BLOCKS, Annealer

_RESERVE_PER_WORK = 30e-9  # seconds kept back for each chain and unit of a sweep's work
_INSTANT = 1e-9  # seconds, in place of none


def best_spins(
    couplings: sp.csr_array, starts: list[Array], work: float | None, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    if not couplings.nnz:
        return starts[0]
    annealer = Annealer(couplings)
    size = couplings.shape[0]
    count = SINGLE_LANES * (team.size if work is None else BLOCKS)
    spins = np.column_stack([starts[k % len(starts)] for k in range(count)])
    sweeps = None if work is None else int(np.clip(work / annealer.sweep_work, 50, 50 + size * size // 8))
    # A timed run keeps back what recombination will take.
    reserve = min(0.3, count * _RESERVE_PER_WORK * annealer.sweep_work / max(clock.remaining, _INSTANT))
    population = annealer.run(spins, sweeps, rng, team, clock.share(1 - reserve))
    if work is not None and annealer.sweep_work > 3e5:
        return annealer.recombine(population[:8], 1, clock)
    return annealer.recombine(population, 4, clock)

"""Tabu search by single flips of spins, for problems with penalties.

Among flips that violate equally many penalties it takes the best for the rest of the objective, however small that is.
So unlike annealing it is guided even far from the feasible points.
"""

import math

import numpy as np

from ...runtime.arrays import Array, Compressed, Sparse, compressed
from ...runtime.clock import Clock
from ...runtime.jit import kernel
from .ejection import CALL_WORK

_PHASE = 5  # flips for each spin, between kicks
_PHASES = 8  # in the shortest run
_TENURES = (4, 10, 30)  # a flipped spin is tabu for up to one of these many flips
_KICK = 0.7  # the most random flips in a kick, for each spin


class Tabu:
    """Maximises sᵀCs over s = ±1. `spent` counts the entries visited, and runs end when it reaches `work`."""

    def __init__(self, couplings: Sparse, work: float) -> None:
        self._couplings = couplings
        self._rows = compressed(couplings)
        self._work = work
        self.spent = 0

    def run(self, spins: Array, length: int, rng: np.random.Generator, clock: Clock) -> Array:
        """Phases of search with random flips after each, for `length` shortest runs. Returns the best spins met."""
        size = len(spins)
        gains = -spins * (self._couplings @ spins)
        best = spins.copy()
        shortfall = 0.0
        for _ in range(length * _PHASES):
            if self.spent >= self._work or clock.expired:
                break
            longest = min(_TENURES[rng.integers(len(_TENURES))], size // 2)
            tenures = rng.integers(1, longest + 1, _PHASE * size)
            kicks = rng.integers(size, size=math.ceil(_KICK * size * rng.random()))
            shortfall = _phase(self._rows, spins, gains, best, shortfall, tenures, kicks)
            self.spent += len(tenures) * (size + self._couplings.nnz // size) + CALL_WORK
        return best


@kernel
def _phase(
    couplings: Compressed, spins: Array, gains: Array, best: Array, shortfall: float, tenures: Array, kicks: Array
) -> float:
    """A flip for each tenure, and then the kicks. Returns how far the spins are behind `best`."""
    starts, indices, data = couplings
    size = len(spins)
    tabu_until = np.zeros(size, np.int64)
    for step in range(len(tenures) + len(kicks)):
        i = 0
        if step < len(tenures):
            gain = -np.inf
            for j in range(size):
                if gains[j] > gain and (tabu_until[j] <= step or gains[j] > shortfall):
                    i = j
                    gain = gains[j]
            tabu_until[i] = step + 1 + tenures[step]
        else:
            i = kicks[step - len(tenures)]
        push = 2 * spins[i]
        for p in range(starts[i], starts[i + 1]):
            gains[indices[p]] += push * data[p] * spins[indices[p]]
        shortfall -= gains[i]
        gains[i] = -gains[i]
        spins[i] = -spins[i]
        if shortfall < 0:
            shortfall = 0.0
            for j in range(size):
                best[j] = spins[j]
    return shortfall

"""Annealing by ejection chains.

A move flips one spin and then, greedily, those that make up for it: a swap for a cardinality or a one-hot row, four
flips for an assignment. The move is judged as a whole, so the penalty's size doesn't matter to it.
"""

import math

import numpy as np

from ...runtime.arrays import Array, Sparse, compressed
from ...runtime.clock import Clock
from ...runtime.jit import kernel

COLD_RATES = (0.2, 0.005)  # the share of losing moves that are taken, first and last: the temperature is steered to it
HOT_RATES = (0.6, 0.1)  # where rows overlap, good points lie far apart, and the way between them breaks rows
CALL_WORK = 15_000  # entries that could be visited while Python prepares a kernel's call

_LONGEST = 12  # flips in a move
_PLATEAU = 0.5  # a move goes on by a flip that loses at most this share of what it has lost so far
_RECOVERED = 0.25  # a move that has won back all but this share of its deepest loss is complete
_ROUNDING = 1e-9  # a loss under this share of the deepest is only rounding
_FIRST_TEMPERATURE = 0.01  # of the median coupling; steering soon forgets it
_SHORTEST_RUN = 0.3  # sweeps for each spin
_CHUNKS = 8  # of a run, at the least
_CHUNK_WORK = 1e7  # entries visited between looks at the clock


class EjectionChains:
    """Maximises sᵀCs over s = ±1. `spent` counts the entries visited, and runs end when it reaches `work`."""

    def __init__(self, couplings: Sparse, rates: tuple[float, float], work: float) -> None:
        self._couplings = couplings
        self._rows = compressed(couplings)
        self._rates = rates
        self._work = work
        self._first_temperature = _FIRST_TEMPERATURE * float(
            np.median(np.abs(couplings.data[:: 1 + couplings.nnz // 10_000]))
        )
        self._move_work = 2 * _LONGEST * couplings.nnz / couplings.shape[0]  # a guess, until it is measured
        self.spent = 0

    def run(self, spins: Array, length: int, rng: np.random.Generator, clock: Clock) -> Array:
        """Cool once, over `length` shortest runs, or faster if work or time is short. Returns the best spins met."""
        size = len(spins)
        moves = length * math.ceil(_SHORTEST_RUN * size) * size
        allowance = self._work - self.spent
        steering = 1 / math.sqrt(min(moves, allowance / self._move_work + size))  # steadier in a long run
        gains = -spins * (self._couplings @ spins)
        best = spins.copy()
        state = np.array([self._first_temperature, 0.0])
        first_rate, last_rate = self._rates
        span = clock.remaining
        done = 0
        progress = 0.0
        while progress < 1 and not clock.expired:
            count = 1 + int(min(moves / _CHUNKS, min(_CHUNK_WORK, allowance / _CHUNKS) / self._move_work))
            rates = first_rate * (last_rate / first_rate) ** np.minimum(progress + np.arange(count) / moves, 1)
            noise = rng.standard_exponential(count)
            spent = _moves(*self._rows, spins, gains, best, done % size, noise, rates, steering, state)
            self.spent += spent + CALL_WORK
            self._move_work = spent / count
            done += count
            if math.isfinite(allowance):
                progress = max(done / moves, 1 - (self._work - self.spent) / allowance)
            else:
                progress = max(done / moves, 1 - clock.remaining / span)
        return best


@kernel
def _moves(
    starts: Array,
    indices: Array,
    data: Array,
    spins: Array,
    gains: Array,
    best: Array,
    first: int,
    noise: Array,
    rates: Array,
    steering: float,
    state: Array,
) -> int:
    """A move from each spin in turn. `state` is the temperature, and how far the spins are behind `best`.

    A move is tried on copies of the gains that it touches, so there is nothing to undo. Returns the entries visited.
    """
    size = len(spins)
    temperature = state[0]
    shortfall = state[1]
    trial = np.empty(size)
    stamp = np.empty(size, np.int64)
    for j in range(size):
        stamp[j] = -1
    touched = np.empty(size, np.int64)
    chain = np.empty(_LONGEST, np.int64)
    work = 0
    next_record = 0
    for move in range(len(noise)):
        allowed = -temperature * noise[move]
        i = (first + move) % size
        stamp[i] = move
        touched[0] = i
        count = 1
        length = 0
        change = 0.0
        deepest = 0.0
        gain = gains[i]
        while True:
            change += gain
            deepest = min(deepest, change)
            if _RECOVERED * deepest < change < allowed:
                break
            chain[length] = i
            length += 1
            trial[i] = -np.inf
            push = 2 * spins[i]
            for p in range(starts[i], starts[i + 1]):
                j = indices[p]
                if stamp[j] != move:
                    stamp[j] = move
                    trial[j] = gains[j]
                    touched[count] = j
                    count += 1
                trial[j] += push * data[p] * spins[j]
            work += starts[i + 1] - starts[i] + count + _LONGEST
            gain = -np.inf
            for k in range(count):
                if trial[touched[k]] > gain:
                    i = touched[k]
                    gain = trial[i]
            if length == _LONGEST or gain <= (0.0 if change >= allowed else _PLATEAU * change):
                break
        taken = change >= allowed
        if change < _ROUNDING * deepest:
            temperature *= 1 + steering * (rates[move] - taken) / (np.sqrt(rates[move]) + steering)
        if not taken:
            continue
        for k in range(length):
            i = chain[k]
            for p in range(starts[i], starts[i + 1]):
                gains[indices[p]] += 2 * data[p] * spins[i] * spins[indices[p]]
            gains[i] = -gains[i]
            spins[i] = -spins[i]
        shortfall -= change
        if shortfall < 0 and work >= next_record:  # a large problem sets records too often to copy each
            shortfall = 0.0
            next_record = work + size // 8
            for j in range(size):
                best[j] = spins[j]
    state[0] = temperature
    state[1] = shortfall
    return work

"""Annealing by ejection chains, for spins that penalties wall in.

Where a row is written as a penalty, each single flip breaks it, and plain annealing freezes long before it feels the
rest of the objective. Here a move flips one spin and then, greedily, those that make up for it: a swap for a
cardinality or a one-hot row, four flips for an assignment. The move is judged as a whole.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..runtime.arrays import Array, Sparse, compressed
from ..runtime.clock import Clock
from ..runtime.compiled import kernel
from ..runtime.threads import Team
from .anneal import Annealer

_LONGEST = 12  # flips in a move
_PLATEAU = 0.5  # a move goes on by a flip that loses at most this share of what it has lost so far
_MENDED = 0.25  # a move that has won back all but this share of its deepest loss is complete
_LEVEL = 1e-9  # a loss under this share of the deepest is only rounding
_FIRST_RATE = 0.2  # the share of losing moves that are taken, to which the temperature is steered
_LAST_RATE = 0.005
_STEERING = 1.0  # over the root of a run's moves, so that a long run's temperature is steady
_FIRST_HEAT = 0.01  # of the median coupling; steering soon forgets it
_SHORTEST_RUN = 0.3  # sweeps for each spin
_CHUNKS = 8  # of a run, at the least
_CHUNK_WORK = 1e7  # entries visited between looks at the clock
_JOBS = 2  # when the work is fixed
_USUAL_WORK = 3e7  # entries that a job visits
_MOST_WORK = 3e8
_VISITS = 200  # of each entry, which a large problem gets as far as _MOST_WORK allows
_VISITS_PER_SPIN = 50  # which is all that a small problem needs


def eject(couplings: Sparse, start: Array, timed: bool, rng: np.random.Generator, team: Team, clock: Clock) -> Array:
    """The best spins for sᵀCs from `start` and from random restarts: after a fixed work, or when the clock ends."""
    work = math.inf if timed else _fixed_work(couplings)
    annealer = Annealer(couplings)

    def merged(points: list[Array]) -> Array:
        ranked = sorted(points, key=lambda spins: -float(spins @ (couplings @ spins)))
        return annealer.recombine(np.array(ranked, np.int8), 1, clock)

    def job(own: np.random.Generator) -> Array:
        search = _Search(couplings, work, own, clock)
        best = start
        spins = start.astype(float)
        for multiple in _luby():
            if search.is_over:
                break
            best = merged([best, search.run(spins, multiple * math.ceil(_SHORTEST_RUN * len(start)))])
            spins = own.choice([-1.0, 1.0], len(start))
        return best

    return merged(team.map(job, rng.spawn(team.size if timed else _JOBS)))


def _fixed_work(couplings: Sparse) -> float:
    usual = min(_USUAL_WORK, _VISITS_PER_SPIN * couplings.shape[0] * couplings.nnz)
    return max(usual, min(_VISITS * couplings.nnz, _MOST_WORK))


def _luby() -> Iterator[int]:
    """1, 1, 2, 1, 1, 2, 4, ...: the restarts of Luby, Sinclair and Zuckerman, which give each length the same work."""
    for count in itertools.count(1):
        yield from (2**power for power in range((count & -count).bit_length()))


class _Search:
    """One job's runs, and what is left of its work."""

    def __init__(self, couplings: Sparse, work: float, rng: np.random.Generator, clock: Clock) -> None:
        self._couplings = couplings
        self._rows = compressed(couplings)
        self._work = work
        self._rng = rng
        self._clock = clock
        self._first_heat = _FIRST_HEAT * float(np.median(np.abs(couplings.data[:: 1 + couplings.nnz // 10_000])))
        self._move_work = 2 * _LONGEST * couplings.nnz / couplings.shape[0]  # a guess, until it is measured

    @property
    def is_over(self) -> bool:
        return self._work <= 0 or self._clock.expired

    def run(self, spins: Array, sweeps: int) -> Array:
        """Cool once, sooner than in `sweeps` if the work or the clock would end first. Returns the best spins met."""
        size = len(spins)
        moves = sweeps * size
        steering = _STEERING / math.sqrt(min(moves, self._work / self._move_work + size))
        gains = -spins * (self._couplings @ spins)
        best = spins.copy()
        state = np.array([self._first_heat, 0.0])
        allowance = self._work
        span = self._clock.remaining
        done = 0
        progress = 0.0
        while progress < 1 and not self.is_over:
            count = 1 + int(min(moves / _CHUNKS, min(_CHUNK_WORK, allowance / _CHUNKS) / self._move_work))
            ahead = np.minimum(progress + np.arange(count) / moves, 1)
            rates = _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** ahead
            noise = self._rng.standard_exponential(count)
            spent = _moves(*self._rows, spins, gains, best, done % size, noise, rates, steering, state)
            self._work -= spent
            self._move_work = spent / count
            done += count
            progress = max(done / moves, _used(self._work, allowance))
            if math.isinf(allowance):
                progress = max(progress, _used(self._clock.remaining, span))
        return best


def _used(left: float, whole: float) -> float:
    return 0.0 if math.isinf(whole) else 1 - left / whole if whole else 1.0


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
            if _MENDED * deepest < change < allowed:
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
        if change < _LEVEL * deepest:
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

"""Simulated annealing on spins, sixteen chains to a vector register, and recombination of the results."""

import numpy as np

from ...runtime.arrays import TINY, Array, Sparse, compressed, with_data
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.components import component
from ...runtime.jit import (
    SINGLE_LANES,
    aligned_copy,
    kernel,
    load,
    negate_where_less,
    splat,
    store,
    times,
    weighted_rows,
)
from ...runtime.threads import Team
from ..interface import count_improvement

_NOISE = 2**13
_LEAST_SWEEPS = 50
_HOT = 0.33  # temperatures, as fractions of the geometric mean of a row's norm and a typical one's
_COLD = 0.05


class Annealer:
    """Maximises sᵀCs over s = ±1, for a symmetric C with a zero diagonal."""

    def __init__(self, couplings: Sparse, felt: Array | float = 1.0) -> None:
        """Temperatures follow the rows' norms. Where `felt` is 0, that spin's couplings cancel, and don't count."""
        self._couplings = couplings
        self._exact = compressed(couplings)
        largest = float(np.abs(couplings.data).max())  # a contracted graph may hold only weights whose squares vanish
        squares = with_data(couplings, (couplings.data / largest) ** 2)
        norms = largest * np.sqrt(squares @ np.full(couplings.shape[0], felt, float))
        typical = float(np.median(norms[norms > 0]))
        # Heavy vertices would freeze long before light ones. Dividing a row is the same as heating its vertex.
        heats = np.repeat(np.sqrt(typical) * np.sqrt(np.maximum(norms, TINY)), np.diff(couplings.indptr))
        self._single = compressed(with_data(couplings, couplings.data / heats), np.float32)
        sample = np.abs(couplings.data[:: 1 + couplings.nnz // 10_000])
        self._frozen = min(_COLD / 2, 0.1 * float(np.quantile(sample, 0.1)) / typical)
        self.sweep_work = 0.8 * couplings.nnz + 4.0 * couplings.shape[0]

    def sweeps_for(self, work: float) -> int:
        return int(np.clip(work / self.sweep_work, _LEAST_SWEEPS, _LEAST_SWEEPS + self._couplings.shape[0] ** 2 // 8))

    def _temperatures(self, progress: Array) -> Array:
        """Linear through the freezing range, then a short geometric tail for the weakest couplings."""
        tail = _COLD * (self._frozen / _COLD) ** np.clip((progress - 0.95) / 0.05, 0, 1)
        return np.where(progress < 0.95, _HOT + (_COLD - _HOT) * progress / 0.95, tail)

    def run(self, starts: Array, sweeps: int | None, rng: np.random.Generator, team: Team, clock: Clock) -> Array:
        """`cool` as the component `annealing`. If that is disabled, the starts come back, ranked."""
        if not annealing.enabled:
            return self._ranked(starts.astype(np.float32))
        chains = annealing(self, starts, sweeps, rng, team, clock)
        count_improvement(annealing, is_better(self._couplings, chains[0], starts[:, 0]))
        return chains

    def cool(self, starts: Array, sweeps: int | None, rng: np.random.Generator, team: Team, clock: Clock) -> Array:
        """Anneal each block of sixteen columns, for `sweeps` or else until the clock ends. Returns the best first."""
        blocks = np.split(starts, starts.shape[1] // SINGLE_LANES, axis=1)
        chunk = int(np.clip(CHUNK_WORK / self.sweep_work, 1, 2000))

        def anneal(job: tuple[Array, np.random.Generator]) -> Array:
            spins = aligned_copy(job[0], np.float32)
            rng = job[1]
            done = 0
            began = clock.elapsed
            span = clock.remaining
            pace = 0.0
            while not clock.expired and (sweeps is None or done < sweeps):
                by_time = (clock.elapsed - began) / span
                count = (chunk if done else 1) if sweeps is None else min(chunk, sweeps - done)
                steps = np.arange(count)
                progress = by_time + pace * steps if sweeps is None else (done + steps + 1) / sweeps
                if sweeps is not None and done and by_time > 0.2:  # the clock will end this run: cool in time
                    progress = np.maximum(progress, by_time + pace * steps)
                noise = rng.standard_exponential((1, _NOISE + SINGLE_LANES), dtype=np.float32)
                _metropolis(*self._single, spins, self._temperatures(progress), noise, int(rng.integers(2**32)))
                done += count
                pace = (clock.elapsed - began) / span / done
            _metropolis(*self._single, spins, np.zeros(4), np.zeros((1, _NOISE + SINGLE_LANES), np.float32), 0)
            return spins

        return self._ranked(np.hstack(team.map(anneal, zip(blocks, rng.spawn(len(blocks)), strict=True))))

    def _ranked(self, spins: Array) -> Array:
        values = np.einsum("ij,ij->j", self._couplings @ spins, spins)
        return np.ascontiguousarray(spins.T[np.argsort(-values, kind="stable")], dtype=np.int8)

    def recombine(self, population: Array, passes: int, clock: Clock) -> Array:
        """Improve the first member by flipping the connected pieces where another member differs, if that gains."""
        best = population[0].copy()
        seen = np.empty(population.shape[1], bool)
        queue = np.empty(population.shape[1], int)
        for _ in range(passes):
            gain = 0.0
            for other in population[1:]:
                if clock.expired:
                    return best
                gain += _adopt_pieces(*self._exact, best, other, seen, queue)
            if gain <= 0:
                break
        return best


annealing = component("heuristic", "annealing")(Annealer.cool)


def is_better(couplings: Sparse, spins: Array, other: Array) -> bool:
    """Is sᵀCs > tᵀCt? For a symmetric C their difference is (s − t)ᵀC(s + t)."""
    return bool((spins - other) @ (couplings @ (spins + other).astype(float)) > 0)


@kernel
def _metropolis(
    starts: Array, indices: Array, data: Array, spins: Array, temperatures: Array, noise: Array, state: int
) -> None:
    up = splat(spins, 1.0)
    for temperature in temperatures:
        heat = splat(spins, temperature)
        for i in range(len(spins)):
            field = weighted_rows(indices, data, starts[i], starts[i + 1], spins, 0)
            state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
            threshold = times(heat, load(noise, 0, (state >> 16) & (_NOISE - 1)))
            # A spin flips if spin·field < threshold. Written as a flip, that becomes a masked store, which is slow.
            store(spins, i, 0, negate_where_less(up, field, times(load(spins, i, 0), threshold)))


@kernel
def _adopt_pieces(
    starts: Array, indices: Array, data: Array, best: Array, other: Array, seen: Array, queue: Array
) -> float:
    """Flip each connected piece of agreement or of disagreement with `other` whose boundary gains by it."""
    gained = 0.0
    for relation in (-1, 1):
        for i in range(len(best)):
            seen[i] = best[i] * other[i] != relation
        for first in range(len(best)):
            if seen[first]:
                continue
            seen[first] = True
            queue[0] = first
            taken = 0
            added = 1
            gain = 0.0
            while taken < added:
                i = queue[taken]
                taken += 1
                for p in range(starts[i], starts[i + 1]):
                    j = indices[p]
                    if best[j] * other[j] != relation:
                        gain -= data[p] * best[i] * best[j]
                    elif not seen[j]:
                        seen[j] = True
                        queue[added] = j
                        added += 1
            if gain >= 0:
                gained += gain
                for k in range(added):
                    best[queue[k]] = -best[queue[k]]
    return gained

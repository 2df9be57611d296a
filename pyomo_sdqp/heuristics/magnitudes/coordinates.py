"""Coordinate ascent for (QP)', with a noise on the gradient that fades to zero. Sign constraints hold throughout."""

import math

import numpy as np

from ...model.signs import Adjacency
from ...paper.points import PointRepair
from ...runtime.arrays import Array, Compressed, compressed, with_data
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.jit import kernel
from ..interface import count_improvement

_CHUNK_WORK = 3e7
_LEAST_NOISE = 1e-3  # of the mean: keeps some noise when most variables have none


def coordinate_search(
    point_repair: PointRepair, y: Array, sweeps: int, heat: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """`sweeps` noisy passes, then quiet ones. Variables in rows keep their magnitude."""
    if not coordinate_steps.enabled:
        return y.astype(float)
    found = coordinate_steps(point_repair, y, sweeps, heat, rng, clock)
    count_improvement(coordinate_steps, point_repair.form.value(found) > point_repair.form.value(y))
    return found


@component("heuristic", "coordinate_steps", lambda form: not form.all_spins)
def coordinate_steps(
    point_repair: PointRepair, y: Array, sweeps: int, heat: float, rng: np.random.Generator, clock: Clock
) -> Array:
    form = point_repair.form
    y = y.astype(float)
    frozen = form.squares.coupled
    inner, outer = (np.where(frozen, np.abs(y), np.sqrt(end)) for end in (form.squares.lo, form.squares.hi))
    typical = np.minimum(outer, np.maximum(np.abs(y), 1))
    noise = np.sqrt(with_data(form.couplings, form.couplings.data**2) @ typical**2)
    noise = heat * np.minimum(noise, 2 * np.median(noise) + _LEAST_NOISE * noise.mean())
    schedule = np.concatenate([np.linspace(1, 0, sweeps, endpoint=False), np.zeros(30)])
    chunk = int(np.clip(_CHUNK_WORK / (form.couplings.nnz + 2 * len(form.pairs) + 20 * form.size), 1, 10_000))
    field = form.couplings @ y
    couplings = compressed(form.couplings)
    for first in range(0, len(schedule), chunk):
        draws = rng.logistic(size=4096)
        temperatures = schedule[first : first + chunk]
        _sweeps(couplings, point_repair.adjacency, form.diagonal, inner, outer, noise, temperatures, draws, y, field)
        if clock.expired:
            break
    return y


@kernel
def _sweeps(
    couplings: Compressed,
    pairs: Adjacency,
    diagonal: Array,
    inner: Array,
    outer: Array,
    noise: Array,
    temperatures: Array,
    draws: Array,
    y: Array,
    field: Array,
) -> None:
    """Each variable has its own term, a least and a greatest magnitude, and a size of noise."""
    starts, indices, data = couplings
    pair_starts, heads, relation = pairs
    state = 0
    for temperature in temperatures:
        for i in range(len(y)):
            state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
            slope = field[i] + temperature * noise[i] * draws[state >> 20]
            up = down = True
            for p in range(pair_starts[i], pair_starts[i + 1]):
                agreement = relation[p] * y[heads[p]]
                up, down = up and agreement >= 0, down and agreement <= 0
            best = y[i]
            best_gain = diagonal[i] * y[i] ** 2 + 2 * slope * y[i]
            for side in (1.0, -1.0):
                if up if side > 0 else down:
                    peak = min(max(side * slope / -diagonal[i], inner[i]), outer[i]) if diagonal[i] < 0 else outer[i]
                    for length in (peak, inner[i]):
                        gain = diagonal[i] * length**2 + 2 * slope * side * length
                        if gain > best_gain:
                            best = side * length
                            best_gain = gain
            # Only a zero lets the neighbours change sides, so it is taken even at some loss.
            blocking = inner[i] == 0 and pair_starts[i + 1] > pair_starts[i]
            if blocking and best_gain < 2 * temperature * noise[i] * math.fabs(best) * draws[(state >> 8) & 4095]:
                best = 0.0
            if best != y[i]:
                for p in range(starts[i], starts[i + 1]):
                    field[indices[p]] += data[p] * (best - y[i])
                y[i] = best

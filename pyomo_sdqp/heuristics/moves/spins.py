"""Simulated annealing of many two-valued variables under a few linear rows, sixteen chains to a vector register.

The rows enter by an augmented Lagrangian whose penalty is too weak to stop a single flip. So they end only nearly
satisfied, and cold ejection chains repair them.
"""

import numpy as np

from ...runtime.arrays import Array, Compressed, compressed
from ...runtime.clock import Clock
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
    times_plus,
    weighted_rows,
)
from ..spins.annealing import Annealer
from .arrays import SpinModel
from .chains import COLD, anneal_chains
from .structure import ModelStructure

_NOISE = 2**13
_PROGRESS = (0.0, 0.95, 1.0)
_TEMPERATURES = (0.33, 0.05, 0.005)  # at those points, as fractions of a typical row's norm
_PENALTY = 0.005
_BURST = 10  # sweeps between changes of the multipliers
_REPAIR_SHARE = 0.1  # of the work, for each point that the annealing gives


@component("heuristic", "lagrangian_annealing", lambda s: s.suits_spins, priority=-70)
def lagrangian_annealing(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    model = structure.model
    given = np.where(structure.rounded(start) == model.upper, 1, -1)
    points = []
    for spins in _anneal(structure.spins, given, work * (1 - 2 * _REPAIR_SHARE), rng, clock):
        x = np.where(spins > 0, model.upper, model.lower)
        points.append(anneal_chains(structure.arrays, x, COLD, work * _REPAIR_SHARE, rng, clock))
    return max(points, key=lambda x: (model.accepts(x), model.value(x)))


def _anneal(problem: SpinModel, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> list[Array]:
    """Two points: the best chain, and its recombination with the others and `start`, which ignores the rows."""
    couplings, rows, low, high = problem
    size = couplings.shape[0]
    spins = aligned_copy(rng.choice([-1.0, 1.0], (size, SINGLE_LANES)), np.float32)
    spins[-1] = 1
    single, columns = compressed(couplings, np.float32), compressed(rows.T.tocsr(), np.float32)
    bursts = 1 + int(work / _BURST / (couplings.nnz + 8.0 * size + 10.0 * rows.nnz))
    schedule = np.interp(np.linspace(0, 1, bursts * _BURST), _PROGRESS, _TEMPERATURES)
    activity = rows @ spins
    excess = np.zeros_like(activity)  # the multiplier over the penalty's weight
    for temperatures in np.split(schedule, bursts):
        if clock.expired:
            break
        target = np.clip(activity + excess, low, high) - excess  # the activity at which the penalty is zero
        residual = aligned_copy(activity - target, np.float32)
        noise = rng.standard_exponential((1, _NOISE + SINGLE_LANES), dtype=np.float32)
        _sweeps(single, columns, spins, residual, temperatures, noise, int(rng.integers(2**32)))
        activity = target + residual
        excess += activity - np.clip(activity + excess, low, high)
    violated_by = activity - np.clip(activity, low, high)
    values = np.einsum("ij,ij->j", couplings @ spins, spins) - np.abs(violated_by).sum(axis=0)
    population = np.ascontiguousarray(spins.T[np.argsort(-values, kind="stable")], dtype=np.int8)
    if not couplings.data.any():
        return [population[0, :-1]]
    pool = np.vstack([population, np.append(start, 1).astype(np.int8)])
    if pool[-1] @ (couplings @ pool[-1]) > values.max():
        pool = np.roll(pool, 1, axis=0)
    merged = Annealer(couplings).recombine(pool, 2, clock)
    return [population[0, :-1], merged[:-1] * merged[-1]]


@kernel
def _sweeps(
    couplings: Compressed,
    columns: Compressed,
    spins: Array,
    residual: Array,
    temperatures: Array,
    noise: Array,
    state: int,
) -> None:
    """`spins` and the rows' `residual` have one column for each chain."""
    starts, indices, data = couplings
    row_starts, rows, slopes = columns
    for temperature in temperatures:
        heat = splat(spins, temperature)
        for i in range(len(spins) - 1):
            field = weighted_rows(indices, data, starts[i], starts[i + 1], spins, 0)
            spin = load(spins, i, 0)
            for p in range(row_starts[i], row_starts[i + 1]):
                others = times_plus(splat(spins, -slopes[p]), spin, load(residual, rows[p], 0))
                store(residual, rows[p], 0, others)
                field = times_plus(splat(spins, -_PENALTY * slopes[p]), others, field)
            state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
            threshold = times(heat, load(noise, 0, (state >> 16) & (_NOISE - 1)))
            spin = negate_where_less(spin, times(spin, field), threshold)
            store(spins, i, 0, spin)
            for p in range(row_starts[i], row_starts[i + 1]):
                store(residual, rows[p], 0, times_plus(splat(spins, slopes[p]), spin, load(residual, rows[p], 0)))

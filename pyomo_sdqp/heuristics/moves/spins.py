"""Simulated annealing of many two-valued variables under a few linear rows, sixteen chains to a vector register.

The rows enter by an augmented Lagrangian whose penalty is too weak to stop a single flip. So they end only nearly
satisfied, and the caller repairs them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.model import Model
from ...runtime.arrays import Array, Compressed, Sparse, compressed, diagonal_matrix, off_diagonal, row_sums, with_data
from ...runtime.clock import Clock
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

_NOISE = 2**13
_PROGRESS = (0.0, 0.95, 1.0)
_TEMPERATURES = (0.33, 0.05, 0.005)  # at those points, as fractions of a typical row's norm
_PENALTY = 0.005
_BURST = 10  # sweeps between changes of the multipliers
_DENORMAL = 1e-20  # smaller couplings would slow float32 arithmetic


class _Replicas(NamedTuple):
    """One column for each chain. `residual` is each row's activity, less that at which its penalty is zero."""

    spins: Array
    residual: Array
    noise: Array


@dataclass(frozen=True)
class SpinModel:
    """Maximise sᵀ·couplings·s with low ≤ rows·s ≤ high. The last spin stays at 1, and carries the linear terms."""

    couplings: Sparse
    rows: Sparse
    low: Array
    high: Array

    @classmethod
    def of(cls, model: Model) -> "SpinModel":
        """For two-valued variables and linear rows."""
        middle, half = (model.lower + model.upper) / 2, (model.upper - model.lower) / 2
        couplings = off_diagonal(model.objective.shifted(middle, half).bordered())
        norms = np.sqrt(row_sums(with_data(couplings, couplings.data**2)))
        scaled = couplings.data / (np.median(norms[norms > 0]) if norms.any() else 1.0)
        a = (model.rows.a @ diagonal_matrix(half)).tocsr()
        sizes = np.sqrt(row_sums(with_data(a, a.data**2)) / np.maximum(np.diff(a.indptr), 1))
        sizes[sizes == 0] = 1
        rows = sp.hstack([diagonal_matrix(1 / sizes) @ a, sp.csr_array((len(sizes), 1))], format="csr")
        low, high = ((side - model.rows.a @ middle) / sizes for side in (model.rows.low, model.rows.high))
        return cls(with_data(couplings, scaled * (np.abs(scaled) > _DENORMAL)), rows, low, high)

    def anneal(self, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> list[Array]:
        """Two points: the best chain, and its recombination with the others and `start`, which ignores the rows."""
        size = self.couplings.shape[0]
        spins = aligned_copy(rng.choice([-1.0, 1.0], (size, SINGLE_LANES)), np.float32)
        spins[-1] = 1
        couplings, columns = compressed(self.couplings, np.float32), compressed(self.rows.T.tocsr(), np.float32)
        bursts = 1 + int(work / _BURST / (self.couplings.nnz + 8.0 * size + 10.0 * self.rows.nnz))
        schedule = np.interp(np.linspace(0, 1, bursts * _BURST), _PROGRESS, _TEMPERATURES)
        activity = self.rows @ spins
        excess = np.zeros_like(activity)  # the multiplier over the penalty's weight
        for temperatures in np.split(schedule, bursts):
            if clock.expired:
                break
            target = np.clip(activity + excess, self.low[:, None], self.high[:, None]) - excess
            noise = rng.standard_exponential((1, _NOISE + SINGLE_LANES), dtype=np.float32)
            replicas = _Replicas(spins, aligned_copy(activity - target, np.float32), noise)
            _sweeps(couplings, columns, replicas, temperatures, int(rng.integers(2**32)))
            activity = target + replicas.residual
            excess += activity - np.clip(activity + excess, self.low[:, None], self.high[:, None])
        violated_by = activity - np.clip(activity, self.low[:, None], self.high[:, None])
        values = np.einsum("ij,ij->j", self.couplings @ spins, spins) - np.abs(violated_by).sum(axis=0)
        population = np.ascontiguousarray(spins.T[np.argsort(-values, kind="stable")], dtype=np.int8)
        if not self.couplings.data.any():
            return [population[0, :-1]]
        pool = np.vstack([population, np.append(start, 1).astype(np.int8)])
        if pool[-1] @ (self.couplings @ pool[-1]) > values.max():
            pool = np.roll(pool, 1, axis=0)
        merged = Annealer(self.couplings).recombine(pool, 2, clock)
        return [population[0, :-1], merged[:-1] * merged[-1]]


@kernel
def _sweeps(couplings: Compressed, columns: Compressed, replicas: _Replicas, temperatures: Array, state: int) -> None:
    spins, residual = replicas.spins, replicas.residual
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
            threshold = times(heat, load(replicas.noise, 0, (state >> 16) & (_NOISE - 1)))
            spin = negate_where_less(spin, times(spin, field), threshold)
            store(spins, i, 0, spin)
            for p in range(row_starts[i], row_starts[i + 1]):
                store(residual, rows[p], 0, times_plus(splat(spins, slopes[p]), spin, load(residual, rows[p], 0)))

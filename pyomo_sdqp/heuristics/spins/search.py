"""Chooses between plain annealing and region moves for a problem on spins, and shares out the work."""

import math

import numpy as np
import scipy.sparse as sp

from ...model.graph import Graph
from ...paper.form import Form
from ...runtime.arrays import TINY, Array, row_sums, with_data
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.jit import SINGLE_LANES
from ...runtime.threads import Team
from ..interface import count_improvement
from .annealing import Annealer, is_better
from .regions import mix, random_spins, reduce

_RESERVE_PER_WORK = 30e-9  # seconds kept back for each chain and unit of a sweep's work
_INSTANT = 1e-9  # seconds, in place of none
_BLOCKS = 2  # of sixteen chains, when the work is fixed

_LEAST_SIZE = 48  # smaller problems need no regions
_MOST_NEIGHBOURS = 24  # that matter to a typical vertex: with more, good points share no regions
_MOST_ENTRIES = 2e6  # a contraction can't be interrupted
_WORK_PER_ENTRY = 50.0  # the least that is worth adding contractions to
_ENTRIES_PER_SECOND = 5e5  # for one round through all its levels

_SPARSE_EFFORT = 1.5  # times the work, for the rounds' first anneals together
_SWEEPS_PER_SPIN = 10  # beyond this, another round gains more than a slower anneal
_GROWTH = 1.5  # of the sweeps, from one timed round to the next
_LEAST_ROUNDS = 3  # in a timed search
_ANNEAL_SHARE = 0.75  # of the time left, for a round's first anneal
_ROUNDS_SHARE = 0.98  # of the time: the rest is for mixing the threads' points


def best_spins(
    couplings: sp.csr_array, starts: list[Array], work: float | None, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    """Maximises sᵀCs with `work` rough nanoseconds for each block of chains, or else until the clock ends."""
    if not couplings.data.any():
        return starts[0]
    count = SINGLE_LANES * (team.size if work is None else _BLOCKS)
    spins = np.column_stack([starts[k % len(starts)] for k in range(count)])
    by_work = math.inf if work is None else work / _WORK_PER_ENTRY
    is_affordable = couplings.nnz <= min(by_work, _ENTRIES_PER_SECOND * clock.remaining, _MOST_ENTRIES)
    if is_affordable and regions.enabled and _has_regions(couplings):
        found = regions(couplings, spins, work, rng, team, clock)
        count_improvement(regions, is_better(couplings, found, starts[0]))
        return found
    annealer = Annealer(couplings)
    sweeps = None if work is None else annealer.sweeps_for(work)
    # A timed run keeps back what recombination will take.
    reserve = min(0.3, count * _RESERVE_PER_WORK * annealer.sweep_work / max(clock.remaining, _INSTANT))
    population = annealer.run(spins, sweeps, rng, team, clock.share(1 - reserve))
    if work is not None and annealer.sweep_work > 3e5:
        return annealer.recombine(population[:8], 1, clock)
    return annealer.recombine(population, 4, clock)


def _has_regions(couplings: sp.csr_array) -> bool:
    """Has a typical vertex few neighbours that matter? They number (Σ|w|)² / Σw², so small couplings count little."""
    if couplings.shape[0] < _LEAST_SIZE:
        return False
    sizes = np.abs(couplings.data)
    sizes /= sizes.max()
    squares = row_sums(with_data(couplings, sizes**2))
    neighbours = row_sums(with_data(couplings, sizes)) ** 2 / np.maximum(squares, TINY)
    return bool(np.median(neighbours[squares > 0]) <= _MOST_NEIGHBOURS)


def _may_have_regions(form: Form) -> bool:
    """Unless all variables are spins, the couplings of their signs depend on the point."""
    if not form.all_spins:
        return form.size >= _LEAST_SIZE
    return bool(form.couplings.nnz <= _MOST_ENTRIES and form.couplings.data.any()) and _has_regions(form.couplings)


@component("heuristic", "regions", _may_have_regions)
def regions(
    couplings: sp.csr_array, spins: Array, work: float | None, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    """Each block anneals the reduced graph again and again, and mixes the chains into its best point."""
    shrunk = reduce(Graph.of_couplings(couplings), clock)
    graph = shrunk.graph
    if not len(graph.weights):
        return shrunk.postsolve(np.ones(graph.size)).astype(np.int8)
    annealer = Annealer(graph.couplings())
    first_sweeps = _SWEEPS_PER_SPIN * graph.size
    rounds = math.inf
    if work is not None:
        total = annealer.sweeps_for(_SPARSE_EFFORT * work)
        rounds = math.ceil(total / first_sweeps)
        first_sweeps = total // rounds
    early = clock.share(_ROUNDS_SHARE)
    longest = early.remaining / (_LEAST_ROUNDS if work is None else 1)

    def search(job: tuple[Array, np.random.Generator]) -> Array:
        starts, own = job
        best = starts[:, 0]
        sweeps = first_sweeps
        done = 0
        while done < rounds and not early.expired:
            cooling = Clock(_ANNEAL_SHARE * min(longest, early.remaining), early.stop)
            chains = annealer.cool(starts, sweeps, own, Team(), cooling)
            best = mix(graph, np.vstack([best, chains]) if done else chains, sweeps, own, early)
            starts = random_spins(graph.size, own)
            done += 1
            if work is None and not cooling.expired:
                sweeps = int(_GROWTH * sweeps)
        return best

    blocks = np.split(spins[shrunk.kept].astype(np.int8), spins.shape[1] // SINGLE_LANES, axis=1)
    found = sorted(team.map(search, zip(blocks, rng.spawn(len(blocks)), strict=True)), key=graph.value, reverse=True)
    return shrunk.postsolve(mix(graph, np.array(found), first_sweeps, rng, clock)).astype(np.int8)

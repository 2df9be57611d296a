"""Moves of whole regions, after Houdayer and Martin's genetic renormalisation.

Spins that several good points place alike become one spin. The smaller graph holds all of those points and every
mixture of them, and one flip in it turns a region. It is reduced exactly, annealed, and contracted in its turn.
"""

from bisect import bisect_right

import numpy as np

from ...model.graph import Graph
from ...presolve.graph import dominating, low_degree
from ...presolve.graph.contraction import contract, joined
from ...presolve.graph.shrunk import PresolvedGraph
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.jit import SINGLE_LANES
from ...runtime.threads import Team
from .annealing import Annealer

_SHRINKAGE = 0.5  # each level has at most this share of the vertices of the one above
_WEAK = 0.1  # an edge under this share of the heaviest at both its ends holds no region together
_MOST_ROWS = 32  # of a population that have a say in the regions
_LEAST_YIELD = 0.03  # the share of vertices that a pass of reductions must remove to earn another
_SWEEPS_PER_REGION = 2  # contracted graphs are easy: longer anneals find no more
_LEVEL_SHARE = 0.6  # of the time left, for the annealing of one contracted graph


def reduce(graph: Graph, clock: Clock) -> PresolvedGraph:
    """Apply the exact graph reductions while they remove enough: a search can afford fewer passes than a proof."""
    shrunk = PresolvedGraph.unchanged(graph)
    while shrunk.graph.size:
        size = shrunk.graph.size
        for reduction in (low_degree.apply, dominating.apply):
            step = None if clock.expired else reduction(shrunk.graph)
            if step is not None:
                shrunk = shrunk.then(step)
        if shrunk.graph.size > (1 - _LEAST_YIELD) * size:
            break
    return shrunk


def random_spins(size: int, rng: np.random.Generator) -> Array:
    """Random starts for one block of sixteen chains."""
    return 2 * rng.integers(2, size=(size, SINGLE_LANES), dtype=np.int8) - 1


def mix(graph: Graph, population: Array, sweeps: int, rng: np.random.Generator, clock: Clock) -> Array:
    """Recombine a population into a point no worse than its first two rows. Earlier rows shape the regions most."""
    best: Array = max(population[:2], key=graph.value)
    if clock.expired:
        return best
    regions = _regions(graph, best, population[:_MOST_ROWS])
    shrunk = regions.then(reduce(regions.graph, clock))
    smaller = shrunk.graph
    spins = best[shrunk.kept]
    if len(smaller.weights) and not clock.expired:
        sweeps = min(sweeps, _SWEEPS_PER_REGION * smaller.size)
        starts = random_spins(smaller.size, rng)
        chains = Annealer(smaller.couplings()).cool(starts, sweeps, rng, Team(), clock.share(_LEVEL_SHARE))
        spins = mix(smaller, np.vstack([spins, chains]), sweeps, rng, clock)
    return max(shrunk.postsolve(spins).astype(np.int8), best, key=graph.value)


def _regions(graph: Graph, best: Array, population: Array) -> PresolvedGraph:
    """Contracts the strong edges on which the first rows agree with `best`, for as many rows as shrink it enough."""
    sizes = np.abs(graph.weights)
    heaviest = np.zeros(graph.size)
    np.maximum.at(heaviest, graph.tails, sizes)
    np.maximum.at(heaviest, graph.heads, sizes)
    strong = sizes >= _WEAK * np.minimum(heaviest[graph.tails], heaviest[graph.heads])
    tails = graph.tails[strong]
    heads = graph.heads[strong]
    products = best[tails] * best[heads]
    marks = (1 << np.arange(len(population))) @ (population != best)  # bit k: row k differs here
    disputes = marks[tails] ^ marks[heads]

    def agreed(rows: int) -> tuple[Array, Array, Array]:
        edges = np.flatnonzero(disputes & ((1 << rows) - 1) == 0)
        return tails[edges], heads[edges], products[edges]

    def count(rows: int) -> int:
        return int(np.count_nonzero(joined(graph.size, *agreed(rows))[0] == np.arange(graph.size)))

    return contract(graph, *agreed(bisect_right(range(1, len(population) + 1), _SHRINKAGE * graph.size, key=count)))

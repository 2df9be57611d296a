"""Rounds a solution of the cycle LP, which has a value for the product of spins on each edge."""

import numpy as np

from ...model.graph import Graph, Neighbours
from ...presolve.graph.contraction import joined
from ...runtime.arrays import Array
from ...runtime.jit import kernel

_JITTER = 0.05  # breaks ties between edges that are about as sure
_MOST_PASSES = 20


def rounded(graph: Graph, x: Array, polish: bool, rng: np.random.Generator) -> Array:
    """Spins that agree with x's signs on the spanning forest of greatest |x|, improved by single flips if `polish`."""
    order = np.argsort(_JITTER * rng.random(len(x)) - np.abs(x))
    spins = joined(graph.size, graph.tails[order], graph.heads[order], x[order])[1].astype(float)
    if polish:
        _one_opt(graph.neighbours, graph.weights, spins)
    return spins


@kernel
def _one_opt(neighbours: Neighbours, weights: Array, spins: Array) -> None:
    starts, heads, edges = neighbours
    for _ in range(_MOST_PASSES):
        flipped = False
        for vertex in range(len(spins)):
            field = 0.0
            for p in range(starts[vertex], starts[vertex + 1]):
                field += weights[edges[p]] * spins[heads[p]]
            if field * spins[vertex] < 0:
                spins[vertex] = -spins[vertex]
                flipped = True
        if not flipped:
            return

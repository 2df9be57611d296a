"""Points from the cycle LP's products."""

import numpy as np

from ...model.graph import Graph, Neighbours
from ...presolve.graph.contraction import joined
from ...runtime.arrays import Array
from ...runtime.jit import kernel

_JITTER = 0.05  # breaks ties between edges that are about as sure
_MOST_PASSES = 20


def rounded(graph: Graph, x: Array, polish: bool, rng: np.random.Generator) -> Array:
    """Follows x on the spanning forest of its surest edges."""
    order = np.argsort(_JITTER * rng.random(len(x)) - np.abs(x))
    spins = joined(graph.size, graph.tails[order], graph.heads[order], x[order])[1].astype(float)
    if polish:
        _flip_while_it_pays(graph.neighbours, graph.weights, spins)
    return spins


@kernel
def _flip_while_it_pays(neighbours: Neighbours, weights: Array, spins: Array) -> None:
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

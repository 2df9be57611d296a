"""Eliminating a vertex of degree at most three. At its best it adds |a·y₁ + b·y₂ + c·y₃| to the objective.

That is an even function of three spins, so it equals a constant plus a weight on each of their three pairs.
"""

import math

import numpy as np

from ...model.graph import Graph, Neighbours
from ...runtime.arrays import EPS, Array
from ...runtime.components import component
from ...runtime.jit import kernel
from .shrunk import GONE, PresolvedGraph, Removal, graph_of_terms

_MOST_NEIGHBOURS = 3
_PATTERNS = np.array([[1.0, 1, 1], [1, 1, -1], [1, -1, 1], [1, -1, -1]])
_FIRST = [0, 0, 1]
_SECOND = [1, 2, 2]
_ROUNDINGS = 12  # of |a| + |b| + |c|: each of four coefficients is the mean of four sums of three


def apply(graph: Graph) -> PresolvedGraph | None:
    starts, heads, edges = graph.neighbours
    degrees = np.diff(starts)
    low = np.flatnonzero(degrees <= _MOST_NEIGHBOURS)
    if not len(low):
        return None
    removed = _apart(graph.neighbours, low[np.argsort(degrees[low], kind="stable")])
    kept = np.flatnonzero(~removed).astype(np.int32)
    index = np.where(removed, GONE, np.cumsum(~removed) - 1).astype(np.int32)
    vertices = np.flatnonzero(removed & (degrees > 0))
    slots = np.arange(_MOST_NEIGHBOURS)
    real = slots < degrees[vertices, None]
    places = starts[vertices, None] + slots * real  # a missing neighbour repeats the first, with no weight
    leaders = heads[places]
    pulls = graph.weights[edges[places]] * real
    gains = np.abs(pulls @ _PATTERNS.T)
    pair_weights = gains @ (_PATTERNS[:, _FIRST] * _PATTERNS[:, _SECOND]) / 4
    constant = math.fsum([graph.constant, *gains.mean(axis=1).tolist()])
    error = graph.error + EPS * (_ROUNDINGS * float(np.abs(pulls).sum()) + abs(constant))
    untouched = ~(removed[graph.tails] | removed[graph.heads])
    left = np.concatenate([graph.tails[untouched], leaders[:, _FIRST].ravel()])
    right = np.concatenate([graph.heads[untouched], leaders[:, _SECOND].ravel()])
    weights = np.concatenate([graph.weights[untouched], pair_weights.ravel()])
    smaller = graph_of_terms(len(kept), index[left], index[right], weights, constant, error)
    return PresolvedGraph(smaller, index, np.ones(graph.size, np.int8), kept, (Removal(vertices, leaders, pulls),))


component("presolver", "low_degree_vertices", priority=20)(apply)


@kernel
def _apart(neighbours: Neighbours, candidates: Array) -> Array:
    """A greedy independent set of the candidates, as a mask."""
    starts, heads, _ = neighbours
    chosen = np.zeros(len(starts) - 1, np.bool_)
    for vertex in candidates:
        free = True
        for p in range(starts[vertex], starts[vertex + 1]):
            free = free and not chosen[heads[p]]
        chosen[vertex] = free
    return chosen

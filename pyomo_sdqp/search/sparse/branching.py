"""Which edge to branch on."""

import numpy as np

from .cycle_lp import CycleLp

_LEAST_DOUBT = 1e-3  # lets an edge be chosen when all are whole


def branching_edge(lp: CycleLp) -> int:
    """The one in most doubt, weighed by the prices of the cycles through its ends."""
    graph = lp.graph
    cycles, prices = lp.pool
    loads = np.abs(graph.weights) + np.bincount(cycles.edges, np.repeat(prices, cycles.lengths), len(lp.x))
    doubt = 1 + _LEAST_DOUBT - np.abs(lp.x)
    at = np.bincount(graph.tails, doubt * loads, graph.size) + np.bincount(graph.heads, doubt * loads, graph.size)
    return int(np.argmax(doubt * np.minimum(at[graph.tails], at[graph.heads])))

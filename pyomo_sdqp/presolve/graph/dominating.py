"""Dominating edges: one that outweighs all the others at one of its ends is satisfied at some optimum.

If it were not, flipping that end would lose nothing. All such edges can be contracted at once: each vertex names one,
so they form trees, which can be satisfied from the root down.
"""

from dataclasses import replace

import numpy as np

from ...model.graph import Graph
from ...runtime.arrays import EPS
from ...runtime.components import component
from .contraction import contract
from .shrunk import PresolvedGraph


def apply(graph: Graph) -> PresolvedGraph | None:
    ends = np.concatenate([graph.tails, graph.heads])
    sizes = np.tile(np.abs(graph.weights), 2)
    totals = np.bincount(ends, sizes, graph.size)
    found = np.flatnonzero(2 * sizes >= totals[ends])
    if not len(found):
        return None
    vertices, firsts = np.unique(ends[found], return_index=True)
    edges = found[firsts] % len(graph.weights)
    # A near tie may be misjudged by the rounding of its total, and a flip then loses twice that.
    rounding = EPS * np.diff(graph.neighbours.starts)[vertices] * totals[vertices]
    loss = 2 * np.maximum(rounding - (2 * sizes[edges] - totals[vertices]), 0).sum()
    charged = replace(graph, error=graph.error + float(loss))
    return contract(charged, graph.tails[edges], graph.heads[edges], graph.weights[edges])


component("presolver", "dominating_edges", priority=10)(apply)

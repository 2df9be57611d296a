"""An edge that outweighs all the others at one of its ends is satisfied at some optimum: if not, flip that end.

All such edges can be taken at once. Each vertex names one, so they form trees that can be mended from the root down.
"""

from dataclasses import replace

import numpy as np

from ...model.graph import Graph
from ...runtime.arrays import EPS
from ...runtime.components import component
from .contraction import contract
from .shrunk import Shrunk


def apply(graph: Graph) -> Shrunk | None:
    ends = np.concatenate([graph.tails, graph.heads])
    sizes = np.tile(np.abs(graph.weights), 2)
    totals = np.bincount(ends, sizes, graph.size)
    found = np.flatnonzero(2 * sizes >= totals[ends])
    if not len(found):
        return None
    vertices, firsts = np.unique(ends[found], return_index=True)
    edges = found[firsts] % len(graph.weights)
    # A near tie may be misjudged by the rounding of its total, and a flip then loses twice that.
    side_error = EPS * np.diff(graph.neighbours.starts)[vertices] * totals[vertices]
    loss = 2 * np.maximum(side_error - (2 * sizes[edges] - totals[vertices]), 0).sum()
    charged = replace(graph, error=graph.error + float(loss))
    return contract(charged, graph.tails[edges], graph.heads[edges], graph.weights[edges])


component("presolver", "dominating_edges", priority=10)(apply)

"""Violated triangles, ranked by their edges' weights: for graphs with many weak edges beside a few strong ones."""

import numpy as np

from ...model.graph import Graph, Neighbours
from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...verify.graph.cycles import Cycles

_STRONGEST = 8  # edges at each vertex, of which a triangle must use one


class Triangles:
    """Separates the triangle inequalities of one graph. `softness` is each edge's proximal step size."""

    def __init__(self, graph: Graph, softness: Array) -> None:
        starts, heads, edges = graph.neighbours
        owners = np.repeat(np.arange(graph.size), np.diff(starts))
        order = np.lexsort((softness[edges], owners))
        self._by_strength = Neighbours(starts, heads[order], edges[order])
        self._softness = softness
        self.scans = len(edges) * _STRONGEST

    def violated(self, x: Array, least: float) -> Cycles:
        """For each edge, the triangle whose dual would lower the bound most: violation² over its edges' softness."""
        found = Cycles.with_room(len(x), 3 * len(x))
        gains = np.zeros(len(x))
        _best_triangles(self._by_strength, x, self._softness, least, found, gains)
        found.starts[:] = 3 * np.arange(len(x) + 1)
        return found.keeping(gains > 0)


@kernel
def _best_triangles(
    neighbours: Neighbours, x: Array, softness: Array, least: float, found: Cycles, gains: Array
) -> None:
    starts, heads, edges = neighbours
    edge_to = np.full(len(starts) - 1, -1, np.int32)
    for i in range(len(edge_to)):
        for p in range(starts[i], starts[i + 1]):
            edge_to[heads[p]] = edges[p]
        for p in range(starts[i], starts[i + 1]):
            j = heads[p]
            first = edges[p]
            for q in range(starts[j], min(starts[j + 1], starts[j] + _STRONGEST)):
                second = edges[q]
                third = edge_to[heads[q]]
                if third < 0:
                    continue
                alike = abs(x[second] + x[third]) - x[first]
                unlike = abs(x[second] - x[third]) + x[first]
                violation = max(alike, unlike) - 1
                if violation <= 2 * least:
                    continue
                gain = violation * violation / (softness[first] + softness[second] + softness[third])
                if gain <= gains[first]:
                    continue
                gains[first] = gain
                relation = 1 if alike > unlike else -1
                side = 1 if x[second] + relation * x[third] > 0 else -1
                at = 3 * first
                found.vertices[at], found.edges[at], found.signs[at] = i, first, -relation
                found.vertices[at + 1], found.edges[at + 1], found.signs[at + 1] = j, second, side
                found.vertices[at + 2], found.edges[at + 2], found.signs[at + 2] = heads[q], third, side * relation
        for p in range(starts[i], starts[i + 1]):
            edge_to[heads[p]] = -1

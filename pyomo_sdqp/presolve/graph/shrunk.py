"""A presolved graph, with its postsolve stack."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.graph import Graph
from ...runtime.arrays import EPS, Array
from ..presolver import postsolve

GONE = -1
_EDGE_BYTES = 32  # with the lists of neighbours


class Removal(NamedTuple):
    """Each of the vertices takes the sign of Σ pulls·y[leaders] along its row. No leader is among them."""

    vertices: Array
    leaders: Array
    pulls: Array

    def postsolve(self, y: Array) -> Array:
        y[self.vertices] = np.where((self.pulls * y[self.leaders]).sum(axis=1) < 0, -1.0, 1.0)
        return y


@dataclass(frozen=True)
class PresolvedGraph:
    """An earlier vertex v is sign[v] times vertex index[v] of `graph`, unless its index is GONE.

    Vertex k of the graph is the earlier kept[k]. The removals are in the earlier numbering, first to last.
    """

    graph: Graph
    index: Array
    sign: Array
    kept: Array
    removals: tuple[Removal, ...] = ()

    @classmethod
    def unchanged(cls, graph: Graph) -> "PresolvedGraph":
        every = np.arange(graph.size, dtype=np.int32)
        return cls(graph, every, np.ones(graph.size, np.int8), every)

    @property
    def nbytes(self) -> int:
        """Without the removals, most of which are shared."""
        return _EDGE_BYTES * len(self.graph.weights) + self.index.nbytes + self.sign.nbytes + self.kept.nbytes

    def then(self, later: "PresolvedGraph") -> "PresolvedGraph":
        """This reduction followed by a later one."""
        kept = self.kept
        removals = tuple(Removal(kept[own.vertices], kept[own.leaders], own.pulls) for own in later.removals)
        index = np.append(later.index, np.int32(GONE))[self.index]
        sign = self.sign * np.append(later.sign, np.int8(1))[self.index]
        return PresolvedGraph(later.graph, index, sign, kept[later.kept], self.removals + removals)

    def postsolve(self, spins: Array) -> Array:
        """A point of the earlier graph with the same value."""
        y = np.ones(len(self.index))
        y[self.kept] = spins
        return postsolve(self.removals, y)


def graph_of_terms(size: int, left: Array, right: Array, weights: Array, constant: float, error: float) -> Graph:
    """Terms on one pair are added up, and those on one vertex join the constant. All rounding is charged."""
    loops = left == right
    if loops.any():
        constant = math.fsum([constant, *weights[loops].tolist()])
        error += EPS * abs(constant)
        left, right, weights = left[~loops], right[~loops], weights[~loops]
    pairs = np.minimum(left, right).astype(np.int64) * size + np.maximum(left, right)
    pairs, edge, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    sums = np.bincount(edge, weights, len(pairs)).astype(float)
    rounding = EPS * (counts - 1) * np.bincount(edge, np.abs(weights), len(pairs))
    real = np.abs(sums) > rounding
    error += float(rounding.sum() + np.abs(sums[~real]).sum())
    tails, heads = np.divmod(pairs[real], max(size, 1))
    return Graph(size, tails.astype(np.int32), heads.astype(np.int32), sums[real], constant, error)

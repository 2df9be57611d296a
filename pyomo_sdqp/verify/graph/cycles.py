"""Odd-cycle inequalities (Barahona and Mahjoub), and the bound that any duals of them give.

Write xₑ = yᵢyⱼ for each edge. Give each edge of a closed walk a sign sₑ, with an odd number of them negative. The xₑ
multiply to 1, so some sₑxₑ is −1, and Σ sₑxₑ ≤ length − 2.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.graph import Graph
from ...runtime.arrays import EPS, Array
from ...runtime.jit import kernel
from ..bound import Bound
from ..certified import certified

ODD_CYCLES = "checked multipliers of odd-cycle inequalities"


class Cycles(NamedTuple):
    """Cycle r has the steps starts[r] ≤ p < starts[r + 1]. A step leaves vertices[p] by edges[p], with signs[p]."""

    starts: Array
    vertices: Array
    edges: Array
    signs: Array

    @classmethod
    def with_room(cls, cycles: int, steps: int) -> "Cycles":
        vertices = np.empty(steps, np.uint32)
        return cls(np.zeros(cycles + 1, np.uint32), vertices, np.empty(steps, np.uint32), np.empty(steps, np.int8))

    @property
    def number(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts).astype(np.int64)

    @property
    def sides(self) -> Array:
        return self.lengths - 2.0

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)

    def first(self, number: int) -> "Cycles":
        steps = self.starts[number]
        return Cycles(self.starts[: number + 1], self.vertices[:steps], self.edges[:steps], self.signs[:steps])

    def keeping(self, kept: Array) -> "Cycles":
        lengths = self.lengths
        steps = np.repeat(kept, lengths)
        starts = np.append(0, np.cumsum(lengths[kept])).astype(np.uint32)
        return Cycles(starts, self.vertices[steps], self.edges[steps], self.signs[steps])

    def joined(self, other: "Cycles") -> "Cycles":
        starts = np.concatenate([self.starts, other.starts[1:] + self.starts[-1]])
        return Cycles(starts, *(np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True)))

    def slacks(self, x: Array) -> Array:
        owners = np.repeat(np.arange(self.number), self.lengths)
        return self.sides - np.bincount(owners, self.signs * x[self.edges], self.number)


NO_CYCLES = Cycles.with_room(0, 0)


class CycleBound(NamedTuple):
    """No point exceeds `bound`. None whose product on edge e opposes its reduced cost, costs[e], exceeds against[e]."""

    bound: Bound
    costs: Array
    against: Array

    def against_any(self, edges: Array) -> Bound:
        return certified(self.against[edges].max(), ODD_CYCLES)


def edge_bound(graph: Graph) -> Bound:
    """With every edge satisfied."""
    return certified(graph.widened(graph.abs_sum, len(graph.weights) * graph.abs_sum), "the sum of the weights")


def cycle_bound(graph: Graph, cycles: Cycles, duals: Array) -> CycleBound:
    """w·x ≤ λ·b + Σ|w − Aᵀλ|, for any duals λ ≥ 0 of the inequalities Ax ≤ b, and x in [−1, 1]. Rounding is charged."""
    if not _are_odd_cycles(cycles, graph.tails.astype(np.int32), graph.heads.astype(np.int32)):
        cycles, duals = NO_CYCLES, np.empty(0)
    duals = np.where(duals > 0, duals, 0)
    edges = cycles.edges.astype(np.intp)
    count = len(graph.weights)
    loads = np.repeat(duals, cycles.lengths)
    costs = graph.weights - np.bincount(edges, loads * cycles.signs, count)
    sizes = np.abs(graph.weights) + np.bincount(edges, loads, count)
    rounded = float((np.bincount(edges, minlength=count) + 2) @ sizes)
    value = math.fsum(np.concatenate([np.abs(costs), duals * cycles.sides]).tolist())
    bound = graph.widened(value, rounded)
    return CycleBound(
        certified(bound, ODD_CYCLES), costs, bound - 2 * np.abs(costs) + EPS * (abs(bound) + 2 * np.abs(costs))
    )


@kernel
def _are_odd_cycles(cycles: Cycles, tails: Array, heads: Array) -> bool:
    """Is each a closed walk of the graph, whose signs multiply to −1?"""
    starts, vertices, edges, signs = cycles
    valid = starts[0] == 0 and starts[-1] == len(vertices) == len(edges) == len(signs)
    for r in range(len(starts) - 1):
        if not (valid and starts[r] < starts[r + 1] <= len(edges)):
            return False
        product = 1
        for p in range(starts[r], starts[r + 1]):
            here, there = vertices[p], vertices[p + 1] if p + 1 < starts[r + 1] else vertices[starts[r]]
            if edges[p] >= len(tails) or abs(signs[p]) != 1:
                return False
            valid &= (tails[edges[p]] == min(here, there)) & (heads[edges[p]] == max(here, there))
            product *= signs[p]
        valid &= product == -1
    return bool(valid)

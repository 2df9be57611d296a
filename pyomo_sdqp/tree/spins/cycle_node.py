"""A graph of spins as the tree sees it. A branch decides the product on one edge."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...branching.scores.edges import branching_edge
from ...cuts.cycle_lp.pool import CyclePool
from ...model.graph import Graph
from ...paper.points import Incumbent
from ...presolve.graph.shrunk import PresolvedGraph
from ...runtime.clock import Clock
from ...verify.bound import Bound
from ..node import Branching, Node, RelaxedNode
from .cycle_loop import Cutting, Start, run_cycle_lp
from .processor import SpinProcessor

# A node's region has a row for each branch above it: two vertices of the form's graph, and their product.
NO_DECISIONS = np.empty((0, 3), np.int32)

_HORIZON = 6.0  # rounds: a node that would need more at its present pace is split instead
_VERTICES_PER_ROUND = 100  # a branch does little for a large graph, so there the horizon is longer


def horizon_of(graph: Graph) -> float:
    return max(_HORIZON, graph.size / _VERTICES_PER_ROUND)


class GraphProcessor(SpinProcessor):
    @cached_property
    def cold_start(self) -> Start:
        graph = self.form.as_graph()
        return Start(PresolvedGraph.unchanged(graph), CyclePool(), np.sign(graph.weights))

    def relax(
        self, node: Node, incumbent: Incumbent, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> RelaxedNode:
        cutting = self._resumed(node, incumbent, rng, clock)
        run_cycle_lp(cutting, horizon_of(cutting.lp.graph), report)
        if cutting.finished:
            return RelaxedNode(cutting.whole_bound, cutting.work)

        def branch(_: Bound) -> Branching:
            graph = cutting.lp.graph
            edge, work = branching_edge(cutting.lp, clock)
            ends = cutting.shrunk.kept[[graph.tails[edge], graph.heads[edge]]]
            likelier = math.copysign(1, cutting.lp.x[edge])
            regions = [np.vstack([node.region, [*ends, sign]]).astype(np.int32) for sign in (-likelier, likelier)]
            return Branching(regions, cutting.start, cutting.excluded, work)

        return RelaxedNode(cutting.whole_bound, cutting.work, branch=branch)

    def _resumed(self, node: Node, incumbent: Incumbent, rng: np.random.Generator, clock: Clock) -> Cutting:
        """Without its parent's graph, a node starts from its decisions alone. That only adds points to it."""
        warm = isinstance(node.warm, Start)
        start = node.warm if isinstance(node.warm, Start) else self.cold_start
        cutting = Cutting(self, start, incumbent, rng, clock)
        left, right, products = (node.region[-1:] if warm else node.region).T
        if len(products):
            cutting.join(start.shrunk.index[left], start.shrunk.index[right], products)
        return cutting

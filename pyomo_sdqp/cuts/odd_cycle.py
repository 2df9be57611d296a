"""Odd-cycle inequalities, for sparse nodes on spins. They use only the entries of Z that the objective has.

Around a cycle of k edges with signs s whose product is −1, Σ sₑ·Zₑ ≤ k − 2 (Barahona and Mahjoub).
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..model.graph import Graph
from ..paper.form import Form
from ..runtime.arrays import Array
from ..verify.lifted.spins import SpinLifting
from ..verify.sdp.program import Rows
from .cycle_lp.pool import CyclePool
from .cycle_lp.separation import SCAN_WORK, shortest_cycles
from .separator import InheritedCuts, Moments, Separator, positions_and_signs, separator

_MOST_DEGREE = 10  # on average: in a denser graph, hypermetric cuts do as well
_VARIABLES_PER_DEGREE = 30  # and so they do in a smaller one
_MOST_EDGES = 1e6
_PRODUCTS_AT_ONCE = 2**14


@separator("odd_cycle", lambda problem: isinstance(problem, Form), priority=30)
class OddCycles(Separator):
    """Its cuts are their own rows. Children get a line for each edge: its cycle, its two ends, and its sign."""

    node: SpinLifting

    def for_children(self, cuts: Rows) -> Array:
        index = np.append(0, self.node.ids + 1)
        edges = np.column_stack([cuts.row_of_entry, index[cuts.left], index[cuts.right], cuts.coefficient])
        return edges.astype(np.int32)

    def from_parent(self, inherited: InheritedCuts) -> InheritedCuts:
        cycle, left, right, signs = inherited.cuts.T
        index, side = positions_and_signs(self.node)
        lengths = np.bincount(cycle)
        rows = Rows.of(lengths, index[left], index[right], signs * side[left] * side[right], lengths - 2.0)
        return InheritedCuts(rows, inherited.duals)

    @cached_property
    def _graph(self) -> Graph | None:
        """None if it is too dense."""
        couplings, order = self.node.couplings, self.node.order
        degree = min(_MOST_DEGREE, order / _VARIABLES_PER_DEGREE)
        if not 0 < (couplings != 0).sum() <= min(degree * order, 2 * _MOST_EDGES):
            return None
        upper = sp.triu(couplings, 1, format="coo")
        ranked = np.lexsort((upper.col, upper.row))
        return Graph(order, upper.row[ranked].astype(np.int32), upper.col[ranked].astype(np.int32), upper.data[ranked])

    def separate(self, moments: Moments, active: Rows | None, least: float) -> Rows | None:
        graph, vectors = self._graph, moments.vectors
        if graph is None or vectors is None:
            return None
        x = np.empty(len(graph.weights))
        for first in range(0, len(x), _PRODUCTS_AT_ONCE):
            edges = slice(first, first + _PRODUCTS_AT_ONCE)
            x[edges] = np.einsum("ij,ij->i", vectors[graph.tails[edges]], vectors[graph.heads[edges]])
        x = np.clip(np.nan_to_num(x), -1, 1)
        found, scanned = shortest_cycles(graph, x, least, self.context.rng, self.context.clock)
        found = CyclePool().renewed(found).cycles
        self.work += SCAN_WORK * scanned
        return Rows.of(found.lengths, graph.tails[found.edges], graph.heads[found.edges], found.signs, found.sides)

"""Odd cycles as rows of (R), for sparse nodes on spins. They use only the entries of Z that the objective has."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..model.graph import Graph
from ..paper.node_context import PaperNodeContext
from ..runtime.arrays import Array
from ..verify.sdp.program import NO_ROWS, Rows
from .cycle_lp.pool import Pool
from .cycle_lp.separation import SCAN_WORK, shortest_cycles
from .inherited import InheritedCuts
from .paper.family import Family

_MOST_DEGREE = 10  # on average: in a denser graph, cliques do as well
_VARIABLES_PER_DEGREE = 30  # and so they do in a smaller one
_MOST_EDGES = 1e6
_PRODUCTS_AT_ONCE = 2**14


def suits_cycles(context: PaperNodeContext) -> bool:
    sub = context.sub
    if not context.form.all_spins:
        return False
    entries = (sub.couplings != 0).sum()
    degree = min(_MOST_DEGREE, sub.order / _VARIABLES_PER_DEGREE)
    return bool(0 < entries <= min(degree * sub.order, 2 * _MOST_EDGES))


class CycleCuts(Family):
    """A legacy has a line for each step: its cycle, its two ends, and its sign."""

    essential = False

    def __init__(self, context: PaperNodeContext, inherited: InheritedCuts) -> None:
        super().__init__(context, inherited)
        self._suited = suits_cycles(context)
        self._waiting = NO_ROWS
        self.rows = self._from_parent(inherited.members) if len(inherited.members) else NO_ROWS
        self.first_duals = inherited.duals

    def _from_parent(self, steps: Array) -> Rows:
        """A variable that is now fixed becomes ±t₀."""
        sub = self.context.sub
        cycle, left, right, signs = steps.T
        index = np.append(0, sub.position)
        side = np.append(1, np.where((sub.box_radius == 0) & (sub.box_middle < 0), -1, 1))
        lengths = np.bincount(cycle)
        return Rows.of(lengths, index[left], index[right], signs * side[left] * side[right], lengths - 2.0)

    @cached_property
    def _graph(self) -> Graph:
        upper = sp.triu(self.context.sub.couplings, 1, format="coo")
        order = np.lexsort((upper.col, upper.row))
        tails, heads = upper.row[order].astype(np.int32), upper.col[order].astype(np.int32)
        return Graph(self.context.sub.order, tails, heads, upper.data[order])

    def separate(self, vectors: Array, duals: Array, least: float) -> None:
        if not self._suited:
            return
        graph = self._graph
        x = np.empty(len(graph.weights))
        for first in range(0, len(x), _PRODUCTS_AT_ONCE):
            edges = slice(first, first + _PRODUCTS_AT_ONCE)
            x[edges] = np.einsum("ij,ij->i", vectors[graph.tails[edges]], vectors[graph.heads[edges]])
        x = np.clip(np.nan_to_num(x), -1, 1)
        found, scanned = shortest_cycles(graph, x, least, self.context.rng, self.context.clock)
        found = Pool().renewed(found).cycles
        ends = graph.tails[found.edges], graph.heads[found.edges]
        self._waiting = Rows.of(found.lengths, *ends, found.signs, found.sides)
        self.work += SCAN_WORK * scanned

    def _active(self, duals: Array) -> Rows:
        rows = self.rows
        active = duals > 0
        steps = active[rows.row_of_entry]
        return Rows.of(
            rows.lengths[active], rows.left[steps], rows.right[steps], rows.coefficient[steps], rows.rhs[active]
        )

    def renew(self, duals: Array) -> Array:
        waiting = self._waiting
        if not len(duals) and not len(waiting):
            return duals
        self._waiting = NO_ROWS
        self.rows = self._active(duals) + waiting
        return np.concatenate([duals[duals > 0], np.zeros(len(waiting))])

    def inherited(self, duals: Array) -> InheritedCuts:
        if not (duals > 0).any():
            return InheritedCuts()
        rows = self._active(duals)
        index = np.append(0, self.context.sub.ids + 1)
        steps = np.column_stack([rows.row_of_entry, index[rows.left], index[rows.right], rows.coefficient])
        return InheritedCuts(steps.astype(np.int32), duals[duals > 0].astype(np.float32))

"""Solving a graph of small pathwidth by variable elimination: the choice of an order, and an optimal point.

The bound comes from verify/graph/dynamic_programme.py.
"""

from dataclasses import dataclass

import numpy as np

from ...model.graph import Graph
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.threads import Team
from ...verify.graph.dynamic_programme import DynamicProgramme, in_whole_numbers
from ...verify.graph.frontier import Table
from .ordering import Order, narrow_order

WIDEST = 26  # a table then takes 64 MB, and tracing a point holds about ten
_NARROWER = 2  # where its entries are four times as long
_BYTE_WORK = 0.1  # these two are rough nanoseconds
_VERTEX_WORK = 2e4


@dataclass(frozen=True)
class EliminationPlan:
    """An order of elimination for a graph. `counts` are its weights as integers, whose type sets the tables' size."""

    graph: Graph
    order: Order
    counts: Array

    @classmethod
    def of(cls, graph: Graph, clock: Clock) -> "EliminationPlan | None":
        """None if no order is found whose tables fit in memory."""
        if not len(graph.weights):
            return None
        counts = in_whole_numbers(graph)[1]
        order = narrow_order(graph, WIDEST if counts.dtype == np.int16 else WIDEST - _NARROWER, clock)
        return None if order is None else cls(graph, order, counts)

    @property
    def work(self) -> float:
        """The rough nanoseconds that the bound takes. A point takes about three times as long."""
        return _BYTE_WORK * self.counts.itemsize * self.order.states + _VERTEX_WORK * self.graph.size


class Elimination(DynamicProgramme):
    """The dynamic programme along a plan's order, and an optimal point from its tables."""

    def __init__(self, plan: EliminationPlan, team: Team, clock: Clock) -> None:
        super().__init__(plan.graph, plan.order.vertices, team, clock)

    def point(self) -> Array | None:
        """An optimal point, or None if the clock runs out."""
        found = self._trace(self._start, 0, len(self._spins) - 1)
        return self._spins[self._places].astype(float) if found else None

    def _trace(self, table: Table, first: int, known: int) -> bool:
        """Sets the spins from `first` up to `known`, the later half first. Tables are computed again, not stored."""
        while known > first + 1:
            table = table.given(known, self._spins)
            middle = (first + known) // 2
            later = self._advanced(table, first, middle, known)
            if later is None or not self._trace(later, middle, known):
                return False
            known = middle
            del later
        self._spins[first] = max((1, -1), key=lambda spin: self._value_with(table, first, spin))
        return True

    def _value_with(self, table: Table, vertex: int, spin: int) -> int:
        self._spins[vertex] = spin
        field = sum(count * int(self._spins[other]) for other, count in self._later[vertex])
        return int(table.given(vertex, self._spins).values[0]) + spin * field

"""The optimum of a narrow graph, by dynamic programming in whole numbers along an order of its vertices."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.graph import Graph
from ...model.lattice import common_step
from ...runtime.arrays import EPS, Array
from ...runtime.clock import Clock
from ...runtime.threads import Team
from ...verify.graph.frontier import Stepper, Table
from .ordering import Order, narrow_order

WIDEST = 26  # a table then takes 64 MB, and tracing a point holds about ten
_NARROWER = 2  # where its entries are four times as long
_FINE_BITS = 61  # of the weights' total, where they have no common step
_REMAINDERS = 16 * EPS  # of that total: a step that leaves more is not common
_BYTE_WORK = 0.1  # these two are rough nanoseconds
_VERTEX_WORK = 2e4


@dataclass(frozen=True)
class Plan:
    """The graph's weights are about unit·counts, and no sum of counts overflows their type."""

    graph: Graph
    order: Order
    unit: float
    counts: Array

    @classmethod
    def of(cls, graph: Graph, clock: Clock) -> "Plan | None":
        """None if no order is found whose tables fit in memory."""
        if not len(graph.weights):
            return None
        unit, counts = _in_whole_numbers(graph)
        order = narrow_order(graph, WIDEST if counts.dtype == np.int16 else WIDEST - _NARROWER, clock)
        return None if order is None else cls(graph, order, unit, counts)

    @property
    def work(self) -> float:
        """For the bound. A point takes about three times as much."""
        return _BYTE_WORK * self.counts.itemsize * self.order.states + _VERTEX_WORK * self.graph.size


def _in_whole_numbers(graph: Graph) -> tuple[float, Array]:
    step = common_step(np.abs(graph.weights))
    if step and graph.gross < step * (np.iinfo(np.int16).max - 1):
        counts = np.rint(graph.weights / step)
        if np.abs(graph.weights - step * counts).sum() <= _REMAINDERS * graph.gross:
            return step, counts.astype(np.int16)
    unit = max(math.ldexp(1.0, math.frexp(graph.gross)[1] - _FINE_BITS), math.ulp(0.0))
    return unit, np.rint(graph.weights / unit).astype(np.int64)


class Elimination:
    """Inside, a vertex goes by its place in the order. A method returns None if the clock runs out."""

    def __init__(self, plan: Plan, team: Team, clock: Clock) -> None:
        graph = plan.graph
        self._plan = plan
        self._clock = clock
        self._stepper = Stepper(2 ** int(plan.order.widths.max() - 1), plan.counts.dtype, team)
        self._places = np.argsort(plan.order.vertices)
        self._later: list[list[tuple[int, int]]] = [[] for _ in range(graph.size)]
        ends = np.sort([self._places[graph.tails], self._places[graph.heads]], axis=0)
        for earlier, later, count in zip(*ends.tolist(), plan.counts.tolist(), strict=True):
            self._later[earlier].append((later, count))
        self._start = Table(np.zeros(1, plan.counts.dtype), (), 0)
        self._spins = np.ones(graph.size, np.int64)

    def bound(self) -> float | None:
        """The optimum, with what the whole numbers leave out charged to it."""
        plan = self._plan
        graph = plan.graph
        table = self._advanced(self._start, 0, graph.size - 1, graph.size - 1)
        if table is None:
            return None
        remainders = math.fsum(np.abs(graph.weights - plan.unit * plan.counts).tolist())
        return graph.widened(plan.unit * int(table.values[0]) + remainders, 2 * graph.gross)

    def point(self) -> Array | None:
        found = self._trace(self._start, 0, len(self._spins) - 1)
        return self._spins[self._places].astype(float) if found else None

    def _advanced(self, table: Table, first: int, end: int, known: int) -> Table | None:
        """Past the vertices from `first` up to `end`, while those from `known` on keep their products."""
        for vertex in range(first, end):
            if self._clock.expired:
                return None
            table = self._stepper.past(table, vertex, self._pulls(vertex, known))
        return table._replace(values=table.values.copy())

    def _pulls(self, vertex: int, known: int) -> dict[int, int]:
        pulls: dict[int, int] = {}
        for other, count in self._later[vertex]:
            sign = int(self._spins[other] * self._spins[known]) if other > known else 1
            pulls[min(other, known)] = pulls.get(min(other, known), 0) + sign * count
        return pulls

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

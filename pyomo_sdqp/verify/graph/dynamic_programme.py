"""The optimum of a graph of spins, by dynamic programming in integers. Any order of the vertices gives the same.

The vertices are maximised out one by one. A table holds the most that those can add, for each state of the frontier:
the vertices that are left and have a neighbour among them. So time and memory grow as 2^(the frontier's size).
"""

import math

import numpy as np

from ...model.graph import Graph
from ...model.lattice import common_step
from ...runtime.arrays import EPS, Array
from ...runtime.clock import Clock
from ...runtime.threads import Team
from ..bound import Bound
from ..certified import certified
from .frontier import Stepper, Table

_FINE_BITS = 61  # of the weights' total, where they have no common step
_REMAINDERS = 16 * EPS  # of that total: a step that leaves more is not common


def in_whole_numbers(graph: Graph) -> tuple[float, Array]:
    """A unit and integer counts with weights ≈ unit·counts. No sum of the counts overflows their type."""
    step = common_step(np.abs(graph.weights))
    if step and graph.abs_sum < step * (np.iinfo(np.int16).max - 1):
        counts = np.rint(graph.weights / step)
        if np.abs(graph.weights - step * counts).sum() <= _REMAINDERS * graph.abs_sum:
            return step, counts.astype(np.int16)
    unit = max(math.ldexp(1.0, math.frexp(graph.abs_sum)[1] - _FINE_BITS), math.ulp(0.0))
    return unit, np.rint(graph.weights / unit).astype(np.int64)


class DynamicProgramme:
    """Inside, a vertex is numbered by its place in the order. A method returns None if the clock runs out."""

    def __init__(self, graph: Graph, order: Array, team: Team, clock: Clock) -> None:
        self._graph = graph
        self._clock = clock
        self._unit, self._counts = in_whole_numbers(graph)
        self._stepper = Stepper(self._counts.dtype, team)
        self._places = np.argsort(order)
        self._later: list[list[tuple[int, int]]] = [[] for _ in range(graph.size)]
        ends = np.sort([self._places[graph.tails], self._places[graph.heads]], axis=0)
        for earlier, later, count in zip(*ends.tolist(), self._counts.tolist(), strict=True):
            self._later[earlier].append((later, count))
        self._start = Table(np.zeros(1, self._counts.dtype), (), 0)
        self._spins = np.ones(graph.size, np.int64)

    def bound(self) -> Bound | None:
        """The optimum, plus what was lost in rounding the weights to integers."""
        graph = self._graph
        table = self._advanced(self._start, 0, graph.size - 1, graph.size - 1)
        if table is None:
            return None
        remainders = math.fsum(np.abs(graph.weights - self._unit * self._counts).tolist())
        value = self._unit * int(table.values[0]) + remainders
        return certified(graph.widened(value, 2 * graph.abs_sum), "elimination")

    def _advanced(self, table: Table, first: int, end: int, known: int) -> Table | None:
        """Eliminates the vertices from `first` up to `end`. Those from `known` on keep their products."""
        for vertex in range(first, end):
            if self._clock.expired:
                return None
            table = self._stepper.past(table, vertex, self._links(vertex, known))
        return table._replace(values=table.values.copy())

    def _links(self, vertex: int, known: int) -> dict[int, int]:
        """The weight from the vertex to each later neighbour, with those past `known` merged into that one."""
        links: dict[int, int] = {}
        for other, count in self._later[vertex]:
            sign = int(self._spins[other] * self._spins[known]) if other > known else 1
            links[min(other, known)] = links.get(min(other, known), 0) + sign * count
        return links

"""An order of the vertices whose frontier stays small. The frontier is the later neighbours of the earlier vertices."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from ...model.graph import Graph
from ...runtime.arrays import Array, Sparse
from ...runtime.clock import Clock

_MOST_VERTICES = 20_000  # past this, one try would hold up a stop
_SMOOTHINGS = (4, 60, 200, 400)  # steps before each try
_NEAR_MISS = 1.5  # times the widest allowed: more smoothing may mend an order that stays under this
_HUB = 4  # times the median degree


class Order(NamedTuple):
    """`widths` has the frontier's size after each of the `vertices`."""

    vertices: Array
    widths: Array

    @property
    def states(self) -> float:
        """The number of states of all the frontiers, up to a flip of every spin."""
        return float(np.ldexp(0.5, self.widths).sum())


def narrow_order(graph: Graph, widest: int, clock: Clock) -> Order | None:
    """The best of a few sweeps from one end of the graph to the other, if its frontier stays within `widest`."""
    if not 0 < graph.size <= _MOST_VERTICES or len(graph.weights) > widest * graph.size:
        return None
    starts, heads, _ = graph.neighbours
    degrees = np.diff(starts)
    if degrees.min() > widest:
        return None
    hubs = degrees > _HUB * np.median(degrees)  # they would bring both ends together
    links = _links(graph, ~(hubs[graph.tails] | hubs[graph.heads]))
    totals = links @ np.ones(graph.size)
    places = _places(links)
    neighbours = [own.tolist() for own in np.split(heads, starts[1:-1])]
    orders: list[Order] = []
    for steps in _SMOOTHINGS:
        for _ in range(steps):
            places = (links @ places) / totals
        for direction in (1, -1):
            if clock.expired:
                return None
            queue = np.argsort(np.where(hubs, np.inf, direction * places), kind="stable")
            if order := _swept(neighbours, queue.tolist(), _NEAR_MISS * widest):
                orders.append(order)
        if not orders:
            return None
    return min((order for order in orders if order.widths.max() <= widest), key=lambda o: o.states, default=None)


def _links(graph: Graph, kept: Array) -> Sparse:
    """Ones on the kept edges and on the diagonal."""
    every = np.arange(graph.size, dtype=np.int32)
    rows = np.concatenate([graph.tails[kept], graph.heads[kept], every])
    columns = np.concatenate([graph.heads[kept], graph.tails[kept], every])
    return sp.csr_array((np.ones(len(rows)), (rows, columns)), (graph.size, graph.size))


def _places(links: Sparse) -> Array:
    """Where each vertex lies between two far ends of its component. The components follow one another."""
    labels = connected_components(links, directed=False)[1]
    lasts = np.cumsum(np.bincount(labels)) - 1
    distances = [np.zeros(len(labels))]
    for _ in range(3):
        farthest = np.lexsort((distances[-1], labels))[lasts]
        distances.append(dijkstra(links, indices=farthest, min_only=True))
    return np.asarray(distances[-1] - distances[-2] + 2.0 * len(labels) * labels)


def _swept(neighbours: list[list[int]], queue: list[int], widest: float) -> Order | None:
    """Follows the queue, but first takes any vertex that doesn't widen the frontier, which never does harm."""
    unseen = [len(own) + 1 for own in neighbours]  # of a vertex and its neighbours
    seen = [False] * len(neighbours)
    widths: dict[int, int] = {}
    waiting = queue[::-1]
    width = 0
    while waiting:
        vertex = waiting.pop()
        if vertex in widths:
            continue
        for met in (vertex, *neighbours[vertex]):
            if seen[met]:
                continue
            seen[met] = True
            width += 1
            for other in (met, *neighbours[met]):
                unseen[other] -= 1
                if unseen[other] == 1:
                    waiting.append(other)
        width -= 1
        if width > widest:
            return None
        widths[vertex] = width
    return Order(np.array(list(widths)), np.array(list(widths.values())))

"""Finding violated odd cycles, as shortest paths in the graph's double cover (Barahona and Mahjoub).

A step with sign s has length (1 − s·xₑ)/2, and a cycle is violated if its length is under 1. State 2v + k is vertex v
after a number of negative steps with parity k. Two paths from a source to the two states of one vertex close a cycle.
"""

import numpy as np

from ...model.graph import Graph, Neighbours
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.jit import inlined, kernel
from ...verify.graph.cycles import NO_CYCLES, Cycles

SCAN_WORK = 25.0  # rough nanoseconds for each edge scanned
_STEPS_PER_CYCLE = 40  # room, on average
_TOLL = 0.05  # on each step, so that short cycles win. It doesn't count towards a violation
_REACH = 3000  # edges that one search may scan
_VISITS = 3  # a source that this many new cycles have met is skipped
_BATCH = 3000  # sources between looks at the clock
_MOST_SOURCES = 100_000


def shortest_cycles(graph: Graph, x: Array, least: float, rng: np.random.Generator, clock: Clock) -> tuple[Cycles, int]:
    """At most a cycle for each vertex, shorter than 1 − `least`, and the number of edges scanned. Needs |x| ≤ 1."""
    tolls = _TOLL * (0.5 + rng.random(len(x)))
    sources = rng.permutation(graph.size)[:_MOST_SOURCES]
    met = np.zeros(graph.size, np.int32)
    cycles = NO_CYCLES
    total = 0
    for first in range(0, len(sources), _BATCH):
        if clock.expired:
            break
        batch = sources[first : first + _BATCH]
        found = Cycles.with_room(len(batch), _STEPS_PER_CYCLE * len(batch) + 2 * graph.size)
        number, scanned = _search(graph.neighbours, x, tolls, batch, least, met, found)
        cycles = cycles.joined(found.first(number))
        total += scanned
    return cycles, total


@inlined
def _push(keys: Array, states: Array, size: int, key: float, state: int) -> None:
    at = size
    while at and keys[(at - 1) >> 1] > key:
        parent = (at - 1) >> 1
        keys[at] = keys[parent]
        states[at] = states[parent]
        at = parent
    keys[at] = key
    states[at] = state


@inlined
def _drop_first(keys: Array, states: Array, size: int) -> None:
    """Removes the least key of a binary heap. `size` is its new size."""
    key = keys[size]
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[at] = keys[child]
        states[at] = states[child]
        at = child
    keys[at] = key
    states[at] = states[size]


@inlined
def _write_cycle(meeting: int, before: Array, by_edge: Array, place: Array, found: Cycles, first: int) -> int:
    """From the meeting vertex back along one path, to where it joins the other, and out along that. Returns the end."""
    state = meeting ^ 1
    while state >= 0:
        place[state] = 1
        state = before[state]
    end = first
    state = meeting
    while not place[state]:
        found.vertices[end] = state >> 1
        found.edges[end] = by_edge[state]
        found.signs[end] = 1 - 2 * ((state ^ before[state]) & 1)
        end += 1
        state = before[state]
    fork = state
    state = meeting ^ 1
    while state != fork:
        end += 1
        state = before[state]
    at = end
    state = meeting ^ 1
    while state >= 0:
        place[state] = 0
        if state == fork:
            fork = -1
        if fork >= 0:
            at -= 1
            found.vertices[at] = before[state] >> 1
            found.edges[at] = by_edge[state]
            found.signs[at] = 1 - 2 * ((state ^ before[state]) & 1)
        state = before[state]
    return end


@kernel
def _search(
    neighbours: Neighbours, x: Array, tolls: Array, sources: Array, least: float, met: Array, found: Cycles
) -> tuple[int, int]:
    """Dijkstra's search from each source. Fills `found`, and returns the count of cycles and of edges scanned."""
    starts, heads, edges = neighbours
    n = len(starts) - 1
    cost = np.full(2 * n, np.inf)
    length = np.empty(2 * n)
    before = np.empty(2 * n, np.int32)
    by_edge = np.empty(2 * n, np.int32)
    touched = np.empty(2 * n, np.int32)
    place = np.zeros(2 * n, np.int8)
    last_in = np.full(n, -1, np.int32)
    keys = np.empty(4 * len(heads) + 2)
    states = np.empty(len(keys), np.int32)
    longest = 1 - least
    number = 0
    total = 0
    for source in sources:
        first = np.int64(found.starts[number])
        if first + 2 * n > len(found.edges):
            break
        if met[source] >= _VISITS:
            continue
        cost[2 * source] = 0.0
        length[2 * source] = 0.0
        before[2 * source] = -1
        touched[0] = 2 * source
        labelled = 1
        _push(keys, states, 0, 0.0, 2 * source)
        size = 1
        best = np.inf
        meeting = -1
        scanned = 0
        while size and scanned < _REACH and 2 * keys[0] < best:
            key = keys[0]
            state = states[0]
            size -= 1
            _drop_first(keys, states, size)
            vertex = state >> 1
            degree = starts[vertex + 1] - starts[vertex]
            if key > cost[state] or 2 * length[state] >= longest or (degree > _REACH and scanned):
                continue
            scanned += degree
            for p in range(starts[vertex], starts[vertex + 1]):
                edge = edges[p]
                for negative in range(2):
                    step = 0.5 + (negative - 0.5) * x[edge]
                    far = length[state] + step
                    dear = key + step + tolls[edge]
                    target = 2 * heads[p] + ((state & 1) ^ negative)
                    if far >= longest or dear >= cost[target]:
                        continue
                    if cost[target] == np.inf:
                        touched[labelled] = target
                        labelled += 1
                    cost[target] = dear
                    length[target] = far
                    before[target] = state
                    by_edge[target] = edge
                    if 2 * far < longest:
                        _push(keys, states, size, dear, target)
                        size += 1
                    if dear + cost[target ^ 1] < best and far + length[target ^ 1] < longest:
                        best = dear + cost[target ^ 1]
                        meeting = target
        total += scanned
        if meeting >= 0:
            end = _write_cycle(meeting, before, by_edge, place, found, first)
            simple = end - first > 2
            for p in range(first, end):
                simple = simple and last_in[found.vertices[p]] != source
                last_in[found.vertices[p]] = source
            if simple:
                number += 1
                found.starts[number] = end
                for p in range(first, end):
                    met[found.vertices[p]] += 1
        for k in range(labelled):
            cost[touched[k]] = np.inf
    return number, total

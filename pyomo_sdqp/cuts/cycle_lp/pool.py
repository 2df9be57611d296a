"""The cut pool of the cycle LP: odd cycles with their duals, and how they follow a graph as it shrinks."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Graph, Neighbours
from ...presolve.graph.shrunk import PresolvedGraph
from ...runtime.arrays import Array
from ...runtime.jit import inlined, kernel
from ...verify.graph.cycles import NO_CYCLES, CycleBound, Cycles, cycle_bound


class CyclePool(NamedTuple):
    """Cycles, with a dual for each."""

    cycles: Cycles = NO_CYCLES
    duals: Array = np.empty(0)

    @property
    def nbytes(self) -> int:
        return self.cycles.nbytes + self.duals.nbytes

    def renewed(self, found: Cycles) -> "CyclePool":
        """The cycles with a positive dual, and the new ones. Equal cycles become one."""
        room = Cycles.with_room(self.cycles.number + found.number, len(self.cycles.edges) + len(found.edges))
        duals = np.zeros(room.number)
        number = _merge(self.cycles, self.duals, found, room, duals)
        return CyclePool(room.first(number), duals[:number])

    def carried(self, shrunk: PresolvedGraph) -> "CyclePool":
        """The cycles with a positive dual, mapped to the shrunk graph."""
        room = Cycles.with_room(self.cycles.number, len(self.cycles.edges))
        duals = np.empty(room.number)
        number = _carry(self.cycles, self.duals, shrunk.index, shrunk.sign, shrunk.graph.neighbours, room, duals)
        return CyclePool(room.first(number), duals[:number])

    def proof(self, graph: Graph) -> CycleBound:
        return cycle_bound(graph, self.cycles, self.duals)


@inlined
def _scrambled(key: int) -> int:
    key = (key + 1) * 0x2545F4914F6CDD1D
    return (key ^ (key >> 29)) * 0x5851F42D4C957F2D


@kernel
def _merge(old: Cycles, old_duals: Array, new: Cycles, merged: Cycles, duals: Array) -> int:
    """Fills `merged` and `duals`, and returns their count. Cycles are compared by hash: a collision loses a cut."""
    slots = 2 * len(duals) + 1
    owner = np.full(slots, -1, np.int32)
    hashes = np.empty(len(duals), np.int64)
    number = 0
    for r in range(len(duals)):
        is_old = r < len(old_duals)
        dual = old_duals[r] if is_old else 0.0
        if is_old and dual <= 0:
            continue
        starts, vertices, edges, signs = old if is_old else new
        row = r if is_old else r - len(old_duals)
        key = 0
        for p in range(starts[row], starts[row + 1]):
            key += _scrambled(2 * np.int64(edges[p]) + (signs[p] < 0))
        slot = (key >> 20) % slots
        while owner[slot] >= 0 and hashes[owner[slot]] != key:
            slot = (slot + 1) % slots
        if owner[slot] < 0:
            owner[slot] = number
            hashes[number] = key
            at = np.int64(merged.starts[number])
            for p in range(starts[row], starts[row + 1]):
                merged.vertices[at], merged.edges[at], merged.signs[at] = vertices[p], edges[p], signs[p]
                at += 1
            number += 1
            merged.starts[number] = at
        duals[owner[slot]] += dual
    return number


@inlined
def _edge_between(neighbours: Neighbours, i: int, j: int) -> int:
    low = neighbours.starts[i]
    high = neighbours.starts[i + 1]
    while low < high:
        middle = (low + high) >> 1
        if neighbours.heads[middle] == j:
            return int(neighbours.edges[middle])
        if neighbours.heads[middle] < j:
            low = middle + 1
        else:
            high = middle
    return -1


@kernel
def _carry(
    old: Cycles, old_duals: Array, index: Array, sign: Array, neighbours: Neighbours, new: Cycles, duals: Array
) -> int:
    """Fills `new` and `duals`. A cycle skips removed vertices. If it now meets itself, it keeps its first odd loop."""
    n = len(neighbours.starts) - 1
    path = np.empty(n + 1, np.int32)
    parities = np.empty(n + 1, np.int8)  # the product of the signs from the path's start
    place = np.zeros(n, np.int32)
    number = 0
    for r in range(len(old_duals)):
        first = np.int64(old.starts[r])
        length = np.int64(old.starts[r + 1]) - first
        size = 0
        parity = 1
        loop = -1
        for step in range(2 * length if old_duals[r] > 0 else 0):
            p = first + (step if step < length else step - length)
            vertex = index[old.vertices[p]]
            here = parity * sign[old.vertices[p]]
            parity *= old.signs[p]
            if vertex < 0:
                continue
            seen = place[vertex] < size and path[place[vertex]] == vertex
            if seen and parities[place[vertex]] == here:
                size = place[vertex] + 1
                continue
            path[size] = vertex
            parities[size] = here
            if seen:
                loop = place[vertex]
                break
            place[vertex] = size
            size += 1
        at = np.int64(new.starts[number])
        whole = loop >= 0 and size - loop > 2
        for k in range(loop, size if whole else loop):
            edge = _edge_between(neighbours, path[k], path[k + 1])
            whole = whole and edge >= 0
            new.vertices[at], new.edges[at], new.signs[at] = path[k], max(edge, 0), parities[k] * parities[k + 1]
            at += 1
        if whole:
            duals[number] = old_duals[r]
            number += 1
            new.starts[number] = at
    return number

"""Biconnected components. They meet only at cut vertices and can be flipped at no cost, so each is solved alone."""

from typing import NamedTuple

import numpy as np

from ...model.graph import Graph, Neighbours
from ...runtime.arrays import Array
from ...runtime.jit import kernel
from .contraction import joined


class Block(NamedTuple):
    """Its own graph has no constant. `vertices` and `edges` are their numbers in the whole."""

    graph: Graph
    vertices: Array
    edges: Array


def split(graph: Graph) -> list[Block]:
    """The graph's blocks, smallest first."""
    return sorted((_block(graph, edges) for edges in _edges_by_block(graph)), key=lambda block: len(block.edges))


def glued(graph: Graph, products: Array) -> Array:
    """The point with these products on the edges, which each block's own point has given."""
    return joined(graph.size, graph.tails, graph.heads, products)[1].astype(float)


def _edges_by_block(graph: Graph) -> list[Array]:
    labels = _block_labels(graph.neighbours)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]) if len(labels) else []


def _block(graph: Graph, edges: Array) -> Block:
    vertices, ends = np.unique(np.concatenate([graph.tails[edges], graph.heads[edges]]), return_inverse=True)
    tails, heads = np.split(ends.astype(np.int32), 2)
    return Block(Graph(len(vertices), tails, heads, graph.weights[edges]), vertices, edges)


@kernel
def _block_labels(neighbours: Neighbours) -> Array:
    """The block of each edge, by Hopcroft and Tarjan's depth-first search."""
    starts, heads, edges = neighbours
    n = len(starts) - 1
    labels = np.empty(len(edges) // 2, np.int32)
    waiting = np.empty(len(labels), np.int32)
    depth = np.full(n, -1, np.int32)
    highest = np.empty(n, np.int32)  # the least depth that an edge from the vertex's subtree reaches
    path = np.empty(n, np.int32)
    waiting_before = np.empty(n, np.int32)
    cursor = starts.copy()
    count = 0
    blocks = 0
    for root in range(n):
        if depth[root] >= 0:
            continue
        level = 0
        path[0] = root
        depth[root] = 0
        highest[root] = 0
        while level >= 0:
            vertex = path[level]
            p = cursor[vertex]
            if p == starts[vertex + 1]:
                level -= 1
                if level >= 0:
                    highest[path[level]] = min(highest[path[level]], highest[vertex])
                if level >= 0 and highest[vertex] >= level:
                    while count > waiting_before[vertex]:
                        count -= 1
                        labels[waiting[count]] = blocks
                    blocks += 1
                continue
            cursor[vertex] += 1
            other = heads[p]
            if depth[other] < 0:
                waiting_before[other] = count
                level += 1
                path[level] = other
                depth[other] = level
                highest[other] = level
            elif depth[other] < level - 1:
                highest[vertex] = min(highest[vertex], depth[other])
            else:
                continue
            waiting[count] = edges[p]
            count += 1
    return labels

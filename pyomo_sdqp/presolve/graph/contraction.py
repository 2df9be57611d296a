"""Contracting vertices whose product is known, by a union-find with signs."""

import numpy as np

from ...model.graph import Graph
from ...runtime.arrays import Array
from ...runtime.jit import inlined, kernel
from .shrunk import PresolvedGraph, Removal, graph_of_terms


def contract(graph: Graph, left: Array, right: Array, products: Array) -> PresolvedGraph:
    """Impose y[left]·y[right] = products. A pair that the earlier ones already relate is passed over."""
    leader, sign = joined(graph.size, left, right, products)
    stays = leader == np.arange(graph.size)
    kept = np.flatnonzero(stays).astype(np.int32)
    index = (np.cumsum(stays, dtype=np.int32) - 1)[leader]
    weights = graph.weights * graph.products(sign)
    smaller = graph_of_terms(len(kept), index[graph.tails], index[graph.heads], weights, graph.constant, graph.error)
    gone = np.flatnonzero(~stays)
    return PresolvedGraph(smaller, index, sign, kept, (Removal(gone, leader[gone, None], sign[gone, None]),))


def joined(size: int, left: Array, right: Array, products: Array) -> tuple[Array, Array]:
    """Each vertex's leader, and its product with that, in the spanning forest that takes the pairs in their order."""
    leader = np.arange(size, dtype=np.int32)
    sign = np.ones(size, np.int8)
    _join(left.astype(np.int32), right.astype(np.int32), np.where(products < 0, -1, 1).astype(np.int8), leader, sign)
    return leader, sign


@inlined
def _find(vertex: int, leader: Array, sign: Array) -> tuple[int, int]:
    product = 1
    while leader[vertex] != vertex:
        above = leader[vertex]
        sign[vertex] *= sign[above]
        leader[vertex] = leader[above]
        product *= sign[vertex]
        vertex = leader[vertex]
    return vertex, product


@kernel
def _join(left: Array, right: Array, products: Array, leader: Array, sign: Array) -> None:
    for k in range(len(left)):
        first, first_sign = _find(left[k], leader, sign)
        second, second_sign = _find(right[k], leader, sign)
        if first != second:
            leader[first] = second
            sign[first] = first_sign * second_sign * products[k]
    for vertex in range(len(leader)):
        top, product = _find(np.int32(vertex), leader, sign)
        leader[vertex] = top
        sign[vertex] = product

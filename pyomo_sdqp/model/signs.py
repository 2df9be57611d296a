"""Signed graphs: two-colourings, and the cycles that rule them out."""

from dataclasses import dataclass

import numpy as np

from ..runtime.arrays import Array, Compressed, Sparse, compressed, entry_rows
from ..runtime.jit import kernel

Adjacency = Compressed  # of a signed graph: the data are ±1


@dataclass(frozen=True)
class Colouring:
    """sign[i]·sign[j] has the sign of every edge, unless `conflict` names an edge that stopped the search."""

    sign: Array
    root: Array
    parent: Array
    conflict: tuple[int, int] | None

    def cycle(self) -> list[int]:
        """The vertices of a cycle with an odd number of negative edges."""
        import networkx as nx

        assert self.conflict is not None
        tree = nx.Graph()
        for vertex in self.conflict:
            tree.add_node(vertex)
            while self.parent[vertex] >= 0:
                tree.add_edge(vertex, int(self.parent[vertex]))
                vertex = int(self.parent[vertex])
        return list(nx.shortest_path(tree, *self.conflict))


def pair_adjacency(size: int, pairs: Array) -> Adjacency:
    """CSR arrays that keep parallel edges apart: xy ≥ 0 and xy ≤ 0 must not cancel."""
    tails, heads = np.concatenate([pairs[:, 0], pairs[:, 1]]), np.concatenate([pairs[:, 1], pairs[:, 0]])
    order = np.argsort(tails, kind="stable")
    starts = np.concatenate([[0], np.cumsum(np.bincount(tails, minlength=size))])
    return Adjacency(
        starts.astype(np.uint32), heads[order].astype(np.uint32), np.tile(pairs[:, 2], 2)[order].astype(float)
    )


def signed_edges(matrix: Sparse) -> Array:
    rows = entry_rows(matrix)
    upper = rows < matrix.indices
    return np.column_stack([rows[upper], matrix.indices[upper], np.sign(matrix.data[upper])]).astype(np.int64)


def colour_pairs(size: int, pairs: Array) -> Colouring:
    return _colouring(pair_adjacency(size, pairs), 1.0)


def colour_matrix(couplings: Sparse, polarity: float = 1.0) -> Colouring:
    """Theorem 4.2: σ with polarity·σᵢσⱼqᵢⱼ ≥ 0 for i ≠ j. The paper calls such a Q almost OD-nonnegative for
    polarity 1, and almost OD-nonpositive for −1.
    """
    return _colouring(compressed(couplings), polarity)


def _colouring(adjacency: Adjacency, polarity: float) -> Colouring:
    size = len(adjacency.starts) - 1
    sign = np.zeros(size)
    root = np.arange(size)
    parent = np.full(size, -1)
    i, j = _breadth_first(*adjacency, polarity, sign, root, parent, np.empty(size, np.int64))
    return Colouring(sign, root, parent, None if i < 0 else (i, j))


@kernel
def _breadth_first(
    starts: Array, heads: Array, data: Array, polarity: float, sign: Array, root: Array, parent: Array, queue: Array
) -> tuple[int, int]:
    for first in range(len(sign)):
        if sign[first] != 0:
            continue
        sign[first] = 1.0
        queue[0] = first
        taken = 0
        added = 1
        while taken < added:
            i = queue[taken]
            taken += 1
            for p in range(starts[i], starts[i + 1]):
                j = heads[p]
                wanted = sign[i] if polarity * data[p] > 0 else -sign[i]
                if sign[j] == 0:
                    sign[j] = wanted
                    root[j] = first
                    parent[j] = i
                    queue[added] = j
                    added += 1
                elif sign[j] != wanted:
                    return i, j + 0
    return -1, -1


def nonzero_classes(nonzero: Array, pairs: Array) -> Colouring:
    """Sign constraints are transitive only through variables that can't be zero."""
    return colour_pairs(len(nonzero), pairs[nonzero[pairs[:, 0]] & nonzero[pairs[:, 1]]])


def distinct_pairs(pairs: Array) -> Array:
    ordered = np.column_stack([pairs[:, :2].min(axis=1), pairs[:, :2].max(axis=1), pairs[:, 2]])
    ordered = ordered[ordered[:, 0] != ordered[:, 1]]
    size = np.int64(ordered.max(initial=0)) + 1
    keys = 2 * (ordered[:, 0] * size + ordered[:, 1]) + (ordered[:, 2] > 0)  # rows would sort ten times slower
    return np.asarray(ordered[np.unique(keys, return_index=True)[1]])


def class_attachments(nonzero: Array, pairs: Array, classes: Colouring) -> Array:
    """Rows (class, variable, s): the variable is zero or has s times the sign of the class's root."""
    directed = np.concatenate([pairs, pairs[:, [1, 0, 2]]])
    directed = directed[nonzero[directed[:, 0]] & ~nonzero[directed[:, 1]]]
    tails = directed[:, 0]
    rows = np.column_stack([classes.root[tails], directed[:, 1], directed[:, 2] * classes.sign[tails]])
    return np.unique(rows.astype(np.int64), axis=0)


def attached_both_ways(nonzero: Array, pairs: Array, classes: Colouring) -> Array:
    """The variables that must have both signs relative to one class, and so are zero."""
    attached = class_attachments(nonzero, pairs, classes)
    return np.asarray(attached[1:, 1][(attached[1:, :2] == attached[:-1, :2]).all(axis=1)])


def implied_pairs(nonzero: Array, pairs: Array, couplings: Sparse, most: int = 5_000) -> Array:
    """The pairs, and those they imply through nonzero variables: all, or past `most` those that Q pushes against."""
    if not len(pairs):
        return pairs
    classes = nonzero_classes(nonzero, pairs)
    own = np.flatnonzero(nonzero)
    members = np.column_stack([classes.root[own], own, classes.sign[own]]).astype(np.int64)
    members = np.concatenate([members, class_attachments(nonzero, pairs, classes)])
    members = members[np.argsort(members[:, 0], kind="stable")]
    _, firsts, counts = np.unique(members[:, 0], return_index=True, return_counts=True)
    complete = (counts * (counts - 1) // 2).sum() <= most
    found = [pairs]
    for first, count in zip(firsts[counts > 1], counts[counts > 1], strict=True):
        _, variables, signs = members[first : first + count].T
        if complete:
            a, b = np.triu_indices(count, 1)
        else:
            a, b, pull = signed_edges(couplings[variables][:, variables].tocsr()).T
            against = pull * signs[a] * signs[b] < 0
            a = a[against]
            b = b[against]
        found.append(np.column_stack([variables[a], variables[b], signs[a] * signs[b]]))
    return distinct_pairs(np.concatenate(found))

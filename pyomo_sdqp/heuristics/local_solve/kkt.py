"""The sparse LDLᵀ factorisation of a KKT matrix, in a fixed order with no pivoting. Its pivots give the inertia.

The matrix has a node for each variable, and then one for each row. Its entries off the diagonal are the Hessian's, in
the pattern of the ObjectiveArrays, and then the Jacobian's, in that of the RowEntries.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Array
from ...runtime.jit import nonallocating_kernel, subroutine
from ...verify.sdp.elimination import SparseCholesky
from ..moves.arrays import SearchArrays

_MOST_NODES = 12_000  # ordering them may take half a second
_LARGEST_CORE = 1500
_MOST_ENTRIES = 400_000
_FEW_FLOPS, _MOST_FLOPS = 5e4, 1e8
_SHORT_COLUMN = 12


class KktPattern(NamedTuple):
    """The nodes in an order of about least degree. Entry source[p] joins two places of it. `later` is sorted."""

    order: Array
    earlier: Array
    later: Array
    source: Array
    flops: float  # of one factorisation


class Kkt(NamedTuple):
    """The matrix on some of the nodes, and its factors. Column k of L is `factor` in `rows`, from firsts[k] to ends[k].

    `values` and `diagonal` are indexed as in the whole matrix, and the rest by the places in `order`.
    """

    values: Array
    diagonal: Array
    order: Array
    starts: Array
    earlier: Array
    source: Array
    parent: Array  # the elimination tree
    seen: Array
    stack: Array
    ends: Array
    firsts: Array
    rows: Array
    factor: Array
    pivots: Array
    work: Array
    flops: float


def kkt_pattern(arrays: SearchArrays) -> KktPattern | None:
    """None if ordering the matrix or one factorisation would take too long."""
    terms, entries, size = arrays.terms, arrays.entries, len(arrays.box.lower)
    nodes = size + len(arrays.sides.low)
    if nodes > _MOST_NODES or len(terms.other) + len(entries.row) > _MOST_ENTRIES:
        return None
    one = np.append(np.repeat(np.arange(size), np.diff(terms.starts)), size + entries.row)
    other = np.append(terms.other, entries.variable)
    source = np.flatnonzero(one > other)
    ends = (one[source], other[source])
    half = sp.csr_array((np.ones(len(source)), ends), shape=(nodes, nodes))

    def ordered(order: Array) -> KktPattern:
        earlier, later = np.sort(np.argsort(order)[np.array(ends)], axis=0)
        by_later = np.argsort(later, kind="stable")
        pattern = KktPattern(order, earlier[by_later], later[by_later], source[by_later], 0.0)
        return pattern._replace(flops=kkt_on(pattern, np.ones(nodes, bool), 0).flops)

    if (symbolic := SparseCholesky.of(half)).core > _LARGEST_CORE:
        return None
    pattern = ordered(symbolic.order)
    if _FEW_FLOPS < pattern.flops <= _MOST_FLOPS:  # SuperLU orders the dense core too, but only by factorising
        from scipy.sparse.linalg import splu

        dominant = sp.csc_matrix(half + half.T + nodes * sp.eye_array(nodes))
        factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        pattern = min(pattern, ordered(np.argsort(factors.perm_c)), key=lambda own: own.flops)
    return pattern if pattern.flops <= _MOST_FLOPS else None


def kkt_on(pattern: KktPattern, nodes: Array, entries: int) -> Kkt:
    """For the nodes of this mask. There are `entries` values."""
    kept = nodes[pattern.order]
    place = np.cumsum(kept) - 1
    used = np.flatnonzero(kept[pattern.earlier] & kept[pattern.later])
    order = pattern.order[kept]
    starts = np.searchsorted(place[pattern.later[used]], np.arange(len(order) + 1))
    earlier = place[pattern.earlier[used]]
    parent, seen, stack, lengths = np.zeros((4, len(order)), np.int64)
    _analyse(starts, earlier, parent, seen, lengths)
    firsts, fill = np.cumsum(lengths) - lengths, int(lengths.sum())
    return Kkt(
        *(np.zeros(entries), np.zeros(len(nodes)), order, starts, earlier, pattern.source[used]),
        *(parent, seen, stack, firsts.copy(), firsts, np.empty(fill, np.uint32), np.empty(fill)),
        *(np.zeros(len(order)), np.zeros(len(order)), float(lengths @ lengths) / 2),
    )


@nonallocating_kernel
def _analyse(starts: Array, earlier: Array, parent: Array, seen: Array, lengths: Array) -> None:
    for k in range(len(parent)):
        parent[k], seen[k] = -1, k
        for p in range(starts[k], starts[k + 1]):
            i = earlier[p]
            while seen[i] != k:
                if parent[i] < 0:
                    parent[i] = k
                lengths[i] += 1
                seen[i] = k
                i = parent[i]


@subroutine
def _subtract(work: Array, row: int, factor: Array, first: int, count: int, times: float) -> None:
    """For a column with no gaps, as in the dense core. It takes no view, so LLVM vectorises it."""
    for q in range(count):
        work[row + q] -= factor[first + q] * times


@subroutine
def factorise(kkt: Kkt) -> int:
    """Row by row. Returns the number of negative pivots, or −1 if one is zero or not finite."""
    count, negative = len(kkt.order), 0
    work, rows, factor = kkt.work, kkt.rows, kkt.factor
    for k in range(count):
        work[k], kkt.seen[k], kkt.ends[k] = 0.0, k, kkt.firsts[k]
        top = count
        for p in range(kkt.starts[k], kkt.starts[k + 1]):
            i, length = kkt.earlier[p], 0
            work[i] += kkt.values[kkt.source[p]]
            while kkt.seen[i] != k:
                kkt.stack[length], kkt.seen[i] = i, k
                i, length = kkt.parent[i], length + 1
            for back in range(length):
                top -= 1
                kkt.stack[top] = kkt.stack[length - 1 - back]
        pivot = kkt.diagonal[kkt.order[k]]
        for place in range(top, count):
            i = kkt.stack[place]
            entry, end = work[i], kkt.ends[i]
            work[i] = 0.0
            first = kkt.firsts[i]
            if end - first > _SHORT_COLUMN and rows[first] == k - (end - first):
                _subtract(work, np.uint64(rows[first]), factor, np.uint64(first), np.uint64(end - first), entry)
            else:
                for q in range(first, end):
                    work[rows[q]] -= factor[q] * entry
            rows[end], factor[end], kkt.ends[i] = k, entry / kkt.pivots[i], end + 1
            pivot -= factor[end] * entry
        if not 0 < abs(pivot) < np.inf:
            return -1
        kkt.pivots[k] = pivot
        negative += pivot < 0
    return negative


@subroutine
def solve(kkt: Kkt, side: Array, answer: Array) -> None:
    """Solve, and refine once. Both vectors are by node."""
    count, work, order = len(kkt.order), kkt.work, kkt.order
    for node in order:
        answer[node] = 0.0
    for _ in range(2):
        for k in range(count):
            work[k] = side[order[k]] - kkt.diagonal[order[k]] * answer[order[k]]
            for p in range(kkt.starts[k], kkt.starts[k + 1]):
                work[k] -= kkt.values[kkt.source[p]] * answer[order[kkt.earlier[p]]]
                work[kkt.earlier[p]] -= kkt.values[kkt.source[p]] * answer[order[k]]
        for k in range(count):
            entry = work[k]
            for q in range(kkt.firsts[k], kkt.ends[k]):
                work[kkt.rows[q]] -= kkt.factor[q] * entry
        for k in range(count - 1, -1, -1):
            entry = work[k] / kkt.pivots[k]
            for q in range(kkt.firsts[k], kkt.ends[k]):
                entry -= kkt.factor[q] * work[kkt.rows[q]]
            work[k] = entry
            answer[order[k]] += entry

"""A sparse Cholesky test: short rows are eliminated one by one, and LAPACK factors the dense core that is left.

If row i of L + Lᵀ has cᵢ entries, no inner product behind them is longer, so a factorisation that succeeds is exact
for A + E with |xᵀEx| ≤ Σ cᵢ·γ(cᵢ + 2)·Aᵢᵢxᵢ². As in the dense test, the diagonal is first shrunk by twice that.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import EPS, Array, Sparse, compressed
from ...runtime.jit import kernel, trailing_zeros
from .cholesky import dense_flops, factors

_WORD = 64  # sets of rows are kept as bits
_CORE_RATIO = 5  # a row that meets one in this many of those left is cheaper in the core
_FLOPS_PER_UPDATE = 40  # what LAPACK does in the time of one scattered update
_UPDATES_PER_ENTRY = 25  # and the updates that take as long as finding an entry of L


@dataclass(frozen=True)
class SparseCholesky:
    """A symbolic factorisation, in an order of about least degree. Column j of L has `lengths[j]` entries.

    The core's columns follow these. Bit j of `met[i]` says that variable i is in column j, and its row of L + Lᵀ has
    `counts[i]` entries.
    """

    order: Array
    lengths: Array
    met: Array
    counts: Array

    @classmethod
    def of(cls, couplings: Sparse) -> "SparseCholesky":
        n = couplings.shape[0]
        starts, indices, _ = compressed(couplings)
        graph, met = np.zeros((2, n, -(-n // _WORD)), np.uint64)
        step_of = np.full(n, n)
        degree, counts, neighbours = np.zeros((3, n), np.int64)
        steps = _order_by_degree(starts, indices, graph, met, step_of, degree, counts, neighbours)
        order = np.argsort(step_of, kind="stable")
        return cls(order, degree[order[:steps]], met, counts + np.where(step_of < n, degree + 1, n - steps))

    @property
    def core(self) -> int:
        return len(self.order) - len(self.lengths)

    @property
    def scattered_flops(self) -> float:
        return _FLOPS_PER_UPDATE * float(self.lengths @ (self.lengths / 2 + _UPDATES_PER_ENTRY))

    @property
    def flops(self) -> float:
        return dense_flops(self.core) + self.scattered_flops

    def test(self, couplings: Sparse, diagonal: Array) -> bool:
        """Is Diag(diagonal) − couplings proven positive semidefinite? For the pattern that was ordered."""
        n = len(diagonal)
        position = np.empty(n, np.int64)
        position[self.order] = np.arange(n)
        pivots = (diagonal * (1 - (self.counts + 2.0) ** 2 * EPS))[self.order]
        firsts = (np.cumsum(self.lengths) - self.lengths).astype(np.uint64)
        entries = int(self.lengths.sum())
        columns = (firsts, firsts.copy(), np.empty(entries, np.uint32), np.empty(entries))
        core = np.empty((self.core, self.core))
        if not _eliminate(*compressed(couplings), self.order, position, self.met, pivots, *columns, np.zeros(n), core):
            return False
        return factors(core)


@kernel
def _order_by_degree(
    starts: Array,
    indices: Array,
    graph: Array,
    met: Array,
    step_of: Array,
    degree: Array,
    counts: Array,
    neighbours: Array,
) -> int:
    """Each pass takes the rows whose degree is within a rising limit. Returns how many were taken in all."""
    n, words = graph.shape
    one = np.uint64(1)
    for i in range(n):
        for p in range(starts[i], starts[i + 1]):
            j = np.int64(indices[p])
            if i != j and not graph[i, j // _WORD] & (one << np.uint64(j % _WORD)):
                graph[i, j // _WORD] |= one << np.uint64(j % _WORD)
                graph[j, i // _WORD] |= one << np.uint64(i % _WORD)
                degree[i] += 1
                degree[j] += 1
    step = 0
    limit = 0
    while limit * _CORE_RATIO < n - step:
        for i in range(n):
            if degree[i] > limit or step_of[i] < n or degree[i] * _CORE_RATIO >= n - step:
                continue
            found = 0
            for word in range(words):
                bits = graph[i, word]
                while bits:
                    neighbours[found] = word * _WORD + np.int64(trailing_zeros(bits))
                    found += 1
                    bits &= bits - one
            for k in range(found):
                j = neighbours[k]
                added = 0
                for word in range(words):
                    bits = graph[i, word] & ~graph[j, word]
                    graph[j, word] |= bits
                    while bits:
                        added += 1
                        bits &= bits - one
                graph[j, j // _WORD] ^= one << np.uint64(j % _WORD)
                graph[j, i // _WORD] ^= one << np.uint64(i % _WORD)
                degree[j] += added - 2  # less itself and the row that goes
                met[j, step // _WORD] |= one << np.uint64(step % _WORD)
                counts[j] += 1
            step_of[i] = step
            step += 1
        limit += 1 + limit // 16
    return step


@kernel
def _eliminate(
    starts: Array,
    indices: Array,
    data: Array,
    order: Array,
    position: Array,
    met: Array,
    pivots: Array,
    firsts: Array,
    ends: Array,
    rows: Array,
    values: Array,
    work: Array,
    core: Array,
) -> bool:
    """L row by row, and the core's upper triangle, backwards.

    Column j so far is `values` in `rows`, from firsts[j] to ends[j].
    """
    steps = len(firsts)
    one = np.uint64(1)
    for k in range(len(order)):
        i = order[k]
        for p in range(starts[i], starts[i + 1]):
            if position[indices[p]] < k:
                work[position[indices[p]]] -= data[p]
        pivot = pivots[k]
        for word in range(met.shape[1]):
            bits = met[i, word]
            while bits:
                j = word * _WORD + np.int64(trailing_zeros(bits))
                bits &= bits - one
                entry = work[j] / pivots[j]
                work[j] = 0.0
                end = ends[j]
                for q in range(firsts[j], end):
                    work[rows[q]] -= entry * values[q]
                rows[end] = k
                values[end] = entry
                ends[j] = end + one
                pivot -= entry * entry
        if not 0 < pivot < np.inf:
            return False
        if k < steps:
            pivots[k] = math.sqrt(pivot)
        else:
            work[k] = pivot
            place = len(order) - 1 - k
            for back in range(k - steps + 1):
                core[place, np.uint64(place + back)] = work[np.uint64(k - back)]
                work[np.uint64(k - back)] = 0.0
    return True

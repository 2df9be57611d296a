"""RLT cuts (Sherali and Adams): f·g ≥ 0 for two bounds or linear constraints f, g ≥ 0. A cut is the factors' keys."""

from functools import cached_property

import numpy as np

from ..model.model import Model
from ..runtime.arrays import Array, Compressed, compressed
from ..runtime.jit import kernel
from ..verify.lifted.lifting import Lifting
from ..verify.sdp.program import Rows
from .separator import InheritedCuts, Moments, Separator, separator

_PER_VARIABLE = 5  # added in a round
_MOST_SIDES = 600  # rows that are multiplied in one round: the nearest to binding
_MOST_ENTRIES_PER_VARIABLE = 400  # of a round's new rows together


@separator("rlt", lambda problem: isinstance(problem, Model), priority=10)
class Rlt(Separator):
    node: Lifting

    @cached_property
    def _place(self) -> Array:
        keys = self.node.factors[1]
        place = np.full(2 * len(self.node.position), -1)
        place[keys] = np.arange(len(keys))
        return place

    def from_parent(self, inherited: InheritedCuts) -> InheritedCuts:
        return inherited.where((self._place[inherited.cuts] >= 0).all(axis=1))

    def rows_of(self, cuts: Array) -> Rows:
        factors = self.node.factors[0]
        pairs = self._place[cuts]
        lengths = np.diff(factors.indptr)[pairs].prod(axis=1) - 1
        starts = np.append(0, np.cumsum(lengths)).astype(np.uint32)
        left, right = np.empty((2, starts[-1]), np.uint32)
        rows = Rows(starts, left, right, np.empty(starts[-1]), np.empty(len(pairs)), np.zeros(len(pairs), bool))
        _multiply(self._factors, pairs, left, right, rows.coefficient, rows.rhs)
        return rows

    @cached_property
    def _factors(self) -> Compressed:
        return compressed(self.node.factors[0])

    def separate(self, moments: Moments, active: Array | None, least: float) -> Array:
        z = moments.z
        factors, keys = self.node.factors
        order = len(z)
        chosen = np.arange(len(keys))
        bounds = 2 * (order - 1)
        if len(keys) > bounds + _MOST_SIDES:
            slacks = (factors @ z[0])[bounds:]
            noise = self.context.rng.exponential(np.abs(slacks).mean() / 10, len(slacks))  # lets each row have its turn
            nearest = np.argsort(slacks + noise)[:_MOST_SIDES]
            chosen = np.append(chosen[:bounds], bounds + nearest)
            factors = factors[chosen]
        products = factors @ np.ascontiguousarray((factors @ z).T)
        # A long row's terms are small beside its span, so its violations are measured by its gradient.
        scale = 0.5 / np.sqrt(np.add.reduceat(factors.data**2 * (factors.indices > 0), factors.indptr[:-1]))
        if active is not None:
            place = np.full(len(keys), -1)
            place[chosen] = np.arange(len(chosen))
            pairs = place[self._place[active]]
            first, second = pairs[(pairs >= 0).all(axis=1)].T
            products[first, second] = products[second, first] = 0
        self.work += 1e5 + 8 * products.size
        first, second = np.divmod(np.flatnonzero(products * scale < (-least / 4 / scale)[:, None]), len(products))
        distinct = (first < second) & ((second >= bounds) | (first // 2 != second // 2))
        first, second = first[distinct], second[distinct]
        depth = products[first, second] * scale[first] * scale[second]
        deepest = np.argsort(depth)[: int(_PER_VARIABLE * order)]
        pairs = np.column_stack([first[deepest], second[deepest]])
        entries = np.cumsum(np.diff(factors.indptr)[pairs].prod(axis=1))
        return keys[chosen[pairs[entries <= _MOST_ENTRIES_PER_VARIABLE * order]]].astype(np.int32)


@kernel
def _multiply(factors: Compressed, pairs: Array, left: Array, right: Array, coefficient: Array, rhs: Array) -> None:
    """−f·g ≤ 0. Each factor's first entry is its constant."""
    starts, indices, data = factors
    entry = 0
    for r in range(len(pairs)):
        f, g = pairs[r, 0], pairs[r, 1]
        rhs[r] = data[starts[f]] * data[starts[g]]
        for p in range(starts[f], starts[f + 1]):
            for q in range(starts[g] + (p == starts[f]), starts[g + 1]):
                left[entry] = min(indices[p], indices[q])
                right[entry] = max(indices[p], indices[q])
                coefficient[entry] = -data[p] * data[q]
                entry += 1

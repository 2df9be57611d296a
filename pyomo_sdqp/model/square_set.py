"""The convex set F in which the squares u = x² lie."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..rows import linear_activity, no_rows
from ..runtime.arrays import EPS, Array, Sparse, absolute, entry_rows, with_data, without
from ..runtime.exact import Rationals
from .convex_rows import ConvexRows

_MOST_EXACT_TERMS = 100_000


@dataclass(frozen=True)
class SquareSet:
    """F: lo ≤ u ≤ hi, a·u ≤ b (= b where `equal`), and convex rows. `source` is each row's index in the Problem.

    Rounding may have moved b by up to `slack`, which every bound and every proof must allow for.
    """

    lo: Array
    hi: Array
    a: Sparse
    b: Array
    equal: Array
    source: Array
    slack: Array
    convex: ConvexRows | None = None

    def __post_init__(self) -> None:
        self.a.sum_duplicates()  # sorted now, it can't be reordered under arrays that were derived from it

    @classmethod
    def box(cls, lo: Array, hi: Array) -> "SquareSet":
        return cls(lo, hi, no_rows(len(lo)), np.empty(0), np.empty(0, bool), np.empty(0, int), np.empty(0))

    @property
    def has_rows(self) -> bool:
        return len(self.b) > 0 or self.convex is not None

    @cached_property
    def fixed(self) -> Array:
        return self.lo == self.hi

    @cached_property
    def coupled(self) -> Array:
        coupled = np.bincount(self.a.indices, minlength=len(self.lo)) > 0
        return coupled if self.convex is None else coupled | self.convex.support

    def keeping(self, rows: Array) -> "SquareSet":
        return replace(
            self,
            a=self.a[rows],
            b=self.b[rows],
            equal=self.equal[rows],
            source=self.source[rows],
            slack=self.slack[rows],
        )

    def with_rows(self, a: Sparse, b: Array) -> "SquareSet":
        return replace(
            self,
            a=sp.vstack([self.a, a], format="csr"),
            b=np.concatenate([self.b, b]),
            equal=np.concatenate([self.equal, np.zeros(len(b), bool)]),
            source=np.concatenate([self.source, np.full(len(b), -1)]),
            slack=np.concatenate([self.slack, np.zeros(len(b))]),
        )

    def linearised(self, u: Array) -> "SquareSet":
        """A larger set, with the convex rows replaced by their tangents at u."""
        return self if self.convex is None else replace(self.with_rows(*self.convex.tangents(u)), convex=None)

    @cached_property
    def _quick_rows(self) -> Any:
        small = self.a.shape[0] * self.a.shape[1] <= max(20_000, 2 * self.a.nnz) and (
            self.convex is None or self.convex.tape.dense
        )
        return self.a.toarray() if small else self.a

    def rows_at(self, u: Array, with_convex: bool = True) -> tuple[Any, Array, Array]:
        """(a, b, equal) of `linearised`, for inner loops: a is a dense array when it is small."""
        if self.convex is None or not with_convex:
            return self._quick_rows, self.b, self.equal
        a, b = self.convex.quick_tangents(u)
        dense = isinstance(self._quick_rows, np.ndarray)
        a = np.vstack([self._quick_rows, a]) if dense else sp.vstack([self.a, sp.csr_array(a)], format="csr")
        return a, np.concatenate([self.b, b]), np.concatenate([self.equal, np.zeros(len(b), bool)])

    def normalised(self) -> "SquareSet":
        """Each row's largest coefficient brought near 1, by a power of two so that nothing is rounded."""
        if not len(self.b):
            return self
        owners, largest = entry_rows(self.a), np.zeros(len(self.b))
        np.maximum.at(largest, owners, np.abs(self.a.data))
        factor = 2.0 ** -np.frexp(largest)[1]
        a = with_data(self.a, factor[owners] * self.a.data)
        return replace(self, a=without(a, a.data == 0), b=factor * self.b, slack=factor * self.slack)

    def can_bind(self, tolerance: Array) -> Array:
        """A mask of the linear rows that some point of the box misses by more than the tolerance."""
        least, most = linear_activity(self.a, self.lo, self.hi)
        return np.asarray((most > self.b + tolerance) | (self.equal & (least < self.b - tolerance)))

    def sides_less(self, known: Array) -> tuple[Array, Array]:
        """b − a·known, and its slack, which grows by what that rounds. A side within its slack of zero is zero."""
        a, b, slack = self.a, self.b, self.slack
        used = np.flatnonzero(known[a.indices])
        if len(used) > _MOST_EXACT_TERMS:
            slack = slack + (np.diff(a.indptr) + 2) * EPS * (absolute(a) @ known + np.abs(b))
            b = b - a @ known
        elif len(used):
            terms = Rationals.of(-a.data[used]) * Rationals.of(known[a.indices[used]])
            exact = terms.sums(entry_rows(a)[used], len(b)) + Rationals.of(b)
            b = exact.floats()
            slack = slack + 2 * np.abs((exact + Rationals.of(-b)).floats())
        lost = np.abs(b) <= slack
        return np.where(lost, 0, b), slack + np.abs(b) * lost

    def substituted(self, varying: Array, index: Array, factor: Array, lo: Array, hi: Array) -> "SquareSet":
        """F in new squares lo ≤ v ≤ hi: u = factor·v[index] where `varying`, and the others are at their least."""
        if not self.has_rows:
            return SquareSet.box(lo, hi)
        known = np.where(varying, 0, self.lo)
        where = (np.flatnonzero(varying).astype(np.int32), index[varying].astype(np.int32))
        matrix = sp.csr_array((factor[varying], where), shape=(len(known), len(lo)))
        a = (self.a @ matrix).tocsr()
        a.eliminate_zeros()
        b, slack = self.sides_less(known)
        convex = None if self.convex is None else self.convex.substituted(known, matrix)
        return replace(self, lo=lo, hi=hi, a=a, b=b, slack=slack, convex=convex)

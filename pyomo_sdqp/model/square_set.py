"""The convex set F in which the squares u = x² lie."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..rows import linear_activity
from ..runtime.arrays import Array, Sparse, absolute, diagonal_matrix
from .convex_rows import ConvexRows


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
        return cls(lo, hi, sp.csr_array((0, len(lo))), np.empty(0), np.empty(0, bool), np.empty(0, int), np.empty(0))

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
        factor = 2.0 ** -np.frexp(absolute(self.a).max(axis=1).toarray().ravel())[1]
        return replace(self, a=(diagonal_matrix(factor) @ self.a).tocsr(), b=factor * self.b, slack=factor * self.slack)

    def activity(self) -> tuple[Array, Array]:
        """The least and the greatest a·u over the box."""
        return linear_activity(self.a, self.lo, self.hi)

"""The standard form (QP)' that every later stage works on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import EPS, Array, Sparse, absolute, diagonal_matrix, entry_rows, off_diagonal, with_data, without
from .convex import ConvexRows

NO_ANCHOR = -1
NO_PAIRS = np.empty((0, 3), dtype=np.int64)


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
        positive = with_data(self.a, np.maximum(self.a.data, 0)).copy()
        negative = with_data(self.a, np.minimum(self.a.data, 0)).copy()
        positive.eliminate_zeros()  # 0·∞ would be NaN
        negative.eliminate_zeros()
        return positive @ self.lo + negative @ self.hi, positive @ self.hi + negative @ self.lo


@dataclass(frozen=True)
class Form:
    """(QP)': maximise yᵀqy + constant over y² in `squares`, with s·yᵢyⱼ ≥ 0 for each (i, j, s) in `pairs`.

    y and −y are the same point. The anchor x₀, whose square is 1, carries linear terms and one-sided signs.
    `error` bounds what rounding has changed in the objective; it is added to every reported bound.
    On variables with no bound it can't yet be a number: there the change is at most |y|ᵀ·blur·|y|.
    `trace` bounds Σy².
    """

    q: Sparse
    constant: float
    squares: SquareSet
    pairs: Array
    anchor: int = NO_ANCHOR
    error: float = 0.0
    trace: float = np.inf
    blur: Sparse | None = None

    def __post_init__(self) -> None:
        self.q.sum_duplicates()

    @property
    def size(self) -> int:
        return len(self.squares.lo)

    @cached_property
    def couplings(self) -> Sparse:
        return off_diagonal(self.q)

    @cached_property
    def diagonal(self) -> Array:
        return self.q.diagonal()

    @cached_property
    def paired(self) -> Array:
        return np.bincount(self.pairs[:, :2].ravel(), minlength=self.size) > 0

    @cached_property
    def gross(self) -> float:
        """The most that the terms' sizes can add up to."""
        reach = np.sqrt(self.squares.hi)
        return float(reach @ (absolute(self.q) @ reach))

    @property
    def separable(self) -> bool:
        return not (self.squares.has_rows or len(self.pairs))

    @property
    def all_spins(self) -> bool:
        return self.separable and bool(self.squares.fixed.all())

    def charged(self, blur: Sparse | None = None, typical: Array | None = None) -> "Form":
        """With more blur, if given, and with the part between bounded variables paid for.

        That part is at most Σ dᵢyᵢ². A term that can shrink goes onto q's diagonal, where it costs an optimum far
        inside a wide box almost nothing; the others become error. The split is best where |y| is `typical`, which
        is by default the edge of the box.
        """
        parts = [part for part in (self.blur, blur) if part is not None]
        if not parts:
            return self
        blur = sum(parts[1:], parts[0]).tocsr()
        endless = np.isinf(self.squares.hi)
        reach = np.sqrt(np.where(endless, 0, self.squares.hi))
        absorbed = (self.diagonal != 0) & ~self.squares.fixed & (reach > 0)
        if typical is not None:
            reach = np.where(absorbed, np.minimum(reach, typical), reach)
        pull = blur @ reach
        q = self.q
        absorbed &= pull > 0
        if absorbed.any():
            own = np.divide(pull, reach, out=np.zeros(self.size), where=absorbed)
            q = (q + diagonal_matrix(own + absorbed * EPS * np.abs(self.diagonal))).tocsr()
        rest = without(blur, ~(endless[entry_rows(blur)] | endless[blur.indices])) if endless.any() else None
        error = self.error + float(reach @ np.where(absorbed, 0, pull))
        return replace(self, q=q, error=error, blur=rest if rest is not None and rest.data.any() else None)

    def value(self, y: Array) -> float:
        return float(y @ (self.q @ y) + self.constant)

"""A semidefinite program with bounds on its diagonal, and linear rows on its entries."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...model.convex_rows import ConvexRows
from ...runtime.arrays import Array, Sparse, diagonal_matrix, symmetric
from ...tolerances import FLOOR_MARGIN


@dataclass(frozen=True)
class Rows:
    """Row r is Σ coefficient·Z[left, right] ≤ rhs[r] (= where `equal`), over entries starts[r] to starts[r + 1]."""

    starts: Array
    left: Array
    right: Array
    coefficient: Array
    rhs: Array
    equal: Array

    @classmethod
    def of(cls, lengths: Any, left: Any, right: Any, coefficient: Any, rhs: Any, equal: Any = False) -> "Rows":
        starts = np.zeros(len(lengths) + 1, np.uint32)
        starts[1:] = np.cumsum(lengths)
        return cls(
            starts,
            np.array(left, np.uint32),
            np.array(right, np.uint32),
            np.array(coefficient, float),
            np.full(len(lengths), rhs, float),
            np.full(len(lengths), equal, bool),
        )

    @classmethod
    def on_squares(cls, a: Sparse, b: Array, equal: Any = False) -> "Rows":
        return cls.of(np.diff(a.indptr), a.indices, a.indices, a.data, b, equal)

    @classmethod
    def on_signs(cls, pairs: Array) -> "Rows":
        return cls.of(np.ones(len(pairs), int), pairs[:, 0], pairs[:, 1], -pairs[:, 2], 0.0)

    def __len__(self) -> int:
        return len(self.rhs)

    def __getitem__(self, kept: Array) -> "Rows":
        """The rows where the mask holds."""
        own = kept[self.row_of_entry]
        entries = (self.left[own], self.right[own], self.coefficient[own])
        return Rows.of(self.lengths[kept], *entries, self.rhs[kept], self.equal[kept])

    def __add__(self, other: "Rows") -> "Rows":
        if not (len(self) and len(other)):
            return self if len(self) else other
        names = ("lengths", "left", "right", "coefficient", "rhs", "equal")
        return Rows.of(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.starts).astype(np.int64)

    @cached_property
    def row_of_entry(self) -> Array:
        return np.repeat(np.arange(len(self)), self.lengths)


NO_ROWS = Rows.of([], [], [], [], 0.0)


@dataclass(frozen=True)
class Sdp:
    """Maximise ⟨couplings + Diag(diagonal), Z⟩ + constant over Z ⪰ 0, lo ≤ diag Z ≤ hi and the rows.

    `couplings` has a zero diagonal, and is sparse or a dense array. `trace` bounds tr Z.
    `slack` says how far the sides of the first rows may be out.
    """

    couplings: Any
    diagonal: Array
    constant: float
    lo: Array
    hi: Array
    rows: Rows
    trace: float
    slack: Array = field(default_factory=lambda: np.empty(0))

    @property
    def size(self) -> int:
        return len(self.lo)

    @cached_property
    def fixed(self) -> Array:
        return self.lo == self.hi

    def with_tangents(self, convex: ConvexRows | None, u: Array) -> "Sdp":
        """With the convex rows' tangents at the squares u, after its own rows. Any u gives valid ones."""
        return self if convex is None else replace(self, rows=self.rows + Rows.on_squares(*convex.tangents(u)))

    def dualized(self, multipliers: Array) -> tuple[Any, Array]:
        """The couplings and the diagonal of Q − Σ multiplier·row."""
        if not multipliers.any():
            return self.couplings, self.diagonal
        rows, n = self.rows, self.size
        weights = multipliers[rows.row_of_entry] * rows.coefficient
        if sp.issparse(self.couplings):
            duals = symmetric(n, rows.left, rows.right, weights)
            own = duals.diagonal()
            return (self.couplings - (duals - diagonal_matrix(own))).tocsr(), self.diagonal - own
        half = np.bincount(rows.left * n + rows.right, weights, n * n).reshape(n, n)
        own = half.diagonal().copy()
        np.fill_diagonal(half, 0)
        return self.couplings - (half + half.T) / 2, self.diagonal - own


def floor_of(sdp: Sdp) -> float:
    """A value below that of every feasible Z. An upper bound under it proves that there is none."""
    reach = np.sqrt(sdp.hi)
    abs_sum = float(reach @ (abs(sdp.couplings) @ reach) + np.abs(sdp.diagonal) @ sdp.hi)
    return sdp.constant - 1.01 * abs_sum - FLOOR_MARGIN

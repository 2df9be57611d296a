"""The paper's problem, in the form that its relaxations, its rounding and its theorems work on.

(QP)   maximise xᵀQx  subject to  x² ∈ F, a closed convex set                     (section 2)
(QP)'  the same, with xᵢxⱼ ≥ 0 for (i, j) in S₊ and xᵢxⱼ ≤ 0 for (i, j) in S₋     (section 5)
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.graph import Graph
from ..model.square_set import SquareSet
from ..runtime.arrays import EPS, Array, Sparse, absolute, diagonal_matrix, entry_rows, off_diagonal, without

NO_ANCHOR = -1
NO_PAIRS = np.empty((0, 3), dtype=np.int64)


@dataclass(frozen=True)
class Form:
    """(QP)': maximise yᵀqy + constant over y² in `squares` (F), with s·yᵢyⱼ ≥ 0 for each (i, j, s) in `pairs`.

    So S₊ has s = 1 and S₋ has s = −1, and with no pairs this is (QP). y and −y are the same point. The `anchor` is the
    index of x₀, whose square is 1: it carries linear terms and one-sided signs. `trace` bounds Σy².

    `error` bounds what rounding has changed in the objective, and is added to every reported bound. On variables with
    no bound that can't yet be a number: there the change is at most |y|ᵀ·coefficient_error·|y|.
    """

    q: Sparse
    constant: float
    squares: SquareSet
    pairs: Array
    anchor: int = NO_ANCHOR
    error: float = 0.0
    trace: float = np.inf
    coefficient_error: Sparse | None = None

    def __post_init__(self) -> None:
        self.q.sum_duplicates()

    @classmethod
    def of_graph(cls, graph: Graph) -> "Form":
        """The graph's error is left out."""
        squares = SquareSet.box(np.ones(graph.size), np.ones(graph.size))
        return cls(graph.couplings(), graph.constant, squares, NO_PAIRS, trace=float(graph.size))

    def as_graph(self) -> Graph:
        """For a form whose squares are all 1."""
        constant = math.fsum([self.constant, *self.diagonal[self.diagonal != 0].tolist()])
        return Graph.of_couplings(self.couplings, constant, EPS * abs(constant))

    @property
    def size(self) -> int:
        return len(self.squares.lo)

    @cached_property
    def couplings(self) -> Sparse:
        """Q without its diagonal."""
        return off_diagonal(self.q)

    @cached_property
    def diagonal(self) -> Array:
        return self.q.diagonal()

    @cached_property
    def paired(self) -> Array:
        """A mask of the variables in sign constraints."""
        return np.bincount(self.pairs[:, :2].ravel(), minlength=self.size) > 0

    @cached_property
    def abs_sum(self) -> float:
        """The maximum of Σ|terms| over the box."""
        reach = np.sqrt(self.squares.hi)
        return float(reach @ (absolute(self.q) @ reach))

    @cached_property
    def pivot(self) -> int:
        """A variable whose sign a search may choose, since y and −y are one point."""
        if self.anchor != NO_ANCHOR:
            return self.anchor
        reach = np.sqrt(self.squares.hi)
        weight = absolute(self.couplings) @ reach * reach
        return int(np.argmax(weight + (weight.max() + 1) * self.squares.fixed))

    @property
    def separable(self) -> bool:
        """Is F a box, with no sign constraints?"""
        return not (self.squares.has_rows or len(self.pairs))

    @property
    def all_spins(self) -> bool:
        return self.separable and bool(self.squares.fixed.all())

    def with_squares(self, **changes: Any) -> "Form":
        """The same form, with these fields of F changed."""
        return replace(self, squares=replace(self.squares, **changes))

    def charged(self, coefficient_error: Sparse | None = None, typical: Array | None = None) -> "Form":
        """Add a coefficient error, if given, and account for the part that lies between bounded variables.

        That part is at most Σ dᵢyᵢ². A term that can shrink goes onto q's diagonal, where it costs an optimum far
        inside a wide box almost nothing; the others go into `error`. The split is best where |y| is `typical`, which is
        by default the edge of the box.
        """
        parts = [part for part in (self.coefficient_error, coefficient_error) if part is not None]
        if not parts:
            return self
        total = sum(parts[1:], parts[0]).tocsr()
        unbounded = np.isinf(self.squares.hi)
        reach = np.sqrt(np.where(unbounded, 0, self.squares.hi))
        absorbed = (self.diagonal != 0) & ~self.squares.fixed & (reach > 0)
        if typical is not None:
            reach = np.where(absorbed, np.minimum(reach, typical), reach)
        pull = total @ reach
        q = self.q
        absorbed &= pull > 0
        if absorbed.any():
            own = np.divide(pull, reach, out=np.zeros(self.size), where=absorbed)
            q = (q + diagonal_matrix(own + absorbed * EPS * np.abs(self.diagonal))).tocsr()
        rest = without(total, ~(unbounded[entry_rows(total)] | unbounded[total.indices])) if unbounded.any() else None
        error = self.error + float(reach @ np.where(absorbed, 0, pull))
        return replace(self, q=q, error=error, coefficient_error=rest if rest is not None and rest.data.any() else None)

    def value(self, y: Array) -> float:
        return float(y @ (self.q @ y) + self.constant)

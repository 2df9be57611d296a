"""Rows g(u) ≤ 0 that are convex in the squares. Bounds use only their tangents, which are linear rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import RefusalError, listing
from ..runtime.arrays import EPS, Array, Sparse, absolute, diagonal_matrix, without
from ..tolerances import ROW_SHARE, TANGENT_ROUNDINGS
from .pieces import pieces
from .tape import Tape, is_power

TANGENT_FLOOR = 1e-18  # of the largest square: roots and logarithms have no slope at 0
_NO_GRADIENT = (NotImplementedError, TypeError, ValueError, IndexError)  # the ways in which CVXPY's atoms say so
_DENSE_ENTRIES = 40_000
_LEAST_SQUARE = 1e-100  # at which a root or a logarithm is evaluated
_STEEPEST = 1e100  # a tangent with larger terms is not used


@dataclass(frozen=True)
class ConvexRows:
    """The user's squares are `base + matrix @ u`, where u are the squares of the current form."""

    variable: Any
    expressions: tuple[Any, ...]
    tape: Tape
    base: Array
    matrix: Sparse

    @classmethod
    def build(cls, function: Callable[[Any], Any], size: int, name: Callable[[int], str]) -> "ConvexRows | None":
        import cvxpy as cp

        variable = cp.Variable(size, nonneg=True)
        given = function(variable)
        expressions = []
        reasons = []
        rows = {}
        for index, row in enumerate(given if isinstance(given, list | tuple) else [given]):
            if not isinstance(row, cp.constraints.Inequality | cp.constraints.Equality):
                reasons.append(f"{name(index)}: must be a CVXPY constraint written with <=, >= or ==")
            elif any(other is not variable for other in row.variables()):
                reasons.append(f"{name(index)}: uses a CVXPY variable other than the squares")
            elif not row.is_dcp():
                reasons.append(f"{name(index)}: is not convex in the squares u = x² by CVXPY's DCP rules")
            else:
                rows[index] = row.expr
                expressions += [row.expr, -row.expr] if isinstance(row, cp.constraints.Equality) else pieces(row.expr)
                limits = [limit for limit in _domain(row.expr) if isinstance(limit, cp.constraints.Inequality)]
                limits = [limit for limit in limits if not limit.expr.is_nonpos()]
                expressions += [limit.expr for limit in limits]
                if not all(limit.is_dcp() for limit in limits):
                    reasons.append(f"{name(index)}: is defined only on a set that is not convex in the squares")
        if reasons:
            raise RefusalError(*reasons)
        if not expressions:
            return None
        flat = tuple(cp.reshape(e, (e.size,), order="F") for e in expressions)
        try:
            tape = Tape(expressions, variable)
        except _NO_GRADIENT as error:
            raise RefusalError(*_without_gradient(rows, variable, name) or [str(error)]) from error
        return cls(variable, flat, tape, np.zeros(size), diagonal_matrix(np.ones(size)))

    def substituted(self, base: Array, matrix: Sparse) -> "ConvexRows":
        """The same rows in new squares v, where u = base + matrix @ v."""
        return replace(self, base=self.base + self.matrix @ base, matrix=(self.matrix @ matrix).tocsr())

    @property
    def support(self) -> Array:
        return absolute(self.matrix).T @ self.tape.used > 0

    @cached_property
    def _map(self) -> Any:
        is_small = self.matrix.shape[0] * self.matrix.shape[1] <= _DENSE_ENTRIES
        return self.matrix.toarray() if self.tape.dense and is_small else self.matrix

    def values(self, u: Array) -> Array:
        return self.tape.evaluate(self.base + self._map @ np.maximum(u, 0), with_slopes=False)[0]

    def holds_at_base(self) -> bool:
        """For rows whose squares are all known. Each may miss by the rounding of its own terms."""
        values, slopes = self.tape.evaluate(np.maximum(self.base, _LEAST_SQUARE))
        with np.errstate(invalid="ignore"):
            tolerance = np.nan_to_num(ROW_SHARE * (abs(slopes) @ self.base), posinf=0)
        return bool((np.minimum(values, self.tape.evaluate(self.base, with_slopes=False)[0]) <= tolerance).all())

    def quick_tangents(self, u: Array) -> tuple[Any, Array]:
        """As `tangents`, but a is a dense array when it is small."""
        point = np.maximum(u, TANGENT_FLOOR * max(u.max(), _LEAST_SQUARE))
        values, slopes = self.tape.evaluate(np.maximum(self.base + self._map @ point, _LEAST_SQUARE))
        with np.errstate(all="ignore"):
            a = slopes @ self._map
            size = abs(a) @ point + np.abs(values) + (abs(slopes) @ self.base if self.base.any() else 0)
            usable = size < _STEEPEST
            b = np.where(usable, a @ point - values + TANGENT_ROUNDINGS * EPS * size, 0.0)
        if self.tape.dense:
            return np.where(usable[:, None], a, 0), b
        a = a.tocsr()
        return without(a, ~np.repeat(usable, np.diff(a.indptr))), b

    def tangents(self, u: Array) -> tuple[Sparse, Array]:
        """(a, b) with a·v − b ≤ g(v) for all v, and equality at u. A row with no finite tangent there is 0 ≤ 0."""
        a, b = self.quick_tangents(u)
        return sp.csr_array(a), b

    def gentle_point(self, u: Array, scale: Array) -> Array:
        """A point whose tangents still cut u off, but lifted from zero, where a root's tangent is too steep to use."""
        worst = int(np.argmax(values := self.values(u)))
        for share in 10.0 ** -np.arange(1, 12):
            a, b = self.quick_tangents(point := np.maximum(u, share * scale))
            if (a @ u - b)[worst] >= 0.7 * min(values[worst], 1 + abs(b[worst])):
                return point
        return u

    def constraints(self, u: Any, slack: Any = 0) -> list[Any]:
        """CVXPY constraints on the expression u: the link to the user's squares, then the rows in order."""
        return [self.variable == self.base + self.matrix @ u, *(e <= slack for e in self.expressions)]


def _without_gradient(rows: dict[int, Any], variable: Any, name: Callable[[int], str]) -> list[str]:
    reasons = []
    for index, row in rows.items():
        try:
            Tape([row], variable)
        except _NO_GRADIENT:
            atoms = listing(sorted(atom.__name__ for atom in row.atoms() if ".affine." not in atom.__module__))
            reasons.append(f"{name(index)}: CVXPY gives no gradient for it. Write it with other atoms than {atoms}")
    return reasons


def _domain(node: Any) -> list[Any]:
    """As `node.domain`, which wrongly restricts the base of a square if its exponent is written 2.0."""
    if not node.args:
        return []
    whole = node.domain
    own = whole[: len(whole) - sum(len(argument.domain) for argument in node.args)]
    exponent = float(node.p.value) if is_power(node) else 1
    even = exponent > 1 and np.log2(exponent) % 1 == 0
    return ([] if even else own) + [limit for argument in node.args for limit in _domain(argument)]

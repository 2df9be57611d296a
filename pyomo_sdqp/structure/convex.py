"""Rows g(u) ≤ 0 that are convex in the squares. Bounds use only their tangents, which are linear rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array, Sparse, absolute, diagonal_matrix
from ..conic_call import CVXPY_LOCK
from ..errors import RefusalError


@dataclass(frozen=True)
class ConvexRows:
    """The user's squares are `base + matrix @ u`, where u are the squares of the current form."""

    variable: Any
    expressions: tuple[Any, ...]
    used: Array
    base: Array
    matrix: Sparse

    @classmethod
    def build(cls, function: Callable[[Any], Any], size: int, name: Callable[[int], str]) -> "ConvexRows | None":
        import cvxpy as cp

        variable = cp.Variable(size, nonneg=True)
        given = function(variable)
        expressions, reasons = [], []
        for index, row in enumerate(given if isinstance(given, list | tuple) else [given]):
            if not isinstance(row, cp.constraints.Inequality | cp.constraints.Equality):
                reasons.append(f"{name(index)}: must be a CVXPY constraint written with <=, >= or ==")
            elif any(other is not variable for other in row.variables()):
                reasons.append(f"{name(index)}: uses a CVXPY variable other than the squares")
            elif not row.is_dcp():
                reasons.append(f"{name(index)}: is not convex in the squares u = x² by CVXPY's DCP rules")
            else:
                expressions += [row.expr, -row.expr] if isinstance(row, cp.constraints.Equality) else [row.expr]
                limits = [limit for limit in row.expr.domain if isinstance(limit, cp.constraints.Inequality)]
                expressions += [limit.expr for limit in limits if not limit.expr.is_nonpos() and limit.is_dcp()]
        if reasons:
            raise RefusalError(*reasons)
        if not expressions:
            return None
        with CVXPY_LOCK:
            variable.value = np.ones(size)
            used = _support(expressions, variable)
        flat = tuple(cp.reshape(e, (e.size,), order="F") for e in expressions)
        return cls(variable, flat, used, np.zeros(size), diagonal_matrix(np.ones(size)))

    def substituted(self, base: Array, matrix: Sparse) -> "ConvexRows":
        """The same rows in new squares v, where u = base + matrix @ v."""
        return replace(self, base=self.base + self.matrix @ base, matrix=(self.matrix @ matrix).tocsr())

    @property
    def support(self) -> Array:
        return absolute(self.matrix).T @ self.used > 0

    def values(self, u: Array) -> Array:
        with CVXPY_LOCK, np.errstate(all="ignore"):
            self.variable.save_value(self.base + self.matrix @ np.maximum(u, 0))
            values = np.concatenate([np.ravel(e.value) for e in self.expressions]).astype(float)
        return np.where(np.isnan(values), np.inf, values)

    def tangents(self, u: Array) -> tuple[Sparse, Array]:
        """(a, b) with a·v − b ≤ g(v) for all v, and equality at u. A row with no finite tangent there is 0 ≤ 0."""
        point = np.maximum(u, 1e-14 * max(u.max(), 1e-100))  # roots and logarithms have no slope at 0
        with CVXPY_LOCK, np.errstate(all="ignore"):
            values = self.values(point)
            slopes = [_slopes(e, self.variable) for e in self.expressions]
            a = (sp.vstack(slopes, format="csr") @ self.matrix).tocsr()
            size = absolute(a) @ point + np.abs(values)
            usable = np.isfinite(size) & np.concatenate([np.full(s.shape[0], s.nnz > 0) for s in slopes])
            b = np.where(usable, a @ point - values + 64 * EPS * size, 0.0)
        a.data[~np.repeat(usable, np.diff(a.indptr))] = 0
        a.eliminate_zeros()
        return a, b

    def constraints(self, u: Any, slack: Any = 0) -> list[Any]:
        """CVXPY constraints on the expression u: the link to the user's squares, then the rows in order."""
        return [self.variable == self.base + self.matrix @ u, *(e <= slack for e in self.expressions)]


def _slopes(expression: Any, variable: Any) -> Sparse:
    gradient = expression.grad.get(variable) if expression.variables() else None
    if gradient is None:
        return sp.csr_array((expression.size, variable.size))
    return sp.csr_array(gradient.T if sp.issparse(gradient) else np.reshape(gradient, (variable.size, -1)).T)


def _support(expressions: list[Any], variable: Any) -> Array:
    """Which squares appear. Only affine parts are differentiated, since a maximum hides all but one."""
    used, pending = np.zeros(variable.size), list(expressions)
    while pending:
        expression = pending.pop()
        if expression.is_affine():
            slopes = _slopes(expression, variable)
            used[slopes.indices[slopes.data != 0]] = 1
        else:
            pending.extend(expression.args)
    return used

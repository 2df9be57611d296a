"""The conic engine: CVXPY on the whole matrix, or on one small cone for each term in the exact class."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..backends.cvxpy import run_conic
from ..errors import ConicSolverError, RefusalError
from ..limits import MAX_CONIC_ORDER
from ..model.square_set import SquareSet
from ..runtime.arrays import TINY, Array
from ..runtime.clock import Clock
from ..runtime.spectrum import spectrum
from ..verify.sdp.dual import Dual
from ..verify.sdp.program import Sdp
from .low_rank.engine import EngineContext
from .sdp import Relaxed

_ACCURACY = 1e-10  # asked of the solver, since the certificate pays for what is missing
_NULL = 1e-12  # of the largest eigenvalue: such directions are left out of the factor
_LEAST_UNIT = 1e-12  # for the squares, when the trace leaves them no room
_CONE_TIP = 1e-15  # of a cone's height: nearer its tip, its dual gives no ratio


def check_order(order: int) -> None:
    if order > MAX_CONIC_ORDER:
        raise RefusalError(
            f"engine='conic' would need a matrix of order {order:,}, past its size limit of {MAX_CONIC_ORDER}. "
            "Use engine='auto' or 'lowrank'"
        )


class _Constraints:
    """The rows, the bounds and the convex rows as CVXPY constraints, and their multipliers after a solve."""

    def __init__(self, sdp: Sdp, squares: SquareSet, u: Any, activities: Any) -> None:
        rows = sdp.rows
        self.sdp = sdp
        self._rows = self._sides(activities, [(rows.equal, 0, rows.rhs), (~rows.equal, 1, rows.rhs)])
        # Scaling makes every bound 1 but those derived for free variables, which never bind.
        lower, upper = ~sdp.fixed & (sdp.lo > 0), ~sdp.fixed & (sdp.hi <= 1e4)
        self._bounds = self._sides(u, [(sdp.fixed, 0, sdp.hi), (upper, 1, sdp.hi), (lower, -1, sdp.lo)])
        self._convex = [] if squares.convex is None else squares.convex.constraints(u)
        self.all = [constraint for _, _, constraint in self._rows + self._bounds] + self._convex

    @staticmethod
    def _sides(expression: Any, groups: list[tuple[Array, int, Array]]) -> list[tuple[Array, int, Any]]:
        """A group is a mask, a direction (0 for =, 1 for ≤, −1 for ≥) and limits. A side: indices, sign, constraint."""
        sides = []
        for mask, direction, limit in groups:
            if len(chosen := np.flatnonzero(mask)):
                excess = expression[chosen] - limit[chosen]
                sides.append((chosen, direction or 1, direction * excess <= 0 if direction else excess == 0))
        return sides

    @staticmethod
    def _duals(sides: list[tuple[Array, int, Any]], size: int) -> Array:
        duals = np.zeros(size)
        for chosen, direction, constraint in sides:
            duals[chosen] += direction * np.nan_to_num(np.ravel(constraint.dual_value).astype(float))
        return duals

    def bound_multipliers(self) -> Array:
        return self._duals(self._bounds, self.sdp.size)

    def multipliers(self) -> Array:
        """Those of the rows, and then those of the convex rows."""
        on_convex = [np.nan_to_num(np.ravel(row.dual_value).astype(float)) for row in self._convex[1:]]
        return np.concatenate([self._duals(self._rows, len(self.sdp.rows)), *on_convex])


def solve_conic(sdp: Sdp, squares: SquareSet, solver: str, context: EngineContext) -> Relaxed:
    """Solves the program with one semidefinite cone. `squares` supplies the convex rows, if any."""
    check_order(sdp.size)
    import cvxpy as cp

    n, rows = sdp.size, sdp.rows
    z = cp.Variable((n, n), PSD=True)
    flat = cp.vec(z, order="C")
    u = flat[np.arange(n) * (n + 1)]
    a = sp.csr_array((rows.coefficient, (rows.row_of_entry, rows.left * n + rows.right)), shape=(len(rows), n * n))
    constraints = _Constraints(sdp, squares, u, a @ flat if len(rows) else None)
    q = (sdp.couplings.toarray() if sp.issparse(sdp.couplings) else sdp.couplings) + np.diag(sdp.diagonal)
    run_conic(cp.Problem(cp.Maximize(q.ravel() @ flat), constraints.all), solver, context.clock, _ACCURACY)
    if (found := spectrum(z.value, Clock(), with_axes=True)) is None:
        raise ConicSolverError(f"the conic solver {solver} gave a matrix with no spectrum")
    values, axes = found
    vectors = (axes * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, : max(1, (values > _NULL * values[-1]).sum())]
    multipliers, duals = constraints.multipliers(), constraints.bound_multipliers()
    dual = Dual(sdp.with_tangents(squares.convex, np.diag(z.value)), vectors, multipliers, y=duals)
    value = float(np.vdot(q, z.value)) + sdp.constant
    return Relaxed(vectors, value, dual.best(context.risk_budget, context.clock), "conic", multipliers, duals)


def solve_cones(sdp: Sdp, squares: SquareSet, signs: Array, solver: str, context: EngineContext) -> Relaxed:
    """Theorem 3.1 and Corollary 3.1: in the exact class, (R) is max Σ qᵢᵢuᵢ + Σ|qᵢⱼ|·√(uᵢuⱼ) over F.

    `sdp` must hold no sign rows.
    """
    import cvxpy as cp

    n, rows = sdp.size, sdp.rows
    upper = sp.triu(sdp.couplings, 1, format="coo")
    i, j, weight = upper.row, upper.col, np.abs(upper.data)
    # Squares of size one suit the solver's tolerances.
    unit = max(min(1.0, (sdp.trace - sdp.lo[sdp.fixed].sum()) / max((~sdp.fixed).sum(), 1)), _LEAST_UNIT)
    scale = np.where(sdp.fixed, 1.0, unit)
    scaled = cp.Variable(n, nonneg=True)
    u = cp.multiply(scale, scaled)
    objective = (sdp.diagonal * scale) @ scaled
    cones = []
    a = sp.csr_array((rows.coefficient, (rows.row_of_entry, rows.left)), shape=(len(rows), n))
    constraints = _Constraints(sdp, squares, u, a @ u if len(rows) else None)
    if len(i):
        mean = cp.Variable(len(i))
        objective += (2 * weight * np.sqrt(scale[i] * scale[j])) @ mean
        cones = [cp.SOC(scaled[i] + scaled[j], cp.vstack([2 * mean, scaled[i] - scaled[j]]), axis=0)]
    run_conic(cp.Problem(cp.Maximize(objective), constraints.all + cones), solver, context.clock, _ACCURACY)
    found = np.clip(scale * scaled.value, sdp.lo, sdp.hi)
    vectors = (signs * np.sqrt(found))[:, None]
    ratio = np.ones(len(i))
    if cones and cones[0].dual_value is not None:
        height = np.ravel(cones[0].dual_value[0])
        tilt = np.reshape(cones[0].dual_value[1], (2, -1))[1]
        tiny = _CONE_TIP * np.abs(height) + TINY
        ratio = np.sqrt(np.maximum(height + tilt, tiny) / np.maximum(height - tilt, tiny) * scale[j] / scale[i])
    multipliers = constraints.multipliers()
    value = float(sdp.diagonal @ found + 2 * weight @ np.sqrt(found[i] * found[j])) + sdp.constant
    bound = Dual(sdp.with_tangents(squares.convex, found), vectors, multipliers).dominant_with(ratio)
    return Relaxed(vectors, value, bound, "conic", multipliers, constraints.bound_multipliers())

"""Section 3, and Corollary 3.1: solving (QP) itself where (R) is exact.

The optimal signs are known, so with u = x² the objective Σ qᵢᵢuᵢ + Σᵢ≠ⱼ |qᵢⱼ|·√(uᵢuⱼ) is concave over F.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.projection import project
from ...model.square_set import SquareSet
from ...model.squares import box_support
from ...relaxations.low_rank.engine import EngineContext
from ...relaxations.sdp import Accuracy, Relaxed
from ...runtime.arrays import Array, absolute
from ...verify.sdp.dual import Dual
from ...verify.sdp.program import Sdp
from ..form import Form
from .central_path import CentralPath, Concave

_LEAST_SIZE = 300  # up to here the other methods take as long
_LEAST_CURVED_SIZE = 5000  # with convex rows, whose tangents are dear and whose kinks defeat Newton's method
_MOST_PRODUCTS = 3e8  # in a·aᵀ, which each step forms without a look at the clock
_MOST_ENTRIES = 5e6  # of a·aᵀ
_MOST_STEPS = 100
_PATIENCE = 15  # steps that may pass before the gap is halved
_AIM = 0.03  # of the allowance: the last digits are cheap, and leave room for moving the point onto the rows


class _Iterate(NamedTuple):
    """An iterate, with estimates of the optimum from both sides. They prove nothing."""

    squares: Array
    duals: Array
    bound_duals: Array
    value: float
    gap: float


def suits_magnitudes(form: Form) -> bool:
    """Is a form of the exact class large enough for this method, with rows that are sparse enough?"""
    least = _LEAST_SIZE if form.squares.convex is None else _LEAST_CURVED_SIZE
    if int((~form.squares.fixed).sum()) <= least:
        return False
    squares = form.squares.linearised(np.minimum(form.squares.hi, form.squares.lo + 1))
    products = int((np.bincount(squares.a.indices) ** 2).sum())
    return products <= _MOST_PRODUCTS and min(products, len(squares.b) ** 2) <= _MOST_ENTRIES


def solve_magnitudes(
    sdp: Sdp, squares: SquareSet, signs: Array, accuracy: Accuracy, context: EngineContext
) -> Relaxed | None:
    """Solve (R) at rank one, with a checked bound. `sdp` must hold no sign rows.

    The value is that of a point of F, unless time ran out. None if there is no such point.
    """
    weights = absolute(sdp.couplings)
    varying = ~sdp.fixed
    known = np.where(varying, 0, sdp.hi)
    pull = weights @ np.sqrt(known)

    def with_fixed(part: Array) -> Array:
        u = known.copy()
        u[varying] = part
        return u

    def rows_at(part: Array) -> tuple[Any, Array, Array]:
        a, b, equal = squares.rows_at(with_fixed(part))
        return a[:, varying], b - a @ known, equal

    program = Concave(
        weights[varying][:, varying],
        pull[varying],
        sdp.diagonal[varying],
        sdp.lo[varying],
        sdp.hi[varying],
        rows_at,
        squares.convex is not None,
        sdp.trace - known.sum(),
    )
    with np.errstate(all="ignore"):  # a breakdown shows as a gap that is not a number
        best = _follow(program, sdp.constant + float(pull @ np.sqrt(known)), accuracy, context)
    if not math.isfinite(best.gap):
        return None
    u = with_fixed(best.squares)
    x = np.sqrt(u)
    bound = Dual(sdp.with_tangents(squares.convex, u), x[:, None], best.duals).dominant_at(x)
    value = best.value
    if not context.clock.expired:
        if (inside := project(squares, u, context.clock)) is None:
            return None
        x = np.sqrt(inside)
        value = float(x @ (weights @ x) + sdp.diagonal @ inside) + sdp.constant
    bound_duals = np.zeros(sdp.size)
    bound_duals[varying] = best.bound_duals
    return Relaxed((signs * x)[:, None], value, bound, "lowrank", best.duals, bound_duals)


def _follow(program: Concave, constant: float, accuracy: Accuracy, context: EngineContext) -> _Iterate:
    """Follow the central path, and return the iterate with the least gap."""
    path = CentralPath(program)
    best = latest = _estimate(path, constant)
    halved = math.inf
    last_gain = 0
    for step in range(1, _MOST_STEPS):
        if not latest.gap > _AIM * accuracy.allowance(latest.value) or context.clock.expired:
            break
        try:
            path.advance(latest.gap, context.clock)
        except np.linalg.LinAlgError:
            break
        latest = _estimate(path, constant)
        context.report(step, 1, latest.value)
        best = latest if latest.gap < best.gap else best
        if latest.gap < halved:
            halved = latest.gap / 2
            last_gain = step
        elif step > last_gain + _PATIENCE or best.gap <= accuracy.allowance(best.value) / 2:
            break
    return best


def _estimate(path: CentralPath, constant: float) -> _Iterate:
    program = path.program
    u = path.squares
    pull = path.pull()
    slopes = pull - path.costs()
    shortfalls = path.shortfalls()
    gained = float(np.abs(path.duals) @ np.where(path.equal, np.abs(shortfalls), np.maximum(-shortfalls, 0)))
    value = constant + float((program.diagonal + pull) @ u + program.linear @ np.sqrt(u))
    excess = box_support(slopes, program.lo, program.hi, program.trace) - float(slopes @ u - path.duals @ shortfalls)
    bound_duals = path.ceiling_duals - path.floor_duals * (program.lo > 0)
    return _Iterate(u, path.duals, bound_duals, value - 2 * gained, max(excess + 2 * gained, gained))

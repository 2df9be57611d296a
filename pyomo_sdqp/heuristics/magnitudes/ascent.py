"""A local solve for (QP)' inside one orthant.

Once the signs are fixed, what is left is a smooth problem. On a box, Newton's method with active sets mostly solves it
exactly. Otherwise `as_model` hands it to the solvers for a Model.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...paper.points import PointRepair
from ...runtime.arrays import Array, Sparse, absolute
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.gram import factored
from ...verify.sdp.cholesky import Band
from ..interface import count_improvement

_FACTORED_ORDER = 1500
_NEWTON_STEPS = 8
_ORTHANTS = 5  # that one ascent may visit
_LEAST_GAIN = 1e-10  # of the value: a smaller gain ends the ascent
_NUDGE = 1e-100  # gives a zero the sign of its slope
_ROUNDED_ZERO = 1e-13  # of the largest entry: a solver's way of saying zero
_NO_WORSE = 1e-15  # of Σ|terms|: a value may fall by its own rounding


def ascend(point_repair: PointRepair, y: Array, clock: Clock) -> Array:
    """A point at least as good as the feasible y. A variable that reaches zero may change sides."""
    if not (ascent.enabled and ascent.applies(point_repair.form)):
        return y
    found = ascent(point_repair, y, clock)
    count_improvement(ascent, found is not y)
    return found


@component("heuristic", "ascent", lambda form: not form.all_spins)
def ascent(point_repair: PointRepair, y: Array, clock: Clock) -> Array:
    form = point_repair.form
    for _ in range(_ORTHANTS if len(form.pairs) or form.squares.convex else 1):
        lower, upper = _orthant(point_repair, y)
        if (lower == upper).all() or clock.expired:
            break
        z = None if form.squares.has_rows else _by_newton(form.q, y, lower, upper)
        if z is None:
            from .as_model import solve_in_box  # late, so that the paper's class starts no slower for it

            z = solve_in_box(point_repair, y, lower, upper, clock)
        z = np.where(np.abs(z) < _ROUNDED_ZERO * np.abs(z[lower < upper]).max(), np.clip(0, lower, upper), z)
        found = point_repair.make_feasible(z, zero_conflicts=True)
        gain = -np.inf if found is None else form.value(found) - form.value(y)
        if found is not None and gain > 0:
            y = found
        if gain <= _LEAST_GAIN * abs(form.value(y)):
            break
    return y


def _orthant(point_repair: PointRepair, y: Array) -> tuple[Array, Array]:
    """The box in which the variables keep those of y's signs that the constraints need."""
    form, squares = point_repair.form, point_repair.form.squares
    signs = point_repair.signs(np.where(y == 0, _NUDGE * (form.q @ y), y))
    near, far = signs * np.sqrt(squares.lo), signs * np.sqrt(squares.hi)
    # A convex row such as Σ|x| ≥ 1 may have a kink at zero, so its variables keep their side too.
    sided = form.paired | (squares.lo > 0) | (squares.convex is not None and squares.convex.support)
    near = np.where(sided, near, -far)
    return np.minimum(near, far), np.maximum(near, far)


def _by_newton(q: Sparse, y: Array, lower: Array, upper: Array) -> Array | None:
    """Guess the active bounds and solve for the other variables, in turns. None if that finds no optimum."""
    free = np.flatnonzero(lower < upper)
    if len(free) > _FACTORED_ORDER and Band.of(q[free][:, free].tocsr()).flops > _FACTORED_ORDER**3:
        return None
    z, active = y, lower == upper
    for step in range(_NEWTON_STEPS):
        slope, before = q @ z, active
        active = ((z <= lower) & (slope <= 0)) | ((z >= upper) & (slope >= 0)) | (lower == upper)
        is_inside = ((lower <= z) & (z <= upper))[free].all()
        if active.all() or (step and is_inside and (active == before).all()):
            rounding = _NO_WORSE * (np.abs(y) @ (absolute(q) @ np.abs(y)))
            return z if is_inside and z @ slope >= y @ (q @ y) - rounding else None
        z = np.clip(z, lower, upper)
        moving = np.flatnonzero(~active)
        block, slope = -q[moving][:, moving], (q @ z)[moving]
        try:
            if len(moving) <= _FACTORED_ORDER and block.nnz > 0.02 * len(moving) ** 2:
                z[moving] += cho_solve(cho_factor(block.toarray()), slope)
            else:
                z[moving] += factored(block)(slope)
        except (RuntimeError, ValueError):  # not definite, or singular
            return None
    return None

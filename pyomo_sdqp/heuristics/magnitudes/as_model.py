"""(QP)' inside one orthant, written as a Model for the solvers in `local_solve`."""

from dataclasses import replace

import numpy as np

from ...model.model import Model
from ...objective import Quadratic
from ...paper.form import Form
from ...paper.points import PointRepair
from ...runtime.arrays import Array, diagonal_matrix
from ...runtime.clock import Clock
from ..local_solve.dense import DenseModel
from ..local_solve.lagrangian import ROUGH, augmented_lagrangian
from ..moves.arrays import rows_on_squares, search_arrays

_ROWS_MET = 1e-9  # near enough for the projection to finish
_LEAST_WORK = 1e8  # rough nanoseconds allowed for one solve
_VARIABLE_WORK = 1.5e5
_ENTRY_WORK = 2e3
_SHORT_ROW = 10  # variables: the penalty on longer rows is as much softer, or it would hold each of them still
_SET_UP_SECONDS = 3e-7  # for each entry: the arrays and the first step can't be interrupted
_GRACE = 0.3  # seconds
_PROXIMAL_STEPS = 20
_LEAST_GAIN = 1e-8  # of the value, for one of those steps


@np.errstate(all="ignore")
def solve_in_box(point_repair: PointRepair, y: Array, lower: Array, upper: Array, clock: Clock) -> Array:
    """A local optimum from the feasible y, which may miss the rows by a little. Sign constraints are left to the box.

    It comes from the augmented Lagrangian method, or under convex rows from SLSQP. Where that is too large, it comes
    from the proximal point method: the rows are their tangents at y, and −Σ wᵢ(zᵢ − yᵢ)² stands for their curvature.
    At an optimum under a sum of powers, the right wᵢ is a multiple of (Qy)ᵢ / yᵢ. Their mean is added for other rows.
    """
    form = point_repair.form
    if _SET_UP_SECONDS * (form.q.nnz + form.squares.a.nnz + 4 * form.size) > clock.remaining + _GRACE:
        return y
    y = np.clip(y, lower, upper)
    unit = 2.0 ** np.frexp(np.sqrt(np.mean(y[lower < upper] ** 2)))[1]  # the solvers expect variables of size 1
    model = _model(form, lower, upper, unit)
    work = _LEAST_WORK + _VARIABLE_WORK * form.size + _ENTRY_WORK * form.q.nnz

    def solved(objective: Quadratic, start: Array, accuracy: float, allowed: float) -> Array:
        arrays = search_arrays(replace(model, objective=objective), [start / unit])
        stiffness = 1 / max(len(arrays.entries.row) / max(len(arrays.sides.low), 1) / _SHORT_ROW, 1)
        return unit * augmented_lagrangian(arrays, start / unit, accuracy, allowed, clock, stiffness=stiffness).x

    if model.convex is None:
        return solved(model.objective, y, _ROWS_MET, work)
    if (dense := DenseModel(model, model.lower, model.upper, y / unit)).fits:
        return unit * dense.slsqp(np.inf, clock)
    factor = 1.0
    for _ in range(_PROXIMAL_STEPS):
        weights = np.abs(form.q @ y) / np.maximum(np.abs(y), unit / 2)
        weights = factor * (weights + weights.mean())
        proximal = Quadratic((form.q - diagonal_matrix(weights)).tocsr(), 2 * weights * y / unit, 0.0)
        z = solved(proximal, y, ROUGH, work / _PROXIMAL_STEPS)
        found = point_repair.make_feasible(z, zero_conflicts=True)
        gain = -np.inf if found is None else form.value(found) - form.value(y)
        y, factor = (found, factor / 2) if found is not None and gain > 0 else (y, 4 * factor)
        if abs(gain) <= _LEAST_GAIN * abs(form.value(y)) or clock.expired:
            break
    return y


def _model(form: Form, lower: Array, upper: Array, unit: float) -> Model:
    """The form on this box, in the variables y / unit. No bound comes from it, so it needs no error terms."""
    squares, size = form.squares, form.size
    sides = squares.b / unit**2
    rows = rows_on_squares(squares.a, np.where(squares.equal, sides, -np.inf), sides)
    convex = squares.convex and squares.convex.substituted(np.zeros(size), diagonal_matrix(np.full(size, unit**2)))
    objective, none = Quadratic(form.q, np.zeros(size), 0.0), np.zeros(size, bool)
    return Model(objective, objective, lower / unit, upper / unit, none, none, rows, np.zeros(len(rows)), convex)

"""SLSQP and Newton restoration on dense matrices, for convex rows, which only Python can evaluate.

They are for a few hundred continuous variables.
"""

import numpy as np

from ...model.model import Model
from ...runtime.arrays import Array
from ...runtime.clock import Clock

_MOST_VARIABLES = 300
_MOST_CELLS = 300_000
_ITERATIONS = (3, 60)
_VALUE_TOLERANCE = 1e-13  # of the objective's scale: as fine as SLSQP converges
_RESTORING_STEPS = 6
_INWARD = 4e-16  # of an inequality's terms, and doubled at each step
_CALL_WORK = 2e5


class _SlsqpStoppedError(Exception):
    pass


class DenseModel:
    """The model in the variables that are free between `lower` and `upper`, with the others fixed at x."""

    def __init__(self, model: Model, lower: Array, upper: Array, x: Array) -> None:
        self._model = model
        self._x = np.clip(x, lower, upper)
        self._free = np.flatnonzero(lower < upper)
        self._lower, self._upper = lower[self._free], upper[self._free]
        self._unit = np.minimum(self._upper - self._lower, np.maximum(1, np.abs(self._x[self._free])))
        self._rows = rows = model.rows.keeping(model.rows.uses(lower < upper) & ~model.rows.is_sign)
        count = 0 if model.convex is None else len(model.convex.values(self._x**2))
        self._low = np.append(rows.low, np.full(count, -np.inf))
        self._high = np.append(rows.high, np.zeros(count))
        self.fits = 0 < len(self._free) <= _MOST_VARIABLES and len(self._free) * len(self._low) <= _MOST_CELLS
        self.work = _CALL_WORK
        self._step_work = 3 * _CALL_WORK + 2.0 * len(self._free) ** 2 * (len(self._free) + len(self._low))

    def _point(self, scaled: Array) -> Array:
        x = self._x.copy()
        x[self._free] = np.clip(scaled * self._unit, self._lower, self._upper)
        return x

    def _activities(self, x: Array) -> Array:
        self.work += _CALL_WORK / 3
        activities = self._rows.at(x)
        convex = self._model.convex
        return activities if convex is None else np.append(activities, np.nan_to_num(convex.values(x**2), nan=np.inf))

    def _slopes(self, x: Array) -> Array:
        free = self._free
        self.work += self._step_work
        slopes = self._rows.jacobian(x)[:, free].toarray()
        if (convex := self._model.convex) is not None:
            tangents = convex.quick_tangents(x**2)[0][:, free]
            slopes = np.vstack([slopes, 2 * x[free] * (tangents if convex.tape.dense else tangents.toarray())])
        return np.asarray(slopes * self._unit)

    def slsqp(self, allowed: float, clock: Clock) -> Array:
        """SLSQP, on rows of unit size. It needs independent equalities, so the others are left out."""
        from scipy.optimize import Bounds, minimize

        objective = self._model.objective
        slopes = self._slopes(self._x)
        sizes = np.abs(slopes).max(axis=1, initial=0)
        sizes[sizes == 0] = 1
        is_equality = self._low == self._high
        equal = np.flatnonzero(is_equality)[_independent((slopes / sizes[:, None])[is_equality])]
        floors, ceilings = (np.flatnonzero(np.isfinite(side) & ~is_equality) for side in (self._low, self._high))

        def rows(kind: str, which: Array, sides: Array, signs: Array) -> dict[str, object]:
            factors = signs / sizes[which]
            return {
                "type": kind,
                "fun": lambda y: factors * (self._activities(self._point(y))[which] - sides),
                "jac": lambda y: factors[:, None] * self._slopes(self._point(y))[which],
            }

        def gradient(x: Array) -> Array:
            return np.asarray((2 * (objective.q @ x) + objective.c)[self._free] * self._unit)

        scale = float(np.abs(gradient(self._x)).max()) or 1.0
        origin = objective.at(self._x)

        def loss(y: Array) -> tuple[float, Array]:
            if clock.expired:
                raise _SlsqpStoppedError
            x = self._point(y)
            return (origin - objective.at(x)) / scale, -gradient(x) / scale

        sides = np.append(self._low[floors], self._high[ceilings])
        signs = np.append(np.ones(len(floors)), -np.ones(len(ceilings)))
        constraints = [rows("eq", equal, self._low[equal], np.ones(len(equal)))] if len(equal) else []
        constraints += [rows("ineq", np.append(floors, ceilings), sides, signs)] if len(sides) else []
        try:
            answer = minimize(
                loss,
                self._x[self._free] / self._unit,
                jac=True,
                method="SLSQP",
                bounds=Bounds(self._lower / self._unit, self._upper / self._unit),
                constraints=constraints,
                options={"maxiter": int(np.clip(allowed / self._step_work, *_ITERATIONS)), "ftol": _VALUE_TOLERANCE},
            )
        except _SlsqpStoppedError:
            return self._x
        return self._point(answer.x) if np.isfinite(answer.x).all() else self._x

    def restored(self, x: Array, clock: Clock) -> Array | None:
        """A feasible point by least-norm Newton steps onto the rows that x violates, or None."""
        x = x.copy()
        free = self._free
        active = self._low == self._high
        off_bounds = np.ones(len(free), bool)
        for attempt in range(_RESTORING_STEPS):
            if self._model.accepts(x):
                return x
            activities, slopes = self._activities(x), self._slopes(x)
            if clock.expired or not (np.isfinite(activities).all() and np.isfinite(slopes).all()):
                return None
            active = active | (activities < self._low) | (activities > self._high)
            inward = _INWARD * 2**attempt * (np.abs(slopes) @ np.abs(x[free] / self._unit))
            inward = np.minimum(inward, (self._high - self._low) / 2)
            need = np.clip(activities, self._low + inward, self._high - inward) - activities
            sizes = np.abs(slopes[active]).max(axis=1, initial=0)
            sizes[sizes == 0] = 1
            step = np.linalg.lstsq(slopes[active] * off_bounds / sizes[:, None], need[active] / sizes, rcond=None)[0]
            target = x[free] + step * self._unit * off_bounds
            x[free] = np.clip(target, self._lower, self._upper)
            off_bounds &= target == x[free]
        return x if self._model.accepts(x) else None


def _independent(rows: Array) -> Array:
    """The indices of a largest independent set of these rows, by QR with pivoting."""
    from scipy.linalg import qr

    if not rows.size or not np.isfinite(rows).all():
        return np.zeros(0, int)
    triangle, order = qr(rows.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > _INWARD * 100 * pivots[0])])

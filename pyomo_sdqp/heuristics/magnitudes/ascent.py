"""A local solve for (QP)' inside one orthant: by active sets and Newton's method, SLSQP, or an augmented Lagrangian."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from ...model.convex_rows import TANGENT_FLOOR
from ...paper.points import PointRepair
from ...runtime.arrays import Array, absolute
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.gram import factored
from ...verify.sdp.cholesky import Band
from ..interface import count_improvement

_DENSE_ORDER = 80
_FACTORED_ORDER = 1500
_LEAST_GAIN = 1e-10  # of the value: a smaller gain ends the ascent
_NUDGE = 1e-100  # gives a zero the sign of its slope
_ROW_FLOOR = 1e-3  # of a typical square: the least size by which a row is scaled
_LEAST_SQUARE = 1e-12  # keeps scales finite at the origin
_ROUNDED_ZERO = 1e-13  # of the largest entry: a solver's way of saying zero
_NO_WORSE = 1e-15  # a loss may rise by its own rounding
_SLSQP_ACCURACY = 1e-13  # as fine as SLSQP converges
_LBFGS_ACCURACY = 1e-16  # so that only the count of steps stops it
_ROWS_MET = 1e-11  # near enough for the projection to finish
_SET_UP_SECONDS = 6e-6  # for each variable: L-BFGS-B copies its bounds in Python, and can't be stopped there
_GRACE = 0.3  # seconds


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
    for _ in range(5 if len(form.pairs) or form.squares.convex else 1):
        if form.squares.fixed.all() or clock.expired:
            break
        moved = point_repair.make_feasible(_Orthant(point_repair, y).optimise(clock), zero_conflicts=True)
        gain = -np.inf if moved is None else form.value(moved) - form.value(y)
        if moved is not None and gain > 0:
            y = moved
        if gain <= _LEAST_GAIN * abs(form.value(y)):
            break
    return y


class _Orthant:
    """The smooth problem that is left once the signs that the constraints need are fixed at y's."""

    def __init__(self, point_repair: PointRepair, y: Array) -> None:
        self.form = point_repair.form
        self.start = y
        squares = self.form.squares
        signs = point_repair.signs(np.where(y == 0, _NUDGE * (self.form.q @ y), y))
        near, far = signs * np.sqrt(squares.lo), signs * np.sqrt(squares.hi)
        # A convex row such as Σ|x| ≥ 1 may have a kink at zero, so its variables keep their side too.
        sided = self.form.paired | (squares.lo > 0) | (squares.convex is not None and squares.convex.support)
        near = np.where(sided, near, -far)
        self.signs = signs
        self.free = np.flatnonzero(near != far)
        self.low = np.minimum(near, far)[self.free]
        self.high = np.maximum(near, far)[self.free]
        self.best = y[self.free]
        self.scale = float(np.abs(y) @ (absolute(self.form.q) @ np.abs(y))) or 1.0

    def whole(self, z: Array) -> Array:
        y = self.start.copy()
        y[self.free] = z
        return y

    def loss(self, z: Array) -> tuple[float, Array]:
        y = self.whole(z)
        half_gradient = self.form.q @ y
        return -float(y @ half_gradient) / self.scale, -2 * half_gradient[self.free] / self.scale

    def rows(self, z: Array) -> tuple[Array, Any]:
        """The residuals of the constraints on the squares, and their gradients with respect to the squares."""
        u = self.whole(z) ** 2
        a, b, _ = self.form.squares.rows_at(u)
        return a @ u - b, a

    def square_slopes(self, z: Array) -> Array:
        """d(z²)/dz, at the point off zero where the tangents are taken."""
        least = np.sqrt(TANGENT_FLOOR) * np.abs(self.whole(z)).max()
        return 2 * np.where(np.abs(z) < least, least * self.signs[self.free], z)

    def optimise(self, clock: Clock) -> Array:
        def watch(z: Array) -> None:
            self.best = z
            if clock.expired:
                raise TimeoutError

        if len(self.free) and not self._solved_by_newton():
            residuals, slopes = self.rows(self.best)
            self.equal = np.pad(self.form.squares.equal, (0, len(residuals) - len(self.form.squares.b)))
            steepness = (slopes * slopes)[:, self.free]
            linear = np.arange(len(residuals)) < len(
                self.form.squares.b
            )  # a root's slope at 0 says nothing of its size
            floor = (_ROW_FLOOR * np.mean(self.best**2) + _LEAST_SQUARE) * np.where(
                linear, steepness.sum(axis=1), _ROW_FLOOR
            )
            lengths = np.sqrt(steepness @ self.square_slopes(self.best) ** 2 / 4 + floor)
            self.weights = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
            dense = 0 < len(residuals) <= 4 * _DENSE_ORDER and len(self.free) <= _DENSE_ORDER
            with contextlib.suppress(TimeoutError), np.errstate(all="ignore"):
                self.best = self._by_slsqp(watch) if dense else self._by_multipliers(watch, clock)
        z = np.clip(self.best, self.low, self.high)
        return self.whole(
            np.where(np.abs(z) < _ROUNDED_ZERO * np.abs(z).max(initial=0), np.clip(0, self.low, self.high), z)
        )

    def _solved_by_newton(self) -> bool:
        """For a box: guess the active bounds and solve for the other variables. False if that finds no optimum."""
        if self.form.squares.has_rows:
            return False
        q = self.form.q[self.free][:, self.free].tocsr()
        z = self.best
        if len(z) > _FACTORED_ORDER and Band.of(q).flops > _FACTORED_ORDER**3:
            return False
        resting = np.zeros(len(z), bool)
        for attempt in range(8):
            slope = (self.form.q @ self.whole(z))[self.free]
            before = resting
            resting = ((z <= self.low) & (slope <= 0)) | ((z >= self.high) & (slope >= 0))
            inside = (self.low <= z) & (z <= self.high)
            if resting.all() or (attempt and inside.all() and (resting == before).all()):
                if not inside.all() or self.loss(z)[0] > self.loss(self.best)[0] + _NO_WORSE:
                    return False
                self.best = z
                return True
            z = np.clip(z, self.low, self.high)
            moving = np.flatnonzero(~resting)
            slope = (self.form.q @ self.whole(z))[self.free]
            block = -q[moving][:, moving]
            try:
                if len(moving) <= _FACTORED_ORDER and block.nnz > 0.02 * len(moving) ** 2:
                    z[moving] += cho_solve(cho_factor(block.toarray()), slope[moving])
                else:
                    z[moving] += factored(block)(slope[moving])
            except (RuntimeError, ValueError):  # not definite, or singular
                return False
        return False

    def _by_slsqp(self, watch: Any) -> Array:
        from scipy.optimize import Bounds, minimize

        cache: dict[bytes, tuple[Array, Array]] = {}

        def at(z: Array) -> tuple[Array, Array]:
            if z.tobytes() not in cache:
                residuals, slopes = self.rows(z)
                dense = (slopes.toarray() if sp.issparse(slopes) else slopes)[:, self.free]
                cache[z.tobytes()] = -self.weights * residuals, -self.weights[:, None] * dense * self.square_slopes(z)
            return cache[z.tobytes()]

        constraints = [
            {"type": kind, "fun": lambda z, mask=mask: at(z)[0][mask], "jac": lambda z, mask=mask: at(z)[1][mask]}
            for kind, mask in (("eq", self.equal & (self.weights > 0)), ("ineq", ~self.equal))
            if mask.any()
        ]
        settings = {"maxiter": 40 + 2 * len(self.free), "ftol": _SLSQP_ACCURACY}
        bounds = Bounds(self.low, self.high)
        return minimize(
            self.loss,
            self.best,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=constraints,
            callback=watch,
            options=settings,
        ).x

    def _by_multipliers(self, watch: Any, clock: Clock) -> Array:
        from scipy.optimize import Bounds, minimize

        z = self.best
        duals = np.zeros(len(self.equal))
        worst = np.inf
        penalty = 10 / max(float(z @ z), _LEAST_SQUARE)

        def raised(residuals: Array) -> Array:
            moved = duals + penalty * self.weights * residuals
            return np.where(self.equal, moved, np.maximum(moved, 0))

        def merit(z: Array) -> tuple[float, Array]:
            if clock.expired:  # one line search may call this many times
                raise TimeoutError
            value, gradient = self.loss(z)
            if not len(duals):
                return value, gradient
            residuals, slopes = self.rows(z)
            new = raised(residuals)
            return value + (new @ new - duals @ duals) / (2 * penalty), gradient + self.square_slopes(z) * (
                (new * self.weights) @ slopes
            )[self.free]

        slow_rows = self.form.squares.convex is not None
        steps = (
            int(np.clip(1e8 / (self.form.q.nnz + 100 * len(z)), 20, 2000))
            if not len(duals)
            else (20 if slow_rows else 50)
        )
        for _ in range(12 if len(duals) else 1):
            if _SET_UP_SECONDS * len(z) > clock.remaining + _GRACE:
                break
            settings = {"maxiter": steps, "maxfun": 2 * steps, "ftol": _LBFGS_ACCURACY, "gtol": 0}
            z = minimize(
                merit,
                z,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(self.low, self.high),
                callback=watch,
                options=settings,
            ).x
            new = raised(self.rows(z)[0])
            violation = float(np.abs(new - duals).max(initial=0)) / penalty
            duals = new
            if violation < _ROWS_MET:
                break
            penalty = penalty * (3 if violation > 0.3 * worst else 1)
            worst = violation
        return z

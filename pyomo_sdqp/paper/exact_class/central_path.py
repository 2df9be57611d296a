"""A primal-dual interior point method for  max d·u + Σ wᵢⱼ·√(uᵢuⱼ) + 2·c·√u  over lo < u < hi and convex rows.

With x = √u the slope in uᵢ is dᵢ + pullᵢ, where pull = (w·x + c)/x. For the step v = Δu/x, the Hessian is
(w − Diag(pull))/2, which is as sparse as w. A curved row enters by its tangent and its curvature along each square.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import TINY, Array, Sparse
from ...runtime.clock import Clock
from .saddle import Saddle, steps_worth_a_factor

_ROW_SHARE = 0.3  # a row's barrier weighs this for each of its variables, so that long rows don't block early steps
_FIRST_SLACK = 0.5  # of a row's terms, at least
_REACH = 0.95  # of the way to a boundary
_CLIPPED_SHARE = 0.02  # of the variables: these are cut short on their own, and don't shorten the others' step
_MOST_HALVINGS = 20
_FASTEST_FALL = 0.1  # of the barrier, in one step
_SLOWEST_FALL = 0.8
_LEAD = 0.03  # the barrier waits at this share of the certified gap
_COARSEST_STEP = 0.1  # accuracies of Newton's equations: finer while the barrier waits
_FINEST_STEP = 1e-3
_PROBE = 1e-4  # of each square: the step that measures a row's curvature
_RAISING_SWEEPS = 5
_MOST_RAISE = 1e4  # in barriers: what raising one square may add to the rows' cost
_MOST_BEND = 1.0  # of a curved row's terms: how far one step may take it from its tangent
_MOST_DRIFT = 0.05  # of the rows' terms: how far clipping, or raising, may move the rows in one step


@dataclass(frozen=True)
class Concave:
    """The program, on squares with lo < hi. `trace` bounds Σu.

    `rows_at(u)` is (a, b, equal), with tangents at u if the rows are `curved`. a is sparse or a dense array.
    """

    weights: Sparse
    linear: Array
    diagonal: Array
    lo: Array
    hi: Array
    rows_at: Callable[[Array], tuple[Any, Array, Array]]
    curved: bool
    trace: float


class _NewtonStep(NamedTuple):
    squares: Array
    slacks: Array
    duals: Array
    floor_duals: Array
    ceiling_duals: Array


class CentralPath:
    """The squares stay strictly inside their bounds. The rows hold only in the limit."""

    def __init__(self, program: Concave) -> None:
        self.program = program
        room = program.hi - program.lo
        self.squares = program.lo + room * min(1.0, (program.trace - program.lo.sum()) / room.sum()) / 2
        self.a, self.b, self.equal = program.rows_at(self.squares)
        barrier = float(np.mean((self.pull() + np.abs(program.diagonal)) * self.squares))
        members = (self.a != 0).astype(float)
        variables = members @ (1 / np.maximum(members.sum(axis=0), 1))
        self._row_weights = ~self.equal * np.maximum(_ROW_SHARE * variables, 1)
        self._count = 2 * len(room) + self._row_weights.sum()
        sizes = abs(self.a)
        self._column_sizes = sizes.sum(axis=0)
        least = _FIRST_SLACK * (sizes @ self.squares) + TINY
        slacks = np.maximum(np.abs(self.shortfalls()), least)
        self.slacks = ~self.equal * slacks
        self.duals = barrier * self._row_weights / slacks
        self.floor_duals = barrier / (self.squares - program.lo)
        self.ceiling_duals = barrier / (program.hi - self.squares)
        self._length = 0.5
        self._accuracy = _COARSEST_STEP
        self._steps_per_factor = steps_worth_a_factor(program.weights, len(self.b))
        self._factoring = False

    def pull(self) -> Array:
        x = np.sqrt(self.squares)
        return np.asarray((self.program.weights @ x + self.program.linear) / x)

    def costs(self) -> Array:
        """The Lagrangian's cost of a unit of each square: aᵀ·duals − diagonal."""
        return np.asarray(self.duals @ self.a - self.program.diagonal)

    def shortfalls(self) -> Array:
        return np.asarray(self.b - self.a @ self.squares)

    def advance(self, gap: float, clock: Clock) -> None:
        """One Newton step. `gap` is what the certificate would leave here."""
        program = self.program
        above = self.squares - program.lo
        below = program.hi - self.squares
        barrier = (self.floor_duals @ above + self.ceiling_duals @ below + self.duals @ self.slacks) / self._count
        wanted = barrier * max(min(1 - self._length, _SLOWEST_FALL) ** 2, _FASTEST_FALL)
        waiting = min(_LEAD * gap / self._count, _SLOWEST_FALL * barrier)
        barrier = max(wanted, waiting)
        accuracy = self._accuracy / 4 if waiting > wanted else 1.5 * self._accuracy
        self._accuracy = min(max(accuracy, _FINEST_STEP), _COARSEST_STEP)
        step = self._newton(barrier, clock)
        self._length = length = self._keeping_rows(step.squares, self._longest(step))
        self.squares = self.squares + self._clipped(length * step.squares)
        self.slacks = self.slacks + length * step.slacks
        self.duals = self.duals + length * step.duals
        self.floor_duals += np.maximum(length * step.floor_duals, -_REACH * self.floor_duals)
        self.ceiling_duals += np.maximum(length * step.ceiling_duals, -_REACH * self.ceiling_duals)
        self._raise_small_squares(barrier)  # with the tangents that the duals were found for
        if program.curved:
            self.a, self.b, _ = program.rows_at(self.squares)
            self._column_sizes = abs(self.a).sum(axis=0)

    def _row_curvature(self) -> Array | float:
        """The second derivative of duals·rows in each square, times that square, by a finite difference.

        The probe alternates in sign, since a norm is flat along u.
        """
        if not self.program.curved:
            return 0.0
        probe = _PROBE * (-1) ** np.arange(len(self.squares))
        nearby = self.program.rows_at(self.squares * (1 + probe))[0]
        return np.asarray(np.maximum(self.duals @ (nearby - self.a) / probe, 0))

    def _newton(self, barrier: float, clock: Clock) -> _NewtonStep:
        program = self.program
        u = self.squares
        x = np.sqrt(u)
        above = u - program.lo
        below = program.hi - u
        pull = self.pull()
        costs = self.costs()
        # The two agree on the path. Where the duals ask for a smaller square, the pull alone would overshoot zero.
        curvature = np.maximum(pull, costs + self.ceiling_duals - self.floor_duals)
        diagonal = curvature + 2 * u * (self.floor_duals / above + self.ceiling_duals / below)
        diagonal += 2 * self._row_curvature()
        duals = np.where(self.equal, 1.0, self.duals)
        centred_slacks = barrier * self._row_weights / duals
        saddle = Saddle(program.weights, diagonal, self.a * x, self.slacks / duals / 2, clock)
        forces = 2 * x * (pull - costs + barrier / above - barrier / below)
        shortfalls = self.shortfalls() - centred_slacks
        if self._factoring:
            v, p = saddle.solve_by_factor(forces, shortfalls)
        else:
            v, p = saddle.solve(forces, shortfalls, self._accuracy)
            self._factoring = saddle.steps > self._steps_per_factor
        move = x * v
        return _NewtonStep(
            move,
            centred_slacks - self.slacks * (1 + p / duals / 2),
            p / 2,
            (barrier - self.floor_duals * move) / above - self.floor_duals,
            (barrier + self.ceiling_duals * move) / below - self.ceiling_duals,
        )

    def _longest(self, step: _NewtonStep) -> float:
        program = self.program
        loose = ~self.equal
        rates = np.maximum.reduce(
            [
                -step.squares / (self.squares - program.lo),
                step.squares / (program.hi - self.squares),
                -step.floor_duals / self.floor_duals,
                -step.ceiling_duals / self.ceiling_duals,
            ]
        )
        kept = len(rates) - 1 - int(_CLIPPED_SHARE * len(rates))
        row_rates = np.maximum(-step.slacks[loose] / self.slacks[loose], -step.duals[loose] / self.duals[loose])
        return _REACH / float(row_rates.max(initial=max(np.partition(rates, kept)[kept], _REACH)))

    def _clipped(self, move: Array) -> Array:
        program = self.program
        return np.asarray(np.clip(move, _REACH * (program.lo - self.squares), _REACH * (program.hi - self.squares)))

    def _keeping_rows(self, move: Array, length: float) -> float:
        """A length at which clipping the move does little to the rows, and their tangents still say something."""
        for _ in range(_MOST_HALVINGS):
            clipped = self._clipped(length * move)
            if np.abs(self.a @ (clipped - length * move)).sum() <= self._drift and self._near_tangents(clipped):
                break
            length /= 2
        return length

    def _near_tangents(self, move: Array, most: float = _MOST_BEND) -> bool:
        """Does the move keep curved rows near their tangents?

        From far outside a row such as Σexp(u) ≤ b, Newton's method wins back only a factor of e in a step.
        """
        if not self.program.curved:
            return True
        trial = self.squares + move
        a, b, _ = self.program.rows_at(trial)
        terms = abs(self.a) @ self.squares + np.abs(self.b)
        overflowed = (abs(a) @ trial == 0) & (b == 0) & (terms > 0)
        bend = (a @ trial - b) - (self.a @ trial - self.b)
        return bool((bend <= most * terms).all() and not overflowed.any())

    @property
    def _drift(self) -> float:
        return _MOST_DRIFT * float(self._column_sizes @ self.squares) + TINY

    def _raise_small_squares(self, barrier: float) -> None:
        """A square far below its neighbours is nothing to the objective, but its pull spoils the certificate.

        Newton's method would only triple it in a step. This moves it to where the pull equals its cost.
        """
        program = self.program
        u = self.squares
        costs = self.costs() + self.ceiling_duals
        inverse = np.divide(1, costs, out=np.zeros(len(u)), where=costs > 0)
        least = np.sqrt(u)
        most = np.sqrt(np.minimum((u + program.hi) / 2, u + _MOST_RAISE * barrier * inverse))
        x = least
        for _ in range(_RAISING_SWEEPS):
            x = np.clip((program.weights @ x + program.linear) * inverse, least, most)
        rise = (x - least) * (x + least)
        rise *= self._drift / max(self._column_sizes @ rise, self._drift)
        for _ in range(_MOST_HALVINGS):
            if self._near_tangents(rise, 2 * _MOST_BEND):
                self.squares = u + rise
                break
            rise /= 2

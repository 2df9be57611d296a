"""The proof of `unbounded`: a line x + t·d in fractions, whose points are feasible for all large whole multiples t.

Along it each row and the objective is a polynomial in t, whose leading term decides.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..model.model import Model
from ..objective import Quadratic
from ..rows import Exact, ExactRow
from ..runtime.arrays import Array
from ..tolerances import POINT_SHARE, RAY_SHARE
from .exact_solve import Budget, Condition, repair_exactly, simplest

_LEAST_STEP_SHARE = 2.0**-40  # of its usual size: the step scale of a variable that is at a bound
_TERM_WORK = 6000.0  # rough nanoseconds


class RayVerifier:
    """Checks straight rays of one model. `units` are the variables' usual sizes. Those in convex rows may not move."""

    def __init__(self, model: Model, objective: ExactRow, units: Array, budget: Budget) -> None:
        self.model = model
        self.objective = objective
        self.units = units
        self.budget = budget
        self.rows = list(model.rows.exact_rows())
        self.held = np.zeros(model.size, bool) if model.convex is None else model.convex.support
        self.may_rise = np.isinf(model.upper) & ~self.held
        self.may_fall = np.isinf(model.lower) & ~self.held
        self._pass_work = _TERM_WORK * (model.rows.lengths.sum() + len(objective.products) + model.size)

    def direction(self, guess: Array, flat: list[ExactRow]) -> list[Exact] | None:
        """An exact direction near the guess, in the linear rows' recession cone, with no curvature in `flat`."""
        if not self.budget.spend(self._pass_work):
            return None
        moves = (self.may_rise | self.may_fall).tolist()
        conditions = [
            Condition({j: 1}, -math.inf if self.may_fall[j] else 0, math.inf if self.may_rise[j] else 0)
            for j in np.flatnonzero(self.may_rise != self.may_fall).tolist()
        ]
        for row in self.rows:
            if not row.products:
                terms = {j: a for j, a in row.linear.items() if moves[j]}
                conditions.append(
                    Condition(terms, *(side if _is_infinite(side) else 0 for side in (row.low, row.high)))
                )
        for row in flat:
            matrix: dict[int, dict[int, Exact]] = defaultdict(dict)
            for (i, j), weight in row.products.items():
                if moves[i] and moves[j]:
                    matrix[i][j] = matrix[j][i] = weight * (1 + (i == j))
            conditions += [Condition(terms, 0, 0) for terms in matrix.values()]
        start = [simplest(value) if value and moves[j] else 0 for j, value in enumerate(guess.tolist())]
        step_scale = np.maximum(np.abs(guess), _LEAST_STEP_SHARE * self.units)
        found = repair_exactly(conditions, start, step_scale.tolist(), self.budget)
        return found if found is not None and any(found) else None

    def proves(self, x: Array, d: list[Exact]) -> bool:
        """Is d a ray from some point near x? Discrete variables, and those in a row's products, start at x itself."""
        model = self.model
        if not self.budget.spend(self._pass_work):
            return False
        x = model.snapped(x)
        if not np.isfinite(x).all() or any(
            step and not (self.may_rise if step > 0 else self.may_fall)[j] for j, step in enumerate(d)
        ):
            return False
        if model.convex is not None and not (model.convex.values(x * x) <= 0).all():
            return False
        start: list[Exact] = [Fraction(value) if value % 1 else int(value) for value in x.tolist()]
        if not self._grows(start, d):
            return False
        fixed = model.discrete | self.held
        fixed[model.rows.left] = fixed[model.rows.right] = True
        conditions = self._conditions(x, start, d, fixed.tolist())
        if conditions is None:
            return False
        at_bound = (x == model.lower) | (x == model.upper)
        step_scale = np.maximum(np.abs(x), self.units) * np.where(at_bound, _LEAST_STEP_SHARE, 1.0)
        point = repair_exactly(conditions, start, step_scale.tolist(), self.budget)
        return point is not None and self._grows(point, d)

    def _conditions(self, x: Array, start: list[Exact], d: list[Exact], fixed: list[bool]) -> list[Condition] | None:
        """What the start must meet: the rows and bounds that stay tight along the ray. None if the ray leaves a row."""
        model = self.model
        conditions = []
        for j, ends in enumerate(zip(model.lower.tolist(), model.upper.tolist(), strict=True)):
            if not fixed[j] and not d[j]:
                conditions.append(Condition({j: 1}, *(end if math.isinf(end) else Fraction(end) for end in ends)))
        forgiven = np.minimum(model.share, POINT_SHARE) * model.discrete_rows * model.rows.gross(np.abs(x))
        for row, allowance in zip(self.rows, forgiven.tolist(), strict=True):
            trends = _along(row, start, d)
            if any(trends):
                sign = 1 if (trends[0] or trends[1]) > 0 else -1
                if not _is_infinite(row.high if sign > 0 else row.low):
                    return None
                margins = _rounding(row, start, d) if row.decimal else (0, 0)
                if sign * trends[0] > margins[0] or sign * trends[1] > margins[1]:
                    continue
                if sign * trends[1] < -margins[1]:  # only rounding bends the ray back into the row
                    return None
            known = sum(a * start[j] for j, a in row.linear.items() if fixed[j])
            known += sum(weight * start[i] * start[j] for (i, j), weight in row.products.items())
            margin = Fraction(row.side_error) - Fraction(allowance)
            low = row.low if _is_infinite(row.low) else row.low - known + margin
            high = row.high if _is_infinite(row.high) else row.high - known - margin
            conditions.append(Condition({j: a for j, a in row.linear.items() if not fixed[j]}, low, high))
        return conditions

    def _grows(self, x: list[Exact], d: list[Exact]) -> bool:
        """Does the objective grow without limit along d, by more than the rounding of data that are not whole?"""
        model = self.model
        curvature, slope = _along(self.objective, x, d)
        reach, step = (np.array([abs(float(value)) for value in vector]) for vector in (x, d))
        if model.written is None:
            inexact = _sizes_along(model.coefficient_error, reach, step)
            curvature, slope = curvature - 2 * Fraction(inexact[0]), slope - 2 * Fraction(inexact[1])
        if curvature < 0 or not self._is_rounded:
            return bool((curvature or slope) > 0)
        if self._follows_rounded_row(d, step):  # then a small entry of d may itself be rounding
            step = np.where(step > 0, self.units * (step / self.units).max(), 0.0)
        sizes = _sizes_along(model.sizes if model.written is None else model.written.gross, reach, step)
        return bool(curvature > RAY_SHARE * sizes[0] or slope > RAY_SHARE * sizes[1])

    @cached_property
    def _is_rounded(self) -> bool:
        numbers = (*self.objective.linear.values(), *self.objective.products.values())
        return not self.model.rows.has_whole_data.all() or any(number.denominator != 1 for number in numbers)

    def _follows_rounded_row(self, d: list[Exact], step: Array) -> bool:
        """Is d parallel to some row whose data are not whole?"""
        rows = self.model.rows
        gross = rows.sizes @ step
        is_tight = np.abs(rows.a @ np.array(list(map(float, d)))) <= RAY_SHARE * gross
        return bool((is_tight & (gross > 0) & ~rows.has_whole_data).any())


def _sizes_along(sizes: Quadratic, reach: Array, step: Array) -> tuple[float, float]:
    """The coefficients of t² and t in sizes(reach + t·step)."""
    pushed = sizes.q @ step
    return float(pushed @ step), float(sizes.c @ step + 2 * pushed @ reach)


def _is_infinite(side: Exact) -> bool:
    return isinstance(side, float) and math.isinf(side)


def _along(row: ExactRow, x: list[Exact], d: list[Exact]) -> tuple[Exact, Exact]:
    """The coefficients of t² and t in the row's activity at x + t·d."""
    pushed: dict[int, Exact] = defaultdict(int)
    for (i, j), weight in row.products.items():
        if d[j]:
            pushed[i] += weight * d[j]
        if d[i]:
            pushed[j] += weight * d[i]
    slope = sum(a * d[j] for j, a in row.linear.items() if d[j]) + sum(
        x[i] * push for i, push in pushed.items() if x[i]
    )
    return Fraction(sum(d[i] * push for i, push in pushed.items() if d[i]), 2), slope


def _rounding(row: ExactRow, x: list[Exact], d: list[Exact]) -> tuple[float, float]:
    """How much of `_along` may come from the rounding of the row's data."""
    curvature = sum(abs(float(w) * float(d[i]) * float(d[j])) for (i, j), w in row.products.items())
    slope = sum(abs(float(a) * float(d[j])) for j, a in row.linear.items())
    slope += sum(abs(float(w)) * float(abs(x[i] * d[j]) + abs(x[j] * d[i])) for (i, j), w in row.products.items())
    return RAY_SHARE * curvature, RAY_SHARE * slope

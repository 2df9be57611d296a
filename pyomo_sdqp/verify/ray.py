"""The proof of `unbounded`: a line x + t·d in fractions, whose points are feasible for all large whole multiples t.

Along it each row and the objective is a polynomial in t, whose leading term decides. Where the rows are on squares and
signs alone, a curved path with such a line as its asymptote will do: see ray_on_squares.py.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..errors import listing
from ..model.exact_objective import MOST_TERMS
from ..model.model import Model
from ..objective import MOST_EXACT_TERMS, Polynomial, Quadratic, Written
from ..problem import LazyNames
from ..rows import Exact, ExactRow
from ..runtime.arrays import EPS, Array
from ..runtime.exact import Rationals
from ..tolerances import OWN_ROW_SHARE, POINT_SHARE, RAY_SHARE
from ..verdicts import UnboundedError
from .exact_solve import Budget, Condition, as_exact, repair_exactly, simplest
from .ray_enclosure import encloses_ray
from .ray_on_squares import feasible_growth, is_on_squares

_LEAST_STEP_SHARE = 2.0**-40  # of its usual size: the step scale of a variable that is at a bound
_TERM_WORK = 6000.0  # rough nanoseconds
_OBJECTIVE_TERM_WORK = 500.0
_UNDERFLOW = 1e-290  # a smaller sum in floats may have lost its terms
_LARGEST_WHOLE = 2.0**52  # past this, a rounded number looks whole


class RayVerifier:
    """Checks rays of one model. `units` are the variables' usual sizes, and `name` gives their names."""

    def __init__(self, model: Model, units: Array, budget: Budget, name: Callable[[int], str] = str) -> None:
        assert model.sets is None, "a ray is checked against rows and bounds alone"
        self.model = model
        self.units = units
        self.budget = budget
        self.name = name
        self.rows = list(model.rows.exact_rows())
        self.on_squares = is_on_squares(model)
        self.in_convex_rows = np.zeros(model.size, bool) if model.convex is None else model.convex.support
        may_move = ~self.in_convex_rows | self.on_squares
        self.may_rise = np.isinf(model.upper) & may_move
        self.may_fall = np.isinf(model.lower) & may_move
        self._pass_work = _TERM_WORK * (model.rows.lengths.sum() + model.size)

    def check(self, d: list[Exact], starts: Iterable[Array]) -> None:
        """Raises UnboundedError if the objective provably grows without limit along about d, from near some start."""
        if self._curvature_sign(_floats(d)) >= 0 and any(self.proves(x, d) or self.proves_path(x, d) for x in starts):
            raise self._proof(d)

    def check_in_floats(self, d: Array) -> None:
        """As `check`, where the rows are linear and any start will do."""
        if encloses_ray(self.model, d):
            raise self._proof(d.tolist())

    def _proof(self, d: list[Exact]) -> UnboundedError:
        names = listing(LazyNames([j for j, step in enumerate(d) if step], self.name))
        # With the variables that presolve removed, even a straight ray may be a curve.
        return UnboundedError(f"the objective improves without limit along a path that moves {names}")

    @cached_property
    def _objective(self) -> Polynomial | None:
        """As it was written, or else as it is stored. None if it is too long, or not known exactly."""
        stored = self.model.objective
        if stored.q.nnz > 2 * MOST_EXACT_TERMS:
            return None
        found = (self.model.written or Written.of_matrix(stored.q, stored.c)).polynomial
        return found if found is not None and found.weight.exact else None

    @cached_property
    def objective_products(self) -> ExactRow:
        """A multiple of the objective's products of variables that may move, unless there are too many."""
        row = ExactRow({}, {}, -math.inf, math.inf)
        if (terms := self._objective) is not None:
            moves = np.append(self.may_rise | self.may_fall, False)
            if len(own := np.flatnonzero(moves[terms.left] & moves[terms.right])) <= MOST_TERMS:
                pairs = zip(terms.left[own].tolist(), terms.right[own].tolist(), strict=True)
                weights = terms.weight.numerators[own]
                row.products = dict(zip(pairs, weights // (math.gcd(*weights) or 1), strict=True))
        return row

    def direction(self, guess: Array, flat: list[ExactRow]) -> list[Exact] | None:
        """An exact direction near the guess, in the linear rows' recession cone, with no curvature in `flat`."""
        if not self.budget.spend(self._pass_work + _TERM_WORK * sum(len(row.products) for row in flat)):
            return None
        moves = (self.may_rise | self.may_fall).tolist()
        conditions = [
            Condition({j: 1}, -math.inf if self.may_fall[j] else 0, math.inf if self.may_rise[j] else 0)
            for j in np.flatnonzero(self.may_rise != self.may_fall).tolist()
        ]
        for row in self.rows:
            if not row.products:
                terms = {j: a for j, a in row.linear.items() if moves[j]}
                conditions.append(Condition.of_direction(terms, row.low, row.high))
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
        moves_convex_rows = any(d[j] for j in np.flatnonzero(self.in_convex_rows))
        if moves_convex_rows or not (np.isfinite(x).all() and self._keeps_bounds(d)):
            return False
        if model.convex is not None and not (model.convex.values(x * x) <= 0).all():
            return False
        start = as_exact(x)
        if not self._grows(start, d):
            return False
        fixed = model.discrete | self.in_convex_rows
        fixed[model.rows.left] = fixed[model.rows.right] = True
        conditions = self._conditions(x, start, d, fixed.tolist())
        if conditions is None:
            return False
        at_bound = (x == model.lower) | (x == model.upper)
        step_scale = np.maximum(np.abs(x), self.units) * np.where(at_bound, _LEAST_STEP_SHARE, 1.0)
        point = repair_exactly(conditions, start, step_scale.tolist(), self.budget)
        return point is not None and (point == start or self._grows(point, d))

    def proves_path(self, x: Array, d: list[Exact]) -> bool:
        """Is there a path from the feasible x on which the squares grow in proportion to about d²?"""
        if not (self.on_squares and self._keeps_bounds(d) and self.budget.spend(self._pass_work)):
            return False
        if (squares := feasible_growth(self.model, self.rows, x, d, self.budget)) is None:
            return False
        signs = np.sign(_floats(d))
        if squares != [step * step for step in d]:  # the roots may be irrational, and then only curvature counts
            return self._curvature_sign(signs * np.sqrt(_floats(squares))) > 0
        # The asymptote starts at zero in each variable that it moves. The others meet their rows to a tolerance.
        return self._grows(as_exact(np.where(signs != 0, 0.0, x)), d, OWN_ROW_SHARE)

    def _keeps_bounds(self, d: list[Exact]) -> bool:
        return all((self.may_rise if step > 0 else self.may_fall)[j] for j, step in enumerate(d) if step)

    def _conditions(self, x: Array, start: list[Exact], d: list[Exact], fixed: list[bool]) -> list[Condition] | None:
        """What the start must meet: the rows and bounds that stay tight along the ray. None if the ray leaves a row."""
        model = self.model
        conditions = []
        for j, ends in enumerate(zip(model.lower.tolist(), model.upper.tolist(), strict=True)):
            if not fixed[j] and not d[j]:
                conditions.append(Condition({j: 1}, *(end if math.isinf(end) else Fraction(end) for end in ends)))
        tolerances = np.minimum(model.rel_tol, POINT_SHARE) * model.discrete_rows * model.rows.abs_sum(np.abs(x))
        for row, tolerance in zip(self.rows, tolerances.tolist(), strict=True):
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
            margin = Fraction(row.side_error) - Fraction(tolerance)
            low = row.low if _is_infinite(row.low) else row.low - known + margin
            high = row.high if _is_infinite(row.high) else row.high - known - margin
            conditions.append(Condition({j: a for j, a in row.linear.items() if not fixed[j]}, low, high))
        return conditions

    def _grows(self, x: list[Exact], d: list[Exact], start_error: float = 0.0) -> bool:
        """Does the objective grow without limit along d, by more than the rounding of data that are not whole?

        x may be off by the share `start_error` of itself.
        """
        model, direction = self.model, _floats(d)
        if self._curvature_sign(direction) > 0:
            return True
        if (objective := self._objective) is None or not self.budget.spend(_OBJECTIVE_TERM_WORK * len(objective.left)):
            return False
        steps = _over_one_denominator([*d, 0])
        gradient = objective.gradient(steps)
        sense = 1 if model.written is None else int(model.sense)
        curvature = sense * (gradient * steps).sum() / 2
        slope = sense * (gradient * _over_one_denominator([*x, 1])).sum()
        reach, step = np.abs(_floats(x)), np.abs(direction)
        slope -= Fraction(2 * start_error * float(reach @ (model.sizes.q @ step)))
        if model.written is None:
            inexact = _sizes_along(model.coefficient_error, reach, step)
            curvature, slope = curvature - 2 * Fraction(inexact[0]), slope - 2 * Fraction(inexact[1])
        if curvature < 0 or self._has_whole_data(objective):
            return bool((curvature or slope) > 0)
        margins = self._rounding_margins(reach, direction)
        if curvature:
            # Rounding alone may lift the curvature above zero at √RAY_SHARE from a null vector, where there is a slope.
            return bool(curvature > margins[0] or slope > margins[1] / math.sqrt(RAY_SHARE))
        return bool(slope > margins[1])

    def _curvature_sign(self, d: Array) -> int:
        """The sign of dᵀQd where floats show it, even if each entry of d is rounded, and otherwise 0."""
        model, step = self.model, np.abs(d)
        noise = 2 * model.coefficient_error.q @ step
        noise += (2 * model.objective.roundings + 8) * EPS * (model.sizes.q @ step)
        curvature, error = float((d * (model.objective.q @ d)).sum()), float(noise @ step) + _UNDERFLOW
        return -1 if curvature < -error else int(curvature > error + self._rounding_margins(step, d)[0])

    def _has_whole_data(self, objective: Polynomial) -> bool:
        ends = np.append(self.model.lower, self.model.upper)
        ends = np.abs(ends[np.isfinite(ends)])
        if (ends % 1).any() or (ends > _LARGEST_WHOLE).any() or not self.model.rows.has_whole_data.all():
            return False
        weights = objective.weight[objective.left < objective.size]
        return not (weights.numerators % weights.denominator).any()

    def _rounding_margins(self, reach: Array, d: Array) -> tuple[float, float]:
        """How much of the objective's curvature and of its slope along d may come from the rounding of the data."""
        model, rows, step = self.model, self.model.rows, np.abs(d)
        row_terms = rows.sizes @ step
        if ((np.abs(rows.a @ d) <= RAY_SHARE * row_terms) & (row_terms > 0) & ~rows.has_whole_data).any():
            # d is parallel to a row with rounded data, so a small entry of d may itself be rounding.
            step = np.where(step > 0, self.units * (step / self.units).max(), 0.0)
        curvature, slope = _sizes_along(model.sizes if model.written is None else model.written.abs_sum, reach, step)
        return RAY_SHARE * curvature, RAY_SHARE * slope


def _floats(vector: list[Exact]) -> Array:
    return np.array(list(map(float, vector)))


def _over_one_denominator(vector: list[Exact]) -> Rationals:
    common = math.lcm(*(value.denominator for value in vector))
    return Rationals(np.array([value.numerator * (common // value.denominator) for value in vector], object), common)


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
    slope = sum(a * d[j] for j, a in row.linear.items() if d[j])
    slope += sum(x[i] * push for i, push in pushed.items() if x[i])
    return Fraction(sum(d[i] * push for i, push in pushed.items() if d[i]), 2), slope


def _rounding(row: ExactRow, x: list[Exact], d: list[Exact]) -> tuple[float, float]:
    """How much of `_along` may come from the rounding of the row's data."""
    curvature = sum(abs(float(w) * float(d[i]) * float(d[j])) for (i, j), w in row.products.items())
    slope = sum(abs(float(a) * float(d[j])) for j, a in row.linear.items())
    slope += sum(abs(float(w)) * float(abs(x[i] * d[j]) + abs(x[j] * d[i])) for (i, j), w in row.products.items())
    return RAY_SHARE * curvature, RAY_SHARE * slope

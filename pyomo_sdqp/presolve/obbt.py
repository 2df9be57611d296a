"""Optimisation-based bound tightening (OBBT), for the variables that have no bounds, or very wide ones.

Each such variable is maximised and minimised over the convex relaxation, with the objective at least the incumbent's.
Concave level sets give more bounds. This file chooses what to try, and `verify` proves each bound.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..model.model import Model
from ..objective import Quadratic
from ..relaxations.convex.relaxation import ConvexBounder
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.level_set import (
    LevelSet,
    box_from_sum,
    curved_box,
    objective_level,
    row_level_sets,
    with_objective_cutoff,
)
from .obbt_curvature import product_multipliers

_WIDE = 1e6
_PASSES = 4
_MOST_LIFTED_TERMS = 2000  # of a nonconvex objective whose level set enters each LP
_NEEDED_WORK = 2e10  # rough nanoseconds, while some bound is infinite
_OPTIONAL_WORK = 5e8  # for making finite bounds tighter
_SET_UP_WORK = 5e6
_PROGRESS = 0.5  # of a width


@dataclass(frozen=True)
class ObbtResult:
    """A box that keeps each feasible point that is no worse than the incumbent, or rows that prove infeasibility."""

    lower: Array
    upper: Array
    empty_rows: Array | None = None


def obbt(model: Model, best: Array | None, clock: Clock) -> ObbtResult:
    """`best` is the incumbent, if there is one."""
    with np.errstate(all="ignore"):
        return _Obbt(model, best, clock).run()


def without_objective(model: Model) -> Model:
    zero = Quadratic(sp.csr_array((model.size, model.size)), np.zeros(model.size), 0.0)
    return replace(model, objective=zero, coefficient_error=zero, written=None)


class _Obbt:
    """One run. `open[1]` and `open[-1]` mark the upper and the lower bounds that it may tighten."""

    def __init__(self, model: Model, best: Array | None, clock: Clock) -> None:
        self.model = model
        self.best = best
        self.clock = clock
        self.lower = model.lower.copy()
        self.upper = model.upper.copy()
        self.open = {sign: ends & ~model.two_valued for sign, ends in self._wide_sides().items()}
        self.empty_rows: Array | None = None
        self.work = 0.0
        self.level = -math.inf if best is None else objective_level(model, best)

    def run(self) -> ObbtResult:
        for _ in range(_PASSES):
            if not (self.open[1] | self.open[-1]).any() or self._is_over():
                break
            infinite, width = np.isinf([self.lower, self.upper]).sum(), self.upper - self.lower
            self._use_rows(self._current(), tighten=False)
            for level in self._level_sets():
                self._use_level_set(level)
            self._use_rows(self._with_level_row() or self._current(), tighten=True)
            if not self._wide().any():
                break
            narrowed = self.upper - self.lower < _PROGRESS * width
            if np.isinf([self.lower, self.upper]).sum() == infinite and not narrowed.any():
                break
        return ObbtResult(self.lower, self.upper, self.empty_rows)

    def _wide_sides(self) -> dict[int, Array]:
        is_wide = self.upper - self.lower >= _WIDE
        return {1: is_wide & (self.upper >= _WIDE), -1: is_wide & (self.lower <= -_WIDE)}

    def _wide(self) -> Array:
        return np.logical_or(*self._wide_sides().values())

    def _is_over(self, limit: float = _NEEDED_WORK) -> bool:
        return self.empty_rows is not None or self.work > limit or self.clock.expired

    def _current(self) -> Model:
        return replace(self.model, lower=self.lower, upper=self.upper)

    def _narrow(self, lower: Array, upper: Array) -> None:
        """Intersect the box with these bounds. The incumbent stays in, though it may violate rows by a tolerance."""
        integer = self.model.integer
        lower, upper = np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper)
        if self.best is not None:
            lower, upper = np.minimum(lower, self.best), np.maximum(upper, self.best)
        lower = np.where(self.open[-1], np.fmax(self.lower, lower), self.lower)
        upper = np.where(self.open[1], np.fmin(self.upper, upper), self.upper)
        # Where the ends cross there is no point, and any box will do.
        self.lower = np.minimum(lower, np.maximum(upper, self.lower)) + 0.0
        self.upper = np.maximum(upper, self.lower) + 0.0

    def _level_sets(self) -> Iterator[LevelSet]:
        """The objective's level set, and each side of a quadratic row that has a wide variable in a product."""
        model, rows = self.model, self.model.rows
        if math.isfinite(self.level):
            yield LevelSet(model.objective, model.coefficient_error, self.level, is_objective=True)
        for r in np.flatnonzero(rows.is_quadratic & ~rows.is_sign).tolist():
            own = slice(rows.product_starts[r], rows.product_starts[r + 1])
            wide = self._wide()
            if self._is_over() or not wide.any():
                return
            if (wide[rows.left[own]] & (rows.left[own] == rows.right[own])).any():
                yield from row_level_sets(model, r, np.maximum(np.abs(self.lower), np.abs(self.upper)))

    def _use_level_set(self, level: LevelSet) -> None:
        """Tighten by reduced costs if the model is convex, and then by curvature."""
        if self._is_over():
            return
        model = self._current()
        self.work += _SET_UP_WORK + 100.0 * model.rows.a.nnz
        if level.is_objective and (bounder := ConvexBounder(model)).exact:
            found = bounder.bound(self.lower, self.upper, math.nextafter(level.least, -math.inf), self.clock)
            self.work += found.work
            self._narrow(found.lower, found.upper)
        for threshold in (_WIDE, math.inf):
            wide = self._wide()
            if wide.any() and (threshold == _WIDE or np.isfinite(self.upper - self.lower)[wide].any()):
                self._narrow(*curved_box(self._current(), level, threshold, self.best, product_multipliers, self.clock))

    def _with_level_row(self) -> Model | None:
        model = self._current()
        if self.best is None or self._is_over():
            return None
        lifted_terms = len(ConvexBounder(model).form.left)
        # A concave objective with no constraints has given what it can by its reduced costs and its curvature.
        is_used_up = not (lifted_terms or len(model.rows) or model.convex is not None or model.discrete.any())
        if is_used_up or lifted_terms > _MOST_LIFTED_TERMS:
            return None
        return with_objective_cutoff(model, self.level)

    def _use_rows(self, model: Model, tighten: bool) -> None:
        """Maximise the sum of the variables with one wide side. With `tighten`, then towards each open side."""
        if self._is_over() or not (len(model.rows) or model.convex is not None):
            return
        bounder = ConvexBounder(without_objective(model))
        used = np.bincount(model.rows.a.indices, minlength=model.size) > 0
        used |= bounder.model.in_products
        wide = self._wide_sides()
        signs = (wide[1] * 1.0 - wide[-1]) * used
        if np.count_nonzero(signs) > 1:
            costs = signs / bounder.units
            if math.isfinite(most := self._maximum(bounder, costs, None)[0]):
                self._narrow(*box_from_sum(costs, most, self.lower, self.upper))
        warm = None
        for needed in (True, False) if tighten else ():
            most_work = _NEEDED_WORK if needed else self.work + _OPTIONAL_WORK
            for j in np.flatnonzero(used & (self.open[1] | self.open[-1])).tolist():
                for sign in (1, -1):
                    if self._is_over(most_work):
                        break
                    if self.open[sign][j] and bool(wide[sign][j]) == needed:
                        warm = self._use_side(bounder, j, sign, needed, warm)

    def _use_side(self, bounder: ConvexBounder, j: int, sign: int, needed: bool, warm: object) -> object:
        if needed and not self._wide_sides()[sign][j] and self.work > _OPTIONAL_WORK:
            return warm
        costs = np.zeros(self.model.size)
        costs[j] = sign
        most, basis = self._maximum(bounder, costs, warm)
        if math.isfinite(most):
            self._narrow(np.where(costs < 0, -most, -np.inf), np.where(costs > 0, most, np.inf))
        return warm if basis is None else basis

    def _maximum(self, bounder: ConvexBounder, costs: Array, warm: object) -> tuple[float, object]:
        found = bounder.with_costs(costs).bound(self.lower, self.upper, -math.inf, self.clock, warm)
        self.work += found.work
        if found.value == -math.inf and self.best is None:
            # Derived bounds may have taken part, and with them any row.
            derived = (self.lower != self.model.lower) | (self.upper != self.model.upper)
            helping = np.flatnonzero(self.model.rows.uses(derived))
            self.empty_rows = np.union1d(found.rows, helping) if derived.any() else found.rows
        return found.value, found.warm

"""Chooses which check turns a solver's suggestion into a bound, cheapest first. The checks are in verify/convex.

They are: the multipliers as they stand; a repair in floats; a short one in fractions; the multipliers of perturbed
costs; a long repair in fractions.
"""

import math
from contextlib import suppress

import numpy as np

from ...backends.highs import SolverAnswer
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.convex.certificate import DualBound, Linearization
from ...verify.convex.envelopes import BoxRelaxation
from ...verify.convex.exact_dual import exact_proof
from ...verify.convex.repair import dense_work, enclosed, polished, unbounded_columns, with_margins
from ...verify.exact_solve import Budget
from .scaling import GOLDEN
from .solvers import Suggester

_TIGHT = 1e-9  # a bound within this share of the point's value, or of a usual cost, is not worth improving
_FIRST_TIGHT = 1e-7  # the same for a large model with no point yet. If that is too little, a second try follows
_LARGE = 300  # variables
_MARGIN = 1e-12  # for each row of the cones: how far inside their duals the repaired multipliers are kept
_POLISHED = 1e-4  # of that margin: the enclosure can pay for such reduced costs
_MARGIN_GROWTH = 100.0
_IDLE_CONE = 1e-9  # of a usual multiplier
_NEAR_ZERO = 1e-5  # of its terms: the solver meant such a reduced cost to be zero
_PERTURBATION = 1e-4  # of a usual cost
_PERTURBED_SHARES = (1e-7, 1e-5, 1e-3, 1e-1)
_PERTURBATION_ROUNDS = 4
_ARTIFICIAL_BOUND = 1e5  # times the size of the point
_ESCAPED = 30.0
_QUICK_EXACT_WORK = 5e6  # rough nanoseconds
_EXACT_WORK = 3e9
_CHECK_WORK = 2e5
_ENTRY_WORK = 50.0


class Prover:
    """Keeps the best bound found for one box. Without the objective, it looks for a negative one: a Farkas proof."""

    def __init__(self, suggester: Suggester, node: BoxRelaxation, with_objective: bool, clock: Clock) -> None:
        self.suggester = suggester
        self.node = node
        self.with_objective = with_objective
        self.clock = clock
        factor = suggester.scales.objective if with_objective else 1.0
        self.usual_cost = 1 / factor
        self.units = suggester.row_scales(node) / factor, suggester.scales.columns  # of multipliers, and of variables
        self.work = 0.0
        self._best = DualBound.infinite(node)
        self._goal = math.inf

    def prove(self, suggestion: SolverAnswer, cutoff: float = -math.inf, thorough: bool = True) -> DualBound:
        """Stops at a bound that reaches the cutoff or the point's value. Only `thorough` runs the slow checks."""
        linearized = self._linearize(suggestion.x)
        y = linearized.usable(suggestion.multipliers)
        self._goal = -math.ulp(0.0)
        if self.with_objective:
            share = _FIRST_TIGHT if cutoff == -math.inf and self.node.form.size > _LARGE else _TIGHT
            self._goal = max(cutoff, linearized.value + share * max(abs(linearized.value), self.usual_cost))
        if self._offer(linearized.proof(y)) or suggestion.outcome not in ("solved", "infeasible") or self.clock.expired:
            return self._best
        if self.with_objective and np.isinf(self.node.upper - self.node.lower)[self.node.form.curvature > 0].any():
            return self._best  # no multipliers can pay for positive curvature along an infinite side
        if not self.with_objective and not _is_nearly_farkas(linearized, y):
            return self._best
        linearized, y = self._repair_in_floats(linearized, y)
        if self.node.form.cones is not None and not self._is_enough():
            linearized, y = self._repair_in_floats(linearized, self._without_idle_cones(y), _MARGIN_GROWTH)
        if self._is_enough() or self._repair_in_fractions(linearized, y, _QUICK_EXACT_WORK) or not thorough:
            return self._best
        if math.isinf(self._best.value) and (perturbed := self._perturbed(suggestion)) is not None:
            for share in _PERTURBED_SHARES:
                between = self._linearize(linearized.point + share * (perturbed[0] - linearized.point))
                mixed = between.usable(y + share * (perturbed[1] - y))
                if not self._offer(between.proof(mixed)):
                    self._repair_in_floats(between, mixed)
                if self._is_enough() or (
                    share == _PERTURBED_SHARES[1] and self._repair_in_fractions(between, mixed, _EXACT_WORK / 3)
                ):
                    return self._best
        self._repair_in_fractions(linearized, y, _EXACT_WORK)
        return self._best

    def _linearize(self, point: Array | None) -> Linearization:
        self.work += _CHECK_WORK + _ENTRY_WORK * (len(self.node.slopes.row) + self.node.form.size)
        return Linearization(self.node, point, self.with_objective)

    def _offer(self, proof: DualBound | None) -> bool:
        """Keeps the better proof. True if that now reaches the goal."""
        if proof is not None and proof.value < self._best.value:
            self._best = proof
        return self._best.value <= self._goal

    def _is_enough(self) -> bool:
        return self._best.value < (math.inf if self.with_objective else 0.0) or self.clock.expired

    def _without_idle_cones(self, y: Array) -> Array:
        """A cone that does not bind must have no multipliers at all, if its head can grow at no cost."""
        form, y = self.node.form, y.copy()
        is_idle = -y[form.heads] < _IDLE_CONE * self.units[0][form.heads]
        y[form.heads[is_idle]] = y[form.tails[0][is_idle[form.tails[1]]]] = 0
        return y

    def _repair_in_floats(
        self, linearized: Linearization, y: Array, growth: float = 1.0
    ) -> tuple[Linearization, Array]:
        """Tries Newton steps on the reduced costs, and then an enclosure. Returns the last point and multipliers."""
        form, columns = self.node.form, self.units[1]
        margin = growth * _MARGIN * (len(form.low) - form.cone_rows.start)
        if margin and self._offer(linearized.proof(y := with_margins(linearized, y, margin))):
            return linearized, y
        for _ in range(1 if form.is_linear else 2):
            costs, error = linearized.reduced_costs(y)
            room = np.minimum(linearized.above, linearized.below) / columns
            interior = room > np.abs(costs) * columns / self.usual_cost  # further from a bound than its cost from zero
            chosen = unbounded_columns(linearized, y) | interior
            if self.clock.expired or not (np.abs(costs) > 4 * error)[chosen].any():
                break
            self.work += 2 * dense_work(int(chosen.sum()))
            if (found := polished(linearized, y, chosen, self.units, margin, self.clock)) is None:
                break
            if self._offer(found[0].proof(found[1])):
                return found
            new_costs = found[0].reduced_costs(found[1])[0]
            if np.abs(new_costs * columns)[chosen].max() > np.abs(costs * columns)[chosen].max():
                break
            linearized, y = found
            if form.size > _LARGE and np.abs(new_costs * columns)[chosen].max() < _POLISHED * margin * self.usual_cost:
                break
        gains = linearized.proof(y).gains
        assert gains is not None
        costly = gains > _TIGHT * max(abs(linearized.value), self.usual_cost)
        costs, error = linearized.reduced_costs(y)
        chosen = unbounded_columns(linearized, y) | (costly & (np.abs(costs) <= 4 * error))
        if chosen.any() and not self.clock.expired:
            self.work += dense_work(int(chosen.sum()))
            self._offer(enclosed(linearized, y, chosen, self.units, self.clock))
        return linearized, y

    def _repair_in_fractions(self, linearized: Linearization, y: Array, work: float) -> bool:
        budget = Budget(work, self.clock)
        with suppress(OverflowError):
            self._offer(exact_proof(linearized, y, self.units, budget))
        self.work += min(budget.spent, work)
        return self._is_enough()

    def _perturbed(self, suggestion: SolverAnswer) -> tuple[Array, Array] | None:
        """A point and multipliers that are strictly dual feasible, from costs perturbed towards each infinite side.

        Where the optimal face is unbounded there are none. Artificial bounds then show which variables and rows are
        unbounded on it, and those are not perturbed.
        """
        node, (duals, columns) = self.node, self.units
        start = node.inside(suggestion.x)
        size = max(1.0, float(np.abs(start / columns).max()))
        boxed = node.with_artificial_bounds(_ARTIFICIAL_BOUND * size * columns)
        row, column, value = node.slopes
        on_columns = _cost_perturbation(node.lower, node.upper) * self.usual_cost / columns
        on_rows = -_cost_perturbation(node.low, node.high) * duals
        on_rows[np.flatnonzero(node.form.is_quadratic)] = 0
        free = np.isinf(node.lower) & np.isinf(node.upper)
        on_rows *= np.bincount(row, free[column], len(on_rows)) > 0
        for _ in range(_PERTURBATION_ROUNDS):
            perturbation = on_columns - np.bincount(column, value * on_rows[row], len(columns))
            found = self._suggest(node, suggestion.basis, perturbation)
            if found.outcome == "solved" and found.x is not None and found.multipliers is not None:
                return found.x, found.multipliers + on_rows
            if (far := self._suggest(boxed, suggestion.basis, perturbation).x) is None:
                return None
            on_columns[np.abs(far - start) > _ESCAPED * size * columns] = 0
            row_steps = np.bincount(row, value * (far - start)[column], len(on_rows))
            on_rows[np.abs(row_steps) * duals > _ESCAPED * size * self.usual_cost] = 0
        return None

    def _suggest(self, node: BoxRelaxation, basis: Array | None, perturbation: Array) -> SolverAnswer:
        found = self.suggester.suggest(node, self.clock, self.with_objective, basis, perturbation)
        self.work += found.work
        return found


def _cost_perturbation(low: Array, high: Array) -> Array:
    """Small numbers, positive where only the high side is infinite, and negative where only the low side is."""
    return np.asarray(_PERTURBATION * (np.isinf(high) * 1.0 - np.isinf(low)) * (1 + np.arange(len(low)) * GOLDEN % 1))


def _is_nearly_farkas(linearized: Linearization, y: Array) -> bool:
    """Would the bound be negative if small reduced costs were zero, and nothing were rounded?"""
    node = linearized.node
    used = np.flatnonzero(y)
    sides = np.where(y > 0, node.high, node.low)[used]
    costs, error = linearized.reduced_costs(y)
    widths = np.where(costs > 0, linearized.above, linearized.below)
    gains = np.where(np.isfinite(widths) & (np.abs(costs) > error), np.abs(costs) * widths, 0.0)
    paid = y[used] * (sides - linearized.activity[used]) + np.abs(y[used]) * node.tolerance[used]
    return bool(len(used) and paid.sum() + gains.sum() * (1 - _NEAR_ZERO) < 0)

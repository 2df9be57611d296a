"""From a solver's suggestion to a proof, by the cheapest means that works."""

import math
from contextlib import suppress

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.convex.certificate import Proof, Tangents
from ...verify.convex.envelopes import Node
from ...verify.convex.exact_dual import exact_proof
from ...verify.convex.repair import dense_work, enclosed, endless, polished
from ...verify.exact_solve import Budget
from .solvers import Suggester, Suggestion

_TIGHT = 1e-9  # a bound within this share of the point's value, or of a usual cost, is not worth improving
_NEAR_ZERO = 1e-5  # of its terms: the solver meant such a reduced cost to be zero
_TILT = 1e-4  # of a usual cost
_TILT_SHARES = (1e-7, 1e-5, 1e-3, 1e-1)
_TILT_ROUNDS = 4
_WALL = 1e5  # times the size of the point
_ESCAPED = 30.0
_GOLDEN = 0.618033988749895  # its multiples make tilts that don't cancel
_QUICK_EXACT_WORK = 5e6  # rough nanoseconds
_EXACT_WORK = 3e9
_CHECK_WORK = 2e5
_ENTRY_WORK = 50.0


class Prover:
    """For one node. Without the objective, it looks for a negative bound."""

    def __init__(self, suggester: Suggester, node: Node, with_objective: bool, clock: Clock) -> None:
        self.suggester = suggester
        self.node = node
        self.with_objective = with_objective
        self.clock = clock
        self.units = suggester.units(node, with_objective)
        self.usual_cost = 1 / suggester.scales.objective if with_objective else 1.0
        self.work = 0.0
        self._best = Proof(math.inf, np.zeros(len(node.low)), node.inside(None))
        self._goal = math.inf

    def prove(self, suggestion: Suggestion, cutoff: float = -math.inf, thorough: bool = True) -> Proof:
        self._follow(suggestion, cutoff, thorough)
        if self.with_objective and self._best.value > self._goal:  # the box alone may beat poor multipliers
            objective = self.node.form.objective
            ends = np.where(objective.c > 0, self.node.upper, self.node.lower)
            point = np.where(np.isfinite(ends) & (objective.c != 0), ends, self._best.point)
            self._offer(self._tangents(point).proof(np.zeros(len(self.node.low))))
        return self._best

    def _follow(self, suggestion: Suggestion, cutoff: float, thorough: bool) -> Proof:
        tangents = self._tangents(suggestion.point)
        y = tangents.usable(suggestion.multipliers)
        self._goal = -math.ulp(0.0)
        if self.with_objective:
            self._goal = max(cutoff, tangents.value + _TIGHT * max(abs(tangents.value), self.usual_cost))
        if self._offer(tangents.proof(y)) or suggestion.outcome not in ("solved", "infeasible") or self.clock.expired:
            return self._best
        if self.with_objective and np.isinf(self.node.upper - self.node.lower)[self.node.form.bend > 0].any():
            return self._best  # no multipliers pay for doubtful curvature along an endless side
        if not self.with_objective and not _promises_emptiness(tangents, y):
            return self._best
        tangents, y = self._in_floats(tangents, y)
        if self._is_enough() or self._exactly(tangents, y, _QUICK_EXACT_WORK) or not thorough:
            return self._best
        if math.isinf(self._best.value) and (tilted := self._tilted(suggestion)) is not None:
            for share in _TILT_SHARES:
                between = self._tangents(tangents.point + share * (tilted[0] - tangents.point))
                mixed = between.usable(y + share * (tilted[1] - y))
                if not self._offer(between.proof(mixed)):
                    self._in_floats(between, mixed)
                if self._is_enough() or (share == _TILT_SHARES[1] and self._exactly(between, mixed, _EXACT_WORK / 3)):
                    return self._best
        self._exactly(tangents, y, _EXACT_WORK)
        return self._best

    def _tangents(self, point: Array | None) -> Tangents:
        self.work += _CHECK_WORK + _ENTRY_WORK * (len(self.node.slopes.row) + self.node.form.size)
        return Tangents(self.node, point, self.with_objective)

    def _offer(self, proof: Proof | None) -> bool:
        """Is the best proof now as good as was hoped?"""
        if proof is not None and proof.value < self._best.value:
            self._best = proof
        return self._best.value <= self._goal

    def _is_enough(self) -> bool:
        return self._best.value < (math.inf if self.with_objective else 0.0) or self.clock.expired

    def _in_floats(self, tangents: Tangents, y: Array) -> tuple[Tangents, Array]:
        """Returns the polished point and multipliers."""
        for _ in range(1 if self.node.form.is_linear else 2):
            costs, error = tangents.reduced_costs(y)
            chosen = endless(tangents, y) | self._inner(tangents, y, costs)
            if self.clock.expired or not (np.abs(costs) > 4 * error)[chosen].any():
                break
            self.work += 2 * dense_work(int(chosen.sum()))
            if (found := polished(tangents, y, chosen, self.units)) is None:
                break
            if self._offer(found[0].proof(found[1])):
                return found
            if (
                np.abs(found[0].reduced_costs(found[1])[0] * self.units[1])[chosen].max()
                > np.abs(costs * self.units[1])[chosen].max()
            ):
                break
            tangents, y = found
        gains = tangents.proof(y).gains
        assert gains is not None
        costly = gains > _TIGHT * max(abs(tangents.value), self.usual_cost)
        costs, error = tangents.reduced_costs(y)
        chosen = endless(tangents, y) | (costly & (np.abs(costs) <= 4 * error))
        if chosen.any() and not self.clock.expired:
            self.work += dense_work(int(chosen.sum()))
            self._offer(enclosed(tangents, y, chosen, self.units))
        return tangents, y

    def _inner(self, tangents: Tangents, y: Array, costs: Array) -> Array:
        """The variables that are further from their bounds than their reduced costs are from zero."""
        columns = self.units[1]
        slope = np.abs(costs) * columns / self.usual_cost
        return np.asarray(np.minimum(tangents.above, tangents.below) / columns > slope)

    def _exactly(self, tangents: Tangents, y: Array, work: float) -> bool:
        budget = Budget(work, self.clock)
        with suppress(OverflowError):
            self._offer(exact_proof(tangents, y, self.units, budget))
        self.work += min(budget.spent, work)
        return self._is_enough()

    def _tilted(self, suggestion: Suggestion) -> tuple[Array, Array] | None:
        """A point and multipliers whose signs have room to spare, from costs that favour every infinite side.

        Where the optimal face is unbounded there is no room. Walls show which variables and rows run away along it.
        """
        node, (duals, columns) = self.node, self.units
        start = node.inside(suggestion.point)
        size = max(1.0, float(np.abs(start / columns).max()))
        walled = node.walled(_WALL * size * columns)
        row, column, value = node.slopes
        on_columns = _lean(node.lower, node.upper) * self.usual_cost / columns
        on_rows = -_lean(node.low, node.high) * duals
        on_rows[np.flatnonzero(node.form.is_curved)] = 0
        free = np.isinf(node.lower) & np.isinf(node.upper)
        on_rows *= np.bincount(row, free[column], len(on_rows)) > 0
        for _ in range(_TILT_ROUNDS):
            tilt = on_columns - np.bincount(column, value * on_rows[row], len(columns))
            found = self._suggest(node, suggestion.basis, tilt)
            if found.outcome == "solved" and found.point is not None and found.multipliers is not None:
                return found.point, found.multipliers + on_rows
            if (far := self._suggest(walled, suggestion.basis, tilt).point) is None:
                return None
            on_columns[np.abs(far - start) > _ESCAPED * size * columns] = 0
            moved = np.bincount(row, value * (far - start)[column], len(on_rows))
            on_rows[np.abs(moved) * duals > _ESCAPED * size * self.usual_cost] = 0
        return None

    def _suggest(self, node: Node, basis: Array | None, tilt: Array) -> Suggestion:
        found = self.suggester.suggest(node, self.clock, self.with_objective, basis, tilt)
        self.work += found.work
        return found


def _lean(low: Array, high: Array) -> Array:
    """Small numbers, positive where only the high side is infinite, and negative where only the low side is."""
    return np.asarray(_TILT * (np.isinf(high) * 1.0 - np.isinf(low)) * (1 + np.arange(len(low)) * _GOLDEN % 1))


def _promises_emptiness(tangents: Tangents, y: Array) -> bool:
    """Would the bound be negative if small reduced costs were zero, and nothing were rounded?"""
    node = tangents.node
    used = np.flatnonzero(y)
    sides = np.where(y > 0, node.high, node.low)[used]
    costs, error = tangents.reduced_costs(y)
    widths = np.where(costs > 0, tangents.above, tangents.below)
    gains = np.where(np.isfinite(widths) & (np.abs(costs) > error), np.abs(costs) * widths, 0.0)
    paid = y[used] * (sides - tangents.level[used]) + np.abs(y[used]) * node.give[used]
    return bool(len(used) and paid.sum() + gains.sum() * (1 - _NEAR_ZERO) < 0)

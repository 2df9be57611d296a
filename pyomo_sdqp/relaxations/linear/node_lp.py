"""The LP of one node: its box, its cuts and its basis; and after each solve, its point and its verified bound."""

import math
from copy import copy
from dataclasses import dataclass

import numpy as np

from ...backends.highs import BASIC, LinearProgram, Outcome, Simplex, SolverAnswer
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.bound import NO_BOUND, Bound, Narrowing
from ...verify.linear.form import NO_CUTS, Cuts
from ...verify.linear.safe_bound import cost_bound, farkas_bound, objective_bound
from .bounder import LinearBounder

_SOLVE_WORK = 1.5e5  # rough nanoseconds, beside HiGHS's
_NOTHING: Array = np.empty(0)


@dataclass(frozen=True)
class LinearWarm:
    """What a node leaves its children. A cut's age is the count of nodes since it last bound."""

    cuts: Cuts
    ages: Array
    basis: Array | None
    perturbed: Array

    @property
    def nbytes(self) -> int:
        return 2 * self.cuts.values.nbytes + (0 if self.basis is None else self.basis.nbytes) + 1000


class NodeLp:
    """`bound` holds for the present box, and `value` is the last LP's optimum as HiGHS has it.

    `is_solved` says that `z` and `y` are optimal. `narrowing` is what their reduced costs leave of the box.
    """

    def __init__(
        self,
        bounder: LinearBounder,
        lower: Array,
        upper: Array,
        warm: LinearWarm | None,
        simplex: Simplex,
        clock: Clock,
    ) -> None:
        self.bounder, self.simplex, self.clock = bounder, simplex, clock
        self.lower, self.upper = lower, upper
        self.cuts, self.ages, self.basis = (warm.cuts, warm.ages, warm.basis) if warm else (NO_CUTS, _NOTHING, None)
        self._perturbed = warm.perturbed if warm else np.ones(len(bounder.units), bool)
        self._pattern = bounder.form.pattern(self.cuts)
        self.bound: Bound = NO_BOUND
        self.narrowing: Narrowing | None = None
        self.value = math.inf
        self.is_solved = False
        self.z = self.y = self.row_factors = _NOTHING
        self.work = 0.0

    def within(self, lower: Array, upper: Array) -> "NodeLp":
        """A copy for a part of the box, which has done no work yet."""
        part = copy(self)
        part.lower, part.upper, part.work = lower, upper, 0.0
        return part

    def solve(self, cutoff: float, most_work: float = math.inf) -> None:
        """Perturbed costs make a flat ray unbounded. Then only those are perturbed that the multipliers touch."""
        self.program = lp = self.bounder.form.program(self.lower, self.upper, self._pattern)
        outcome, is_finite = self._solve(cutoff, cutoff, most_work)
        if self.bound > cutoff and outcome in ("cut_off", "unbounded"):
            if outcome == "unbounded":
                self._perturbed = np.zeros(len(lp.cost), bool)
            outcome, is_finite = self._solve(cutoff, -math.inf, most_work)
        if outcome == "solved" and not is_finite:
            priced = np.repeat(self.y != 0, np.diff(lp.rows.starts)) & (lp.rows.data != 0)
            touched = (np.bincount(lp.rows.indices, priced, len(lp.cost)) > 0) | (lp.cost != 0)
            if (touched & ~self._perturbed & (np.isinf(lp.lower) != np.isinf(lp.upper))).any():
                self._perturbed = self._perturbed | touched
                self._solve(cutoff, -math.inf, most_work)

    def _solve(self, cutoff: float, stop: float, most_work: float) -> tuple[Outcome, bool]:
        """How it ended, and whether it gave a finite bound."""
        form, lp = self.bounder.form, self.program
        constant = form.lifted.objective.constant
        answer = self._answer(lp, self.bounder.objective_scale, stop - constant, self.basis, most_work)
        self.basis = self.basis if answer.basis is None else answer.basis
        self.is_solved, self.narrowing, bound = False, None, NO_BOUND
        if answer.multipliers is not None and answer.outcome == "infeasible":
            bound = farkas_bound(lp, answer.multipliers) or NO_BOUND
        elif answer.multipliers is not None and answer.x is not None:
            bound, self.narrowing = objective_bound(form, lp, answer.multipliers, cutoff)
            self.z, self.y, self.is_solved = answer.x, answer.multipliers, answer.outcome == "solved"
            self.value = float(lp.cost @ self.z) + constant if self.is_solved else float(min(self.bound, bound))
        self.bound = min(self.bound, bound)
        return answer.outcome, bound < math.inf

    def maximum(self, lp: LinearProgram, basis: Array | None, most_work: float) -> tuple[float, SolverAnswer]:
        """A bound on another LP over the same columns, whose costs are exact. It is −∞ if that has no point."""
        answer = self._answer(lp, 1 / np.abs(lp.cost * self.bounder.units).max(), -math.inf, basis, most_work)
        if answer.multipliers is None:
            return math.inf, answer
        if answer.outcome == "infeasible":
            return farkas_bound(lp, answer.multipliers) or math.inf, answer
        return cost_bound(lp, answer.multipliers), answer

    def _answer(
        self, lp: LinearProgram, factor: float, cutoff: float, basis: Array | None, most_work: float
    ) -> SolverAnswer:
        scaled, self.row_factors = self.bounder.scaled(lp, factor, self._perturbed)
        outcome, x, y, basis, _, work = self.simplex.solve(scaled, basis, self.clock, cutoff * factor, most_work)
        self.work += _SOLVE_WORK + work
        x = None if x is None else np.minimum(np.maximum(x * self.bounder.units, lp.lower), lp.upper)
        return SolverAnswer(outcome, x, None if y is None else y * (self.row_factors / factor), basis)

    def gap(self, cutoff: float) -> float:
        """From the value to the cutoff, or else a usual cost."""
        return self.value - cutoff if 0 < self.value - cutoff < math.inf else 1 / self.bounder.objective_scale

    def violations(self, cutoff: float) -> Array:
        return self.bounder.violations(self.program, self.z, self.y, self.gap(cutoff))

    def add(self, cuts: Cuts) -> None:
        self.cuts, self.ages = self.cuts.joined(cuts), np.concatenate([self.ages, np.zeros(len(cuts.high))])
        self._pattern = self.bounder.form.pattern(self.cuts)
        if self.basis is not None:
            self.basis = np.concatenate([self.basis, np.full(len(cuts.high), BASIC, np.int8)])

    def age_cuts(self, oldest: int) -> None:
        """The cuts that don't bind grow older, and those past this age go."""
        if self.basis is None or not len(self.ages):
            return
        first = len(self.basis) - len(self.ages)
        self.ages = (self.ages + 1) * (self.basis[first:] == BASIC)
        if not (kept := self.ages <= oldest).all():
            self.cuts, self.ages = self.cuts.where(kept), self.ages[kept]
            self.basis = np.concatenate([self.basis[:first], self.basis[first:][kept]])
            self._pattern = self.bounder.form.pattern(self.cuts)

    @property
    def warm(self) -> LinearWarm:
        return LinearWarm(self.cuts, self.ages, self.basis, self._perturbed)

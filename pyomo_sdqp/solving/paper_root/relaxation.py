"""Solving (R) at the root, and certifying its bound."""

import math
from dataclasses import replace

import numpy as np

from ...heuristics.magnitudes.ascent import ascend
from ...paper.engines import relax
from ...paper.relaxation import relaxation_of
from ...relaxations.low_rank.engine import EngineContext
from ...relaxations.sdp import Accuracy, Relaxed
from ...result import number
from ...runtime.arrays import Array, squared_norms
from ...runtime.components import component
from ...verify.concavity import concave_bound
from ...verify.sdp.dual import Dual
from ...verify.sdp.program import floor_of
from ..presolved import PresolvedForm
from ..state import SolveContext, SolveState, UnscaledProof

_SOLVING_SHARE = 0.55  # of the time that is left
_CERTIFYING_SHARE = 0.8
_FINEST_RELATIVE = 1e-9  # accuracies that an engine can be asked for, in the form's units
_FINEST_ABSOLUTE = 1e-13
_FINEST_REFINED = 1e-12
_NEAR_CUTOFF = 1e-3  # of the objective's variable part: the most by which an engine's value is doubted
_ROOM_FACTORS = (1, 1e2, 1e4)  # an ill-conditioned Q needs more room
_MOST_ALLOWANCES = 1e3
_RETRIED_ORDER = 2000
_CHEAP_CERTIFICATE_ORDER = 300


class RootRelaxation:
    """Solves (R) once made. `is_rough` says that it missed its tolerance, and `is_late` that its time ran out."""

    def __init__(self, presolved: PresolvedForm, state: SolveState, context: SolveContext) -> None:
        self._presolved, self._form, self._state, self._context = presolved, presolved.form, state, context
        form, options, signs = presolved.form, context.options, presolved.guarantee.signs
        constant = form.constant + float(form.diagonal[form.squares.fixed].sum())
        accuracy = asked = Accuracy(options.tolerance, max(0.4 * state.goal.absolute, _FINEST_ABSOLUTE), constant)
        if signs is not None:
            accuracy = replace(asked, relative=min(asked.relative, max(0.3 * options.rel_gap, _FINEST_RELATIVE)))
        clock = context.clock.share(_SOLVING_SHARE)
        engine_context = replace(self._logging, clock=clock, last_call=context.clock.share(_CERTIFYING_SHARE))
        relaxed = self.relaxed = _solve(self, accuracy, engine_context)
        self.is_late = clock.expired
        self.is_rough = bool(relaxed.bound > relaxed.value + 2 * asked.allowance(relaxed.value))
        state.accept(relaxed.bound)
        if state.incumbent.point is None and not form.separable and state.bound < floor_of(relaxation_of(form)):
            raise presolved.contradiction()
        context.progress.line(f"relaxation bound {number(presolved.to_user(state.bound + form.error))}")

    @property
    def squares(self) -> Array:
        """diag Z."""
        squares = self._form.squares
        return (
            squares.hi if self._form.all_spins else np.clip(squared_norms(self.relaxed.vectors), squares.lo, squares.hi)
        )

    @property
    def would_close(self) -> bool:
        """Might a more exact relaxation close the gap?"""
        cutoff, relaxed = self._state.goal.cutoff(self._state.incumbent.value), self.relaxed
        if not math.isfinite(cutoff):
            return False
        uncertainty = 0 if self._form.all_spins else max(relaxed.bound - relaxed.value, 0)
        return relaxed.value <= cutoff + min(3 * uncertainty, _NEAR_CUTOFF * abs(cutoff - self._form.constant))

    def certify_incumbent(self) -> None:
        """If the relaxation is tight, the optimal point's own multipliers are the best dual point."""
        form, goal, point, value = (
            self._form,
            self._state.goal,
            self._state.incumbent.point,
            self._state.incumbent.value,
        )
        if not form.separable or point is None:
            return
        dual, risk_budget = Dual(relaxation_of(form), point[:, None]), self._context.engine_context.risk_budget
        most = goal.cutoff(value) - value
        share = 0.1 if form.size <= _CHEAP_CERTIFICATE_ORDER else 1
        bound = dual.within(value + share * min(most, goal.slack(value)), risk_budget, self._context.clock)
        if bound is None and goal.slack(value) < most <= goal.resolution < math.inf:
            bound = dual.within(value + 0.5 * most, risk_budget, self._context.clock)
        self._state.accept(bound)
        if bound is not None and bound < self.relaxed.bound:
            self.relaxed = replace(self.relaxed, vectors=point[:, None], value=value, bound=bound)

    def refine(self) -> bool:
        """Solve it again, to most of the room under the cutoff. False if the engine can't reach that accuracy.

        A relaxation that seems to lie above the incumbent is refined in steps.
        """
        goal, value, before = self._state.goal, self._state.incumbent.value, self.relaxed
        cutoff = goal.cutoff(value)
        room = cutoff - max(value, min(before.value, cutoff))
        step = 0.02 * (before.bound - before.value) * (before.value > value)
        wanted = max(0.8 * room, 0.3 * goal.slack(value), step, _FINEST_REFINED)
        self.relaxed = _solve(self, Accuracy(0.0, wanted, self._form.constant), self._logging, before)
        self._state.accept(self.relaxed.bound)
        return not self.relaxed.bound > self.relaxed.value + 2 * wanted

    def certify_by_concavity(self) -> None:
        """Fits and penalties cancel many digits, which costs the form's bound dearly and this one nothing."""
        presolved, lifted, state = self._presolved, self._presolved.lifted, self._state
        if state.incumbent.point is None or not lifted.objective.q.diagonal().any():
            return
        x, unit = presolved.unscaled(state.incumbent.point), presolved.unit
        if (bound := concave_bound(lifted.objective, lifted.domains, x, unit, self._context.clock)) is not None:
            state.unscaled = UnscaledProof(lifted.sense * lifted.objective.evaluate(x) / unit, bound)
            state.record()

    @property
    def _logging(self) -> EngineContext:
        def report(iteration: int, rank: int, value: float) -> None:
            shown = number(self._presolved.to_user(value))
            self._context.progress.status(f"  iteration {iteration}, rank {rank}: about {shown}")

        return replace(self._context.engine_context, report=report)

    def _solve(self, accuracy: Accuracy, context: EngineContext, start: Relaxed | None = None) -> Relaxed:
        options = self._context.options
        direct = self._concave_optimum(accuracy, context) if start is None and options.engine == "auto" else None
        return direct or relax(self._form, self._presolved.guarantee.signs, accuracy, options, context, start)

    def _concave_optimum(self, accuracy: Accuracy, context: EngineContext) -> Relaxed | None:
        """A convex QP's relaxation is solved by its own optimum, which a direct method finds faster."""
        form = self._form
        varying = form.squares.lo == 0
        if not form.separable or (~varying).sum() > 1 or not varying.any():
            return None
        y = ascend(self._presolved.point_repair, np.sqrt(form.squares.lo), context.clock)
        value = form.value(y)
        room = 0.1 * min(self._state.goal.slack(value), accuracy.allowance(value))
        dual = Dual(relaxation_of(form), y[:, None])
        for factor in _ROOM_FACTORS:
            if (bound := dual.within(value + factor * room, context.risk_budget, context.clock)) is not None:
                return Relaxed(y[:, None], value, bound, "lowrank")
            if factor * room > accuracy.allowance(value) * _MOST_ALLOWANCES or form.size > _RETRIED_ORDER:
                break
        return None


_solve = component("relaxation", "semidefinite", required=True)(RootRelaxation._solve)

"""Solving (R) at the root, and certifying its bound."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...heuristics.magnitudes.ascent import ascend
from ...paper.engines import relax
from ...paper.form import Form
from ...paper.relaxation import relaxation_of
from ...relaxations.low_rank.engine import EngineContext
from ...relaxations.sdp import Accuracy, Relaxed
from ...result import number
from ...runtime.arrays import Array, squared_norms
from ...runtime.components import component
from ...tree.goal import Goal
from ...verify.sdp.dual import Dual
from ...verify.sdp.program import floor_of
from ..presolved import PresolvedForm
from ..state import SolveContext, SolveState

_SOLVING_SHARE = 0.55  # of the time that is left
_CERTIFYING_SHARE = 0.8
_FINEST_RELATIVE = 1e-9  # accuracies that an engine can be asked for, in the form's units
_FINEST_ABSOLUTE = 1e-13
_NEAR_CUTOFF = 1e-3  # of the objective's variable part: the most by which an engine's value is doubted
_ROOM_FACTORS = (1, 1e2, 1e4)  # an ill-conditioned Q needs more room
_MOST_ALLOWANCES = 1e3
_RETRIED_ORDER = 2000
_CHEAP_CERTIFICATE_ORDER = 300


@dataclass(frozen=True)
class PaperRelaxation:
    """`rough` says that the relaxation missed its tolerance, and `stop` names a limit that cut a stage short."""

    relaxed: Relaxed
    rough: bool
    stop: str

    def squares(self, form: Form) -> Array:
        """diag Z."""
        if form.all_spins:
            return form.squares.hi
        return np.clip(squared_norms(self.relaxed.vectors), form.squares.lo, form.squares.hi)


@component("relaxation", "semidefinite", required=True)
def relax_root(presolved: PresolvedForm, state: SolveState, context: SolveContext) -> PaperRelaxation:
    form = presolved.form
    options = context.options
    signs = presolved.guarantee.signs
    tolerance = options.tolerance
    if signs is not None:
        tolerance = min(tolerance, max(0.3 * options.rel_gap, _FINEST_RELATIVE))
    accuracy = _accuracy(presolved, state.goal, tolerance)
    clock = context.clock.share(_SOLVING_SHARE)
    engine_context = replace(
        logging_context(presolved, context), clock=clock, last_call=context.clock.share(_CERTIFYING_SHARE)
    )
    relaxed = _concave_optimum(presolved, state.goal, accuracy, engine_context) if options.engine == "auto" else None
    relaxed = relaxed or relax(form, signs, accuracy, options, engine_context)
    stop = "time_limit" * clock.expired
    state.accept(relaxed.bound)
    if state.incumbent.point is None and not form.separable and state.bound < floor_of(relaxation_of(form)):
        raise presolved.contradiction()
    context.progress.line(f"relaxation bound {number(presolved.to_user(state.bound + form.error))}")
    allowance = _accuracy(presolved, state.goal, options.tolerance).allowance(relaxed.value)
    return PaperRelaxation(relaxed, relaxed.bound > relaxed.value + 2 * allowance, stop)


def logging_context(presolved: PresolvedForm, context: SolveContext) -> EngineContext:
    def report(iteration: int, rank: int, value: float) -> None:
        context.progress.status(f"  iteration {iteration}, rank {rank}: about {number(presolved.to_user(value))}")

    return replace(context.engine_context, report=report)


def _accuracy(presolved: PresolvedForm, goal: Goal, relative: float) -> Accuracy:
    form = presolved.form
    constant = form.constant + float(form.diagonal[form.squares.fixed].sum())
    return Accuracy(relative, max(0.4 * goal.absolute, _FINEST_ABSOLUTE), constant)


def _concave_optimum(
    presolved: PresolvedForm, goal: Goal, accuracy: Accuracy, engine_context: EngineContext
) -> Relaxed | None:
    """A convex QP's relaxation is solved by its own optimum, which a direct method finds faster."""
    form = presolved.form
    varying = form.squares.lo == 0
    if not form.separable or (~varying).sum() > 1 or not varying.any():
        return None
    y = ascend(presolved.point_repair, np.sqrt(form.squares.lo), engine_context.clock)
    value = form.value(y)
    room = 0.1 * min(goal.slack(value), accuracy.allowance(value))
    dual = Dual(relaxation_of(form), y[:, None])
    for factor in _ROOM_FACTORS:
        if (bound := dual.within(value + factor * room, engine_context.risk_budget, engine_context.clock)) is not None:
            return Relaxed(y[:, None], value, bound, "lowrank")
        if factor * room > accuracy.allowance(value) * _MOST_ALLOWANCES or form.size > _RETRIED_ORDER:
            break
    return None


def would_close(presolved: PresolvedForm, goal: Goal, root: PaperRelaxation, value: float) -> bool:
    """Might a more exact relaxation close the gap to an incumbent of this value?"""
    cutoff = goal.cutoff(value)
    relaxed = root.relaxed
    if not math.isfinite(cutoff):
        return False
    uncertainty = 0 if presolved.form.all_spins else max(relaxed.bound - relaxed.value, 0)
    return relaxed.value <= cutoff + min(3 * uncertainty, _NEAR_CUTOFF * abs(cutoff - presolved.form.constant))


def certify_incumbent(
    presolved: PresolvedForm, root: PaperRelaxation, state: SolveState, engine_context: EngineContext
) -> PaperRelaxation:
    """If the relaxation is tight, the optimal point's own multipliers are the best dual point."""
    form, goal = presolved.form, state.goal
    point, value = state.incumbent.point, state.incumbent.value
    if not form.separable or point is None:
        return root
    dual = Dual(relaxation_of(form), point[:, None])
    most = goal.cutoff(value) - value
    share = 0.1 if form.size <= _CHEAP_CERTIFICATE_ORDER else 1
    bound = dual.within(value + share * min(most, goal.slack(value)), engine_context.risk_budget, engine_context.clock)
    if bound is None and goal.slack(value) < most <= goal.resolution < math.inf:
        bound = dual.within(value + 0.5 * most, engine_context.risk_budget, engine_context.clock)
    state.accept(bound)
    if bound is None or not bound < root.relaxed.bound:
        return root
    return replace(root, relaxed=replace(root.relaxed, vectors=point[:, None], value=value, bound=bound))

"""Solving the relaxation more exactly, where that may close the gap."""

from dataclasses import replace

from ...heuristics.magnitudes.ascent import ascend
from ...heuristics.spins.penalty_detection import has_penalties
from ...paper.engines import relax
from ...relaxations.sdp import Accuracy, Relaxed
from ...runtime.clock import Clock
from ...tree.goal import Goal
from ...verify.concavity import concave_bound
from ..presolved import PresolvedForm
from ..state import SolveContext, SolveState, UnscaledProof
from .points import Samples, round_root
from .relaxation import PaperRelaxation, certify_incumbent, logging_context, would_close

_MOST_ROUNDS = 4
_STIFF_ORDER = 300
_FINEST = 1e-12  # accuracy that an engine is asked for, in the form's units


def tighten(
    presolved: PresolvedForm, root: PaperRelaxation, samples: Samples, state: SolveState, context: SolveContext
) -> tuple[PaperRelaxation, Samples]:
    form = presolved.form
    incumbent = state.incumbent
    engine_context = logging_context(presolved, context)
    for _ in range(_MOST_ROUNDS):
        if state.closed or context.clock.expired or not would_close(presolved, state.goal, root, incumbent.value):
            break
        root = certify_incumbent(presolved, root, state, engine_context)
        if state.closed or state.bound <= state.goal.cutoff(incumbent.value):
            break
        if _too_stiff(presolved, state):
            break
        wanted = _wanted_accuracy(state.goal, root.relaxed, incumbent.value)
        accuracy = Accuracy(0.0, wanted, form.constant)
        relaxed = relax(form, presolved.guarantee.signs, accuracy, context.options, engine_context, root.relaxed)
        root = replace(root, relaxed=relaxed)
        state.accept(relaxed.bound)
        if not state.closed and not form.all_spins:
            samples = round_root(presolved, root, samples, state, context)
            if context.options.polish and samples.starts:
                incumbent.offer(ascend(presolved.point_repair, samples.starts[0], context.clock))
        if relaxed.bound > relaxed.value + 2 * wanted:
            break
    if not state.closed and not context.clock.expired:
        _certify_by_concavity(presolved, state, context.clock)
    return root, samples


def _too_stiff(presolved: PresolvedForm, state: SolveState) -> bool:
    """Penalties slow the engines so much that at size another digit takes minutes, and it seldom closes the gap."""
    form = presolved.form
    point = state.incumbent.point
    return form.all_spins and form.size > _STIFF_ORDER and point is not None and has_penalties(form, point)


def _certify_by_concavity(presolved: PresolvedForm, state: SolveState, clock: Clock) -> None:
    """Fits and penalties cancel many digits, which costs the form's bound dearly and this one nothing."""
    lifted = presolved.lifted
    if state.incumbent.point is None or not lifted.objective.q.diagonal().any():
        return
    x, unit = presolved.unscaled(state.incumbent.point), presolved.unit
    if (bound := concave_bound(lifted.objective, lifted.domains, x, unit, clock)) is not None:
        state.unscaled = UnscaledProof(lifted.sense * lifted.objective.evaluate(x) / unit, bound)
        state.record()


def _wanted_accuracy(goal: Goal, relaxed: Relaxed, value: float) -> float:
    """Most of the room under the cutoff; but a relaxation that seems to lie above the incumbent is tried in steps."""
    cutoff = goal.cutoff(value)
    room = cutoff - max(value, min(relaxed.value, cutoff))
    step = 0.02 * (relaxed.bound - relaxed.value) * (relaxed.value > value)
    return max(0.8 * room, 0.3 * goal.slack(value), step, _FINEST)

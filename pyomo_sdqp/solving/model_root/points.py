"""The stages that look for feasible points: the warm start, a first search, and local search."""

import math
from collections.abc import Sequence

import numpy as np

from ...heuristics.multistart.effort import EffortName
from ...result import number
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...tree.model_node import ModelProcessor
from ..schedule import Plan
from ..state import SolveContext, SolveState
from .convex import offer_plain_points
from .ordered_sets import set_dive

_FIRST_SHARE = 0.25  # of the time that is left
_SHARE_BEFORE_A_PROOF = 0.3
_LAST_SHARE = 0.9
_NARROW_GAP = 0.01


def warm_start(processor: ModelProcessor, x: Array | None, state: SolveState, context: SolveContext) -> None:
    if x is None:
        return
    if not state.incumbent.offer(x):
        state.incumbent.offer(processor.finder.make_feasible(x, context.clock.share(_FIRST_SHARE)))
    context.progress.line(f"warm start, made feasible: {number(state.shown_value)}")


def first_points(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    """Before any relaxation, so that it has a value to aim at, and so that a short time limit still gives a point."""
    clock = context.clock.share(_FIRST_SHARE)
    incumbent = state.incumbent
    model = processor.model
    has_dived = model.sets is not None and set_dive.enabled and set_dive(processor, incumbent, context.rng, clock)
    if context.options.polish and not has_dived:
        _local_search(processor, "brief", [], state, context, clock)
    searches_on = context.options.polish and context.options.prove is True and not _is_two_valued(processor)
    if incumbent.point is None and not searches_on:
        incumbent.offer(processor.finder.make_feasible(np.clip(0.0, model.lower, model.upper), clock))
    if incumbent.point is None:
        offer_plain_points(model, state)
    context.progress.line(f"first search: best {number(state.shown_value)}")


def polish_points(
    processor: ModelProcessor, plan: Plan, guides: Sequence[Array], state: SolveState, context: SolveContext
) -> bool:
    """From the relaxation's point. True if the time limit cut the search short."""
    options = context.options
    timed = options.polish_time is not None
    if not options.polish or state.closed:
        return False
    defers = state.bound < math.inf and plan.searches_after_tree
    if defers and processor.model.sets is not None:
        return False  # the moves don't see ordered sets, and the tree soon settles them
    before_proof = defers or options.prove is True
    clock, capped = context.polish_clock(_SHARE_BEFORE_A_PROOF if before_proof else _LAST_SHARE)
    is_limited = clock.remaining < math.inf
    proves = plan.proves and (plan.proves_by_default or options.prove is True)  # a brief try is not counted on
    effort: EffortName = "usual"
    if timed and is_limited:
        effort = "unlimited"
    elif options.prove is True and not _is_two_valued(processor):
        effort = "opening"
    elif defers or (proves and _is_narrow(state)):
        effort = "modest"
    elif is_limited:
        effort = "persistent" if proves else "patient"
    _local_search(processor, effort, guides, state, context, clock)
    context.progress.line(f"local search: best {number(state.shown_value)}")
    return capped and not before_proof and (clock.expired or timed)


def _local_search(
    processor: ModelProcessor,
    effort: EffortName,
    guides: Sequence[Array],
    state: SolveState,
    context: SolveContext,
    clock: Clock,
) -> None:
    """From the guides and the incumbent, which takes each better point."""
    incumbent, team = state.incumbent, context.engine_context.team
    processor.finder.thorough(effort, guides, incumbent.point, context.rng, team, clock, incumbent.offer)


def _is_two_valued(processor: ModelProcessor) -> bool:
    model = processor.model
    return bool(model.two_valued[model.lower < model.upper].all())


def _is_narrow(state: SolveState) -> bool:
    value = state.incumbent.value
    return value > -math.inf and state.bound - value <= _NARROW_GAP * abs(value)


def refine_point(processor: ModelProcessor, plan: Plan, state: SolveState, context: SolveContext) -> None:
    """After a tree. A node's point may close the gap as it stands, and still be short of its local optimum."""
    incumbent = state.incumbent
    if not context.options.polish or context.clock.expired:
        return
    if plan.searches_after_tree and not (state.closed or _is_narrow(state)):
        clock = context.clock.share(_LAST_SHARE)
        effort: EffortName = "persistent" if clock.remaining < math.inf else "remaining"
        _local_search(processor, effort, [], state, context, clock)
        context.progress.line(f"local search: best {number(state.shown_value)}")
    if incumbent.point is not None and not context.clock.expired:
        incumbent.offer(processor.finder.refine(incumbent.point, context.clock).point)

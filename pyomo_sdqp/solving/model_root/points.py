"""The stages that look for points which keep the rows."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...heuristics.multistart.effort import Effort, brief, endless, modest, patient, persistent, remaining, usual
from ...heuristics.multistart.structure import ModelStructure
from ...result import number
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...tree.model_node import ModelProcessor
from ..model_proving import proves_by_default
from ..model_state import SolveState
from ..proving import AUTO_PROVE_SIZE
from ..state import SolveContext
from .convex import offer_plain_points, suits_highs
from .relaxation import Root

_FIRST_SHARE = 0.25  # of the time that is left
_SHARE_BEFORE_A_PROOF = 0.3
_LAST_SHARE = 0.9
_NARROW_GAP = 0.01


def warm_start(processor: ModelProcessor, x: Array | None, state: SolveState, context: SolveContext) -> None:
    if x is None or not np.isfinite(x).all():
        return
    carried = state.presolved.presolve_result.carry(x)
    if not state.incumbent.offer(carried):
        state.incumbent.offer(processor.finder.settle(carried, context.clock.share(_FIRST_SHARE)))
    context.progress.line(f"warm start, made feasible: {number(state.shown_value)}")


def first_points(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    """Before any relaxation, so that it has a value to aim at, and so that a short time limit still gives a point."""
    clock = context.clock.share(_FIRST_SHARE)
    incumbent = state.incumbent
    model = processor.model
    if context.options.polish:
        processor.finder.thorough(
            brief, [], incumbent.point, context.rng, context.engine_context.team, clock, incumbent.offer
        )
    if incumbent.point is None:
        incumbent.offer(processor.finder.settle(np.clip(0.0, model.lower, model.upper), clock))
    if incumbent.point is None:
        offer_plain_points(model, state)
    context.progress.line(f"first search: best {number(state.shown_value)}")


def polish_points(root: Root, state: SolveState, context: SolveContext) -> Root:
    """From the relaxation's point. The root comes back changed if time ran out."""
    options = context.options
    timed = options.polish_time is not None
    if not options.polish or state.closed:
        return root
    defers = root.bound < math.inf and _defers_to_tree(root.processor, context)
    before_proof = defers or options.prove is True
    clock = context.clock.share(_SHARE_BEFORE_A_PROOF if before_proof else _LAST_SHARE)
    capped = options.polish_time is None or clock.remaining < options.polish_time
    clock = clock if capped else Clock(options.polish_time, clock.stop)
    incumbent = state.incumbent
    effort = modest if defers else _effort(root, state, context, clock)
    finder = root.processor.finder
    finder.thorough(
        effort, root.guides, incumbent.point, context.rng, context.engine_context.team, clock, incumbent.offer
    )
    context.progress.line(f"local search: best {number(state.shown_value)}")
    cut_short = capped and not before_proof and (clock.expired or timed)
    return replace(root, stop="time_limit") if cut_short else root


def _defers_to_tree(processor: ModelProcessor, context: SolveContext) -> bool:
    """Is a cheap tree to come before the long search?"""
    options = context.options
    if options.prove is False or options.polish_time is not None:
        return False
    model = processor.model
    # A switch for each variable doubles the size, and adds little to the tree's cost.
    is_small = 0 < model.in_products.sum() <= AUTO_PROVE_SIZE and model.size <= 2 * AUTO_PROVE_SIZE
    return (proves_by_default(processor) or (is_small and options.prove is True)) and not suits_highs(model)


def _is_narrow(state: SolveState) -> bool:
    value = state.incumbent.value
    return value > -math.inf and state.bound.value - value <= _NARROW_GAP * abs(value)


def _effort(root: Root, state: SolveState, context: SolveContext, clock: Clock) -> Callable[[ModelStructure], Effort]:
    options = context.options
    is_limited = clock.remaining < math.inf
    if options.polish_time is not None and is_limited:
        return endless
    tree_follows = options.prove is True or (options.prove == "auto" and proves_by_default(root.processor))
    if _is_narrow(state) and tree_follows:
        return modest
    if not is_limited:
        return usual
    return persistent if tree_follows else patient


def refine_point(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    """After a tree. A node's point may close the gap as it stands, and still be short of its local optimum."""
    incumbent = state.incumbent
    if not context.options.polish or context.clock.expired:
        return
    if _defers_to_tree(processor, context) and not (state.closed or _is_narrow(state)):
        clock = context.clock.share(_LAST_SHARE)
        effort = persistent if clock.remaining < math.inf else remaining
        processor.finder.thorough(
            effort, [], incumbent.point, context.rng, context.engine_context.team, clock, incumbent.offer
        )
        context.progress.line(f"local search: best {number(state.shown_value)}")
    if incumbent.point is not None and not context.clock.expired:
        incumbent.offer(processor.finder.refine(incumbent.point, context.clock).point)

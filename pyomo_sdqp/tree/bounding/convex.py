"""The linear or convex relaxation of a node, with McCormick envelopes for its nonconvex products."""

import numpy as np

from ...relaxations.node_context import NodeContext, RelaxationResult
from ...runtime.components import component
from ...verify.bound import Bound, Narrowing
from .semidefinite import LiftedWarm

_ROUNDING_DEPTHS = 4  # nodes this near the root are always rounded, and the others now and then
_ROUNDING_CHANCE = 0.1
_NEARLY_WHOLE = 1e-6


@component("relaxation", "convex", priority=20)
def bound_convex(context: NodeContext) -> RelaxationResult:
    model = context.layout.model
    warm = None if isinstance(context.warm, LiftedWarm) else context.warm
    cutoff = context.cutoff()
    found = context.convex.bound(context.lower, context.upper, cutoff, context.clock, warm)
    bound = Bound(found.value, found.certificate)
    context.report(bound)
    work = found.work
    if found.x is not None and found.value > context.cutoff():
        snapped = model.snapped(found.x)
        context.offer(snapped)
        whole = np.abs(snapped - found.x)[model.discrete].max(initial=0) <= _NEARLY_WHOLE
        due = whole or context.depth < _ROUNDING_DEPTHS or context.rng.random() < _ROUNDING_CHANCE
        is_unbounded = found.value == np.inf and context.convex.exact  # a local solve would only run away
        if due and not is_unbounded and found.value > context.cutoff():
            work += context.round_near(found.x)
    box = Narrowing(found.lower, found.upper, Bound(cutoff, found.certificate))
    return RelaxationResult(bound, work, found.x, found.errors, box, found.warm, "convex", rows=found.rows)

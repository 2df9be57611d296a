"""The linear or convex relaxation of a node, with McCormick envelopes for its nonconvex products."""

import numpy as np

from ...relaxations.node_context import NodeContext, RelaxationResult
from ...runtime.components import component

_ROUNDING_DEPTHS = 4  # nodes this near the root are always rounded, and the others now and then
_ROUNDING_CHANCE = 0.1
_NEARLY_WHOLE = 1e-6


@component("relaxation", "convex", priority=20)
def bound_convex(context: NodeContext) -> RelaxationResult:
    model = context.layout.model
    found = context.convex.bound(context.lower, context.upper, context.cutoff(), context.clock, context.warm)
    context.report(found.bound)
    work = found.work
    if found.x is not None and found.value > context.cutoff():
        snapped = model.snapped(found.x)
        context.offer(snapped)
        whole = np.abs(snapped - found.x)[model.discrete].max(initial=0) <= _NEARLY_WHOLE
        whole = whole and model.meets_sets(np.abs(found.x) > _NEARLY_WHOLE)
        due = whole or context.depth < _ROUNDING_DEPTHS or context.rng.random() < _ROUNDING_CHANCE
        is_unbounded = found.value == np.inf and context.convex.exact  # a local solve would only run away
        if due and not is_unbounded and found.value > context.cutoff():
            work += context.round_near(found.x)
    return RelaxationResult(
        found.bound, work, found.x, found.errors, found.narrowing, found.warm, "convex", rows=found.rows
    )

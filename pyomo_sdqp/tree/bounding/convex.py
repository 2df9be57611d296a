"""The linear or convex relaxation of a node, with McCormick envelopes for its nonconvex products."""

import numpy as np

from ...branching.splitting import is_whole
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...runtime.components import component

_ROUNDING_DEPTHS = 4  # nodes this near the root are always rounded, and the others now and then
_ROUNDING_CHANCE = 0.1


@component("relaxation", "convex", priority=20)
def bound_convex(context: NodeContext) -> RelaxationResult:
    model = context.layout.model
    found = context.convex.bound(context.lower, context.upper, context.cutoff(), context.clock, context.warm)
    context.report(found.bound)
    work = found.work
    if found.x is not None and found.value > context.cutoff():
        context.offer(model.snapped(found.x))
        due = is_whole(model, found.x) or context.depth < _ROUNDING_DEPTHS or context.rng.random() < _ROUNDING_CHANCE
        is_unbounded = found.value == np.inf and context.convex.exact  # a local solve would only run away
        if due and not is_unbounded and found.value > context.cutoff():
            work += context.round_near(found.x)
    return RelaxationResult(
        found.bound, work, found.x, found.errors, found.narrowing, found.warm, "convex", rows=found.rows
    )

"""A node with few points is solved by trying them all."""

import math

import numpy as np

from ...relaxations.node_context import NodeContext, RelaxationResult
from ...runtime.components import component
from ...verify.enumeration import enumerate_box

_MOST_POINTS = 2**14
_MOST_ENTRIES = 2e6  # points times the rows and terms that are evaluated at each


@component("relaxation", "enumeration", priority=10)
def bound_by_enumeration(context: NodeContext) -> RelaxationResult | None:
    model, lower, upper = context.layout.model, context.lower, context.upper
    rows, free = model.rows, lower < upper
    counts = np.where(model.two_valued, 2, upper - lower + 1)[free]
    if not model.discrete[free].all() or np.log2(counts).sum() > math.log2(_MOST_POINTS):
        return None
    entries = counts.prod() * (rows.uses(free).sum() + (free[rows.left] & free[rows.right]).sum() + len(counts))
    if entries > _MOST_ENTRIES and len(counts):
        return None
    bound, checked = enumerate_box(context.layout, lower, upper, context.cutoff, context.offer)
    return RelaxationResult(bound, 3e5 + 5 * entries + 2e5 * checked, exhausted=True)

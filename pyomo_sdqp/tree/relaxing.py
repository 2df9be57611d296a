"""Which bounders a box gets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..limits import MAX_LIFTED_ORDER
from ..relaxations.node_context import NodeContext, RelaxationResult
from .bounding.convex import bound_convex
from .bounding.enumeration import bound_by_enumeration
from .bounding.semidefinite import bound_lifted

_FEW_PRODUCTS = 200  # with no more, the linear relaxation costs little beside an engine on Z


@dataclass(frozen=True)
class Plan:
    """`engine` works on Z, unless it is "none". `lifts_linear` says that Z pays even where no product is left."""

    engine: str = "none"
    lifts_linear: bool = False


def bound_box(context: NodeContext, plan: Plan) -> RelaxationResult:
    if (relaxed := bound_by_enumeration(context)) is not None:
        return relaxed
    if not suits_lifting(context, plan):
        return bound_convex(context)
    if not _linear_first(context):
        return bound_lifted(context, plan.engine)
    first = bound_convex(replace(context, warm=None))
    if first.bound <= context.cutoff() or context.clock.expired:
        return first
    return combined(first, bound_lifted(context, plan.engine))


def combined(first: RelaxationResult, second: RelaxationResult) -> RelaxationResult:
    """The second's advice on branching, unless the first has the better bound and advice of its own."""
    better = first if first.bound < second.bound else second
    guide = better if better.scores is not None and better.scores.any() else second
    boxes = [relaxed.box for relaxed in (first, second) if relaxed.box is not None]
    box = (np.max([low for low, _ in boxes], axis=0), np.min([high for _, high in boxes], axis=0)) if boxes else None
    return replace(better, work=first.work + second.work, x=guide.x, scores=guide.scores, box=box, warm=second.warm)


def suits_lifting(context: NodeContext, plan: Plan) -> bool:
    return 0 < _count_lifted(context) <= MAX_LIFTED_ORDER and _gains_by_lifting(context, plan)


def suits_sparse_lifting(context: NodeContext, plan: Plan) -> bool:
    return _count_lifted(context) > MAX_LIFTED_ORDER and _gains_by_lifting(context, plan)


def _count_lifted(context: NodeContext) -> int:
    return int(np.count_nonzero((context.lower < context.upper) & context.layout.lifted))


def _gains_by_lifting(context: NodeContext, plan: Plan) -> bool:
    model = context.layout.model
    free = context.lower < context.upper
    if plan.engine == "none" or not math.isfinite(float(np.max(context.upper - context.lower))):
        return False
    if not (free & model.discrete).any() and not model.rows.is_sign.any() and context.convex.exact:
        return False
    return plan.lifts_linear or _count_products(context) > 0


def _count_products(context: NodeContext) -> int:
    model = context.layout.model
    free = context.lower < context.upper
    in_rows = np.count_nonzero(free[model.rows.left] & free[model.rows.right])
    in_convex_rows = 0 if model.convex is None else np.count_nonzero(free & model.convex.support)
    return int(context.layout.objective_pattern.dot(free * 1.0) @ free + 1) // 2 + int(in_rows + in_convex_rows)


def _linear_first(context: NodeContext) -> bool:
    """A simplex method settles what an engine on Z is slow at: emptiness, vertices, and variables outside Z."""
    model = context.layout.model
    free = context.lower < context.upper
    plain = (model.two_valued & context.layout.lifted)[free].all()
    return not plain and _count_products(context) <= _FEW_PRODUCTS

"""Which relaxations a node of a model gets, and which engine solves the semidefinite one.

This is the part of the schedule that runs at each node, on any worker.
"""

import math
from typing import Any

import numpy as np

from ..limits import MAX_LIFTED_ORDER
from ..relaxations.convex.relaxation import ConvexBounder
from ..relaxations.node_context import EITHER, LiftingPlan, NodeContext
from ..runtime.components import Component, selected
from ..verify.lifted.layout import Layout
from . import bounding
from .bounding.convex import bound_convex
from .bounding.semidefinite import bound_lifted

_FEW_PRODUCTS_AT_A_NODE = 200  # with no more, the linear relaxation costs little beside the semidefinite one
_FEW_PRODUCTS_AT_THE_ROOT = 600  # with more, McCormick envelopes are slow and weak
_MOST_LIFTED_IF_CONVEX = 300
_FEW_EQUALITIES = 8
_MOST_ORDER_FOR_ADMM = 700  # past this, an eigendecomposition a step costs more than it gains


def relaxations_for(context: NodeContext) -> list[Component[..., Any]]:
    lifts = suits_lifting(context)
    if context.is_root:
        has_convex = not (lifts or suits_sparse_lifting(context)) or _convex_first_at_root(context)
    else:
        has_convex = not lifts or _linear_first(context)
    skipped = [bound_lifted] * (not lifts) + [bound_convex] * (not has_convex)
    return [known for known in selected(bounding.__name__, context.layout.model) if known not in skipped]


def choose_lifting(layout: Layout, convex: ConvexBounder, requested: str) -> LiftingPlan:
    if not bound_lifted.enabled:
        return LiftingPlan()
    model = layout.model
    lifted = int(layout.lifted.sum())
    by_conflicts = len(layout.conflicts) >= 2 * lifted > 0
    too_plain = not model.in_products.any() or lifted > _MOST_LIFTED_IF_CONVEX
    if requested == "auto" and not by_conflicts and too_plain and convex.exact:
        return LiftingPlan()
    return LiftingPlan(_engine(layout, requested), by_conflicts or requested != "auto")


def _engine(layout: Layout, requested: str) -> str:
    if requested != "auto":
        return "lowrank" if requested == "lowrank" else "splitting"
    model = layout.model
    lifted = np.count_nonzero(layout.lifted)
    equalities = np.count_nonzero(model.rows.low == model.rows.high)
    if lifted > _MOST_ORDER_FOR_ADMM:
        return "splitting" if equalities > _FEW_EQUALITIES else EITHER
    # Equalities and conflicts raise the rank, and make most of Z ≥ 0 bind.
    plain = not equalities and len(layout.conflicts) < lifted and model.two_valued[layout.lifted].all()
    return EITHER if plain else "splitting"


def suits_lifting(context: NodeContext) -> bool:
    return 0 < _count_lifted(context) <= MAX_LIFTED_ORDER and _gains_by_lifting(context)


def suits_sparse_lifting(context: NodeContext) -> bool:
    return _count_lifted(context) > MAX_LIFTED_ORDER and _gains_by_lifting(context)


def _count_lifted(context: NodeContext) -> int:
    return int(np.count_nonzero((context.lower < context.upper) & context.layout.lifted))


def _gains_by_lifting(context: NodeContext) -> bool:
    model = context.layout.model
    free = context.lower < context.upper
    if context.plan.engine == "none" or not math.isfinite(float(np.max(context.upper - context.lower))):
        return False
    if not (free & model.discrete).any() and not model.rows.is_sign.any() and context.convex.exact:
        return False
    return context.plan.lifts_linear or _count_products(context) > 0


def _count_products(context: NodeContext) -> int:
    model = context.layout.model
    free = context.lower < context.upper
    in_rows = np.count_nonzero(free[model.rows.left] & free[model.rows.right])
    in_convex_rows = 0 if model.convex is None else np.count_nonzero(free & model.convex.support)
    return int(context.layout.objective_pattern.dot(free * 1.0) @ free + 1) // 2 + int(in_rows + in_convex_rows)


def _linear_first(context: NodeContext) -> bool:
    """A simplex method decides what the semidefinite engines are slow at: emptiness, vertices, and linear variables."""
    model = context.layout.model
    free = context.lower < context.upper
    plain = (model.two_valued & context.layout.lifted)[free].all()
    return not plain and _count_products(context) <= _FEW_PRODUCTS_AT_A_NODE


def _convex_first_at_root(context: NodeContext) -> bool:
    model = context.layout.model
    return model.objective.q.nnz // 2 + len(model.rows.row) <= _FEW_PRODUCTS_AT_THE_ROOT or context.convex.exact

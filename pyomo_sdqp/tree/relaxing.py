"""Running a node's relaxations in turn, the cheapest first, until one of them prunes the node."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..limits import MAX_LIFTED_ORDER
from ..relaxations.node_context import NodeContext, RelaxationResult
from ..runtime.arrays import Array
from ..runtime.components import Component, planned
from ..verify.bound import NO_BOUND, Narrowing
from . import bounding
from .bounding.convex import bound_convex
from .bounding.semidefinite import bound_lifted
from .bounding.sparse import bound_sparse

NO_RELAXATION = RelaxationResult(NO_BOUND, 0.0)


def relax_node(context: NodeContext) -> dict[str, RelaxationResult]:
    """The result of each relaxation that ran, by its name."""
    results = {}
    for relaxation in _due(context):
        if (result := relaxation(context)) is not None:
            results[relaxation.name] = result
            prunes = result.exhausted or result.bound <= context.cutoff()
            relaxation.count(pruned=int(prunes))
            if prunes or context.clock.expired:
                break
    return results


def _due(context: NodeContext) -> list[Component[..., Any]]:
    """The plan's relaxations, less those that the node's size rules out."""
    model, plan = context.layout.model, context.plan
    free = context.lower < context.upper
    order = np.count_nonzero(free & context.layout.lifted)
    lifted, other = (bound_lifted, bound_sparse) if order <= MAX_LIFTED_ORDER else (bound_sparse, bound_lifted)
    lifts = lifted.name in plan.relaxations and order and math.isfinite(np.max(context.upper - context.lower))
    if lifts and not (free & model.discrete).any() and not model.rows.is_sign.any():
        lifts = not context.convex.exact
    products = _count_products(context, free) if lifts else 0
    if not (lifts and (products or plan.lifts_linear)):
        skipped = [lifted, other]
    else:
        skipped = [other] + [bound_convex] * (products > plan.most_products_for_lp)
    return [known for known in planned(bounding.__name__, plan.relaxations) if known not in skipped]


def _count_products(context: NodeContext, free: Array) -> int:
    model = context.layout.model
    in_rows = np.count_nonzero(free[model.rows.left] & free[model.rows.right])
    in_convex_rows = 0 if model.convex is None else np.count_nonzero(free & model.convex.support)
    return int(context.layout.objective_pattern.dot(free * 1.0) @ free + 1) // 2 + int(in_rows + in_convex_rows)


def best_of(*results: RelaxationResult) -> RelaxationResult:
    return reduce(_combined, results) if results else NO_RELAXATION


def _combined(first: RelaxationResult, second: RelaxationResult) -> RelaxationResult:
    """The second's advice on branching, unless the first has the better bound and advice of its own."""
    better = first if first.bound < second.bound else second
    guide = better if better.scores is not None and better.scores.any() else second
    box = first.box or second.box
    if first.box and second.box:
        (low, high, outside), other = first.box, second.box
        box = Narrowing(np.maximum(low, other.lower), np.minimum(high, other.upper), max(outside, other.outside))
    return replace(better, work=first.work + second.work, x=guide.x, scores=guide.scores, box=box, warm=second.warm)

"""The part of the schedule for a model with constraints. It is apart so that the paper's class need not import it."""

from dataclasses import replace

import numpy as np

from ...branching.scores.strong import strong_branching_scores
from ...branching.splitting import rule_names
from ...cuts.mip.rounds import root_cuts
from ...cuts.pool import separator_names
from ...heuristics.names import heuristic_names
from ...limits import MAX_LIFTED_ORDER
from ...model.box import Box
from ...model.model import Model
from ...options import Options
from ...relaxations.node_context import EITHER, NodeContext
from ...runtime.clock import Clock
from ...tree.model_node import ModelProcessor
from ...tree.node import Node
from ...tree.relaxation_schedule import choose_lifting, relaxations_for, suits_lifting, suits_sparse_lifting
from ..presolved import PresolvedModel
from ..schedule import AUTO_PROVE_SIZE, Plan, exact_presolvers, is_continuous

_MOST_HIGHS_ENTRIES = 200_000
_CONFLICT_ROWS = 2  # for each variable
_ALWAYS_LIFTED = 30  # so small a semidefinite relaxation is cheap, and gains in the tree even if not at the root
_WORTH_LIFTING = 0.7  # of the convex relaxation's gap: with more of it left, the semidefinite one isn't worth its cost
_FAR = 1e153  # stands for a bound that OBBT would derive: past any that a variable may have


def plan_for_model(presolved: PresolvedModel, processor: ModelProcessor, options: Options) -> Plan:
    model = processor.model
    processor = processor.planned(choose_lifting(processor.layout, processor.convex, options.engine))
    root = Node(np.inf, Box(np.maximum(model.lower, -_FAR), np.minimum(model.upper, _FAR)))
    context = replace(
        processor.node_context(root, processor.new_incumbent(), np.random.default_rng(0), Clock()), is_root=True
    )
    relaxations = [relaxation.name for relaxation in relaxations_for(context)]
    order = int(np.count_nonzero(processor.layout.lifted))
    engine, remarks, separators = "convex", [], []
    if suits_sparse_lifting(context):
        engine = "lowrank"
        relaxations.append("sparse_semidefinite")
        remarks.append(
            f"the bound is a weaker one, with no cuts, since {order:,} variables are over {MAX_LIFTED_ORDER:,}"
        )
    elif suits_lifting(context):
        engine = "lowrank" if processor.plan.engine == EITHER else processor.plan.engine
        separators = separator_names(model)
        remarks.append(f"the semidefinite relaxation holds {order:,} of the {model.size:,} variables")
        remarks += ["a linear or convex relaxation is tried first, and is kept if that gains too little"] * (
            "convex" in relaxations
        )
    separators += [root_cuts.name] * takes_gomory_cuts(processor)
    is_strong = strong_branching_scores.enabled and model.discrete.any() and not model.in_products.any()
    return Plan(
        left=f"{model.size:,} variable{'s' * (model.size != 1)} and "
        f"{len(model.rows):,} constraint{'s' * (len(model.rows) != 1)}",
        engine=engine,
        remarks=remarks,
        presolvers=exact_presolvers(presolved),
        relaxations=relaxations,
        separators=separators,
        heuristics=["mip_search"] * suits_highs(model) + heuristic_names(model),
        branching=[strong_branching_scores.name] * bool(is_strong)
        + ["variance"] * suits_lifting(context)
        + rule_names(model),
        proves_by_default=proves_by_default(processor),
        unbounded=presolved.names(np.flatnonzero(np.isinf(model.upper - model.lower))),
    )


def is_convex(processor: ModelProcessor) -> bool:
    return is_continuous(processor.model) and processor.convex.exact


def suits_highs(model: Model) -> bool:
    """A linear model with integers. But not a graph's conflicts, on which our own methods do far better."""
    if model.in_products.any() or is_continuous(model) or model.rows.a.nnz > _MOST_HIGHS_ENTRIES:
        return False
    return not (model.two_valued.all() and len(model.rows) > _CONFLICT_ROWS * model.size)


def takes_gomory_cuts(processor: ModelProcessor) -> bool:
    model = processor.model
    is_linear = not model.in_products.any() and processor.plan.engine == "none"
    return is_linear and bool(model.integer.any()) and root_cuts.enabled


def lifting_pays(context: NodeContext, convex_bound: float, lifted_bound: float, value: float) -> bool:
    """Is the semidefinite relaxation worth keeping in the tree, given both bounds at the root and the best value?"""
    nonconvex = not context.convex.exact
    if not np.isfinite(value) or (nonconvex and context.layout.lifted.sum() <= _ALWAYS_LIFTED):
        return nonconvex
    return lifted_bound - value < (1.0 if nonconvex else _WORTH_LIFTING) * (convex_bound - value)


def has_small_tree(processor: ModelProcessor) -> bool:
    return int(processor.layout.lifted.sum()) <= AUTO_PROVE_SIZE


def proves_by_default(processor: ModelProcessor) -> bool:
    """A convex model's switches don't count, and its size doesn't if its nodes need no semidefinite relaxation."""
    if has_small_tree(processor):
        return True
    is_small = 0 < processor.model.in_products.sum() <= AUTO_PROVE_SIZE
    return bool(processor.convex.exact and (processor.plan.engine == "none" or is_small))


def searches_after_tree(processor: ModelProcessor, options: Options) -> bool:
    """Is a cheap tree to come before the long local search?"""
    if options.prove is False or options.polish_time is not None:
        return False
    model = processor.model
    # A switch for each variable doubles the size, and adds little to the tree's cost.
    is_small = 0 < model.in_products.sum() <= AUTO_PROVE_SIZE and model.size <= 2 * AUTO_PROVE_SIZE
    return (proves_by_default(processor) or (is_small and options.prove is True)) and not suits_highs(model)

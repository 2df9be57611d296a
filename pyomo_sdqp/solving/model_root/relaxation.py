"""The relaxations at the root of a model. What they show decides which of them the tree's nodes get."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import UnboundedError, listing
from ...limits import MAX_LIFTED_ORDER
from ...model.box import Box
from ...presolve.ray_search import find_ray
from ...relaxations.lifted.sparse import relax_sparse
from ...relaxations.node_context import LiftingPlan, NodeContext, RelaxationResult
from ...relaxations.sdp import Accuracy
from ...result import number
from ...runtime.arrays import Array
from ...runtime.components import component
from ...tree.bounding.convex import bound_convex
from ...tree.bounding.semidefinite import bound_lifted
from ...tree.model_node import ModelProcessor
from ...tree.node import Node
from ...tree.relaxation_schedule import choose_lifting, suits_sparse_lifting
from ...tree.relaxing import best_of, relax_node
from ...verify.bound import Bound
from ...verify.lifted.sparse_lifting import SparseLifting
from ..presolved import PresolvedModel
from ..state import SolveContext, SolveState
from .schedule import has_small_tree, lifting_pays

_SOLVING_SHARE = 0.7  # of the time that is left
_ROOT_WORK = 4e9  # rough nanoseconds. A proof goes on from there
_LARGE_ROOT_WORK = 1e10
_CERTIFYING_SHARE = 0.85
_ROOT_PATIENCE = 4.0  # where no tree follows


@dataclass(frozen=True)
class ModelRelaxation:
    """`node` is where the tree starts, `guides` are the relaxation's points, and `stop` names a limit that was hit."""

    processor: ModelProcessor
    node: Node
    bound: float
    guides: tuple[Array, ...] = ()
    engine: str = "none"
    stop: str = ""


def relax_root(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelRelaxation:
    model = processor.model
    prove = context.options.prove
    tree_follows = prove is True or (prove == "auto" and has_small_tree(processor))
    box = processor.propagator.tighten(model.lower, model.upper)
    node = Node(math.inf, Box(box.lower, box.upper))
    if state.closed:
        return ModelRelaxation(processor, node, state.bound.value)
    clock = context.clock.share(_SOLVING_SHARE)
    if box.empty:
        result = RelaxationResult(-math.inf, 0.0, certificate="the constraints leave no better point", rows=box.rows)
    else:
        node_context = replace(
            processor.node_context(node, state.incumbent, context.rng, clock),
            plan=choose_lifting(processor.layout, processor.convex, context.options.engine),
            is_root=True,
            patience=1.0 if tree_follows else _ROOT_PATIENCE,
            most_work=_ROOT_WORK * (1 if tree_follows else 2),
            report=lambda bound: context.progress.status(f"  bound {number(state.presolved.to_user(bound))}"),
        )
        result, plan = _bound_root(node_context, state, context)
        processor = processor.planned(plan)
    if result.bound <= processor.floor and state.incumbent.point is None:
        raise state.presolved.contradiction(result.rows)
    if result.bound == math.inf:
        _look_for_ray(processor, state, context)
    state.accept(Bound(result.bound, result.certificate))
    context.progress.line(f"relaxation bound {number(state.presolved.to_user(result.bound))}, engine {result.engine}")
    guides = () if result.x is None else (result.x,)
    node = replace(node, bound=result.bound, warm=result.warm)
    return ModelRelaxation(processor, node, result.bound, guides, result.engine, "time_limit" if clock.expired else "")


def _bound_root(
    node_context: NodeContext, state: SolveState, context: SolveContext
) -> tuple[RelaxationResult, LiftingPlan]:
    results, plan = relax_node(node_context), node_context.plan
    best = best_of(*results.values())
    convex, lifted = results.get(bound_convex.name), results.get(bound_lifted.name)
    if suits_sparse_lifting(node_context) and not best.exhausted:
        context.progress.notes.append(
            f"over {MAX_LIFTED_ORDER:,} variables are too many for the strong relaxation, so the bound is a weaker one"
        )
        is_done = bool(results) and (best.bound <= node_context.cutoff() or node_context.clock.expired)
        if not is_done and _bound_sparse.enabled:
            best = best_of(*results.values(), _bound_sparse(node_context, state, context))
    elif lifted and not convex and best.bound == math.inf and bound_convex.enabled:
        best = best_of(bound_convex(node_context), best)
    elif lifted and convex and context.options.engine == "auto":
        pays = lifting_pays(node_context, convex.bound, lifted.bound, state.incumbent.value)
        return (best, plan) if pays else (replace(best, warm=convex.warm), LiftingPlan())
    return best, plan


@component("relaxation", "sparse_semidefinite")
def _bound_sparse(node_context: NodeContext, state: SolveState, context: SolveContext) -> RelaxationResult:
    lifting = SparseLifting(node_context.layout, node_context.lower, node_context.upper)
    unit = lifting.unit
    accuracy = Accuracy(context.options.tolerance, state.goal.absolute / unit / 2, lifting.sdp.constant)
    engine_context = replace(
        context.engine_context, clock=node_context.clock, last_call=context.clock.share(_CERTIFYING_SHARE)
    )
    relaxed = relax_sparse(lifting, accuracy, state.incumbent.value / unit, _LARGE_ROOT_WORK, engine_context)
    x = lifting.point(relaxed.vectors @ relaxed.vectors[0])
    return RelaxationResult(
        unit * relaxed.bound.value, 0.0, x, certificate=relaxed.bound.certificate, engine=relaxed.engine
    )


def _look_for_ray(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    presolved = state.presolved
    assert isinstance(presolved, PresolvedModel)
    model = presolved.canonical.model
    if np.isfinite(processor.model.upper - processor.model.lower).all() or context.clock.expired:
        return
    moving = find_ray(model, state.incumbent.point, context.clock.share(_SOLVING_SHARE))
    if moving is not None:
        names = listing(presolved.names(moving))
        # With the variables that presolve removed, the ray may be a curve.
        raise UnboundedError(f"the objective improves without limit along a path that moves {names}")

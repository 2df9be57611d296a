"""The relaxations at the root of a model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...limits import MAX_LIFTED_ORDER
from ...model.box import Box
from ...presolve.ray_search import look_for_ray
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...relaxations.node_plan import NodePlan
from ...result import number
from ...runtime.arrays import Array
from ...tree.bounding.convex import bound_convex
from ...tree.bounding.semidefinite import bound_lifted
from ...tree.bounding.sparse import bound_sparse
from ...tree.model_node import ModelProcessor
from ...tree.node import Node
from ...tree.relaxing import best_of, relax_node
from ...verify.bound import NO_POINTS
from ..presolved import PresolvedModel
from ..schedule import lifting_pays
from ..state import SolveContext, SolveState

_SOLVING_SHARE = 0.7  # of the time that is left
_ROOT_WORK = 4e9  # rough nanoseconds. A proof goes on from there
_CERTIFYING_SHARE = 0.85
_ROOT_PATIENCE = 4.0  # where no tree follows


@dataclass(frozen=True)
class ModelRelaxation:
    """`node` is where the tree starts, and `guides` are the relaxation's points. `is_late` says that time ran out."""

    node: Node
    guides: tuple[Array, ...] = ()
    engine: str = "none"
    is_late: bool = False
    lifting_pays: bool = True


def relax_root(
    processor: ModelProcessor, plan: NodePlan, tree_follows: bool, state: SolveState, context: SolveContext
) -> ModelRelaxation:
    model = processor.model
    box = processor.propagator.tighten(model.lower, model.upper)
    node = Node(state.bound, Box(box.lower, box.upper))
    if state.closed:
        return ModelRelaxation(node)
    clock = context.clock.share(_SOLVING_SHARE)
    if box.empty:
        result = RelaxationResult(NO_POINTS, 0.0, rows=box.rows)
        pays = True
    else:
        node_context = replace(
            processor.node_context(node, state.incumbent, context.rng, clock),
            plan=plan,
            patience=1.0 if tree_follows else _ROOT_PATIENCE,
            most_work=_ROOT_WORK * (1 if tree_follows else 2),
            report=lambda bound: context.progress.status(f"  bound {number(state.presolved.to_user(bound))}"),
            engine_context=replace(
                context.engine_context, clock=clock, last_call=context.clock.share(_CERTIFYING_SHARE)
            ),
        )
        result, pays = _bound_root(processor, node_context, state, context)
    if result.bound <= processor.floor and state.incumbent.point is None:
        raise state.presolved.contradiction(result.rows)
    if result.bound == math.inf:
        _look_for_ray(processor, state, context)
    state.accept(result.bound)
    context.progress.line(f"relaxation bound {number(state.presolved.to_user(result.bound))}, engine {result.engine}")
    guides = () if result.x is None else (result.x,)
    node = replace(node, bound=result.bound, warm=result.warm)
    return ModelRelaxation(node, guides, result.engine, clock.expired, pays)


def _bound_root(
    processor: ModelProcessor, node_context: NodeContext, state: SolveState, context: SolveContext
) -> tuple[RelaxationResult, bool]:
    """The best of the relaxations' results, and whether the semidefinite one is to stay in the plan."""
    results, planned = relax_node(node_context), node_context.plan.relaxations
    best = best_of(*results.values())
    convex, lifted = results.get(bound_convex.name), results.get(bound_lifted.name)
    if bound_sparse.name in planned and not (lifted or best.exhausted):
        context.progress.notes.append(
            f"over {MAX_LIFTED_ORDER:,} variables are too many for the strong relaxation, so the bound is a weaker one"
        )
    elif lifted and not convex and best.bound == math.inf and bound_convex.name in planned:
        best = best_of(bound_convex(node_context), best)
    elif lifted and convex and context.options.engine == "auto":
        pays = lifting_pays(processor, convex.bound, lifted.bound, state.incumbent.value)
        return best if pays else replace(best, warm=convex.warm), pays
    return best, True


def _look_for_ray(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    presolved = state.presolved
    assert isinstance(presolved, PresolvedModel)
    model = presolved.canonical.model
    if np.isfinite(processor.model.upper - processor.model.lower).all() or context.clock.expired:
        return
    points = [] if state.incumbent.point is None else [state.incumbent.point]
    look_for_ray(model, presolved.names(np.arange(model.size)).__getitem__, points, context.clock.share(_SOLVING_SHARE))

"""The relaxations at the root of a model."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...limits import MAX_LIFTED_ORDER
from ...model.box import Box
from ...presolve.ray_search import look_for_ray
from ...relaxations.node_context import RelaxationResult
from ...relaxations.node_plan import NodePlan
from ...relaxations.workspace import Sum, Workspace
from ...result import number
from ...runtime.arrays import Array
from ...tree.model_node import ModelProcessor
from ...tree.node import Node
from ...tree.relaxing import CONVEX, LINEAR, SPARSE, NodeWarm, relax_node
from ...verify.bound import NO_POINTS, Bound
from ..presolved import PresolvedModel
from ..state import SolveContext, SolveState

SOLVING_SHARE = 0.7  # of the time that is left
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
    leader: str = ""
    left_out: Bound = NO_POINTS  # bounds the points that are not in the node
    history: Array | None = None


def relax_root(
    processor: ModelProcessor, plan: NodePlan, tree_follows: bool, state: SolveState, context: SolveContext
) -> ModelRelaxation:
    model = processor.model
    box = processor.propagator.tighten(model.lower, model.upper)
    node = Node(state.bound, Box(box.lower, box.upper))
    if state.closed:
        return ModelRelaxation(node)
    clock, history = context.clock.share(SOLVING_SHARE), processor.new_history()

    def show(bound: Bound) -> None:
        context.progress.status(f"  bound {number(state.presolved.to_user(bound))}")

    if box.empty:
        result = RelaxationResult(NO_POINTS, 0.0, rows=box.rows)
    else:
        with Workspace(history).opened():
            node_context = replace(
                processor.node_context(node, state.incumbent, context.rng, clock, show),
                plan=plan,
                patience=1.0 if tree_follows else _ROOT_PATIENCE,
                most_work=_ROOT_WORK * (1 if tree_follows else 2),
                engine_context=replace(
                    context.engine_context, clock=clock, last_call=context.clock.share(_CERTIFYING_SHARE)
                ),
            )
            result = relax_node(node_context)
            if result.bound == math.inf and result.engine != "convex" and CONVEX in plan.relaxations:
                result = relax_node(replace(node_context, plan=replace(plan, relaxations=(CONVEX,))))
        history[Sum.WORK] += result.work
    if result.bound <= processor.floor and state.incumbent.point is None:
        raise state.presolved.contradiction(result.rows)
    if result.bound == math.inf:
        look_for_ray_from_incumbent(processor, state, context)
    state.accept(result.bound)
    context.progress.line(f"relaxation bound {number(state.presolved.to_user(result.bound))}, engine {result.engine}")
    guides = () if result.x is None else (result.x,)
    node, left_out = replace(node, bound=result.bound, warm=result.warm), NO_POINTS
    if result.box is not None:  # the LP's cuts hold only there
        node, left_out = replace(node, region=processor.narrowed(node.region, result)), result.box.outside
        if node.region is None:
            if left_out <= processor.floor and state.incumbent.point is None:
                raise state.presolved.contradiction()
            node = Node(min(node.bound, left_out), Box(box.lower, box.upper))
            state.accept(node.bound)
    leader = result.warm.leader if isinstance(result.warm, NodeWarm) else ""
    if SPARSE in plan.relaxations and not result.exhausted and leader != LINEAR:
        context.progress.notes.append(
            f"over {MAX_LIFTED_ORDER:,} variables are too many for the strong relaxation, so the bound is a weaker one"
        )
    return ModelRelaxation(node, guides, result.engine, clock.expired, leader, left_out, history)


def look_for_ray_from_incumbent(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    presolved = state.presolved
    assert isinstance(presolved, PresolvedModel)
    model = presolved.canonical.model
    if processor.model.is_bounded or context.clock.expired:
        return
    points = [] if state.incumbent.point is None else [state.incumbent.point]
    look_for_ray(model, presolved.names(np.arange(model.size)).__getitem__, points, context.clock.share(SOLVING_SHARE))

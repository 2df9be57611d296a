"""Bounding the root, and choosing from what that shows how the tree will bound its nodes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import UnboundedError, listing
from ...limits import MAX_LIFTED_ORDER
from ...model.box import Box
from ...presolve.ray_search import find_ray
from ...problem import LazyNames, variable_name
from ...relaxations.lifted.sparse import relax_sparse
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...relaxations.sdp import Accuracy
from ...result import number
from ...runtime.arrays import Array
from ...tree.bounding.convex import bound_convex
from ...tree.bounding.enumeration import bound_by_enumeration
from ...tree.bounding.semidefinite import bound_lifted
from ...tree.model_node import ModelProcessor
from ...tree.node import Node
from ...tree.planning import choose_plan, tries_convex
from ...tree.relaxing import Plan, combined, suits_lifting, suits_sparse_lifting
from ...verify.bound import Bound
from ...verify.lifted.sparse_lifting import SparseLifting
from ..model_state import SolveState
from ..proving import AUTO_PROVE_SIZE
from ..state import SolveContext

_SOLVING_SHARE = 0.7  # of the time that is left
_ROOT_WORK = 4e9  # rough nanoseconds. A proof goes on from there
_LARGE_ROOT_WORK = 1e10
_CERTIFYING_SHARE = 0.85
_ROOT_PATIENCE = 4.0  # where no tree follows
_ALWAYS_LIFTED = 30  # so small a Z is cheap, and gains in the tree even where it doesn't at the root
_WORTH_LIFTING = 0.7  # of the convex relaxation's gap: with more of it left, Z is not worth its cost


@dataclass(frozen=True)
class Root:
    """`node` is where the tree starts, `guides` are the relaxation's points, and `stop` names a limit that was hit."""

    processor: ModelProcessor
    node: Node
    bound: float
    guides: tuple[Array, ...] = ()
    engine: str = "none"
    stop: str = ""


def relax_root(processor: ModelProcessor, state: SolveState, context: SolveContext) -> Root:
    model = processor.model
    prove = context.options.prove
    tree_follows = prove is True or (prove == "auto" and int(processor.layout.lifted.sum()) <= AUTO_PROVE_SIZE)
    box = processor.propagator.tighten(model.lower, model.upper)
    node = Node(math.inf, Box(box.lower, box.upper))
    if state.closed:
        return Root(processor, node, state.bound.value)
    clock = context.clock.share(_SOLVING_SHARE)
    if box.empty:
        result = RelaxationResult(-math.inf, 0.0, certificate="the rows leave no better point", rows=box.rows)
    else:
        node_context = replace(
            processor.node_context(node, state.incumbent, context.rng, clock),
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
    return Root(processor, node, result.bound, guides, result.engine, "time_limit" if clock.expired else "")


def _bound_root(node_context: NodeContext, state: SolveState, context: SolveContext) -> tuple[RelaxationResult, Plan]:
    plan = choose_plan(node_context.layout, node_context.convex, context.options.engine)
    if (result := bound_by_enumeration(node_context)) is not None:
        return result, plan
    if suits_sparse_lifting(node_context, plan):
        return _bound_large_root(node_context, state, context), plan
    lifting = suits_lifting(node_context, plan)
    if lifting and not tries_convex(node_context.layout, node_context.convex):
        result = bound_lifted(node_context, plan.engine)
        return result if result.bound < math.inf else combined(bound_convex(node_context), result), plan
    first = bound_convex(node_context)
    if first.bound <= node_context.cutoff() or node_context.clock.expired or not lifting:
        return first, plan
    second = bound_lifted(node_context, plan.engine)
    result = combined(first, second)
    if context.options.engine != "auto" or _lifting_pays(
        node_context, first.bound, second.bound, state.incumbent.value
    ):
        return result, plan
    return replace(result, warm=first.warm), Plan()


def _lifting_pays(node_context: NodeContext, convex_bound: float, lifted_bound: float, value: float) -> bool:
    nonconvex = not node_context.convex.exact
    if not math.isfinite(value) or (nonconvex and node_context.layout.lifted.sum() <= _ALWAYS_LIFTED):
        return nonconvex
    share = 1.0 if nonconvex else _WORTH_LIFTING
    return lifted_bound - value < share * (convex_bound - value)


def _bound_large_root(node_context: NodeContext, state: SolveState, context: SolveContext) -> RelaxationResult:
    context.progress.notes.append(
        f"over {MAX_LIFTED_ORDER:,} variables are too many for the strong relaxation, so the bound is a weaker one"
    )
    first = bound_convex(node_context) if tries_convex(node_context.layout, node_context.convex) else None
    if first is not None and (first.bound <= node_context.cutoff() or node_context.clock.expired):
        return first
    lifting = SparseLifting(node_context.layout, node_context.lower, node_context.upper)
    unit = lifting.unit
    accuracy = Accuracy(context.options.tolerance, state.goal.absolute / unit / 2, lifting.sdp.constant)
    engine_context = replace(
        context.engine_context, clock=node_context.clock, last_call=context.clock.share(_CERTIFYING_SHARE)
    )
    relaxed = relax_sparse(lifting, accuracy, state.incumbent.value / unit, _LARGE_ROOT_WORK, engine_context)
    x = lifting.point(relaxed.vectors @ relaxed.vectors[0])
    result = RelaxationResult(
        unit * relaxed.bound.value, 0.0, x, certificate=relaxed.bound.certificate, engine=relaxed.engine
    )
    return result if first is None else combined(first, result)


def _look_for_ray(processor: ModelProcessor, state: SolveState, context: SolveContext) -> None:
    presolved = state.presolved
    model = presolved.canonical.model
    if np.isfinite(processor.model.upper - processor.model.lower).all() or context.clock.expired:
        return
    moving = find_ray(model, state.incumbent.point, context.clock.share(_SOLVING_SHARE))
    if moving is not None:
        names = listing(LazyNames(moving.tolist(), lambda i: variable_name(presolved.canonical.problem, i)))
        # With the variables that presolve removed, the ray may be a curve.
        raise UnboundedError(f"the objective improves without limit along a path that moves {names}")

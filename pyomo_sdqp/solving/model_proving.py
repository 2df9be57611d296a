"""Branch and cut with rows on x, when it is asked for or may be cheap."""

import math
from dataclasses import replace

from ..cuts.mip.rounds import root_cuts, with_cuts
from ..model.box import Box
from ..runtime.clock import Clock
from ..tree.goal import relative_gap
from ..tree.model_node import ModelProcessor
from ..tree.node import Node
from ..tree.queue import Limits, Tree, TreeReport
from ..verify.bound import Bound
from .model_root.relaxation import Root
from .model_state import SolveState
from .proving import AUTO_PROVE_SIZE, Proof
from .state import SolveContext

_AUTO_PROVE_WORK = 4e9  # rough nanoseconds
_CUTTING_SHARE = 0.4  # of the time that is left


def proves_by_default(processor: ModelProcessor) -> bool:
    """A convex model's switches don't count, and its size doesn't if its nodes need no Z."""
    if int(processor.layout.lifted.sum()) <= AUTO_PROVE_SIZE:
        return True
    return processor.convex.exact and (
        processor.plan.engine == "none" or 0 < processor.model.in_products.sum() <= AUTO_PROVE_SIZE
    )


def _with_root_cuts(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelProcessor:
    model = processor.model
    if model.in_products.any() or processor.plan.engine != "none":
        return processor
    box = processor.propagator.tighten(model.lower, model.upper)
    if box.empty:
        return processor
    cutoff = processor.cutoff(state.incumbent.value)
    cuts = root_cuts(model.within(box.lower, box.upper), cutoff, context.clock.share(_CUTTING_SHARE))
    return processor if cuts is None else replace(processor, strengthened=with_cuts(model, cuts))


def prove_optimum(root: Root, state: SolveState, context: SolveContext) -> Proof:
    options = context.options
    incumbent = state.incumbent
    progress = context.progress
    processor = root.processor
    wanted = options.prove is True or (
        options.prove == "auto" and (proves_by_default(processor) or incumbent.point is None)
    )
    if not wanted or state.closed or context.clock.expired:
        return Proof(0, root.stop)
    processor = _with_root_cuts(processor, state, context).counting()
    node = root.node
    if processor.uncounted is not None:
        node = Node(node.bound, Box(processor.model.lower, processor.model.upper))
    certificate = f"branch and cut; root: {state.bound.certificate}"

    def show(report: TreeReport, force: bool = False) -> None:
        state.accept(Bound(report.bound, certificate))
        if progress.enabled:
            value, bound = map(state.presolved.to_user, (incumbent.value, state.reported_bound))
            progress.tree(report.nodes, report.waiting, value, bound, relative_gap(bound, value), force)

    limits = Limits(
        math.inf if options.node_limit is None else options.node_limit,
        math.inf if options.prove is True else _AUTO_PROVE_WORK,
    )
    # Large nodes need a moment to certify what they have when they are stopped.
    remaining = context.clock.remaining
    clock = Clock(max(remaining - min(0.6, processor.model.size / 1000), 0.7 * remaining), context.clock.stop)
    report = Tree(processor, node, incumbent, options, limits, clock).search(show)
    show(report, force=True)
    progress.notes += report.notes
    if state.bound.value == -math.inf and incumbent.point is None:
        raise state.presolved.contradiction()
    return Proof(report.nodes, report.stop or ("time_limit" if clock.expired else ""))

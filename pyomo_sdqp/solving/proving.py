"""Branch and cut, when it is asked for or is likely to be cheap."""

import math
from dataclasses import dataclass

from ..runtime.clock import Clock
from ..tree.goal import relative_gap
from ..tree.queue import TreeContext, TreeReport
from .root import RootNode


@dataclass(frozen=True)
class TreeSummary:
    """`stop` names the limit that ended the solve, if one did."""

    nodes: int
    stop: str


def prove_optimum(root: RootNode) -> TreeSummary:
    state, context = root.state, root.context
    options, progress, to_user = context.options, context.progress, state.presolved.to_user
    if state.closed or context.clock.expired or not root.prepare_tree():
        return TreeSummary(0, root.stop)
    certificate = f"branch and cut; root: {state.bound.certificate}"

    def show(report: TreeReport, force: bool = False) -> None:
        state.accept(report.bound.named(certificate))
        if progress.enabled:
            value = state.incumbent.value
            value, bound = to_user(value), to_user(max(state.reported_bound, value))
            progress.tree(report.nodes, report.waiting, value, bound, relative_gap(bound, value), force)

    # Large nodes need a moment to certify what they have when they are stopped.
    remaining = context.clock.remaining
    clock = Clock(max(remaining - min(0.6, root.size / 1000), 0.7 * remaining), context.clock.stop)
    nodes = math.inf if options.node_limit is None else options.node_limit
    report = root.search(TreeContext(options, clock, nodes, root.plan.tree_work), show)
    show(report, force=True)
    progress.notes += report.notes
    if state.bound == -math.inf and state.incumbent.point is None:
        raise state.presolved.contradiction()
    summary = TreeSummary(report.nodes, report.stop or ("time_limit" if clock.expired else ""))
    if report.nodes:
        root.after_tree()
    return summary

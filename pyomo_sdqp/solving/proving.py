"""Branch and cut, when it is asked for or is cheap."""

import math
from dataclasses import dataclass

from ..errors import InfeasibleError
from ..paper.form import NO_ANCHOR, Form
from ..runtime.clock import Clock
from ..tree.decomposition import prove
from ..tree.goal import relative_gap
from ..tree.graph.choice import is_narrow, is_sparse
from ..tree.graph.parts import prove_on_graph
from ..tree.queue import Limits, TreeReport
from ..verify.bound import Bound
from .paper_root.relaxation import Root
from .state import PresolvedForm, SolveContext, SolveState

AUTO_PROVE_SIZE = 64
_AUTO_PROVE_WORK = 1e9  # rough nanoseconds


@dataclass(frozen=True)
class Proof:
    """`stop` names the limit that ended the solve, if one did."""

    nodes: int
    stop: str


def proves_by_default(form: Form) -> bool:
    return form.size - (form.anchor != NO_ANCHOR) <= AUTO_PROVE_SIZE


def prove_optimum(presolved: PresolvedForm, root: Root, state: SolveState, context: SolveContext) -> Proof:
    options = context.options
    incumbent = state.incumbent
    progress = context.progress
    wanted = options.prove is True or (options.prove == "auto" and proves_by_default(presolved.form))
    if not wanted or state.closed or presolved.unbounded or context.clock.expired:
        return Proof(0, root.stop)
    certificate = f"branch and cut; root: {state.bound.certificate}"

    def show(report: TreeReport, force: bool = False) -> None:
        state.accept(Bound(report.bound, certificate))
        if progress.enabled:
            value, bound = presolved.to_user(incumbent.value), presolved.to_user(state.reported_bound)
            progress.tree(report.nodes, report.waiting, value, bound, relative_gap(bound, value), force)

    limits = Limits(
        math.inf if options.node_limit is None else options.node_limit,
        math.inf if options.prove is True else _AUTO_PROVE_WORK,
    )
    # Large nodes need a moment to certify what they have when they are stopped.
    remaining = context.clock.remaining
    clock = Clock(max(remaining - min(0.6, presolved.form.size / 1000), 0.7 * remaining), context.clock.stop)
    form = presolved.form
    by_graph = not proves_by_default(form) and (is_sparse(form) or is_narrow(form, clock))
    search = prove_on_graph if by_graph else prove
    report = search(incumbent, presolved.goal, root.relaxed, options, limits, clock, show)
    show(report, force=True)
    progress.notes += report.notes
    if state.bound.value == -math.inf and incumbent.point is None:
        raise InfeasibleError("branching showed that no point meets the rows and the sign constraints together")
    return Proof(report.nodes, report.stop or ("time_limit" if clock.expired else ""))

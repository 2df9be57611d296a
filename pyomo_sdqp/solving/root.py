"""The root node, and the tree below it. The paper's class has one kind of root, and any other model another."""

import math
from abc import ABC, abstractmethod
from typing import Any

from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..tree.goal import relative_gap
from ..tree.queue import Show, TreeContext, TreeReport
from .schedule import Plan
from .state import SolveContext, SolveState


class RootNode(ABC):
    """After `solve`, `bound` is the relaxation's, `engine` has solved it, and `stop` names a limit that was hit."""

    context: SolveContext
    state: SolveState
    plan: Plan
    size: int
    bound: float
    engine: str = "none"
    stop: str = ""
    nodes: int = 0

    @abstractmethod
    def solve(self, start: Array | None) -> bool:
        """Find points and a bound. False if the solve is to go on with the next presolved problem."""

    def prove(self) -> None:
        """Branch and cut, if the gap is open and the plan has it."""
        state, context = self.state, self.context
        if state.closed or context.clock.expired or not self.prepare_tree():
            return
        options, progress, to_user = context.options, context.progress, state.presolved.to_user
        certificate = f"branch and cut; root: {state.bound.certificate}"

        def show(report: TreeReport, force: bool = False) -> None:
            state.accept(report.bound.named(certificate))
            if progress.enabled:
                value, bound = to_user(state.incumbent.value), state.shown_bound
                progress.tree(report.nodes, report.waiting, value, bound, relative_gap(bound, value), force)

        # Large nodes need a moment to certify what they have when they are stopped.
        remaining = context.clock.remaining
        clock = Clock(max(remaining - min(0.6, self.size / 1000), 0.7 * remaining), context.clock.stop)
        nodes = math.inf if options.node_limit is None else options.node_limit
        report = self.search(TreeContext(options, clock, nodes, self.plan.tree_work, options.prove is not True), show)
        show(report, force=True)
        progress.notes += report.notes
        if state.bound == -math.inf and state.incumbent.point is None:
            raise state.presolved.contradiction()
        self.nodes, self.stop = report.nodes, report.stop or "time_limit" * clock.expired
        if report.nodes:
            self.after_tree()

    def prepare_tree(self) -> bool:
        """Does a tree follow? Called before its clock starts."""
        return self.plan.proves

    @abstractmethod
    def search(self, context: TreeContext, show: Show) -> TreeReport: ...

    def after_tree(self) -> None:  # noqa: B027
        """Improve the point that the tree has left."""

    @abstractmethod
    def why_open(self, status: str) -> tuple[str, list[str]]:
        """A sentence to replace the status's own, or "", and remarks to follow it."""

    def lifted_vectors(self) -> Array | None:
        """V with Z = VVᵀ, if the relaxation is the one that `sdqp.relax` writes."""
        return None

    def result_fields(self, status: str) -> dict[str, Any]:
        return {}

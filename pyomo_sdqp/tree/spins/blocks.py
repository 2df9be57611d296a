"""A sparse graph, reduced and split into blocks. Each block gets the relaxation that suits it."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from ...paper.form import Form
from ...paper.points import Incumbent
from ...presolve.graph.blocks import Block, glued, split
from ...presolve.graph.chain import reduce
from ...presolve.graph.shrunk import PresolvedGraph
from ...relaxations.node_plan import NodePlan
from ...relaxations.sdp import Relaxed
from ...runtime.arrays import Array
from ...runtime.components import component
from ...runtime.threads import Team
from ...verify.bound import NO_POINTS, Bound
from ...verify.graph.cycles import edge_bound
from ..decomposition import Decomposition, Part
from ..goal import Goal
from ..node import Node
from ..queue import Show, TreeContext, TreeReport
from .cycle_loop import Cutting, run_cycle_lp
from .cycle_node import NO_DECISIONS, GraphProcessor, horizon_of
from .elimination import Elimination, EliminationPlan
from .semidefinite_node import SemidefiniteProcessor
from .structure import share_to_beat

_ROOT_PATIENCE = 10  # times a node's horizon
_QUICK_WORK = 5e8  # rough nanoseconds: an elimination this short starts at once
_TRIAL_SHARE = 0.15  # of a longer one's work, which the LP and then the tree get first
_ROOT_WORK = 100.0  # for each cubed vertex: a root on (R), which can't be cut short
_EDGE_WORK = 3e4  # of the few rounds that the LP needs at least
_PLANNED_SIZE = 500  # on a smaller block the LP is quick, and often quicker than looking for an order
_NANOSECONDS = 1e9


eliminate = component("relaxation", "elimination")(Elimination.bound)


def blocks_of(
    incumbent: Incumbent, relaxed: Relaxed, gap: float, plan: NodePlan, context: TreeContext
) -> Decomposition | None:
    """`gap` is for all the blocks together. None if the time runs out."""
    clock = context.clock
    shrunk = reduce(PresolvedGraph.unchanged(incumbent.form.as_graph()), clock)
    graph = shrunk.graph
    blocks = [] if clock.expired else split(graph)
    point = np.ones(graph.size) if incumbent.point is None else np.sign(incumbent.point[shrunk.kept])
    vectors = relaxed.vectors[shrunk.kept].astype(float)
    gap = max(gap - graph.error, 0) / max(len(blocks), 1)
    left_by_root = (relaxed.bound - incumbent.value) / (graph.abs_sum or 1)
    rng = np.random.default_rng(context.options.seed)
    parts = [_BlockPart(block, point, vectors, gap, left_by_root, plan, rng) for block in blocks if not clock.expired]

    def postsolve(points: list[Array]) -> Array:
        products = np.empty(len(graph.weights))
        for block, own in zip(blocks, points, strict=True):
            products[block.edges] = block.graph.products(own)
        return shrunk.postsolve(glued(graph, products))

    return None if clock.expired else Decomposition(parts, [graph.constant, graph.error], postsolve)


class _BlockPart(Part):
    """`left_by_root` is the gap of (R) on the whole, as a share of its weights."""

    def __init__(
        self,
        block: Block,
        point: Array,
        vectors: Array,
        gap: float,
        left_by_root: float,
        plan: NodePlan,
        rng: np.random.Generator,
    ) -> None:
        unit = math.ldexp(1.0, min(math.frexp(np.abs(block.graph.weights).max())[1], 0))
        graph = self._graph = replace(block.graph, weights=block.graph.weights / unit)
        form = Form.of_graph(graph)
        self._cycles = GraphProcessor(form, Goal.on(form, 0.0, min(gap / unit, 4 * graph.abs_sum), 0.0), plan)
        super().__init__(self._cycles, Node(edge_bound(graph), NO_DECISIONS), point[block.vertices], unit)
        self._vectors, self._root_gap, self._rng = vectors[block.vertices], left_by_root * graph.abs_sum, rng
        self._excluded = NO_POINTS  # a bound on the points that the tree's root leaves out
        self._left = self._cycles.cold_start.shrunk  # the points that it keeps

    def accept(self, bound: Bound) -> None:
        super().accept(max(bound, self._excluded))

    def prepare(self, context: TreeContext, show: Callable[[], None]) -> bool:
        """Try the cycle LP. If its bound does not beat that of (R) by enough, the tree is on (R)."""

        def report(bound: Bound) -> None:
            self.accept(bound)
            show()

        cycles, graph, clock = self._cycles, self._graph, context.clock
        if _EDGE_WORK * len(graph.weights) > context.work:
            return False
        cutting = Cutting(cycles, cycles.cold_start, self.incumbent, self._rng, clock)
        enough = self.incumbent.value + share_to_beat(graph.size) * self._root_gap
        elimination = self._elimination_plan(context) if graph.size >= _PLANNED_SIZE else None
        work = min(context.work, math.inf if elimination is None else _trial_work(elimination))
        run_cycle_lp(cutting, horizon_of(graph), report, enough, work)
        is_weak = not cutting.finished and cutting.bound > enough and cutting.work < work
        if is_weak and _ROOT_WORK * graph.size**3 < context.work:
            semidefinite = SemidefiniteProcessor(cycles.form, cycles.goal, cycles.plan)
            self.processor, self.root = semidefinite, semidefinite.root(self.bound, self._vectors)
            context.work -= cutting.work
            return True
        run_cycle_lp(cutting, _ROOT_PATIENCE * horizon_of(graph), report, work=work)
        context.work -= cutting.work
        self._excluded, self._left = cutting.excluded, cutting.shrunk
        self.accept(cutting.bound)
        self.root = Node(cutting.bound, NO_DECISIONS, cutting.start)
        return not cutting.finished

    def search(self, context: TreeContext, show: Show) -> TreeReport:
        """By a tree, or by elimination if the graph is narrow and there is time for that."""
        report = TreeReport(self.bound)
        root_work = 0.0 if self.processor is self._cycles else _ROOT_WORK * self._graph.size**3
        if (plan := self._elimination_plan(context)) is None:
            return super().search(context, show)
        context.work -= plan.work
        if _trial_work(plan) > root_work:
            trial = replace(context, work=_trial_work(plan), is_optional=False)
            report = super().search(trial, show)
            context.nodes = trial.nodes
            if report.stop or not report.waiting:
                return report
        with closing(Team(context.options.workers)) as team:
            elimination = Elimination(plan, team, context.clock)
            if (bound := eliminate(elimination)) is not None:
                report = replace(report, bound=min(report.bound, bound), waiting=0)
                show(report)
                is_open = not self.processor.goal.closed(bound, self.incumbent.value)
                if is_open and (spins := elimination.point()) is not None:
                    self.incumbent.offer(self._left.postsolve(spins))
        return report

    def _elimination_plan(self, context: TreeContext) -> EliminationPlan | None:
        """None unless it can be done in time."""
        clock = context.clock
        plan = EliminationPlan.of(self._left.graph, clock) if eliminate.name in self._cycles.plan.relaxations else None
        return None if plan is None or plan.work > min(_NANOSECONDS * clock.remaining, context.work) else plan


def _trial_work(plan: EliminationPlan) -> float:
    return 0.0 if plan.work <= _QUICK_WORK else _TRIAL_SHARE * plan.work

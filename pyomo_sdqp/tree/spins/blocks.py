"""The proof for a sparse graph: reduce it, and give each remaining block the relaxation that suits it, and a tree."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ...model.graph import Graph
from ...options import Options
from ...paper.form import Form
from ...paper.points import Incumbent
from ...presolve.graph.blocks import Block, glued, split
from ...presolve.graph.chain import reduce
from ...presolve.graph.shrunk import PresolvedGraph
from ...relaxations.node_plan import NodePlan
from ...relaxations.sdp import Relaxed
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.threads import Team
from ..decomposition import Show
from ..goal import Goal
from ..node import Node, NodeProcessor
from ..queue import Limits, Tree, TreeReport
from .cycle_loop import Cutting
from .cycle_node import NO_DECISIONS, GraphProcessor, horizon_of
from .elimination import Elimination, EliminationPlan
from .semidefinite_node import SemidefiniteProcessor
from .structure import share_to_beat

_ROOT_PATIENCE = 10  # times a node's horizon
_SHOWN_SHARE = 0.01  # of the edges: smaller blocks don't each pay for a pass over the whole
_QUICK_WORK = 5e8  # rough nanoseconds: an elimination this short starts at once
_TRIAL_SHARE = 0.15  # of a longer one's work, which the LP and then the tree get first
_ROOT_WORK = 100.0  # for each cubed vertex: a root on (R), which can't be cut short
_PLANNED_SIZE = 500  # on a smaller block the LP is quick, and often quicker than looking for an order
_NANOSECONDS = 1e9


eliminate = component("relaxation", "elimination")(Elimination.bound)


def _timely_plan(graph: Graph, clock: Clock) -> EliminationPlan | None:
    plan = EliminationPlan.of(graph, clock) if eliminate.enabled else None
    return None if plan is None or plan.work > _NANOSECONDS * clock.remaining else plan


def _trial_work(plan: EliminationPlan) -> float:
    return 0.0 if plan.work <= _QUICK_WORK else _TRIAL_SHARE * plan.work


def _work_before_elimination(graph: Graph, clock: Clock) -> float:
    plan = _timely_plan(graph, clock) if graph.size >= _PLANNED_SIZE else None
    return math.inf if plan is None else _trial_work(plan)


class _Part:
    """A block, as a problem of its own. Its values are in its own `unit`, a power of two near its largest weight."""

    def __init__(self, block: Block, point: Array, slack: float, plan: NodePlan) -> None:
        self.block = block
        self.unit = math.ldexp(1.0, min(math.frexp(np.abs(block.graph.weights).max())[1], 0))
        self.graph = replace(block.graph, weights=block.graph.weights / self.unit)
        form = Form.of_graph(self.graph)
        self.processor = GraphProcessor(
            form, Goal.on(form, 0.0, min(slack / self.unit, 4 * self.graph.gross), 0.0), plan
        )
        self.incumbent = Incumbent(form)
        self.incumbent.adopt(point[block.vertices])
        self.bound = self.graph.ceiling
        self.excluded = -math.inf  # a bound on the points that the tree's root leaves out
        self._left = self.processor.cold_start.shrunk  # the points that it keeps

    def accept(self, bound: float) -> None:
        self.bound = min(self.bound, max(bound, self.excluded))

    def rooted(
        self, gap: float, vectors: Array, rng: np.random.Generator, clock: Clock, show: Callable[[], None]
    ) -> tuple[NodeProcessor, Node] | None:
        """What is left to search after the cycle LP's trial. `gap` is about what (R) leaves of this block."""

        def report(bound: float) -> None:
            self.accept(bound)
            show()

        processor, graph = self.processor, self.graph
        cutting = Cutting(processor, processor.cold_start, self.incumbent, rng, clock)
        enough = self.incumbent.value + share_to_beat(graph.size) * gap
        work = _work_before_elimination(graph, clock)
        cutting.run(horizon_of(graph), report, enough, work)
        if not cutting.finished and cutting.bound > enough and cutting.work < work:
            other = SemidefiniteProcessor(processor.form, processor.goal, processor.plan)
            return other, other.root(self.bound, vectors[self.block.vertices])
        cutting.run(_ROOT_PATIENCE * horizon_of(graph), report, work=work)
        self.excluded = cutting.excluded
        self._left = cutting.shrunk
        self.accept(cutting.bound)
        return None if cutting.finished else (processor, Node(cutting.bound, NO_DECISIONS, cutting.start))

    def search(
        self, processor: NodeProcessor, root: Node, options: Options, limits: Limits, clock: Clock, show: Show
    ) -> TreeReport:
        """By a tree, or by elimination if the graph is narrow and there is time for that."""
        if (plan := _timely_plan(self._left.graph, clock)) is None:
            return Tree(processor, root, self.incumbent, options, limits, clock).search(show)
        report = TreeReport(self.bound)
        root_work = 0.0 if processor is self.processor else _ROOT_WORK * self.graph.size**3
        if _trial_work(plan) > root_work:
            trial = Limits(limits.nodes, _trial_work(plan))
            report = Tree(processor, root, self.incumbent, options, trial, clock).search(show)
            limits.nodes = trial.nodes
            if report.stop or not report.waiting:
                return report
        with closing(Team(options.workers)) as team:
            elimination = Elimination(plan, team, clock)
            if (bound := eliminate(elimination)) is not None:
                report = replace(report, bound=min(report.bound, bound), waiting=0)
                show(report)
                if (
                    not self.processor.goal.closed(bound, self.incumbent.value)
                    and (spins := elimination.point()) is not None
                ):
                    self.incumbent.offer(self._left.postsolve(spins))
        return report


class _Whole:
    """Puts the parts' points and bounds together."""

    def __init__(
        self, shrunk: PresolvedGraph, parts: list[_Part], incumbent: Incumbent, bound: float, show: Show
    ) -> None:
        self.report = TreeReport(bound, nodes=1)
        self._shrunk = shrunk
        self._parts = parts
        self._incumbent = incumbent
        self._show = show
        self._values: list[float] | None = None

    def update(self, changed: _Part | None = None) -> None:
        graph, parts = self._shrunk.graph, self._parts
        if changed is not None and len(changed.block.edges) < _SHOWN_SHARE * len(graph.weights):
            return
        values = [part.incumbent.value for part in parts]
        if values != self._values:
            self._values = values
            self._incumbent.adopt(self._point())
        bounds = [part.unit * part.processor.goal.reported(part.bound, part.incumbent.value) for part in parts]
        self.report.bound = min(self.report.bound, graph.widened(math.fsum(bounds), math.fsum(map(abs, bounds))))
        self._show(self.report)

    def _point(self) -> Array:
        graph = self._shrunk.graph
        products = np.empty(len(graph.weights))
        for part in self._parts:
            assert part.incumbent.point is not None
            products[part.block.edges] = part.graph.products(part.incumbent.point)
        return self._shrunk.postsolve(glued(graph, products))


def prove_on_graph(
    incumbent: Incumbent,
    goal: Goal,
    relaxed: Relaxed,
    plan: NodePlan,
    options: Options,
    limits: Limits,
    clock: Clock,
    show: Show,
) -> TreeReport:
    bound = relaxed.bound.value
    if limits.nodes < 1:
        return TreeReport(bound, stop="node_limit")
    shrunk = reduce(PresolvedGraph.unchanged(incumbent.form.as_graph()), clock)
    graph = shrunk.graph
    blocks = [] if clock.expired else split(graph)
    point = np.ones(graph.size) if incumbent.point is None else np.sign(incumbent.point[shrunk.kept])
    value = incumbent.value
    least = 0.0 if value < 0 < bound else min(abs(value), abs(bound))
    slack = max(0.9 * goal.slack(least) - goal.error - graph.error, 0) / max(len(blocks), 1)
    parts = [_Part(block, point, slack, plan) for block in blocks if not clock.expired]
    if clock.expired:
        return TreeReport(bound)
    whole = _Whole(shrunk, parts, incumbent, bound, show)
    vectors = relaxed.vectors[shrunk.kept].astype(float)
    rng = np.random.default_rng(options.seed)
    searches = []
    for part in parts:
        if clock.expired:
            break
        gap = (bound - value) * part.graph.gross / graph.gross
        if search := part.rooted(gap, vectors, rng, clock, partial(whole.update, part)):
            searches.append((part, *search))
    whole.update()
    total = whole.report
    before = 0
    for k, (part, processor, root) in enumerate(searches):
        if total.stop or clock.expired or goal.closed(total.bound, incumbent.value):
            break

        def merge(
            report: TreeReport, part: _Part = part, before: int = before, later: int = len(searches) - k - 1
        ) -> None:
            part.accept(report.bound)
            total.nodes = max(before + report.nodes, 1)
            total.waiting = report.waiting + later
            total.stop = report.stop
            whole.update(part)

        report = part.search(processor, root, options, limits, clock, merge)
        merge(report)
        total.notes += report.notes
        before += report.nodes
    whole.update()
    return total

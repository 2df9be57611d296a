"""The root of a model with constraints: first points → OBBT → relax and certify → polish."""

import math
from dataclasses import replace

import numpy as np

from ...errors import listing
from ...model.box import Box
from ...relaxations.node_plan import NodePlan
from ...runtime.arrays import Array
from ...tree.bounding.convex import bound_convex
from ...tree.node import Node
from ...tree.queue import Show, Tree, TreeContext, TreeReport
from .. import schedule
from ..presolved import PresolvedModel
from ..reporting import MESSAGES, ROUNDING_MESSAGE
from ..root import RootNode
from ..state import SolveContext, SolveState
from .big_m import without_huge_ms
from .bounding_box import propagated_processor, tightened_by_obbt
from .convex import find_point_late, search_by_highs, strengthened_processor
from .points import first_points, polish_points, refine_point, warm_start
from .relaxation import look_for_ray_from_incumbent, relax_root


class ModelRoot(RootNode):
    def __init__(self, presolved: PresolvedModel, context: SolveContext) -> None:
        self.presolved = presolved
        self.context = context
        self.processor = propagated_processor(presolved, context)
        self.state = SolveState(presolved, self.processor.goal, context.progress)
        self.size = self.processor.model.size
        self._follow(schedule.plan_for_model(self.processor, context.options))

    def _follow(self, plan: schedule.Plan) -> None:
        self.plan, self.processor.plan = plan, plan.nodes

    def solve(self, start: Array | None) -> bool:
        state, context = self.state, self.context
        stage = context.progress.stage
        with stage("rounding"):
            warm_start(self.processor, start, state, context)
            self.processor = without_huge_ms(self.processor, state, context)
        if self.plan.relaxes_first and self._ends_at_convex_relaxation():
            return True
        with stage("rounding"):
            is_searched = self.plan.searches_by_highs and search_by_highs(self.processor, state, context)
            if not is_searched:
                first_points(self.processor, state, context)
        with stage("presolve"):
            self.processor = tightened_by_obbt(self.processor, state, context)
        with stage("relaxation"):
            self.processor = strengthened_processor(self.processor, state, context)
        self._relax(self.plan.root)
        before = state.incumbent.point
        with stage("polish"):
            if not is_searched and polish_points(self.processor, self.plan, self._relaxation.guides, state, context):
                self.stop = "time_limit"
        if self.bound == math.inf and state.incumbent.point is not before and not context.clock.expired:
            self._relax(self.plan.root)  # a ray may start from the better point
        return True

    def _relax(self, plan: NodePlan) -> None:
        with self.context.progress.stage("relaxation"):
            found = self._relaxation = relax_root(self.processor, plan, self.plan.proves, self.state, self.context)
        self.bound, self.engine, self.stop = found.node.bound, found.engine, "time_limit" * found.is_late
        if plan is self.plan.root and found.leader:
            self._follow(schedule.plan_for_model(self.processor, self.context.options, found.leader))

    def _ends_at_convex_relaxation(self) -> bool:
        """It does if the gap closes, or if its time runs out, since a second try would have less."""
        progress, plan = self.context.progress, self.plan.root
        self._relax(replace(plan, relaxations=tuple(set(plan.relaxations) & {bound_convex.name})))
        if self.state.closed:
            return True
        if self.processor.convex.ran_out_of_memory:
            progress.notes.append("Clarabel ran out of memory on the convex relaxation")
        if not self.stop or (self.plan.searches_by_highs and not self.context.clock.expired):
            return False
        with progress.stage("rounding"):
            find_point_late(self.processor, self._relaxation.guides, self.state, self.context)
        return True

    def prepare_tree(self) -> bool:
        """With new variables to branch on. A tree may also find a first point."""
        if not (self.plan.proves or (self.context.options.prove == "auto" and self.state.incumbent.point is None)):
            return False
        self._tree_processor, self._point_before_tree = self.processor.extended(), self.state.incumbent.point
        return True

    def search(self, context: TreeContext, show: Show) -> TreeReport:
        processor, found, incumbent = self._tree_processor, self._relaxation, self.state.incumbent
        if processor.unextended is not None:
            node = Node(found.node.bound, Box(processor.model.lower, processor.model.upper))
            return Tree(processor, node, incumbent, context).search(show)
        if incumbent.point is None:
            context.work = max(context.work, schedule.TREE_WORK_ON_MODELS)
        return Tree(processor, found.node, incumbent, context, found.history, found.left_out).search(show)

    def after_tree(self) -> None:
        refine_point(self.processor, self.plan, self.state, self.context)
        if self.state.bound == math.inf and self.state.incumbent.point is not self._point_before_tree:
            look_for_ray_from_incumbent(self.processor, self.state, self.context)

    def why_open(self, status: str) -> tuple[str, list[str]]:
        state, model = self.state, self.processor.model
        unbounded = np.flatnonzero(np.isinf(model.upper - model.lower))
        if state.reported_bound == math.inf and len(unbounded) and status in ("feasible", "unknown"):
            advice = (
                "the relaxation is unbounded, and the model could not be shown bounded or unbounded, as when a "
                "direction is flat but for the rounding of the data: give bounds to "
                f"{listing(self.presolved.names(unbounded))}, or write a fit as a sum of squares"
            )
            return MESSAGES[status].partition(";")[0], [advice]
        if status != "feasible":
            return "", []
        goal = state.goal.among(model.sizes.at(np.abs(state.incumbent.point)))
        if goal.blames_rounding(state.reported_bound, state.incumbent.value):
            return ROUNDING_MESSAGE, []
        if schedule.is_convex(self.processor) and bound_convex.enabled:
            return (
                "the gap is open: the model is convex, but no nearer bound could be verified. Tighten wide bounds",
                [],
            )
        return "", []

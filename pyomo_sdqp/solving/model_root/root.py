"""The root of a model with constraints: first points → OBBT → relax and certify → polish."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...cuts.mip.rounds import root_cuts, with_cuts
from ...errors import listing
from ...model.box import Box
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...tree.bounding.convex import bound_convex
from ...tree.node import Node
from ...tree.queue import Limits, Tree, TreeReport
from ..presolved import PresolvedModel
from ..reporting import MESSAGES, ROUNDING_MESSAGE
from ..root import RootNode
from ..schedule import Plan
from ..state import SolveContext, SolveState
from . import schedule
from .big_m import without_huge_ms
from .bounding_box import propagated_processor, tightened_by_obbt
from .convex import bound_by_lp, convex_root, search_by_highs, strengthened_processor
from .points import first_points, polish_points, refine_point, warm_start
from .relaxation import ModelRelaxation, relax_root

_CUTTING_SHARE = 0.4  # of the time that is left


class ModelRoot(RootNode):
    auto_prove_work = 4e9

    def __init__(self, presolved: PresolvedModel, context: SolveContext) -> None:
        self.presolved = presolved
        self.context = context
        self.processor = propagated_processor(presolved, context)
        self.state = SolveState(presolved, self.processor.goal, context.progress)
        self.size = self.processor.model.size

    @property
    def _needs_presolve(self) -> bool:
        """Was presolve skipped for a model that is not convex after all?"""
        return self.presolved.convex_only and not schedule.is_convex(self.processor)

    def plan(self) -> Plan | None:
        if self._needs_presolve:
            return None
        return schedule.plan_for_model(self.presolved, self.processor, self.context.options)

    def solve(self, start: Array | None) -> bool:
        processor, state, context = self.processor, self.state, self.context
        if self._needs_presolve:
            return False
        with context.progress.stage("rounding"):
            warm_start(processor, start, state, context)
        relaxation = convex_root(processor, state, context) if self.presolved.convex_only else self._stages()
        if relaxation is None:
            return False
        self._relaxation, self.processor = relaxation, relaxation.processor
        self.bound, self.engine, self.stop = relaxation.bound, relaxation.engine, relaxation.stop
        return True

    def _stages(self) -> ModelRelaxation:
        state, context = self.state, self.context
        stage = context.progress.stage
        with stage("rounding"):
            processor = without_huge_ms(self.processor, state, context)
        is_mip = schedule.suits_highs(processor.model)
        with stage("relaxation"):
            if is_mip and (relaxation := bound_by_lp(processor, state, context)) is not None:
                return relaxation
        with stage("rounding"):
            searched = is_mip and search_by_highs(processor, state, context)
        relaxes_first = state.bound.value == math.inf if is_mip else schedule.is_convex(processor)
        if relaxes_first and (relaxation := convex_root(processor, state, context)) is not None:
            return relaxation
        if not searched:
            with stage("rounding"):
                first_points(processor, state, context)
        with stage("presolve"):
            processor = tightened_by_obbt(processor, state, context)
        with stage("relaxation"):
            relaxation = relax_root(strengthened_processor(processor, state, context), state, context)
        before = state.incumbent.point
        if not searched:
            with stage("polish"):
                relaxation = polish_points(relaxation, state, context)
        if relaxation.bound == math.inf and state.incumbent.point is not before and not context.clock.expired:
            with stage("relaxation"):  # a ray may start from the better point
                relaxation = relax_root(relaxation.processor, state, context)
        return relaxation

    def wants_tree(self) -> bool:
        return schedule.proves_by_default(self.processor) or self.state.incumbent.point is None

    def prepare_tree(self) -> None:
        """Gomory cuts for a linear model, and new variables to branch on."""
        processor = self.processor
        model = processor.model
        if (
            schedule.takes_gomory_cuts(processor)
            and not (box := processor.propagator.tighten(model.lower, model.upper)).empty
        ):
            cutoff = processor.cutoff(self.state.incumbent.value)
            cuts = root_cuts(model.within(box.lower, box.upper), cutoff, self.context.clock.share(_CUTTING_SHARE))
            root_cuts.count(cuts=0 if cuts is None else len(cuts))
            processor = processor if cuts is None else replace(processor, strengthened=with_cuts(model, cuts))
        self._tree_processor = processor.extended()

    def search(self, limits: Limits, clock: Clock, show: Callable[[TreeReport], None]) -> TreeReport:
        processor, node = self._tree_processor, self._relaxation.node
        if processor.unextended is not None:
            node = Node(node.bound, Box(processor.model.lower, processor.model.upper))
        return Tree(processor, node, self.state.incumbent, self.context.options, limits, clock).search(show)

    def after_tree(self) -> None:
        refine_point(self.processor, self.state, self.context)

    def why_open(self, status: str) -> tuple[str, list[str]]:
        state, model = self.state, self.processor.model
        unbounded = np.flatnonzero(np.isinf(model.upper - model.lower))
        if state.reported_bound == math.inf and len(unbounded) and status in ("feasible", "unknown"):
            advice = (
                "the model could not be shown bounded or unbounded, as when a direction is flat but for the rounding "
                f"of the data: give bounds to {listing(self.presolved.names(unbounded))}"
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

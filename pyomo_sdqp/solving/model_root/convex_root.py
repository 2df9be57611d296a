"""The root of a model that skipped presolve: one convex relaxation, and nothing that a search would need."""

from functools import cached_property

from ...model.box import Box
from ...relaxations.node_plan import NodePlan
from ...relaxations.workspace import Workspace
from ...result import number
from ...runtime.arrays import Array
from ...tree.bounding.convex import bound_convex
from ...tree.goal import model_goal
from ...tree.model_node import ModelProcessor
from ...tree.node import Node
from .. import schedule
from ..presolved import PresolvedModel
from ..state import SolveContext, SolveState
from .bounding_box import propagated_processor
from .convex import find_point_late
from .points import warm_start
from .relaxation import SOLVING_SHARE
from .root import ModelRoot


class ConvexRoot(ModelRoot):
    def __init__(self, presolved: PresolvedModel, context: SolveContext) -> None:
        self.presolved, self.context = presolved, context
        model = presolved.canonical.model
        if not model.is_bounded:
            self.processor = propagated_processor(presolved, context)
        else:
            goal = model_goal(presolved.problem, model, context.options, presolved.exact.interval_bound)
            self.processor = ModelProcessor(model, goal)
        self.processor.plan = NodePlan(polish=context.options.polish)
        self.state = SolveState(presolved, self.processor.goal, context.progress)
        self.size = model.size

    @property
    def applies(self) -> bool:
        return bound_convex.enabled and schedule.is_convex(self.processor)

    @cached_property
    def plan(self) -> schedule.Plan:  # type: ignore[override]
        """Only to be shown."""
        return schedule.plan_for_model(self.processor, self.context.options)

    def solve(self, start: Array | None) -> bool:
        """It ends here if the gap closes, or if its time runs out, since a second try would have less."""
        processor, state, context = self.processor, self.state, self.context
        model, progress = processor.model, context.progress
        with progress.stage("rounding"):
            warm_start(processor, start, state, context)
        node, clock = Node(state.bound, Box(model.lower, model.upper)), context.clock.share(SOLVING_SHARE)
        with progress.stage("relaxation"), Workspace(processor.new_history()).opened():
            found = bound_convex(processor.node_context(node, state.incumbent, context.rng, clock, lambda _: None))
        if state.incumbent.point is None and found.bound <= processor.floor:
            raise self.presolved.contradiction(found.rows)
        state.accept(found.bound)
        self.bound, self.engine = found.bound, found.engine
        progress.line(f"relaxation bound {number(self.presolved.to_user(found.bound))}, engine {found.engine}")
        if state.closed or not clock.expired:
            return state.closed
        self.stop = "time_limit"
        with progress.stage("rounding"):
            find_point_late(processor, () if found.x is None else (found.x,), state, context)
        return True

    def prepare_tree(self) -> bool:
        return False

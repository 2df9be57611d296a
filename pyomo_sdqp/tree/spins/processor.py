"""The form and the caches that all the nodes of its tree share."""

from dataclasses import dataclass
from functools import cached_property

from ...heuristics.spins.annealing import Annealer
from ...paper.form import Form
from ...paper.points import Incumbent, PointRepair
from ...paper.relaxation import relaxation_of
from ...paper.subproblem import constraint_rows
from ...relaxations.node_plan import NodePlan
from ...verify.sdp.program import Rows, floor_of
from ..goal import Goal
from ..node import NodeProcessor


@dataclass(frozen=True)
class FormProcessor(NodeProcessor):
    form: Form
    goal: Goal
    plan: NodePlan

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        form = self.form  # without its cached matrices
        return type(self), (
            Form(form.q, form.constant, form.squares, form.pairs, form.anchor, form.error, form.trace),
            self.goal,
            self.plan,
        )

    @cached_property
    def rows(self) -> Rows:
        return constraint_rows(self.form)

    @cached_property
    def point_repair(self) -> PointRepair:
        return PointRepair(self.form)

    @cached_property
    def annealer(self) -> Annealer:
        return Annealer(self.form.couplings)

    @cached_property
    def floor(self) -> float:
        return floor_of(relaxation_of(self.form))

    def new_incumbent(self) -> Incumbent:
        return Incumbent(self.form)

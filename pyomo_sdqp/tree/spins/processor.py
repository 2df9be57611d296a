"""The form on spins, and the caches that all the nodes of its tree share."""

from dataclasses import dataclass, replace
from functools import cached_property

from ...heuristics.spins.annealing import Annealer
from ...paper.form import Form
from ...paper.points import Incumbent
from ...paper.relaxation import relaxation_of
from ...relaxations.node_plan import NodePlan
from ...verify.sdp.program import Sdp, floor_of
from ..goal import Goal
from ..node import NodeProcessor


@dataclass(frozen=True)
class SpinProcessor(NodeProcessor):
    form: Form
    goal: Goal
    plan: NodePlan

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (replace(self.form), self.goal, self.plan)  # without the cached matrices

    @cached_property
    def sdp(self) -> Sdp:
        return relaxation_of(self.form)

    @cached_property
    def annealer(self) -> Annealer:
        return Annealer(self.form.couplings)

    @cached_property
    def floor(self) -> float:
        return floor_of(self.sdp)

    def new_incumbent(self) -> Incumbent:
        return Incumbent(self.form)

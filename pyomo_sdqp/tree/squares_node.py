"""A node of the paper's class where some magnitudes vary. It is a model's node, with the paper's own rounding."""

from dataclasses import replace

import numpy as np

from ..heuristics.magnitudes.ascent import ascend
from ..heuristics.magnitudes.coordinates import coordinate_search
from ..model.box import Box
from ..paper.as_model import model_of
from ..paper.form import Form
from ..paper.points import Incumbent, PointRepair
from ..relaxations.node_plan import NodePlan
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.bound import Bound
from .goal import Goal
from .model_node import ModelProcessor
from .node import Best, Node

_ASCENT_DEPTH = 6  # nodes this near the root get an ascent from every rounded point, if F has rows


class SquaresProcessor(ModelProcessor):
    def __init__(self, form: Form, goal: Goal, plan: NodePlan) -> None:
        super().__init__(model_of(form), goal, plan)
        self.form, self._repair = form, PointRepair(form)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return SquaresProcessor, (replace(self.form), self.goal, self.plan)  # without the cached matrices

    def root(self, bound: Bound) -> Node:
        return Node(bound, Box(self.model.lower, self.model.upper))

    def new_incumbent(self) -> Incumbent:
        return Incumbent(self.form)

    def offer(self, x: Array, incumbent: Best) -> None:
        incumbent.offer(self._repair.make_feasible(x))

    def round_near(self, x: Array, incumbent: Best, depth: int, rng: np.random.Generator, clock: Clock) -> float:
        repair, squares, polish = self._repair, self.form.squares, self.plan.polish
        work = 2e6 if squares.has_rows else 3e5
        y = repair.make_feasible(x, zero_conflicts=True, clock=clock if incumbent.point is None else None)
        if y is None:
            return work
        y = coordinate_search(repair, y, 0, 0.0, rng, clock) if polish else y
        if (incumbent.offer(y) or (depth < _ASCENT_DEPTH and squares.has_rows)) and polish:
            incumbent.offer(ascend(repair, y, clock))
            work += 3e7 if squares.convex else 5e6
        return work

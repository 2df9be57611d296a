"""The root in the paper's class: relax and certify → round → polish → tighten, and what its theorems guarantee."""

from typing import Any

import numpy as np

from ...paper.hyperplanes import expected_value
from ...paper.theorems import RATIOS
from ...runtime.arrays import Array, squared_norms
from ...tree.paper_class import prove_form
from ...tree.queue import Show, TreeContext, TreeReport
from .. import schedule
from ..presolved import PresolvedForm
from ..reporting import ROUNDING_MESSAGE
from ..root import RootNode
from ..state import SolveContext, SolveState
from .points import Samples, meets, polish_points, round_root, warm_start
from .relaxation import relax_root
from .tightening import tighten


class PaperRoot(RootNode):
    def __init__(self, presolved: PresolvedForm, context: SolveContext) -> None:
        self.presolved = presolved
        self.context = context
        self.state = SolveState(presolved, presolved.goal(context.options), context.progress)
        self.size = presolved.form.size
        self.plan = schedule.plan_for_form(
            presolved.form, presolved.guarantee.signs is not None, context.options, context.clock
        )

    def solve(self, start: Array | None) -> bool:
        presolved, state, context = self.presolved, self.state, self.context
        stage = context.progress.stage
        warm_start(presolved, start, state, context)
        with stage("relaxation"):
            relaxation = relax_root(presolved, state, context)
        with stage("rounding"):
            samples = round_root(presolved, relaxation, Samples(), state, context)
        with stage("polish"):
            relaxation = polish_points(presolved, relaxation, samples, state, context)
        with stage("relaxation"):
            self._relaxation, self._samples = tighten(presolved, relaxation, samples, state, context)
        self._relaxed, self.stop = self._relaxation.relaxed, self._relaxation.stop
        self.engine = self._relaxed.engine
        self.bound = self._relaxed.bound + presolved.form.error
        return True

    def search(self, context: TreeContext, show: Show) -> TreeReport:
        return prove_form(self.state.incumbent, self.state.goal, self._relaxed, self.plan.nodes, context, show)

    def why_open(self, status: str) -> tuple[str, list[str]]:
        state = self.state
        if status != "feasible":
            return "", []
        value = max(state.incumbent.value, state.unscaled.value)
        if state.goal.among(self.presolved.form.abs_sum).blames_rounding(state.reported_bound, value):
            return ROUNDING_MESSAGE, []
        is_rough = bool(self._relaxation.rough)
        return "", ["the relaxation did not reach the tolerance, so the bound is true but may be loose"] * is_rough

    def result_fields(self, status: str) -> dict[str, Any]:
        presolved, guarantee = self.presolved, self._guarantee(status)
        return {
            "guarantee": guarantee,
            "ratio": RATIOS[guarantee],
            "expected_objective": presolved.to_user(expected_value(presolved.form, self._relaxed.vectors)),
            "rounded_objective": presolved.if_finite(self._samples.best),
            "sample_objectives": presolved.to_user(1.0) * self._samples.values,
        }

    def _guarantee(self, status: str) -> str:
        presolved, state = self.presolved, self.state
        closed_at_root = state.goal.closed(self._relaxed.bound, state.incumbent.value)
        name = presolved.guarantee.after_solving(self._relaxation.squares(presolved.form), closed_at_root)
        held = meets(name, presolved, self._relaxation, state)
        return name if held and (name != "exact" or status == "optimal") else "none"

    def lifted_vectors(self) -> Array | None:
        if self.presolved.exact is not None:
            return None
        vectors = self._relaxed.vectors.astype(float)
        lengths, wanted = np.sqrt(squared_norms(vectors)), np.sqrt(self._relaxation.squares(self.presolved.form))
        stretch = np.divide(wanted, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        return self.presolved.reduced.postsolve(vectors * stretch[:, None])

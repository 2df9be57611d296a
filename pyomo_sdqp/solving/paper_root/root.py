"""The root in the paper's class: relax and certify → round → polish → tighten, and what its theorems guarantee."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...heuristics.magnitudes.ascent import ascend
from ...heuristics.magnitudes.coordinates import coordinate_search
from ...heuristics.magnitudes.polish import polish
from ...heuristics.spins.penalty_detection import has_penalties
from ...paper.hyperplanes import expected_value, round_vectors
from ...paper.theorems import RATIOS
from ...result import number
from ...runtime.arrays import Array, squared_norms
from ...runtime.components import component
from ...tree.paper_class import prove_form
from ...tree.queue import Show, TreeContext, TreeReport
from ..presolved import PresolvedForm
from ..reporting import ROUNDING_MESSAGE
from ..root import RootNode
from ..schedule import plan_for_form
from ..state import SolveContext, SolveState
from .relaxation import RootRelaxation

_MOST_DRAWS = 200
_MANY_VARIABLES = 5000  # past this, fewer hyperplanes are drawn
_EARLY_END = 0.5  # a timed search that leaves this share of its time had nothing more to do
_MOST_REFINEMENTS = 4
_STIFF_ORDER = 300

_round_vectors = component("heuristic", "hyperplane_rounding", required=True)(round_vectors)


class PaperRoot(RootNode):
    def __init__(self, presolved: PresolvedForm, context: SolveContext) -> None:
        self.presolved, self.form, self.context = presolved, presolved.form, context
        self.state = SolveState(presolved, presolved.goal(context.options), context.progress)
        self.size = self.form.size
        self.plan = plan_for_form(self.form, presolved.guarantee.signs is not None, context.options, context.clock)
        self._samples = np.empty(0)  # the value of every hyperplane's point
        self._best_rounded = -math.inf
        self._starts: list[Array] = []  # the best points of the last draw

    def solve(self, start: Array | None) -> bool:
        stage = self.context.progress.stage
        if start is not None:
            self._warm_start(start)
        with stage("relaxation"):
            self._relaxation = RootRelaxation(self.presolved, self.state, self.context)
            self.stop = "time_limit" * self._relaxation.is_late
        with stage("rounding"):
            self._round()
        if self.plan.searches_after_tree:
            with stage("prove"):
                self.prove()
            self.plan = replace(self.plan, proves=False)
        with stage("polish"):
            if self.plan.root.polish and self._is_worth_polishing:
                self._polish()
        with stage("relaxation"):
            self._tighten()
        self.engine, self.bound = self._relaxation.relaxed.engine, self._relaxation.relaxed.bound + self.form.error
        return True

    def _warm_start(self, x: Array) -> None:
        presolved, context = self.presolved, self.context
        y = presolved.point_repair.make_feasible(presolved.reduced.carry(presolved.lifted.carry(x)))
        if y is not None and self.form.separable and not self.form.all_spins:  # presolve moved some to an end
            y = coordinate_search(presolved.point_repair, y, 0, 0.0, context.rng, context.clock)
        self.state.incumbent.offer(y)
        context.progress.line(f"warm start, made feasible: {number(self.state.shown_value)}")

    def _round(self) -> None:
        """Add to the samples, and go on until one reaches the guaranteed ratio."""
        presolved, context, relaxed = self.presolved, self.context, self._relaxation.relaxed
        count = context.options.samples or (64 if self.size <= _MANY_VARIABLES else 32)
        guarantee = presolved.guarantee.after_solving(self._relaxation.squares, False)
        wanted = (RATIOS[guarantee] or 0) * relaxed.bound
        for _ in range(_MOST_DRAWS):
            rounded = _round_vectors(presolved.point_repair, relaxed.vectors, count, context.rng, context.clock)
            samples = self._samples = np.append(self._samples, rounded.values)
            if rounded.points:
                self._starts = rounded.points
                self._best_rounded = max(self._best_rounded, self.form.value(rounded.points[0].astype(float)))
                self.state.incumbent.offer(rounded.points[0])
            if guarantee == "exact" or self._meets(guarantee) or context.clock.expired or self.stop:
                break
            if len(samples) >= 30 and wanted > samples.mean() + 5 * samples.std():
                break  # a loose tolerance has put the ratio beyond sampling
        context.progress.line(
            f"rounded {len(samples)} hyperplanes: best {number(presolved.if_finite(self._best_rounded))}"
        )

    def _meets(self, guarantee: str) -> bool:
        """Does the point meet the guarantee: is f(x) ≥ ratio × the relaxation's certified bound?"""
        ratio, error = RATIOS[guarantee], self.form.error
        if ratio is None or self.state.closed:
            return True
        return ratio < 1 and self.state.incumbent.value - error >= ratio * (self._relaxation.relaxed.bound + error)

    @property
    def _has_penalties(self) -> bool:
        point = self.state.incumbent.point
        return self.form.all_spins and point is not None and has_penalties(self.form, point)

    @property
    def _is_worth_polishing(self) -> bool:
        """Penalties can make up nearly all of the value, and then a closed relative gap says little of the rest."""
        state = self.state
        return not state.closed or (state.reported_bound > state.incumbent.value and self._has_penalties)

    def _polish(self) -> None:
        context, incumbent, repair = self.context, self.state.incumbent, self.presolved.point_repair
        proves, timed = context.options.prove is True, context.options.polish_time is not None
        clock, capped = context.polish_clock(0.5 if proves else 0.97)
        span = clock.remaining
        if self._relaxation.would_close:  # no need to search if an ascent reaches the optimum
            incumbent.offer(ascend(repair, incumbent.point, clock))
            self._relaxation.certify_incumbent()
        if self._is_worth_polishing:
            warm = [incumbent.point] if incumbent.point is not None and not self.form.all_spins else []
            polish(repair, warm + self._starts, incumbent, timed, context.rng, context.engine_context.team, clock)
        if capped and not proves and (clock.expired or (timed and clock.remaining < _EARLY_END * span)):
            self.stop = "time_limit"
        context.progress.line(f"local search: best {number(self.state.shown_value)}")

    def _tighten(self) -> None:
        """Solve the relaxation more exactly, where that may close the gap."""
        state, clock, relaxation = self.state, self.context.clock, self._relaxation
        for _ in range(_MOST_REFINEMENTS):
            if state.closed or clock.expired or not relaxation.would_close:
                break
            relaxation.certify_incumbent()
            if state.closed or state.bound <= state.goal.cutoff(state.incumbent.value):
                break
            if self.size > _STIFF_ORDER and self._has_penalties:
                break  # they slow the engines so much that another digit takes minutes, and it seldom closes the gap
            is_accurate = relaxation.refine()
            if not state.closed and not self.form.all_spins:
                self._round()
                if self.plan.root.polish and self._starts:
                    state.incumbent.offer(ascend(self.presolved.point_repair, self._starts[0], clock))
            if not is_accurate:
                break
        if not state.closed and not clock.expired:
            relaxation.certify_by_concavity()

    def search(self, context: TreeContext, show: Show) -> TreeReport:
        return prove_form(
            self.state.incumbent, self.state.goal, self._relaxation.relaxed, self.plan.nodes, context, show
        )

    def why_open(self, status: str) -> tuple[str, list[str]]:
        state = self.state
        if status != "feasible":
            return "", []
        value = max(state.incumbent.value, state.unscaled.value)
        if state.goal.among(self.form.abs_sum).blames_rounding(state.reported_bound, value):
            return ROUNDING_MESSAGE, []
        note = "the relaxation did not reach the tolerance, so the bound is true but may be loose"
        return "", [note] * self._relaxation.is_rough

    def result_fields(self, status: str) -> dict[str, Any]:
        presolved, relaxed = self.presolved, self._relaxation.relaxed
        closed_at_root = self.state.goal.closed(relaxed.bound, self.state.incumbent.value)
        guarantee = presolved.guarantee.after_solving(self._relaxation.squares, closed_at_root)
        if not self._meets(guarantee) or (guarantee == "exact" and status != "optimal"):
            guarantee = "none"
        return {
            "guarantee": guarantee,
            "ratio": RATIOS[guarantee],
            "expected_objective": presolved.to_user(expected_value(self.form, relaxed.vectors)),
            "rounded_objective": presolved.if_finite(self._best_rounded),
            "sample_objectives": presolved.to_user(1.0) * self._samples,
        }

    def lifted_vectors(self) -> Array | None:
        if self.presolved.exact is not None:
            return None
        vectors = self._relaxation.relaxed.vectors.astype(float)
        lengths, wanted = np.sqrt(squared_norms(vectors)), np.sqrt(self._relaxation.squares)
        stretch = np.divide(wanted, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
        return self.presolved.reduced.postsolve(vectors * stretch[:, None])

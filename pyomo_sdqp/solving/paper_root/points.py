"""The stages that look for points: the warm start, hyperplanes and local search."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...heuristics.magnitudes.ascent import ascend
from ...heuristics.magnitudes.coordinates import coordinate_search
from ...heuristics.magnitudes.polish import polish
from ...heuristics.spins.penalty_detection import has_penalties
from ...paper.hyperplanes import round_vectors
from ...paper.theorems import RATIOS
from ...result import number
from ...runtime.arrays import Array
from ...runtime.components import component
from ..presolved import PresolvedForm
from ..state import SolveContext, SolveState
from .relaxation import PaperRelaxation, certify_incumbent, would_close

_MOST_DRAWS = 200
_EARLY_END = 0.5  # a timed search that leaves this share of its time had nothing more to do
_MANY_VARIABLES = 5000  # past this, fewer hyperplanes are drawn


@dataclass(frozen=True)
class Samples:
    """Every hyperplane's value, the best rounded value, and the best points of the last draw."""

    values: Array = field(default_factory=lambda: np.empty(0))
    best: float = -math.inf
    starts: tuple[Array, ...] = ()


def warm_start(presolved: PresolvedForm, x: Array | None, state: SolveState, context: SolveContext) -> None:
    if x is None:
        return
    y = presolved.point_repair.make_feasible(presolved.reduced.carry(presolved.lifted.carry(x)))
    if y is not None and presolved.form.separable and not presolved.form.all_spins:
        y = coordinate_search(
            presolved.point_repair, y, 0, 0.0, context.rng, context.clock
        )  # presolve moved some to an end
    state.incumbent.offer(y)
    context.progress.line(f"warm start, made feasible: {number(presolved.if_finite(state.incumbent.value))}")


def meets(guarantee: str, presolved: PresolvedForm, root: PaperRelaxation, state: SolveState) -> bool:
    """Does the point meet the guarantee: is f(x) ≥ ratio × the relaxation's certified bound?"""
    ratio = RATIOS[guarantee]
    error = presolved.form.error
    if ratio is None or state.closed:
        return True
    return ratio < 1 and state.incumbent.value - error >= ratio * (root.relaxed.bound + error)


@component("heuristic", "hyperplane_rounding", required=True)
def round_root(
    presolved: PresolvedForm, root: PaperRelaxation, samples: Samples, state: SolveState, context: SolveContext
) -> Samples:
    """Add to the samples, and go on until one reaches the guaranteed ratio."""
    form = presolved.form
    count = context.options.samples or (64 if form.size <= _MANY_VARIABLES else 32)
    guarantee = presolved.guarantee.after_solving(root.squares(form), False)
    wanted = (RATIOS[guarantee] or 0) * root.relaxed.bound
    for _ in range(_MOST_DRAWS):
        rounded = round_vectors(presolved.point_repair, root.relaxed.vectors, count, context.rng, context.clock)
        samples = replace(samples, values=np.append(samples.values, rounded.values))
        if rounded.points:
            best = max(samples.best, form.value(rounded.points[0].astype(float)))
            samples = Samples(samples.values, best, tuple(rounded.points))
            state.incumbent.offer(rounded.points[0])
        if guarantee == "exact" or meets(guarantee, presolved, root, state):
            break
        if context.clock.expired or root.stop:
            break
        if len(samples.values) >= 30 and wanted > samples.values.mean() + 5 * samples.values.std():
            break  # a loose tolerance has put the ratio beyond sampling
    context.progress.line(
        f"rounded {len(samples.values)} hyperplanes: best {number(presolved.if_finite(samples.best))}"
    )
    return samples


def _worth_polishing(presolved: PresolvedForm, state: SolveState) -> bool:
    """Penalties can make up nearly all of the value, and then a closed relative gap says little of the rest."""
    if not state.closed:
        return True
    point = state.incumbent.point
    if point is None or not presolved.form.all_spins or state.reported_bound <= state.incumbent.value:
        return False
    return has_penalties(presolved.form, point)


def polish_points(
    presolved: PresolvedForm, root: PaperRelaxation, samples: Samples, state: SolveState, context: SolveContext
) -> PaperRelaxation:
    """The root comes back changed if the first ascent's point is certified, or if time ran out."""
    options = context.options
    incumbent = state.incumbent
    if not options.polish or not _worth_polishing(presolved, state):
        return root
    clock, capped = context.polish_clock(0.5 if options.prove is True else 0.97)
    timed = options.polish_time is not None
    span = clock.remaining
    if would_close(presolved, state.goal, root, incumbent.value) and incumbent.point is not None:
        incumbent.offer(
            ascend(presolved.point_repair, incumbent.point, clock)
        )  # no need to search if this is the optimum
        root = certify_incumbent(presolved, root, state, context.engine_context)
    if _worth_polishing(presolved, state):
        warm = [incumbent.point] if incumbent.point is not None and not presolved.form.all_spins else []
        polish(
            presolved.point_repair,
            [*warm, *samples.starts],
            incumbent,
            timed,
            context.rng,
            context.engine_context.team,
            clock,
        )
    if capped and options.prove is not True and (clock.expired or (timed and clock.remaining < _EARLY_END * span)):
        root = replace(root, stop="time_limit")
    context.progress.line(f"local search: best {number(presolved.if_finite(incumbent.value))}")
    return root

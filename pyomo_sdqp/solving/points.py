"""The stages that look for points: the warm start, hyperplanes and local search."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..heuristics.magnitudes.ascent import ascend
from ..heuristics.magnitudes.coordinates import coordinate_search
from ..heuristics.magnitudes.polish import polish
from ..heuristics.spins.penalty_detection import walled_in
from ..paper.hyperplanes import round_vectors
from ..paper.theorems import RATIOS
from ..result import number
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from .relaxing import Root, certify_incumbent, would_close
from .state import Means, Prepared, Standing

_MOST_DRAWS = 200
_EARLY_END = 0.5  # a timed search that leaves this share of its time had nothing more to do
_MANY_VARIABLES = 5000  # past this, fewer hyperplanes are drawn


@dataclass(frozen=True)
class Samples:
    """Every hyperplane's value, the best rounded value, and the best points of the last draw."""

    values: Array = field(default_factory=lambda: np.empty(0))
    best: float = -math.inf
    starts: tuple[Array, ...] = ()


def warm_start(prepared: Prepared, x: Array | None, standing: Standing, means: Means) -> None:
    if x is None or not np.isfinite(x).all():
        return
    y = prepared.settler.settle(prepared.reduced.carry(prepared.lifted.carry(x)))
    if y is not None and prepared.form.separable and not prepared.form.all_spins:
        y = coordinate_search(prepared.settler, y, 0, 0.0, means.rng, means.clock)  # presolve moved some to an end
    standing.incumbent.offer(y)
    means.progress.line(f"warm start, made feasible: {number(prepared.if_finite(standing.incumbent.value))}")


def meets(guarantee: str, prepared: Prepared, root: Root, standing: Standing) -> bool:
    """Is f(x) ≥ ratio × the relaxation's certified bound?"""
    ratio = RATIOS[guarantee]
    error = prepared.form.error
    if ratio is None or standing.closed:
        return True
    return ratio < 1 and standing.incumbent.value - error >= ratio * (root.relaxed.bound.value + error)


def round_root(prepared: Prepared, root: Root, samples: Samples, standing: Standing, means: Means) -> Samples:
    """Add to the samples, and go on until one reaches the guaranteed ratio."""
    form = prepared.form
    count = means.options.samples or (64 if form.size <= _MANY_VARIABLES else 32)
    guarantee = prepared.guarantee.after_solving(root.squares(form), False)
    wanted = (RATIOS[guarantee] or 0) * root.relaxed.bound.value
    for _ in range(_MOST_DRAWS):
        rounded = round_vectors(prepared.settler, root.relaxed.vectors, count, means.rng, means.clock)
        samples = replace(samples, values=np.append(samples.values, rounded.values))
        if rounded.points:
            best = max(samples.best, form.value(rounded.points[0].astype(float)))
            samples = Samples(samples.values, best, tuple(rounded.points))
            standing.incumbent.offer(rounded.points[0])
        if guarantee == "exact" or meets(guarantee, prepared, root, standing):
            break
        if means.clock.expired or root.stop or prepared.unbounded:
            break
        if len(samples.values) >= 30 and wanted > samples.values.mean() + 5 * samples.values.std():
            break  # a loose tolerance has put the ratio beyond sampling
    means.progress.line(f"rounded {len(samples.values)} hyperplanes: best {number(prepared.if_finite(samples.best))}")
    return samples


def _worth_polishing(prepared: Prepared, standing: Standing) -> bool:
    """Penalties can make up nearly all of the value, and then a closed relative gap says little of the rest."""
    if not standing.closed:
        return True
    point = standing.incumbent.point
    if point is None or not prepared.form.all_spins or standing.reported_bound <= standing.incumbent.value:
        return False
    return walled_in(prepared.form, point)


def polish_points(prepared: Prepared, root: Root, samples: Samples, standing: Standing, means: Means) -> Root:
    """The root comes back changed if the first ascent's point is certified, or if time ran out."""
    options = means.options
    incumbent = standing.incumbent
    if not options.polish or not _worth_polishing(prepared, standing):
        return root
    clock = means.clock.share(0.5 if options.prove is True else 0.97)
    capped = options.polish_time is None or clock.remaining < options.polish_time
    clock = clock if capped else Clock(options.polish_time, clock.stop)
    timed = options.polish_time is not None
    span = clock.remaining
    if would_close(prepared, root, incumbent.value) and incumbent.point is not None:
        incumbent.offer(ascend(prepared.settler, incumbent.point, clock))  # no need to search if this is the optimum
        root = certify_incumbent(prepared, root, standing, means.context)
    if _worth_polishing(prepared, standing):
        warm = [incumbent.point] if incumbent.point is not None and not prepared.form.all_spins else []
        polish(prepared.settler, [*warm, *samples.starts], incumbent, timed, means.rng, means.context.team, clock)
    if capped and options.prove is not True and (clock.expired or (timed and clock.remaining < _EARLY_END * span)):
        root = replace(root, stop="time_limit")
    means.progress.line(f"local search: best {number(prepared.if_finite(incumbent.value))}")
    return root

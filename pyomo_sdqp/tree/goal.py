"""The stopping rule: the gap that counts as closed, the cutoff that prunes a node, and the limit that rounding sets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..model.domains import Domains
from ..model.lattice import Lattice, model_lattice
from ..model.model import Model
from ..options import Options
from ..paper.form import Form
from ..paper.lattice import find_lattice
from ..paper.presolve.chain import Reduced
from ..problem import Objective, written_objective
from ..runtime.arrays import EPS, Array
from ..tolerances import DEFAULT_GAP_SHARE
from ..verify.bound import NO_BOUND, Bound
from ..verify.intervals import interval_bound

_NOISES = 100  # the default gap on spins, in units of a bound's noise
COARSE = 1e-10  # of the form's terms: what branching on continuous variables can be relied on to resolve
_NOISE_ROUNDINGS = 400  # beside a few for each variable: what a certificate charges, in units of its terms' sizes
_UNDER_STEP = 1e-5  # of a step: a cutoff stays this far under the next attainable value


@dataclass(frozen=True)
class Goal:
    """Gap limits, in presolved units. `error` is added to every bound, and none is reported above `ceiling`.

    If the gap asked for is under the `noise` of a bound, a search stops at `resolution`. That decides no status.
    """

    relative: float
    absolute: float
    lattice: Lattice
    error: float
    ceiling: Bound = NO_BOUND
    floor: float = 0.0  # the noise that no branching removes
    noise_share: float = 0.0  # these two are shares of `abs_sum`
    coarse_share: float = 0.0
    abs_sum: float = 0.0  # the size of the terms that rounding acts on

    @classmethod
    def of(cls, problem: Objective, domains: Domains, reduced: Reduced, options: Options) -> "Goal":
        form = reduced.form
        absolute = _default_gap(problem, reduced) if options.abs_gap is None else options.abs_gap
        ceiling = interval_bound(problem, domains.lower - domains.bound_error, domains.upper + domains.bound_error)
        goal = cls.on(form, options.rel_gap, absolute / reduced.unit, form.error, ceiling.scaled(1 / reduced.unit))
        if options.abs_gap is not None:
            return goal.among(form.abs_sum)  # a gap chosen by hand may be zero, which no branching reaches
        if form.all_spins:  # a penalty may have swallowed the small terms, and only rounding needs room here
            return replace(goal, absolute=min(goal.absolute, _NOISES * goal.noise))
        return goal

    @classmethod
    def on(cls, form: Form, relative: float, absolute: float, error: float, ceiling: Bound = NO_BOUND) -> "Goal":
        goal = cls(relative, absolute, find_lattice(form), error, ceiling, 2 * error + 4 * EPS * abs(form.constant))
        if form.all_spins:
            return replace(goal, noise_share=(form.size + 8) ** 2 * EPS / 4, abs_sum=form.abs_sum)
        return replace(goal, noise_share=(_NOISE_ROUNDINGS + 8 * form.size) * EPS, coarse_share=COARSE)

    def among(self, abs_sum: float) -> "Goal":
        """The same, for a node where the terms' sizes add up to at least this."""
        return replace(self, abs_sum=abs_sum) if abs_sum > self.abs_sum else self

    @property
    def noise(self) -> float:
        return self.floor + self.noise_share * self.abs_sum

    @property
    def resolution(self) -> float:
        return self.noise + self.coarse_share * self.abs_sum

    def slack(self, value: float) -> float:
        return max(self.relative * abs(value), self.absolute)

    def reported(self, bound: Bound, value: float) -> Bound:
        """The certified bound as the user sees it: widened by the error, and lowered to an attainable value.

        It is under the value only if the point beats it, which `audited_bound` looks into at the end.
        """
        return min(self.ceiling, bound.widened(self.error)).on_lattice(self.lattice, value)

    def closed(self, bound: Bound, value: float) -> bool:
        return math.isfinite(value) and self.reported(bound, value) - value <= self.slack(value)

    def cutoff(self, value: float) -> float:
        """A certified bound this low closes the gap, or is as near to that as rounding allows."""
        if not math.isfinite(value):
            return value
        room = 0.99 * self.slack(value)
        step = self.lattice.step
        if self.reported(NO_BOUND, value) - value <= room:
            return math.inf
        if step and room >= self.lattice.error:
            room = max(room, step * ((room - self.lattice.error) // step + 1 - _UNDER_STEP) - self.lattice.error)
        return value + (room - self.error if room >= self.noise else self.resolution)

    def blames_rounding(self, bound: float, value: float) -> bool:
        """Is rounding alone the reason why this reported bound leaves the gap open?"""
        return bound - value <= self.slack(value) + 2 * (
            self.resolution if self.slack(value) < self.noise else self.noise
        )


def relative_gap(bound: float, objective: float | None, absolute: float = 0.0) -> float | None:
    """Zero once the `absolute` gap is met, since a ratio says nothing at an optimum of zero."""
    if objective is None or not math.isfinite(objective):
        return None
    if math.isinf(bound):
        return math.inf
    if abs(bound - objective) <= absolute:
        return 0.0
    return abs(bound - objective) / max(abs(objective), abs(bound))


def gap_from_coefficients(problem: Objective) -> float:
    """The most that the default `abs_gap` may be."""
    sizes = _sizes(np.concatenate([problem.q.data, problem.c]))
    if not len(sizes):
        return 0.0
    smallest = sizes.min()
    if (written := written_objective(problem)) is not None and not written.rounded_once:
        smallest = _sizes(written.lone_coefficients).min(initial=smallest)
    return float(DEFAULT_GAP_SHARE * smallest)


def _default_gap(problem: Objective, reduced: Reduced) -> float:
    """Never more than its share of the smallest coefficient; less where that would let a better point pass."""
    gap = gap_from_coefficients(problem)
    scaled = _sizes(reduced.form.q.data) * reduced.unit
    if len(scaled):  # on a tiny box the terms are far smaller than the coefficients
        gap = min(gap, max(DEFAULT_GAP_SHARE * scaled.min(), COARSE * scaled.max()))
    if gap > 0.25 and reduced.form.all_spins:
        sizes = _sizes(np.concatenate([problem.q.data, problem.c]))
        if (sizes % 0.5 == 0).all():  # values are whole numbers apart
            gap = min(gap, math.gcd(*map(int, np.unique(2 * sizes))) / 4)
    return float(gap)


def _sizes(coefficients: Array) -> Array:
    return np.abs(coefficients[coefficients != 0])


def model_goal(problem: Objective, model: Model, options: Options, ceiling: Bound) -> Goal:
    """`problem` is the user's, `ceiling` its interval bound, and `model` is what presolve has left of it."""
    reach = np.maximum(-model.lower, model.upper)
    abs_sum = model.sizes.at(np.where(np.isinf(reach), 0, reach)) - model.sizes.constant
    lattice = model_lattice(model)
    absolute = options.abs_gap
    if absolute is None:
        absolute = min(gap_from_coefficients(problem), lattice.step / 4 or math.inf)
        if abs_sum and np.isfinite(reach).all():  # on a tiny box the terms are far smaller than the coefficients
            absolute = min(absolute, 1e-6 * abs_sum)
    goal = Goal(
        options.rel_gap,
        absolute,
        lattice,
        0.0,
        ceiling,
        8 * model.error(np.zeros(model.size)),
        (_NOISE_ROUNDINGS + 8 * model.size) * EPS,
        0.0 if model.discrete.all() else COARSE,
    )
    # A gap chosen by hand may be zero, which no branching reaches.
    return goal if options.abs_gap is None else replace(goal, abs_sum=abs_sum)

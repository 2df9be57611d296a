"""Diving with backtracking: round some discrete variables, propagate, and solve the continuous relaxation locally."""

from typing import NamedTuple

import numpy as np

from ...model.box import Box
from ...model.model import Model
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ..local_solve.finishing import Found, finish, pinned, solve_work
from ..local_solve.interior import COLD, TEPID, WARM, rough_optimum
from ..local_solve.lagrangian import LocalSolution
from ..moves.structure import ModelStructure

_STEP_SHARE = 0.25  # of the fractional variables
_MOST_FAILURES = 8  # of local solves
_PROPAGATION_FAILURE = 0.25  # counts as so much of one
_THRESHOLDS = (0.0, 0.0, 0.1, 0.5)  # a dive draws one, and rounds a binary up if it is above that
_MOST_NOISE = 0.3
_WHOLE = 1e-3
_FEASIBLE = 2e-4
_NODE_WORK = 2e5  # rough nanoseconds, in Python


class _Step(NamedTuple):
    """In a box whose relaxation's point is x, round these variables in turn: up where `rises`, and else down."""

    box: Box
    x: Array
    variables: Array
    rises: Array
    is_second_branch: bool = False


@component("heuristic", "dive", lambda s: s.kkt_pattern is not None)
def dive(
    structure: ModelStructure,
    box: Box,
    x: Array,
    to_beat: float,
    allowed: float,
    rng: np.random.Generator,
    clock: Clock,
) -> Found:
    """The first point in the propagated box that beats `to_beat`.

    A step that fails is tried again with fewer variables, and a single variable is then rounded the other way. Some
    dives round the largest binaries up, which suits switches and assignments. Others round the least down too.
    """
    model = structure.model
    stack, work, failures = [_Step(box, x, np.zeros(0, int), np.zeros(0, bool))], 0.0, 0.0
    threshold, noise = rng.choice(_THRESHOLDS), _MOST_NOISE * rng.random()
    while stack and work < allowed and failures < _MOST_FAILURES and not clock.expired:
        step = stack.pop()
        child, taken = _rounded_box(structure, step)
        work += _NODE_WORK + (len(step.variables) + 1) * structure.propagator.work
        if fewer := taken[: (len(taken) + 1) // 3]:
            stack.append(_Step(step.box, step.x, step.variables[fewer], step.rises[fewer]))
        elif len(step.variables) and not step.is_second_branch:
            stack.append(_Step(step.box, step.x, step.variables[:1], ~step.rises[:1], True))
        if child is None:
            failures += _PROPAGATION_FAILURE
            continue
        solution = _relaxed_optimum(structure, child, step.x, not taken, clock)
        work += solution.work
        x = solution.x
        if not (solution.residual < _FEASIBLE and model.value(x) > to_beat):
            failures += 1
            continue
        below, above = _neighbours(model, x)
        part = np.divide(
            x - below, above - below, out=np.zeros(len(x)), where=model.discrete & (child.low < child.high)
        )
        if not (is_open := np.minimum(part, 1 - part) > _WHOLE).any():
            found = finish(structure, model.snapped(x), solve_work(structure), clock, to_beat, WARM)
            work += found.work
            if found.point is not None and model.merit(found.point) > to_beat:
                return Found(found.point, work)
            failures += 1
            is_open = (part > 0) & (part < 1)  # a big M may need the little that is there
        if len(fractional := np.flatnonzero(is_open)):
            part = part[fractional] * np.exp(noise * rng.standard_normal(len(fractional)))
            middle = np.where(model.two_valued[fractional], threshold, 0.5)
            rises = part > middle
            count = int(np.ceil(_STEP_SHARE * np.where(rises, np.minimum(part, 1), 1).sum()))
            nearest = np.argsort(
                np.where(rises, (1 - part) / (1 - middle), part / np.maximum(middle, _WHOLE)), kind="stable"
            )[:count]
            stack.append(_Step(child, x, fractional[nearest], rises[nearest]))
    return Found(None, work)


def _relaxed_optimum(structure: ModelStructure, box: Box, x: Array, cold: bool, clock: Clock) -> LocalSolution:
    """A rough local optimum in a propagated box, with no integrality."""
    discrete, own, pattern = structure.model.discrete, structure.arrays.box, structure.kkt_pattern
    assert pattern is not None
    lower = np.where(discrete, np.maximum(box.low, own.lower), own.lower)
    upper = np.where(discrete, np.minimum(box.high, own.upper), own.upper)
    arrays = structure.arrays.within(*pinned(lower, upper, box.low, box.high))
    return rough_optimum(arrays, pattern, x, COLD if cold else TEPID, solve_work(structure), clock)


def _neighbours(model: Model, x: Array) -> tuple[Array, Array]:
    """The discrete values on either side of x."""
    return np.where(model.two_valued, model.lower, np.floor(x)), np.where(
        model.two_valued, model.upper, np.floor(x) + 1
    )


def _rounded_box(structure: ModelStructure, step: _Step) -> tuple[Box | None, list[int]]:
    """The box after the step, and the places of the roundings that made it.

    None if propagation rules out the first. A later one is passed over if it is ruled out or implied.
    """
    box, taken = step.box, []
    below, above = _neighbours(structure.model, step.x)
    for place, (j, rises) in enumerate(zip(step.variables.tolist(), step.rises.tolist(), strict=True)):
        part = box.narrowed(j, above[j], np.inf) if rises else box.narrowed(j, -np.inf, below[j])
        lower, upper = part.low, part.high
        is_new = upper[j] - lower[j] >= 0 and (lower[j] > box.low[j] or upper[j] < box.high[j])
        if is_new and not (tight := structure.propagator.tighten(lower, upper)).empty:
            box = Box(tight.lower, tight.upper)
            taken.append(place)
        elif not taken:
            return None, []
    return box, taken

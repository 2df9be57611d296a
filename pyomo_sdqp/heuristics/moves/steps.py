"""The new value of one variable in an ejection chain: random for the first, and then such as repairs a row."""

import math

import numpy as np

from ...runtime.jit import subroutine
from .arrays import CONTINUOUS, FAR, INTEGER, TWO_VALUED, SearchArrays
from .walk import Walk, activity_after, other_end, uniform, violation

_OCTAVES = 8.0  # between the longest and the shortest random step of a continuous variable
_CANCELLED = 1e-12  # a step that leaves less than this share of a value is meant to leave nothing


@subroutine
def _inside(arrays: SearchArrays, j: int, target: float) -> float:
    return min(max(target, arrays.box.lower[j]), arrays.box.upper[j])


@subroutine
def _step_to_side(arrays: SearchArrays, walk: Walk, e: int, activity: float) -> float:
    """The shortest step that moves entry e's row from `activity` to its nearer side, or as near as it comes."""
    r = arrays.entries.row[e]
    need = (arrays.sides.low[r] if activity < arrays.sides.low[r] else arrays.sides.high[r]) - walk.activity[r]
    curve = arrays.entries.curve[e]
    slope = walk.slope[e] + 2 * curve * walk.x[arrays.entries.variable[e]]
    if curve == 0:
        return need / slope if slope != 0 else 0.0
    square = slope * slope + 4 * curve * need
    if square <= 0:
        return -slope / (2 * curve)
    return 2 * need / (slope + math.copysign(math.sqrt(square), slope))


@subroutine
def _stopped_by_rows(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    """The ratio test: shorten the step to `target` where it would cross the side of a row."""
    entries = arrays.entries
    now = walk.x[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        activity = activity_after(arrays, walk, e, now, target)
        if violation(arrays.sides, entries.row[e], activity) > 0:
            step = _step_to_side(arrays, walk, e, activity)
            step = np.trunc(step) if arrays.box.kind[j] == INTEGER else step
            if step * (target - now) > 0 and abs(step) < abs(target - now):
                target = now + step
    return target


@subroutine
def first_target(arrays: SearchArrays, walk: Walk, j: int) -> float:
    """A random new value: a flip; or else zero, −x, the best point of the line, or a step of any order of size."""
    box = arrays.box
    if box.kind[j] == TWO_VALUED:
        return other_end(arrays, walk, j)
    now = walk.x[j]
    width = box.upper[j] - box.lower[j]
    reach = width if width < FAR / 2 else 4 * (1 + abs(now))
    draw = uniform(walk)
    if draw < 0.2 and arrays.terms.curve[j] < 0:
        target = -walk.gradient[j] / (2 * arrays.terms.curve[j])
    elif draw < 0.2:
        target = now + math.copysign(reach, walk.gradient[j] + 2 * arrays.terms.curve[j] * now)
    elif draw > 0.95:
        target = 0.0
    elif draw > 0.9:
        target = -now
    else:
        shortest = 1.0 if box.kind[j] == INTEGER else min(reach, 1 + abs(now)) * 2.0**-_OCTAVES
        step = shortest * math.exp(math.log(2 * reach / shortest) * uniform(walk) ** 2)
        upward = now == box.lower[j] or (now < box.upper[j] and uniform(walk) < 0.5)
        target = now + step if upward else now - step
    target = _inside(arrays, j, target if box.kind[j] == CONTINUOUS else np.rint(target))
    return _stopped_by_rows(arrays, walk, j, target) if uniform(walk) < 0.5 else target


@subroutine
def repair_target(arrays: SearchArrays, walk: Walk, e: int) -> float:
    """The value of entry e's variable that most reduces its row's violation."""
    j, r = arrays.entries.variable[e], arrays.entries.row[e]
    if arrays.box.kind[j] == TWO_VALUED:
        return other_end(arrays, walk, j)
    now = walk.x[j]
    step = _step_to_side(arrays, walk, e, walk.activity[r])
    if arrays.box.kind[j] == INTEGER:
        nearest = np.rint(step)
        suffices = violation(arrays.sides, r, activity_after(arrays, walk, e, now, now + nearest)) == 0
        stays = suffices or (nearest != 0 and arrays.sides.low[r] == arrays.sides.high[r])
        step = nearest if stays else math.copysign(np.ceil(abs(step)), step)
    return _inside(arrays, j, now + step if abs(now + step) > _CANCELLED * abs(now) else 0.0)

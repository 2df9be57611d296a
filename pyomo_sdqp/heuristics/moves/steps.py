"""Where one variable goes in a chain: at random if it is the first, and otherwise so as to mend a row."""

import math

import numpy as np

from ...runtime.jit import subroutine
from .arrays import CONTINUOUS, FAR, INTEGER, TWO_VALUED, SearchArrays
from .walk import Walk, level_after, miss, uniform

_OCTAVES = 8.0  # between the longest and the shortest random step of a continuous variable
_CANCELLED = 1e-12  # a step that leaves less than this share of a value is meant to leave nothing


@subroutine
def _inside(arrays: SearchArrays, j: int, target: float) -> float:
    return min(max(target, arrays.box.lower[j]), arrays.box.upper[j])  # type: ignore[no-any-return]


@subroutine
def _other_end(arrays: SearchArrays, walk: Walk, j: int) -> float:
    return arrays.box.upper[j] if walk.x[j] == arrays.box.lower[j] else arrays.box.lower[j]  # type: ignore[no-any-return]


@subroutine
def _step_to_side(arrays: SearchArrays, walk: Walk, e: int, level: float) -> float:
    """The shortest step that moves entry e's row from `level` to its nearer side, or as near as it comes."""
    r = arrays.entries.row[e]
    need = (arrays.sides.low[r] if level < arrays.sides.low[r] else arrays.sides.high[r]) - walk.level[r]
    curve = arrays.entries.curve[e]
    slope = walk.slope[e] + 2 * curve * walk.x[arrays.entries.variable[e]]
    if curve == 0:
        return need / slope if slope != 0 else 0.0  # type: ignore[no-any-return]
    square = slope * slope + 4 * curve * need
    if square <= 0:
        return -slope / (2 * curve)  # type: ignore[no-any-return]
    return 2 * need / (slope + math.copysign(math.sqrt(square), slope))  # type: ignore[no-any-return]


@subroutine
def _stopped_by_rows(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    """The ratio test."""
    entries = arrays.entries
    now = walk.x[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        level = level_after(arrays, walk, e, now, target)
        if miss(arrays.sides, entries.row[e], level) > 0:
            step = _step_to_side(arrays, walk, e, level)
            step = np.trunc(step) if arrays.box.kind[j] == INTEGER else step
            if step * (target - now) > 0 and abs(step) < abs(target - now):
                target = now + step
    return target


@subroutine
def first_target(arrays: SearchArrays, walk: Walk, j: int) -> float:
    """A flip; or else zero, the best point of the line, or a step of any order of size."""
    box = arrays.box
    if box.kind[j] == TWO_VALUED:
        return _other_end(arrays, walk, j)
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
def mending_target(arrays: SearchArrays, walk: Walk, e: int) -> float:
    """Where entry e's variable does most for its broken row."""
    j, r = arrays.entries.variable[e], arrays.entries.row[e]
    if arrays.box.kind[j] == TWO_VALUED:
        return _other_end(arrays, walk, j)
    now = walk.x[j]
    step = _step_to_side(arrays, walk, e, walk.level[r])
    if arrays.box.kind[j] == INTEGER:
        nearest = np.rint(step)
        suffices = miss(arrays.sides, r, level_after(arrays, walk, e, now, now + nearest)) == 0
        stays = suffices or (nearest != 0 and arrays.sides.low[r] == arrays.sides.high[r])
        step = nearest if stays else math.copysign(np.ceil(abs(step)), step)
    return _inside(arrays, j, now + step if abs(now + step) > _CANCELLED * abs(now) else 0.0)

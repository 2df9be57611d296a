"""Where one variable goes in a chain: at random if it is the first, and otherwise so as to mend a row."""

import math

import numpy as np

from ...runtime.unmanaged import part
from .arrays import CONTINUOUS, FAR, INTEGER, TWO_VALUED, Landscape
from .walk import Walk, level_after, miss, uniform

_OCTAVES = 8.0  # between the longest and the shortest random step of a continuous variable
_CANCELLED = 1e-12  # a step that leaves less than this share of a value is meant to leave nothing


@part
def _inside(land: Landscape, j: int, target: float) -> float:
    return min(max(target, land.box.lower[j]), land.box.upper[j])  # type: ignore[no-any-return]


@part
def _other_end(land: Landscape, walk: Walk, j: int) -> float:
    return land.box.upper[j] if walk.x[j] == land.box.lower[j] else land.box.lower[j]  # type: ignore[no-any-return]


@part
def _step_to_side(land: Landscape, walk: Walk, e: int, level: float) -> float:
    """The shortest step that moves entry e's row from `level` to its nearer side, or as near as it comes."""
    r = land.entries.row[e]
    need = (land.sides.low[r] if level < land.sides.low[r] else land.sides.high[r]) - walk.level[r]
    curve = land.entries.curve[e]
    slope = walk.slope[e] + 2 * curve * walk.x[land.entries.variable[e]]
    if curve == 0:
        return need / slope if slope != 0 else 0.0  # type: ignore[no-any-return]
    square = slope * slope + 4 * curve * need
    if square <= 0:
        return -slope / (2 * curve)  # type: ignore[no-any-return]
    return 2 * need / (slope + math.copysign(math.sqrt(square), slope))  # type: ignore[no-any-return]


@part
def _stopped_by_rows(land: Landscape, walk: Walk, j: int, target: float) -> float:
    """The ratio test."""
    entries = land.entries
    now = walk.x[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        level = level_after(land, walk, e, now, target)
        if miss(land.sides, entries.row[e], level) > 0:
            step = _step_to_side(land, walk, e, level)
            step = np.trunc(step) if land.box.kind[j] == INTEGER else step
            if step * (target - now) > 0 and abs(step) < abs(target - now):
                target = now + step
    return target


@part
def first_target(land: Landscape, walk: Walk, j: int) -> float:
    """A flip; or else zero, the best point of the line, or a step of any order of size."""
    box = land.box
    if box.kind[j] == TWO_VALUED:
        return _other_end(land, walk, j)
    now = walk.x[j]
    width = box.upper[j] - box.lower[j]
    reach = width if width < FAR / 2 else 4 * (1 + abs(now))
    draw = uniform(walk)
    if draw < 0.2 and land.terms.curve[j] < 0:
        target = -walk.gradient[j] / (2 * land.terms.curve[j])
    elif draw < 0.2:
        target = now + math.copysign(reach, walk.gradient[j] + 2 * land.terms.curve[j] * now)
    elif draw > 0.95:
        target = 0.0
    elif draw > 0.9:
        target = -now
    else:
        shortest = 1.0 if box.kind[j] == INTEGER else min(reach, 1 + abs(now)) * 2.0**-_OCTAVES
        step = shortest * math.exp(math.log(2 * reach / shortest) * uniform(walk) ** 2)
        upward = now == box.lower[j] or (now < box.upper[j] and uniform(walk) < 0.5)
        target = now + step if upward else now - step
    target = _inside(land, j, target if box.kind[j] == CONTINUOUS else np.rint(target))
    return _stopped_by_rows(land, walk, j, target) if uniform(walk) < 0.5 else target


@part
def mending_target(land: Landscape, walk: Walk, e: int) -> float:
    """Where entry e's variable does most for its broken row."""
    j, r = land.entries.variable[e], land.entries.row[e]
    if land.box.kind[j] == TWO_VALUED:
        return _other_end(land, walk, j)
    now = walk.x[j]
    step = _step_to_side(land, walk, e, walk.level[r])
    if land.box.kind[j] == INTEGER:
        nearest = np.rint(step)
        suffices = miss(land.sides, r, level_after(land, walk, e, now, now + nearest)) == 0
        stays = suffices or (nearest != 0 and land.sides.low[r] == land.sides.high[r])
        step = nearest if stays else math.copysign(np.ceil(abs(step)), step)
    return _inside(land, j, now + step if abs(now + step) > _CANCELLED * abs(now) else 0.0)

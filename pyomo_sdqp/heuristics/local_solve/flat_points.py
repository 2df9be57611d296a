"""A local solve that avoids points where a violated row has no gradient, as x·y ≥ 1e-4 has none at zero.

No multiplier leads away from such a flat point.
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ..moves.arrays import SearchArrays
from .lagrangian import FINE, ROUGH, LocalSolution, augmented_lagrangian

_FLAT = 1e-3  # of the slope at the start
_APPROACH = 16.0  # in one stage, the distance to the flat point shrinks by at most this factor
_RETREAT = 4.0
_STAGES = 16
_LOOK_WORK = 1.5e5  # rough nanoseconds


def leave_flat_points(
    arrays: SearchArrays, x: Array, solution: LocalSolution, allowed: float, clock: Clock
) -> LocalSolution:
    """The solution that was reached from x, unless it is at a flat point.

    Then the augmented Lagrangian method starts again, in a sequence of boxes that approach that point in stages. Each
    stage's box sets the rows' scale anew.
    """
    box = arrays.box
    x = np.clip(x, box.lower, box.upper)
    if not FINE < solution.residual < np.inf:
        return solution
    work = solution.work
    guarded, released = np.zeros((2, len(x)), bool)
    flat_point, stage = x, arrays
    for _ in range(_STAGES):
        caught = np.zeros(len(x), bool)
        if FINE < solution.residual < np.inf:
            caught = _stuck(arrays, x, solution.x) & (released | ~guarded)
            work += _LOOK_WORK
        if (caught & (solution.x != x)).any():
            guarded |= caught
            released &= ~caught
            flat_point = np.where(caught, solution.x, flat_point)
        else:
            before, x = x, solution.x
            is_held = ((x == stage.box.lower) & (x > box.lower)) | ((x == stage.box.upper) & (x < box.upper))
            nears = is_held & (np.abs(x - flat_point) < np.abs(before - flat_point))
            if not (is_held if solution.residual <= ROUGH else is_held & ~nears).any():
                break
            released |= nears & ~_stuck(arrays, x, np.where(nears, flat_point, x))
            work += _LOOK_WORK
        if work >= allowed or clock.expired:
            break
        stage = _stage(arrays, x, flat_point, guarded, released)
        solution = augmented_lagrangian(stage, x, FINE, allowed - work, clock)
        work += _LOOK_WORK + solution.work
    return LocalSolution(solution.x, solution.residual, work)


def _stage(arrays: SearchArrays, x: Array, flat_point: Array, guarded: Array, released: Array) -> SearchArrays:
    """The next box, which keeps the `guarded` variables some way from the flat point, unless they are `released`.

    A variable that is at the flat point already gets a range as wide as the others'.
    """
    box = arrays.box
    distance = (x - flat_point) * guarded
    room = _RETREAT * np.abs(distance).max()
    near = flat_point + np.where(distance == 0, -room, distance * ~released / _APPROACH)
    far = flat_point + np.where(distance == 0, room, distance * _RETREAT)
    lower = np.where(guarded, np.maximum(np.minimum(near, far), box.lower), box.lower)
    upper = np.where(guarded, np.minimum(np.maximum(near, far), box.upper), box.upper)
    return arrays.within(lower, upper)


def _stuck(arrays: SearchArrays, start: Array, end: Array) -> Array:
    """A mask of the variables whose slope has vanished at `end`, in violated rows that no other slope can repair."""
    entries, box, sides = arrays.entries, arrays.box, arrays.sides
    row, variable, count = entries.row, entries.variable, len(sides.low)
    slopes = _slopes(arrays, end)
    activities = np.bincount(row, end[variable] * (slopes + entries.linear) / 2, count)
    need = np.clip(activities, sides.low, sides.high) - activities
    is_flat = np.abs(slopes) <= _FLAT * np.abs(_slopes(arrays, start))
    has_room = np.where(need[row] * slopes > 0, (end < box.upper)[variable], (end > box.lower)[variable])
    is_stuck = (need != 0) & (np.bincount(row, has_room & ~is_flat, count) == 0)
    return np.bincount(variable, is_stuck[row] & is_flat, len(end)) > 0


def _slopes(arrays: SearchArrays, x: Array) -> Array:
    entries, links = arrays.entries, arrays.links
    products = np.bincount(links.entry, links.weight * np.repeat(x, np.diff(links.starts)), len(entries.row))
    return np.asarray(entries.linear + 2 * entries.curve * x[entries.variable] + products)

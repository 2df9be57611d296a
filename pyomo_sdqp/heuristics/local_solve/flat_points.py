"""Local solves that end where a broken row is flat, as x·y ≥ 1e-4 is at zero. No multiplier leads out of there."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ..moves.arrays import Box, SearchArrays, box_of
from .lagrangian import FINE, ROUGH, Climbed, climb

_FLAT = 1e-3  # of the slope at the start
_APPROACH = 16.0  # in one stage, the distance to the trap shrinks by at most this factor
_RETREAT = 4.0
_STAGES = 16
_LOOK_WORK = 1.5e5  # rough nanoseconds


def climb_past_traps(arrays: SearchArrays, x: Array, allowed: float, clock: Clock) -> Climbed:
    """If it is trapped, it starts again and nears the trap in stages. Each stage's box sets the rows' scale anew."""
    box = arrays.box
    x = np.clip(x, box.lower, box.upper)
    climbed = climb(arrays, x, FINE, allowed, clock)
    if not FINE < climbed.residual < np.inf:
        return climbed
    work = climbed.work
    guarded, released = np.zeros((2, len(x)), bool)
    trap, stage = x, box
    for _ in range(_STAGES):
        caught = np.zeros(len(x), bool)
        if FINE < climbed.residual < np.inf:
            caught = _trapped(arrays, x, climbed.x) & (released | ~guarded)
            work += _LOOK_WORK
        if (caught & (climbed.x != x)).any():
            guarded |= caught
            released &= ~caught
            trap = np.where(caught, climbed.x, trap)
        else:
            before, x = x, climbed.x
            is_held = ((x == stage.lower) & (x > box.lower)) | ((x == stage.upper) & (x < box.upper))
            nears = is_held & (np.abs(x - trap) < np.abs(before - trap))
            if not (is_held if climbed.residual <= ROUGH else is_held & ~nears).any():
                break
            released |= nears & ~_trapped(arrays, x, np.where(nears, trap, x))
            work += _LOOK_WORK
        if work >= allowed or clock.expired:
            break
        stage = _stage(box, x, trap, guarded, released)
        climbed = climb(arrays._replace(box=stage), x, FINE, allowed - work, clock)
        work += _LOOK_WORK + climbed.work
    return Climbed(climbed.x, climbed.residual, work)


def _stage(box: Box, x: Array, trap: Array, guarded: Array, released: Array) -> Box:
    """A released variable may go all the way. One that is there already takes its room from the others."""
    distance = (x - trap) * guarded
    room = _RETREAT * np.abs(distance).max()
    near = trap + np.where(distance == 0, -room, distance * ~released / _APPROACH)
    far = trap + np.where(distance == 0, room, distance * _RETREAT)
    lower = np.where(guarded, np.maximum(np.minimum(near, far), box.lower), box.lower)
    upper = np.where(guarded, np.minimum(np.maximum(near, far), box.upper), box.upper)
    return box_of(lower, upper, box.kind)


def _trapped(arrays: SearchArrays, start: Array, end: Array) -> Array:
    """The variables that are flat at the end, in broken rows with no slope left to mend them."""
    entries, box, sides = arrays.entries, arrays.box, arrays.sides
    row, variable, count = entries.row, entries.variable, len(sides.low)
    slopes = _slopes(arrays, end)
    levels = np.bincount(row, end[variable] * (slopes + entries.linear) / 2, count)
    need = np.clip(levels, sides.low, sides.high) - levels
    is_flat = np.abs(slopes) <= _FLAT * np.abs(_slopes(arrays, start))
    has_room = np.where(need[row] * slopes > 0, (end < box.upper)[variable], (end > box.lower)[variable])
    is_stuck = (need != 0) & (np.bincount(row, has_room & ~is_flat, count) == 0)
    return np.bincount(variable, is_stuck[row] & is_flat, len(end)) > 0


def _slopes(arrays: SearchArrays, x: Array) -> Array:
    entries, links = arrays.entries, arrays.links
    products = np.bincount(links.entry, links.weight * np.repeat(x, np.diff(links.starts)), len(entries.row))
    return np.asarray(entries.linear + 2 * entries.curve * x[entries.variable] + products)

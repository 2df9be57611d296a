"""Unit steps of integer variables, each alone or with one partner that mends the rows, until none of them gains."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.unmanaged import CHUNK_WORK, lean_kernel, part
from ...runtime.views import view
from .arrays import INTEGER, Landscape
from .steps import mending_target
from .walk import Walk, below, level_after, lone_gain, miss, refresh, shift_gradient, shift_slopes, walk_from

_FEW_PARTNERS = 32  # tried first, since a pass over all pairs is dear
_CLEAR_GAIN = 1e-11  # of the gains that cancel in an exchange
_CALL_WORK = 5e4  # rough nanoseconds


def descend(land: Landscape, x: Array, allowed: float, clock: Clock) -> tuple[Array, float]:
    """From a point that meets the rows. Returns the work too."""
    walk = walk_from(land, x)
    work = 0.0
    for partners in (_FEW_PARTNERS, len(x)) if len(x) > _FEW_PARTNERS else (len(x),):
        move = failures = 0
        while failures < 2 * len(land.box.movable) and work < allowed and not clock.expired:
            spent, move, failures = _descend(land, walk, partners, move, failures, min(allowed - work, CHUNK_WORK))
            work += _CALL_WORK + spent
    return walk.x, work


@part
def _newly_broken(land: Landscape, walk: Walk, j: int, target: float) -> tuple[int, int]:
    """How many more rows are broken with x[j] at `target`, and one of them."""
    entries = land.entries
    count, broken_row = 0, -1
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        if miss(land.sides, r, level_after(land, walk, e, walk.x[j], target)) > 0:
            count += 1
            broken_row = r
        count -= miss(land.sides, r, walk.level[r]) > 0
    return count, broken_row


@part
def _move(land: Landscape, walk: Walk, j: int, target: float) -> float:
    entries = land.entries
    now = walk.x[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        walk.level[entries.row[e]] = level_after(land, walk, e, now, target)
    walk.x[j] = target
    work = 10.0 * (entries.column_starts[j + 1] - entries.column_starts[j])
    return work + shift_gradient(land, walk, j, target - now) + shift_slopes(land, walk, j, target - now)


@part
def _exchange(land: Landscape, walk: Walk, i: int, target: float, partners: int) -> tuple[bool, float]:
    """Take the step, with the best of some partners, if that gains. Returns whether it did, and the work."""
    entries = land.entries
    origin = walk.x[i]
    gain = lone_gain(land, walk, i, target)
    top = _CLEAR_GAIN * (abs(gain) + land.gain_unit)
    broken, r = _newly_broken(land, walk, i, target)
    work = _move(land, walk, i, target)
    if broken <= 0 and gain > top:
        return True, work
    chosen, chosen_target = i, origin
    if broken > 0:
        first, last = entries.row_starts[r], entries.row_starts[r + 1]
        e = first + below(walk, last - first)
        for _ in range(min(partners, last - first)):
            e = e + 1 if e + 1 < last else first
            j = entries.variable[e]
            mending = mending_target(land, walk, e)
            total = gain + lone_gain(land, walk, j, mending)
            work += 15
            if j != i and total > top:
                work += 6 * (entries.column_starts[j + 1] - entries.column_starts[j])
                if broken + _newly_broken(land, walk, j, mending)[0] <= 0:
                    chosen, chosen_target, top = j, mending, total
    return chosen != i, work + _move(land, walk, chosen, chosen_target)


@lean_kernel
def _descend(
    land: Landscape, walk: Walk, partners: int, move: int, failures: int, allowed: float
) -> tuple[float, int, int]:
    """Each variable has two moves, taken in turn. Returns the work, the next move, and the failures in a row."""
    land, walk = view(land), view(walk)
    box = land.box
    work = refresh(land, walk)
    allowed += work
    while failures < 2 * len(box.movable) and work < allowed:
        i = np.int64(box.movable[move // 2])
        target = walk.x[i] + (1.0 if move % 2 else -1.0)
        gained, spent = False, 0.0
        if box.kind[i] == INTEGER and box.lower[i] <= target <= box.upper[i]:
            gained, spent = _exchange(land, walk, i, target, partners)
        work += 20 + spent
        failures = 0 if gained else failures + 1
        move = move if gained else (move + 1) % (2 * len(box.movable))
    return work, move, failures

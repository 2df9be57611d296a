"""1-opt and 2-opt for general integers: unit steps, alone or with one partner that repairs the rows."""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.components import component
from ...runtime.jit import nonallocating_kernel, subroutine, view
from ..moves.arrays import INTEGER, SearchArrays
from ..moves.steps import repair_target
from ..moves.walk import Walk, activity_after, random_index, refresh, shift_all, single_gain, violation, walk_from

_FEW_PARTNERS = 32  # tried first, since a pass over all pairs is dear
_CLEAR_GAIN = 1e-11  # of the gains that cancel in an exchange
_CALL_WORK = 5e4  # rough nanoseconds


@component("heuristic", "integer_descent", lambda structure: structure.has_wide_integers)
def integer_descent(arrays: SearchArrays, x: Array, allowed: float, clock: Clock) -> tuple[Array, float]:
    """From a feasible x, take improving steps until none is left. Returns the point and the work."""
    walk = walk_from(arrays, x)
    work = 0.0
    for partners in (_FEW_PARTNERS, len(x)) if len(x) > _FEW_PARTNERS else (len(x),):
        move = failures = 0
        while failures < 2 * len(arrays.box.movable) and work < allowed and not clock.expired:
            spent, move, failures = _descend(arrays, walk, partners, move, failures, min(allowed - work, CHUNK_WORK))
            work += _CALL_WORK + spent
    return walk.x, work


@subroutine
def _newly_broken(arrays: SearchArrays, walk: Walk, j: int, target: float) -> tuple[int, int]:
    """How many more rows are broken with x[j] at `target`, and one of them."""
    entries = arrays.entries
    count, broken_row = 0, -1
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        if violation(arrays.sides, r, activity_after(arrays, walk, e, walk.x[j], target)) > 0:
            count += 1
            broken_row = r
        count -= violation(arrays.sides, r, walk.activity[r]) > 0
    return count, broken_row


@subroutine
def _move(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    starts = arrays.entries.column_starts
    return 10.0 * (starts[j + 1] - starts[j]) + shift_all(arrays, walk, j, target)


@subroutine
def _exchange(arrays: SearchArrays, walk: Walk, i: int, target: float, partners: int) -> tuple[bool, float]:
    """Take the step, with the best of some partners, if that gains. Returns whether it did, and the work."""
    entries = arrays.entries
    origin = walk.x[i]
    gain = single_gain(arrays, walk, i, target)
    top = _CLEAR_GAIN * (abs(gain) + arrays.typical_gain)
    broken, r = _newly_broken(arrays, walk, i, target)
    work = _move(arrays, walk, i, target)
    if broken <= 0 and gain > top:
        return True, work
    chosen, chosen_target = i, origin
    if broken > 0:
        first, last = entries.row_starts[r], entries.row_starts[r + 1]
        e = first + random_index(walk, last - first)
        for _ in range(min(partners, last - first)):
            e = e + 1 if e + 1 < last else first
            j = entries.variable[e]
            repairing = repair_target(arrays, walk, e)
            total = gain + single_gain(arrays, walk, j, repairing)
            work += 15
            if j != i and total > top:
                work += 6 * (entries.column_starts[j + 1] - entries.column_starts[j])
                if broken + _newly_broken(arrays, walk, j, repairing)[0] <= 0:
                    chosen, chosen_target, top = j, repairing, total
    return chosen != i, work + _move(arrays, walk, chosen, chosen_target)


@nonallocating_kernel
def _descend(
    arrays: SearchArrays, walk: Walk, partners: int, move: int, failures: int, allowed: float
) -> tuple[float, int, int]:
    """Each variable has two moves, taken in turn. Returns the work, the next move, and the failures in a row."""
    arrays, walk = view(arrays), view(walk)
    box = arrays.box
    work = refresh(arrays, walk)
    allowed += work
    while failures < 2 * len(box.movable) and work < allowed:
        i = np.int64(box.movable[move // 2])
        target = walk.x[i] + (1.0 if move % 2 else -1.0)
        gained, spent = False, 0.0
        if box.kind[i] == INTEGER and box.lower[i] <= target <= box.upper[i]:
            gained, spent = _exchange(arrays, walk, i, target, partners)
        work += 20 + spent
        failures = 0 if gained else failures + 1
        move = move if gained else (move + 1) % (2 * len(box.movable))
    return work, move, failures

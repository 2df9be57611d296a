"""Tabu search over flips of two-valued variables. Penalties rise and fall so that it keeps crossing the rows' edges.

On a cardinality it adds and drops by turns, and on a knapsack it swings about the capacity.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .walk import (
    BROKEN,
    VALUE,
    Walk,
    below,
    is_record,
    keep_if_best,
    level_after,
    miss,
    note_moved,
    outcome,
    refresh,
    shift_gradient,
    shift_slopes,
    uniform,
    walk_from,
)

_TURN, _DUAL, _LAST_MET, _EPISODE_END, _TENURE, _PATIENCE = range(6)  # places in `_Memory.dials`
_EASING = 0.97  # of the price, at each point that meets the rows
_STIFFENING = 1.06  # at each turn after the patience has run out
_DUALS = (1e-6, 1e9)  # in typical gains
_BLAME = 0.3  # added to the weight of a row that stays broken
_BLAME_TURNS = 8
_EPISODE_TURNS = 6  # for each variable
_LONGEST_TENURE = 24


class _Memory(NamedTuple):
    """A flip takes a variable to `flipped`, and adds `cost` to the weighted misses: its entries' `share`s."""

    flipped: Array
    cost: Array
    share: Array
    weight: Array
    free_at: Array
    dials: Array


def tabu_search(arrays: SearchArrays, x: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """For a landscape whose movable variables are all two-valued."""
    walk = walk_from(arrays, x, rng)
    size = len(x)
    dials = np.zeros(6)
    dials[_DUAL] = arrays.gain_unit
    flipped = np.where(x == arrays.box.lower, arrays.box.upper, arrays.box.lower)
    memory = _Memory(flipped, np.zeros(size), np.zeros(len(walk.slope)), 1 / arrays.sides.unit, np.zeros(size), dials)
    while work > 0 and not clock.expired:
        work -= _search(arrays, walk, memory, float(min(work, CHUNK_WORK)))
    return outcome(walk)


@subroutine
def _dualize_row(arrays: SearchArrays, walk: Walk, memory: _Memory, r: int) -> float:
    entries = arrays.entries
    now = miss(arrays.sides, r, walk.level[r])
    weight = memory.weight[r]
    for e in range(entries.row_starts[r], entries.row_starts[r + 1]):
        j = entries.variable[e]
        share = weight * (miss(arrays.sides, r, level_after(arrays, walk, e, walk.x[j], memory.flipped[j])) - now)
        memory.cost[j] += share - memory.share[e]
        memory.share[e] = share
    return 8 + 3.5 * (entries.row_starts[r + 1] - entries.row_starts[r])


@subroutine
def _flip_gain(arrays: SearchArrays, walk: Walk, memory: _Memory, j: int) -> float:
    now, target = walk.x[j], memory.flipped[j]
    return (target - now) * (walk.gradient[j] + arrays.terms.curve[j] * (target + now))


@subroutine
def _flip(arrays: SearchArrays, walk: Walk, memory: _Memory, j: int) -> float:
    entries = arrays.entries
    now, target = walk.x[j], memory.flipped[j]
    walk.tally[VALUE] += _flip_gain(arrays, walk, memory, j)
    work = shift_gradient(arrays, walk, j, target - now) + shift_slopes(arrays, walk, j, target - now)
    walk.x[j] = target
    memory.flipped[j] = now
    note_moved(walk, j)
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        walk.tally[BROKEN] -= miss(arrays.sides, r, walk.level[r]) > 0
        walk.level[r] = level_after(arrays, walk, e, now, target)
        walk.tally[BROKEN] += miss(arrays.sides, r, walk.level[r]) > 0
        work += _dualize_row(arrays, walk, memory, r)
    return work


@subroutine
def _best_flip(arrays: SearchArrays, walk: Walk, memory: _Memory) -> int:
    """A tabu flip is allowed if it gives a record from a point that meets the rows. Ties go by a random start."""
    movable = arrays.box.movable
    turn, dual = memory.dials[_TURN], memory.dials[_DUAL]
    k = below(walk, len(movable))
    chosen = movable[k]
    top = -np.inf
    for _ in range(len(movable)):
        j = movable[k]
        k = k + 1 if k + 1 < len(movable) else 0
        score = _flip_gain(arrays, walk, memory, j) - dual * memory.cost[j]
        if score > top and (
            memory.free_at[j] <= turn
            or (walk.tally[BROKEN] == 0 and is_record(arrays, walk, walk.tally[VALUE] + score))
        ):
            top = score
            chosen = j
    return chosen


@subroutine
def _adapt(arrays: SearchArrays, walk: Walk, memory: _Memory) -> float:
    dials = memory.dials
    if walk.tally[BROKEN] == 0:
        dials[_LAST_MET] = dials[_TURN]
        dials[_DUAL] = max(dials[_DUAL] * _EASING, _DUALS[0] * arrays.gain_unit)
        return 0.0
    overdue = int(dials[_TURN] - dials[_LAST_MET] - dials[_PATIENCE])
    if overdue <= 0:
        return 0.0
    dials[_DUAL] = min(dials[_DUAL] * _STIFFENING, _DUALS[1] * arrays.gain_unit)
    if overdue % _BLAME_TURNS:
        return 0.0
    work = 2.0 * len(walk.level)
    for r in range(len(walk.level)):
        if miss(arrays.sides, r, walk.level[r]) > 0:
            memory.weight[r] += _BLAME / arrays.sides.unit[r]
            work += _dualize_row(arrays, walk, memory, r)
    return work


@nonallocating_kernel
def _search(arrays: SearchArrays, walk: Walk, memory: _Memory, allowed: float) -> float:
    """Each episode draws its own tenure and patience, and all but the first begin with some random flips."""
    arrays, walk, memory = view(arrays), view(walk), view(memory)
    dials, movable = memory.dials, arrays.box.movable
    count = len(movable)
    work = refresh(arrays, walk)
    keep_if_best(arrays, walk)
    if dials[_TURN] == 0:
        for r in range(len(walk.level)):
            work += _dualize_row(arrays, walk, memory, r)
    kicks = 0
    while True:
        if dials[_TURN] >= dials[_EPISODE_END]:
            kicks = below(walk, 2 + count // 8) if dials[_TURN] > 0 else 0
            dials[_EPISODE_END] = dials[_TURN] + _EPISODE_TURNS * count
            dials[_TENURE] = 2 + uniform(walk) * min(count / 4, _LONGEST_TENURE)
            dials[_PATIENCE] = 1 + int(12 * uniform(walk) ** 2)
        dials[_TURN] += 1
        if kicks > 0 and walk.tally[BROKEN] == 0:
            j = movable[below(walk, count)]
            kicks -= 1
        else:
            j = _best_flip(arrays, walk, memory)
        work += 60 + 2.2 * count + _flip(arrays, walk, memory, j)
        memory.free_at[j] = dials[_TURN] + 2 + uniform(walk) * dials[_TENURE]
        if keep_if_best(arrays, walk):
            dials[_EPISODE_END] = dials[_TURN] + _EPISODE_TURNS * count
        work += _adapt(arrays, walk, memory)
        if work >= allowed:
            return work

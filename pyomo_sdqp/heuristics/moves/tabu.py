"""Tabu search over flips of two-valued variables, with strategic oscillation.

The penalty on violated rows rises and falls, so that the search keeps crossing the boundary of the feasible set. On a
cardinality it adds and drops by turns, and on a knapsack it swings about the capacity.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.components import component
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .structure import ModelStructure
from .walk import (
    BROKEN,
    VALUE,
    Walk,
    activity_after,
    assign,
    is_record,
    keep_if_best,
    outcome,
    random_index,
    refresh,
    shift_slopes,
    single_gain,
    uniform,
    violation,
    walk_from,
)

_TURN, _PENALTY, _LAST_MET, _EPISODE_END, _TENURE, _PATIENCE = range(6)  # places in `_Memory.scalars`
_PENALTY_DECAY = 0.97  # of the penalty, at each point that meets the rows
_PENALTY_GROWTH = 1.06  # at each turn after the patience has run out
_PENALTY_RANGE = (1e-6, 1e9)  # in typical gains
_WEIGHT_STEP = 0.3  # added to the weight of a row that stays broken
_WEIGHT_TURNS = 8
_EPISODE_TURNS = 6  # for each variable
_LONGEST_TENURE = 24


class _Memory(NamedTuple):
    """A flip takes a variable to `flipped`, and adds `cost` to the weighted violation: the sum of its `entry_cost`s."""

    flipped: Array
    cost: Array
    entry_cost: Array
    weight: Array
    free_at: Array
    scalars: Array


@component("heuristic", "tabu_flips", lambda s: s.suits_tabu and not s.suits_exchanges, priority=-90)
def tabu_flips(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """The best feasible point met, or else the last point."""
    arrays, x = structure.arrays, structure.rounded(start)
    walk = walk_from(arrays, x, rng)
    size = len(x)
    scalars = np.zeros(6)
    scalars[_PENALTY] = arrays.typical_gain
    flipped = np.where(x == arrays.box.lower, arrays.box.upper, arrays.box.lower)
    memory = _Memory(flipped, np.zeros(size), np.zeros(len(walk.slope)), 1 / arrays.sides.unit, np.zeros(size), scalars)
    while work > 0 and not clock.expired:
        work -= _search(arrays, walk, memory, float(min(work, CHUNK_WORK)))
    return outcome(walk)


@subroutine
def _update_row_cost(arrays: SearchArrays, walk: Walk, memory: _Memory, r: int) -> float:
    """Recompute what each flip would add to row r's weighted violation. Returns the work."""
    entries = arrays.entries
    now = violation(arrays.sides, r, walk.activity[r])
    weight = memory.weight[r]
    for e in range(entries.row_starts[r], entries.row_starts[r + 1]):
        j = entries.variable[e]
        after = violation(arrays.sides, r, activity_after(arrays, walk, e, walk.x[j], memory.flipped[j]))
        entry_cost = weight * (after - now)
        memory.cost[j] += entry_cost - memory.entry_cost[e]
        memory.entry_cost[e] = entry_cost
    return 8 + 3.5 * (entries.row_starts[r + 1] - entries.row_starts[r])


@subroutine
def _flip(arrays: SearchArrays, walk: Walk, memory: _Memory, j: int) -> float:
    entries = arrays.entries
    now, target = walk.x[j], memory.flipped[j]
    work = assign(arrays, walk, j, target) + shift_slopes(arrays, walk, j, target - now)
    memory.flipped[j] = now
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        walk.totals[BROKEN] -= violation(arrays.sides, r, walk.activity[r]) > 0
        walk.activity[r] = activity_after(arrays, walk, e, now, target)
        walk.totals[BROKEN] += violation(arrays.sides, r, walk.activity[r]) > 0
        work += _update_row_cost(arrays, walk, memory, r)
    return work


@subroutine
def _best_flip(arrays: SearchArrays, walk: Walk, memory: _Memory) -> int:
    """The flip with the best penalised gain. Ties go by a random start.

    Aspiration: a tabu flip is allowed if it gives a record from a feasible point.
    """
    movable = arrays.box.movable
    turn, penalty = memory.scalars[_TURN], memory.scalars[_PENALTY]
    k = random_index(walk, len(movable))
    chosen = movable[k]
    top = -np.inf
    for _ in range(len(movable)):
        j = movable[k]
        k = k + 1 if k + 1 < len(movable) else 0
        score = single_gain(arrays, walk, j, memory.flipped[j]) - penalty * memory.cost[j]
        if score > top and (
            memory.free_at[j] <= turn
            or (walk.totals[BROKEN] == 0 and is_record(arrays, walk, walk.totals[VALUE] + score))
        ):
            top = score
            chosen = j
    return chosen


@subroutine
def _adapt(arrays: SearchArrays, walk: Walk, memory: _Memory) -> float:
    """Lower the penalty at a feasible point, and raise it once there has been none for a while."""
    scalars = memory.scalars
    if walk.totals[BROKEN] == 0:
        scalars[_LAST_MET] = scalars[_TURN]
        scalars[_PENALTY] = max(scalars[_PENALTY] * _PENALTY_DECAY, _PENALTY_RANGE[0] * arrays.typical_gain)
        return 0.0
    overdue = int(scalars[_TURN] - scalars[_LAST_MET] - scalars[_PATIENCE])
    if overdue <= 0:
        return 0.0
    scalars[_PENALTY] = min(scalars[_PENALTY] * _PENALTY_GROWTH, _PENALTY_RANGE[1] * arrays.typical_gain)
    if overdue % _WEIGHT_TURNS:
        return 0.0
    work = 2.0 * len(walk.activity)
    for r in range(len(walk.activity)):
        if violation(arrays.sides, r, walk.activity[r]) > 0:
            memory.weight[r] += _WEIGHT_STEP / arrays.sides.unit[r]
            work += _update_row_cost(arrays, walk, memory, r)
    return work


@nonallocating_kernel
def _search(arrays: SearchArrays, walk: Walk, memory: _Memory, allowed: float) -> float:
    """Each episode draws its own tenure and patience, and all but the first begin with some random flips."""
    arrays, walk, memory = view(arrays), view(walk), view(memory)
    scalars, movable = memory.scalars, arrays.box.movable
    count = len(movable)
    work = refresh(arrays, walk)
    keep_if_best(arrays, walk)
    if scalars[_TURN] == 0:
        for r in range(len(walk.activity)):
            work += _update_row_cost(arrays, walk, memory, r)
    kicks = 0
    while True:
        if scalars[_TURN] >= scalars[_EPISODE_END]:
            kicks = random_index(walk, 2 + count // 8) if scalars[_TURN] > 0 else 0
            scalars[_EPISODE_END] = scalars[_TURN] + _EPISODE_TURNS * count
            scalars[_TENURE] = 2 + uniform(walk) * min(count / 4, _LONGEST_TENURE)
            scalars[_PATIENCE] = 1 + int(12 * uniform(walk) ** 2)
        scalars[_TURN] += 1
        if kicks > 0 and walk.totals[BROKEN] == 0:
            j = movable[random_index(walk, count)]
            kicks -= 1
        else:
            j = _best_flip(arrays, walk, memory)
        work += 60 + 2.2 * count + _flip(arrays, walk, memory, j)
        memory.free_at[j] = scalars[_TURN] + 2 + uniform(walk) * scalars[_TENURE]
        if keep_if_best(arrays, walk):
            scalars[_EPISODE_END] = scalars[_TURN] + _EPISODE_TURNS * count
        work += _adapt(arrays, walk, memory)
        if work >= allowed:
            return work

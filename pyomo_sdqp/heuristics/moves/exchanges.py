"""Tabu search where each group takes one variable: moves within a group, and 2-exchanges in an assignment.

As in Taillard's robust tabu search, tenures are random, and a variable that has long been unused is forced in.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .groups import Groups
from .walk import (
    VALUE,
    Walk,
    below,
    coupling,
    is_record,
    keep_if_best,
    lone_gain,
    note_moved,
    outcome,
    refresh,
    shift_gradient,
    uniform,
    walk_from,
)

_NEGLECT = 4  # turns for each variable, after which an unused one is forced in
_LOOKUP_WORK = 6.0  # rough nanoseconds for each step of a binary search in a sparse row


class _Seating(NamedTuple):
    """`choice` is each group's variable, and `holder` each seat's group or −1. The rest is as in Groups."""

    group: Array
    seat: Array
    cell: Array
    choice: Array
    holder: Array
    free_at: Array
    lone: Array  # the gain of each flip, if it were the only one
    move: Array  # the variables that one move flips: in, out, in, out
    turn: Array


def exchange_search(
    arrays: SearchArrays, groups: Groups, x: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """The groups must be the whole program, and x must come from their rounding."""
    chosen = np.flatnonzero((groups.group >= 0) & (x == arrays.box.upper))
    if len(chosen) != len(groups.least):
        return x
    choice = chosen[np.argsort(groups.group[chosen])]
    holder = np.full(groups.cell.shape[1], -1)
    if len(holder):
        holder[groups.seat[choice]] = np.arange(len(choice))
    size = len(x)
    free_at = -rng.random(size) * size
    seating = _Seating(
        groups.group, groups.seat, groups.cell, choice, holder, free_at, np.zeros(size), np.zeros(4, int), np.zeros(1)
    )
    walk = walk_from(arrays, x, rng)
    while work > 0 and not clock.expired:
        work -= _search(arrays, walk, seating, float(min(work, CHUNK_WORK)))
    return outcome(walk)


@subroutine
def _joint(arrays: SearchArrays, i: int, j: int) -> float:
    """What raising both variables gains beyond raising each."""
    box = arrays.box
    return coupling(arrays.terms, i, j) * (box.upper[i] - box.lower[i]) * (box.upper[j] - box.lower[j])


@subroutine
def _choose(arrays: SearchArrays, walk: Walk, seating: _Seating) -> int:
    """Fills `move`, and returns its length."""
    movable, lone, turn = arrays.box.movable, seating.lone, seating.turn[0]
    top = -np.inf
    length = 0
    k = below(walk, len(movable))
    for _ in range(len(movable)):
        new = movable[k]
        k = k + 1 if k + 1 < len(movable) else 0
        group = seating.group[new]
        old = seating.choice[group]
        rival = seating.holder[seating.seat[new]] if len(seating.holder) else -1
        if new == old or rival > group:
            continue
        gain = lone[new] + lone[old] - _joint(arrays, old, new)
        free_at = seating.free_at[new]
        second_new = second_old = -1
        if rival >= 0:
            second_new, second_old = seating.cell[rival, seating.seat[old]], seating.choice[rival]
            if second_new < 0:
                continue
            gain += lone[second_new] + lone[second_old] - _joint(arrays, second_old, second_new)
            gain += _joint(arrays, new, second_new) + _joint(arrays, old, second_old)
            gain -= _joint(arrays, second_old, new) + _joint(arrays, old, second_new)
            free_at = min(free_at, seating.free_at[second_new])
        if free_at < turn - _NEGLECT * len(movable):
            gain = np.inf
        if gain > top and (free_at <= turn or is_record(arrays, walk, walk.tally[VALUE] + gain)):
            top = gain
            length = 4 if rival >= 0 else 2
            seating.move[0], seating.move[1], seating.move[2], seating.move[3] = new, old, second_new, second_old
    return length


@nonallocating_kernel
def _search(arrays: SearchArrays, walk: Walk, seating: _Seating, allowed: float) -> float:
    arrays, walk, seating = view(arrays), view(walk), view(seating)
    box = arrays.box
    work = refresh(arrays, walk)
    keep_if_best(arrays, walk)
    groups = len(seating.choice)
    tenure = 2.0 * groups if len(seating.holder) else 10 + 0.5 * groups
    lookup = 0.0 if len(arrays.terms.table) else _LOOKUP_WORK * math.log2(1 + len(arrays.terms.other) / len(walk.x))
    scanning = 12.0 + 3 * lookup if len(seating.holder) else 7.0 + lookup
    while True:
        seating.turn[0] += 1
        for j in box.movable:
            seating.lone[j] = lone_gain(arrays, walk, j, box.upper[j] if walk.x[j] == box.lower[j] else box.lower[j])
        length = _choose(arrays, walk, seating)
        for k in range(length - 1, -1, -1):
            j = seating.move[k]
            target = box.lower[j] if k % 2 else box.upper[j]
            walk.tally[VALUE] += lone_gain(arrays, walk, j, target)
            work += shift_gradient(arrays, walk, j, target - walk.x[j])
            walk.x[j] = target
            note_moved(walk, j)
            seating.free_at[j] = seating.turn[0] + 2 + tenure * uniform(walk) ** 2
            if k % 2 == 0:
                seating.choice[seating.group[j]] = j
        if len(seating.holder) and length:
            seating.holder[seating.seat[seating.move[1]]] = -1
            for k in range(0, length, 2):
                seating.holder[seating.seat[seating.move[k]]] = seating.group[seating.move[k]]
        keep_if_best(arrays, walk)
        work += 60 + scanning * len(box.movable)
        if work >= allowed:
            return work

"""Tabu search where each group takes one variable: moves within a group, and 2-exchanges in an assignment.

As in Taillard's robust tabu search, tenures are random, and a variable that has long been unused is forced in.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.components import component
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .structure import ModelStructure
from .walk import (
    VALUE,
    Walk,
    assign,
    coupling,
    is_record,
    keep_if_best,
    other_end,
    outcome,
    random_index,
    refresh,
    single_gain,
    uniform,
    walk_from,
)

_ASPIRATION_TURNS = 4  # turns for each variable, after which an unused one is forced in
_LOOKUP_WORK = 6.0  # rough nanoseconds for each step of a binary search in a sparse row


class _Assignment(NamedTuple):
    """`choice` is each group's variable, and `holder` each slot's group or −1. The rest is as in Groups."""

    group: Array
    slot: Array
    cell: Array
    choice: Array
    holder: Array
    free_at: Array
    single: Array  # the gain of each flip, if it were the only one
    move: Array  # the variables that one move flips: in, out, in, out
    turn: Array


@component("heuristic", "tabu_exchanges", lambda s: s.suits_exchanges, priority=-100)
def tabu_exchanges(
    structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """The best point met."""
    arrays, groups, x = structure.arrays, structure.groups, structure.rounded(start)
    chosen = np.flatnonzero((groups.group >= 0) & (x == arrays.box.upper))
    if len(chosen) != len(groups.least):
        return x
    choice = chosen[np.argsort(groups.group[chosen])]
    holder = np.full(groups.cell.shape[1], -1)
    if len(holder):
        holder[groups.slot[choice]] = np.arange(len(choice))
    size = len(x)
    free_at = -rng.random(size) * size
    assignment = _Assignment(
        groups.group, groups.slot, groups.cell, choice, holder, free_at, np.zeros(size), np.zeros(4, int), np.zeros(1)
    )
    walk = walk_from(arrays, x, rng)
    while work > 0 and not clock.expired:
        work -= _search(arrays, walk, assignment, float(min(work, CHUNK_WORK)))
    return outcome(walk)


@subroutine
def _joint(arrays: SearchArrays, i: int, j: int) -> float:
    """What raising both variables gains beyond raising each."""
    box = arrays.box
    return coupling(arrays.terms, i, j) * (box.upper[i] - box.lower[i]) * (box.upper[j] - box.lower[j])


@subroutine
def _choose(arrays: SearchArrays, walk: Walk, assignment: _Assignment) -> int:
    """Put the best move that is not tabu into `move`, and return its length."""
    movable, single, turn = arrays.box.movable, assignment.single, assignment.turn[0]
    top = -np.inf
    length = 0
    k = random_index(walk, len(movable))
    for _ in range(len(movable)):
        new = movable[k]
        k = k + 1 if k + 1 < len(movable) else 0
        group = assignment.group[new]
        old = assignment.choice[group]
        displaced = assignment.holder[assignment.slot[new]] if len(assignment.holder) else -1
        if new == old or displaced > group:
            continue
        gain = single[new] + single[old] - _joint(arrays, old, new)
        free_at = assignment.free_at[new]
        second_new = second_old = -1
        if displaced >= 0:
            second_new, second_old = assignment.cell[displaced, assignment.slot[old]], assignment.choice[displaced]
            if second_new < 0:
                continue
            gain += single[second_new] + single[second_old] - _joint(arrays, second_old, second_new)
            gain += _joint(arrays, new, second_new) + _joint(arrays, old, second_old)
            gain -= _joint(arrays, second_old, new) + _joint(arrays, old, second_new)
            free_at = min(free_at, assignment.free_at[second_new])
        if free_at < turn - _ASPIRATION_TURNS * len(movable):
            gain = np.inf
        if gain > top and (free_at <= turn or is_record(arrays, walk, walk.totals[VALUE] + gain)):
            top = gain
            length = 4 if displaced >= 0 else 2
            assignment.move[0], assignment.move[1] = new, old
            assignment.move[2], assignment.move[3] = second_new, second_old
    return length


@nonallocating_kernel
def _search(arrays: SearchArrays, walk: Walk, assignment: _Assignment, allowed: float) -> float:
    arrays, walk, assignment = view(arrays), view(walk), view(assignment)
    box = arrays.box
    work = refresh(arrays, walk)
    keep_if_best(arrays, walk)
    groups = len(assignment.choice)
    tenure = 2.0 * groups if len(assignment.holder) else 10 + 0.5 * groups
    lookup = 0.0 if len(arrays.terms.table) else _LOOKUP_WORK * math.log2(1 + len(arrays.terms.other) / len(walk.x))
    scanning = 12.0 + 3 * lookup if len(assignment.holder) else 7.0 + lookup
    while True:
        assignment.turn[0] += 1
        for j in box.movable:
            assignment.single[j] = single_gain(arrays, walk, j, other_end(arrays, walk, j))
        length = _choose(arrays, walk, assignment)
        for k in range(length - 1, -1, -1):
            j = assignment.move[k]
            work += assign(arrays, walk, j, box.lower[j] if k % 2 else box.upper[j])
            assignment.free_at[j] = assignment.turn[0] + 2 + tenure * uniform(walk) ** 2
            if k % 2 == 0:
                assignment.choice[assignment.group[j]] = j
        if len(assignment.holder) and length:
            assignment.holder[assignment.slot[assignment.move[1]]] = -1
            for k in range(0, length, 2):
                assignment.holder[assignment.slot[assignment.move[k]]] = assignment.group[assignment.move[k]]
        keep_if_best(arrays, walk)
        work += 60 + scanning * len(box.movable)
        if work >= allowed:
            return work

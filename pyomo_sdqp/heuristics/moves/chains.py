"""Annealing over ejection chains: one variable moves at random, and others follow to mend the rows that it broke.

Swaps, moves within a group, detours of a flow, and the trade of an indicator with its continuous variable are all
such chains. A chain is taken as soon as its gain, less the penalties on what is still broken, passes Metropolis's test.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .steps import first_target, mending_target
from .walk import (
    BEST_VALUE,
    BROKEN,
    VALUE,
    Walk,
    below,
    coupling,
    keep_if_best,
    level_after,
    lone_gain,
    miss,
    note_moved,
    outcome,
    refresh,
    shift_gradient,
    shift_slopes,
    uniform,
    walk_from,
)

_HEAT, _WORK, _LENGTH, _LOGGED, _OPEN, _GAIN, _COST, _NEWLY_BROKEN = range(8)  # places in `_Chain.dials`
_LONGEST = 24
_SURCHARGE = 0.1  # in typical steps, on any miss however small
_STIFFENING = 1.3  # of a broken row's weight, after each batch
_EASING = 0.95  # of all weights, after a batch that ends with no row broken
_WEIGHTS = (1e-5, 1e12)  # in typical gains
_HEATS = (1e-9, 1e3)
_BATCH = 32
_LEAST_WORK = 1e3


class Cooling(NamedTuple):
    """The temperature is steered so that the share of chains that are taken at a loss falls from `first` to `last`."""

    first: float
    last: float
    heat: float  # at the start, in typical gains
    weight: float  # of each row, likewise


class _Chain(NamedTuple):
    """The variables that have moved and where they were, the levels to restore, and the rows that await mending."""

    variable: Array
    origin: Array
    is_member: Array
    logged_row: Array
    logged_level: Array
    open_row: Array
    weight: Array
    dials: Array


def anneal_chains(
    arrays: SearchArrays, x: Array, cooling: Cooling, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    walk = walk_from(arrays, x, rng)
    chain = _empty_chain(arrays)
    chain.weight[:] = cooling.weight * arrays.gain_unit
    chain.dials[_HEAT] = cooling.heat * arrays.gain_unit
    done = 0.0
    while done < work and not clock.expired:
        chunk = float(min(work - done, CHUNK_WORK))
        fall = math.log(cooling.last / cooling.first) / work
        done += _anneal(arrays, walk, chain, cooling.first * math.exp(fall * done), fall, chunk, False)
    return outcome(walk)


def mend(arrays: SearchArrays, x: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """The first point that meets the rows, or else the last. The objective has no say."""
    arrays = arrays.flattened()
    walk = walk_from(arrays, x, rng)
    chain = _empty_chain(arrays)
    while work > 0 and walk.tally[BEST_VALUE] == -np.inf and not clock.expired:
        work -= _anneal(arrays, walk, chain, 0.0, 0.0, float(min(work, CHUNK_WORK)), True)
    return outcome(walk)


def _empty_chain(arrays: SearchArrays) -> _Chain:
    room = min(_LONGEST * len(arrays.sides.low), len(arrays.entries.row))
    return _Chain(
        np.empty(_LONGEST, np.int64),
        np.empty(_LONGEST),
        np.zeros(len(arrays.box.lower), bool),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room, np.int64),
        np.full(len(arrays.sides.low), 2 * arrays.gain_unit),
        np.zeros(8),
    )


@subroutine
def _penalty(arrays: SearchArrays, chain: _Chain, r: int, level: float) -> float:
    amount = miss(arrays.sides, r, level)
    return chain.weight[r] * (amount / arrays.sides.unit[r] + _SURCHARGE) if amount > 0 else 0.0


@subroutine
def _gain_in_chain(arrays: SearchArrays, walk: Walk, chain: _Chain, j: int, target: float) -> float:
    """The gradient is still that of the point before the chain."""
    pull = 0.0
    for k in range(int(chain.dials[_LENGTH])):
        i = chain.variable[k]
        pull += coupling(arrays.terms, i, j) * (walk.x[i] - chain.origin[k])
    return lone_gain(arrays, walk, j, target) + pull * (target - walk.x[j])


@subroutine
def _extend(arrays: SearchArrays, walk: Walk, chain: _Chain, j: int, target: float) -> None:
    entries, dials = arrays.entries, chain.dials
    now = walk.x[j]
    dials[_GAIN] += _gain_in_chain(arrays, walk, chain, j, target)
    logged, waiting = int(dials[_LOGGED]), int(dials[_OPEN])
    cost = 0.0
    broken = 0
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        level = level_after(arrays, walk, e, now, target)
        before, after = _penalty(arrays, chain, r, walk.level[r]), _penalty(arrays, chain, r, level)
        cost += after - before
        broken += int(after > 0) - int(before > 0)
        chain.logged_row[logged] = r
        chain.logged_level[logged] = walk.level[r]
        logged += 1
        walk.level[r] = level
        chain.open_row[waiting] = r
        waiting += after > 0
    dials[_WORK] += 25 + 8 * (logged - dials[_LOGGED]) + 2 * shift_slopes(arrays, walk, j, target - now)
    dials[_COST] += cost
    dials[_NEWLY_BROKEN] += broken
    dials[_LOGGED] = logged
    dials[_OPEN] = waiting
    chain.variable[int(dials[_LENGTH])] = j
    chain.origin[int(dials[_LENGTH])] = now
    dials[_LENGTH] += 1
    chain.is_member[j] = True
    walk.x[j] = target


@subroutine
def _next_broken_row(arrays: SearchArrays, walk: Walk, chain: _Chain) -> int:
    """One of those that the chain has touched, or −1."""
    while chain.dials[_OPEN] > 0:
        waiting = int(chain.dials[_OPEN])
        k = below(walk, waiting)
        r = chain.open_row[k]
        if miss(arrays.sides, r, walk.level[r]) > 0:
            return r
        chain.open_row[k] = chain.open_row[waiting - 1]
        chain.dials[_OPEN] -= 1
    return -1


@subroutine
def _mender(arrays: SearchArrays, walk: Walk, chain: _Chain, r: int, sample: int) -> tuple[int, float]:
    """The best of the first `sample` variables that would bring the row nearer, from a random start. Or −1."""
    entries = arrays.entries
    first, last = entries.row_starts[r], entries.row_starts[r + 1]
    missed = miss(arrays.sides, r, walk.level[r])
    chosen, chosen_target, top = -1, 0.0, -np.inf
    place = first + below(walk, last - first)
    work = 20.0
    for _ in range(last - first):
        e = place
        place = place + 1 if place + 1 < last else first
        j = entries.variable[e]
        work += 7
        if chain.is_member[j]:
            continue
        target = mending_target(arrays, walk, e)
        if not miss(arrays.sides, r, level_after(arrays, walk, e, walk.x[j], target)) < missed:
            continue
        if sample == 1 and chosen < 0:
            chosen, chosen_target = j, target
            break
        score = _gain_in_chain(arrays, walk, chain, j, target)
        work += 15 + 2 * chain.dials[_LENGTH]
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            own = entries.by_column[p]
            row = entries.row[own]
            score += _penalty(arrays, chain, row, walk.level[row])
            score -= _penalty(arrays, chain, row, level_after(arrays, walk, own, walk.x[j], target))
            work += 6
        if score > top:
            chosen, chosen_target, top = j, target, score
        sample -= 1
        if sample == 0:
            break
    chain.dials[_WORK] += work
    return chosen, chosen_target


@subroutine
def _close(arrays: SearchArrays, walk: Walk, chain: _Chain, taken: bool) -> None:
    dials = chain.dials
    for k in range(int(dials[_LENGTH])):
        j = chain.variable[k]
        chain.is_member[j] = False
        if taken:
            dials[_WORK] += shift_gradient(arrays, walk, j, walk.x[j] - chain.origin[k])
            note_moved(walk, j)
        else:
            shift_slopes(arrays, walk, j, chain.origin[k] - walk.x[j])
            walk.x[j] = chain.origin[k]
    if taken:
        walk.tally[VALUE] += dials[_GAIN]
        walk.tally[BROKEN] += dials[_NEWLY_BROKEN]
        keep_if_best(arrays, walk)
    else:
        for k in range(int(dials[_LOGGED]) - 1, -1, -1):
            walk.level[chain.logged_row[k]] = chain.logged_level[k]


@subroutine
def _try_chain(arrays: SearchArrays, walk: Walk, chain: _Chain, start: int) -> bool:
    """From a random variable, or by mending the row `start` if that is not −1. Was it taken at a loss?"""
    dials = chain.dials
    for place in range(_LENGTH, len(dials)):
        dials[place] = 0.0
    dials[_WORK] += 50
    threshold = dials[_HEAT] * math.log(1 - uniform(walk))
    sample = 1 << below(walk, 5)
    longest = _LONGEST if uniform(walk) < 0.2 else _LONGEST // 4
    r = start
    taken = False
    while not taken and dials[_LENGTH] < longest:
        if r >= 0:
            j, target = _mender(arrays, walk, chain, r, sample)
        else:
            j = np.int64(arrays.box.movable[below(walk, len(arrays.box.movable))])
            target = first_target(arrays, walk, j)
        if j < 0 or target == walk.x[j]:
            break
        _extend(arrays, walk, chain, j, target)
        taken = dials[_GAIN] - dials[_COST] >= threshold
        r = _next_broken_row(arrays, walk, chain)
        if r < 0:
            break
    _close(arrays, walk, chain, taken)
    return taken and dials[_GAIN] < dials[_COST]


@subroutine
def _reweigh(arrays: SearchArrays, walk: Walk, chain: _Chain) -> int:
    """Returns a random broken row, or −1."""
    chosen = -1
    seen = 0
    chain.dials[_WORK] += 2.0 * len(walk.level)
    for r in range(len(walk.level)):
        if walk.tally[BROKEN] == 0:
            chain.weight[r] = max(chain.weight[r] * _EASING, _WEIGHTS[0] * arrays.gain_unit)
        elif miss(arrays.sides, r, walk.level[r]) > 0:
            chain.weight[r] = min(chain.weight[r] * _STIFFENING, _WEIGHTS[1] * arrays.gain_unit)
            seen += 1
            chosen = r if below(walk, seen) == 0 else chosen
    return chosen


@nonallocating_kernel
def _anneal(
    arrays: SearchArrays, walk: Walk, chain: _Chain, first_share: float, fall: float, allowed: float, mending: bool
) -> float:
    """The share of losses that is aimed at is first_share·exp(fall·work)."""
    arrays, walk, chain = view(arrays), view(walk), view(chain)
    dials = chain.dials
    dials[_WORK] = _LEAST_WORK + refresh(arrays, walk)
    keep_if_best(arrays, walk)
    batch = _BATCH + (len(walk.level) + len(walk.x)) // 32
    while not (mending and walk.tally[BROKEN] == 0):
        start = _reweigh(arrays, walk, chain)
        losses = 0
        for _ in range(1 if mending and uniform(walk) < 0.9 else batch):
            losses += _try_chain(arrays, walk, chain, start)
            start = -1
            if dials[_WORK] >= allowed:
                return dials[_WORK]
        if not mending:
            wanted = batch * first_share * math.exp(fall * dials[_WORK])
            heat = dials[_HEAT] * math.exp(max(0.03 * (wanted - losses) / (wanted + 0.3), -0.3))
            dials[_HEAT] = min(max(heat, _HEATS[0] * arrays.gain_unit), _HEATS[1] * arrays.gain_unit)
    return dials[_WORK]

"""Simulated annealing over ejection chains: one variable moves at random, and others follow to repair the rows.

Swaps, moves within a group, detours of a flow, and the trade of an indicator with its continuous variable are all such
chains. A chain is taken as soon as its gain, less the penalties on rows that are still violated, passes Metropolis's
test. A row's weight in the penalty grows while it stays violated.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ...runtime.components import component
from ...runtime.jit import nonallocating_kernel, subroutine, view
from .arrays import SearchArrays
from .steps import first_target, repair_target
from .structure import ModelStructure
from .walk import (
    BEST_VALUE,
    BROKEN,
    VALUE,
    Walk,
    activity_after,
    coupling,
    keep_if_best,
    note_moved,
    outcome,
    random_index,
    refresh,
    shift_gradient,
    shift_slopes,
    single_gain,
    steered,
    uniform,
    violation,
    walk_from,
)

_TEMPERATURE, _WORK, _LENGTH, _LOGGED, _OPEN, _GAIN, _COST, _NEWLY_BROKEN = range(8)  # places in `_Chain.scalars`
_LONGEST = 24
_FIXED_PENALTY = 0.1  # in typical steps, on any violation however small
_PENALTY_GROWTH = 1.3  # of a broken row's weight, after each batch
_PENALTY_DECAY = 0.95  # of all weights, after a batch that ends with no row broken
_WEIGHTS = (1e-5, 1e12)  # in typical gains
_BATCH = 32
_LEAST_WORK = 1e3


class Cooling(NamedTuple):
    """The temperature is steered so that the share of chains that are taken at a loss falls from `first` to `last`."""

    first: float
    last: float
    temperature: float  # at the start, in typical gains
    weight: float  # of each row, likewise


_HOT = Cooling(0.1, 0.004, 0.1, 2.0)
WARM = Cooling(0.02, 0.001, 0.02, 2.0)
COLD = Cooling(0.001, 0.0001, 0.001, 0.02)


class _Chain(NamedTuple):
    """The variables that have moved and where they were, the activities to restore, and the rows to repair."""

    variable: Array
    origin: Array
    is_member: Array
    logged_row: Array
    logged_activity: Array
    open_row: Array
    weight: Array
    scalars: Array


@component("heuristic", "cold_chains", lambda s: s.is_two_valued and not s.has_fast_moves, priority=-60)
def cold_chains(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """They stay near a good start, and repair the rows where that costs least."""
    return anneal_chains(structure.arrays, structure.rounded(start), COLD, work, rng, clock)


@component("heuristic", "hot_chains", lambda s: s.has_general_rows, priority=-40)
def hot_chains(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """They soon forget their start."""
    return anneal_chains(structure.arrays, structure.rounded(start), _HOT, work, rng, clock)


@component("heuristic", "warm_chains", lambda s: s.has_general_rows and s.is_two_valued, priority=-30)
def warm_chains(structure: ModelStructure, start: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """Between those two. Nodes use them on any model, to search near their relaxation's point."""
    return anneal_chains(structure.arrays, structure.rounded(start), WARM, work, rng, clock)


def anneal_chains(
    arrays: SearchArrays, x: Array, cooling: Cooling, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """The best feasible point that annealing from x meets, or else its last point."""
    walk = walk_from(arrays, x, rng)
    chain = _empty_chain(arrays, cooling.weight)
    chain.scalars[_TEMPERATURE] = cooling.temperature * arrays.typical_gain
    done = 0.0
    while done < work and not clock.expired:
        chunk = float(min(work - done, CHUNK_WORK))
        fall = math.log(cooling.last / cooling.first) / work
        done += _anneal(arrays, walk, chain, cooling.first * math.exp(fall * done), fall, chunk, False)
    return outcome(walk)


def repair_by_chains(arrays: SearchArrays, x: Array, work: float, rng: np.random.Generator, clock: Clock) -> Array:
    """The first feasible point that chains from x reach, or else the last point. It ignores the objective."""
    arrays = arrays.without_objective()
    walk = walk_from(arrays, x, rng)
    chain = _empty_chain(arrays, WARM.weight)
    while work > 0 and walk.totals[BEST_VALUE] == -np.inf and not clock.expired:
        work -= _anneal(arrays, walk, chain, 0.0, 0.0, float(min(work, CHUNK_WORK)), True)
    return outcome(walk)


def _empty_chain(arrays: SearchArrays, weight: float) -> _Chain:
    room = min(_LONGEST * len(arrays.sides.low), len(arrays.entries.row))
    return _Chain(
        np.empty(_LONGEST, np.int64),
        np.empty(_LONGEST),
        np.zeros(len(arrays.box.lower), bool),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room, np.int64),
        np.full(len(arrays.sides.low), weight * arrays.typical_gain),
        np.zeros(8),
    )


@subroutine
def _penalty(arrays: SearchArrays, chain: _Chain, r: int, activity: float) -> float:
    amount = violation(arrays.sides, r, activity)
    return chain.weight[r] * (amount / arrays.sides.unit[r] + _FIXED_PENALTY) if amount > 0 else 0.0


@subroutine
def _gain_in_chain(arrays: SearchArrays, walk: Walk, chain: _Chain, j: int, target: float) -> float:
    """The gain of moving x[j] after the chain's moves. The stored gradient is that of the point before the chain."""
    cross_terms = 0.0
    for k in range(int(chain.scalars[_LENGTH])):
        i = chain.variable[k]
        cross_terms += coupling(arrays.terms, i, j) * (walk.x[i] - chain.origin[k])
    return single_gain(arrays, walk, j, target) + cross_terms * (target - walk.x[j])


@subroutine
def _extend(arrays: SearchArrays, walk: Walk, chain: _Chain, j: int, target: float) -> None:
    """Move x[j] to `target` as the chain's next step, and log what is needed to undo that."""
    entries, scalars = arrays.entries, chain.scalars
    now = walk.x[j]
    scalars[_GAIN] += _gain_in_chain(arrays, walk, chain, j, target)
    logged, waiting = int(scalars[_LOGGED]), int(scalars[_OPEN])
    cost = 0.0
    broken = 0
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        activity = activity_after(arrays, walk, e, now, target)
        before, after = _penalty(arrays, chain, r, walk.activity[r]), _penalty(arrays, chain, r, activity)
        cost += after - before
        broken += int(after > 0) - int(before > 0)
        chain.logged_row[logged] = r
        chain.logged_activity[logged] = walk.activity[r]
        logged += 1
        walk.activity[r] = activity
        chain.open_row[waiting] = r
        waiting += after > 0
    scalars[_WORK] += 25 + 8 * (logged - scalars[_LOGGED]) + 2 * shift_slopes(arrays, walk, j, target - now)
    scalars[_COST] += cost
    scalars[_NEWLY_BROKEN] += broken
    scalars[_LOGGED] = logged
    scalars[_OPEN] = waiting
    chain.variable[int(scalars[_LENGTH])] = j
    chain.origin[int(scalars[_LENGTH])] = now
    scalars[_LENGTH] += 1
    chain.is_member[j] = True
    walk.x[j] = target


@subroutine
def _next_broken_row(arrays: SearchArrays, walk: Walk, chain: _Chain) -> int:
    """A random violated row among those that the chain has touched, or −1."""
    while chain.scalars[_OPEN] > 0:
        waiting = int(chain.scalars[_OPEN])
        k = random_index(walk, waiting)
        r = chain.open_row[k]
        if violation(arrays.sides, r, walk.activity[r]) > 0:
            return r
        chain.open_row[k] = chain.open_row[waiting - 1]
        chain.scalars[_OPEN] -= 1
    return -1


@subroutine
def _repairing_variable(arrays: SearchArrays, walk: Walk, chain: _Chain, r: int, sample: int) -> tuple[int, float]:
    """The best of the first `sample` variables that reduce row r's violation, from a random start. Or −1."""
    entries = arrays.entries
    first, last = entries.row_starts[r], entries.row_starts[r + 1]
    violated_by = violation(arrays.sides, r, walk.activity[r])
    chosen, chosen_target, top = -1, 0.0, -np.inf
    place = first + random_index(walk, last - first)
    work = 20.0
    for _ in range(last - first):
        e = place
        place = place + 1 if place + 1 < last else first
        j = entries.variable[e]
        work += 7
        if chain.is_member[j]:
            continue
        target = repair_target(arrays, walk, e)
        if not violation(arrays.sides, r, activity_after(arrays, walk, e, walk.x[j], target)) < violated_by:
            continue
        if sample == 1 and chosen < 0:
            chosen, chosen_target = j, target
            break
        score = _gain_in_chain(arrays, walk, chain, j, target)
        work += 15 + 2 * chain.scalars[_LENGTH]
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            own = entries.by_column[p]
            row = entries.row[own]
            score += _penalty(arrays, chain, row, walk.activity[row])
            score -= _penalty(arrays, chain, row, activity_after(arrays, walk, own, walk.x[j], target))
            work += 6
        if score > top:
            chosen, chosen_target, top = j, target, score
        sample -= 1
        if sample == 0:
            break
    chain.scalars[_WORK] += work
    return chosen, chosen_target


@subroutine
def _close(arrays: SearchArrays, walk: Walk, chain: _Chain, taken: bool) -> None:
    """Commit the chain if it is taken, and otherwise undo it."""
    scalars = chain.scalars
    for k in range(int(scalars[_LENGTH])):
        j = chain.variable[k]
        chain.is_member[j] = False
        if taken:
            scalars[_WORK] += shift_gradient(arrays, walk, j, walk.x[j] - chain.origin[k])
            note_moved(walk, j)
        else:
            shift_slopes(arrays, walk, j, chain.origin[k] - walk.x[j])
            walk.x[j] = chain.origin[k]
    if taken:
        walk.totals[VALUE] += scalars[_GAIN]
        walk.totals[BROKEN] += scalars[_NEWLY_BROKEN]
        keep_if_best(arrays, walk)
    else:
        for k in range(int(scalars[_LOGGED]) - 1, -1, -1):
            walk.activity[chain.logged_row[k]] = chain.logged_activity[k]


@subroutine
def _try_chain(arrays: SearchArrays, walk: Walk, chain: _Chain, start: int) -> bool:
    """Build one chain, from the violated row `start` or, if that is −1, from a random variable.

    Returns whether it was taken at a loss.
    """
    scalars = chain.scalars
    for place in range(_LENGTH, len(scalars)):
        scalars[place] = 0.0
    scalars[_WORK] += 50
    threshold = scalars[_TEMPERATURE] * math.log(1 - uniform(walk))
    sample = 1 << random_index(walk, 5)
    longest = _LONGEST if uniform(walk) < 0.2 else _LONGEST // 4
    r = start
    taken = False
    while not taken and scalars[_LENGTH] < longest:
        if r >= 0:
            j, target = _repairing_variable(arrays, walk, chain, r, sample)
        else:
            j = np.int64(arrays.box.movable[random_index(walk, len(arrays.box.movable))])
            target = first_target(arrays, walk, j)
        if j < 0 or target == walk.x[j]:
            break
        _extend(arrays, walk, chain, j, target)
        taken = scalars[_GAIN] - scalars[_COST] >= threshold
        r = _next_broken_row(arrays, walk, chain)
        if r < 0:
            break
    _close(arrays, walk, chain, taken)
    return taken and scalars[_GAIN] < scalars[_COST]


@subroutine
def _reweigh(arrays: SearchArrays, walk: Walk, chain: _Chain) -> int:
    """Raise the weights of violated rows, or lower all if none is. Returns a random violated row, or −1."""
    chosen = -1
    seen = 0
    chain.scalars[_WORK] += 2.0 * len(walk.activity)
    for r in range(len(walk.activity)):
        if walk.totals[BROKEN] == 0:
            chain.weight[r] = max(chain.weight[r] * _PENALTY_DECAY, _WEIGHTS[0] * arrays.typical_gain)
        elif violation(arrays.sides, r, walk.activity[r]) > 0:
            chain.weight[r] = min(chain.weight[r] * _PENALTY_GROWTH, _WEIGHTS[1] * arrays.typical_gain)
            seen += 1
            chosen = r if random_index(walk, seen) == 0 else chosen
    return chosen


@nonallocating_kernel
def _anneal(
    arrays: SearchArrays, walk: Walk, chain: _Chain, first_rate: float, fall: float, allowed: float, repairing: bool
) -> float:
    """Try chains for `allowed` work, and return the work done.

    The temperature is steered so that they are taken at a loss at the rate first_rate·exp(fall·work).
    """
    arrays, walk, chain = view(arrays), view(walk), view(chain)
    scalars = chain.scalars
    scalars[_WORK] = _LEAST_WORK + refresh(arrays, walk)
    keep_if_best(arrays, walk)
    batch = _BATCH + (len(walk.activity) + len(walk.x)) // 32
    while not (repairing and walk.totals[BROKEN] == 0):
        start = _reweigh(arrays, walk, chain)
        losses = 0
        for _ in range(1 if repairing and uniform(walk) < 0.9 else batch):
            losses += _try_chain(arrays, walk, chain, start)
            start = -1
            if scalars[_WORK] >= allowed:
                return scalars[_WORK]
        if not repairing:
            wanted = batch * first_rate * math.exp(fall * scalars[_WORK])
            scalars[_TEMPERATURE] = steered(arrays, scalars[_TEMPERATURE], 0.03 * (wanted - losses) / (wanted + 0.3))
    return scalars[_WORK]

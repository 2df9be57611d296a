"""The current point of a local search, with the sums that make a move cheap to evaluate."""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import subroutine
from .arrays import ObjectiveArrays, RowSides, SearchArrays

VALUE, BEST_VALUE, BROKEN, STALE = range(4)  # places in `Walk.totals`
_CLEAR_GAIN = 1e-11  # of a typical gain: anything less may be drift
_TEMPERATURE_RANGE = (1e-9, 1e3)  # in typical gains


class Walk(NamedTuple):
    """A point x, the objective's `gradient`, each row's `activity`, and each row entry's `slope`.

    `gradient` and `slope` leave out each variable's own square. `best` is the best feasible point so far. The first
    totals[STALE] variables in `stale` are those that have moved since `best` was copied.
    """

    x: Array
    gradient: Array
    activity: Array
    slope: Array
    best: Array
    stale: Array
    is_stale: Array
    totals: Array
    seed: Array


def walk_from(arrays: SearchArrays, x: Array, rng: np.random.Generator | None = None) -> Walk:
    """A walk that starts at x. Its sums are not set until a kernel calls `refresh`."""
    size = len(x)
    return Walk(
        np.array(x, float),
        np.empty(size),
        np.empty(len(arrays.sides.low)),
        np.empty(len(arrays.entries.row)),
        np.array(x, float),
        np.empty(size, np.int64),
        np.zeros(size, bool),
        np.array([0.0, -np.inf, 0.0, 0.0]),
        np.array([0 if rng is None else rng.integers(2**62)], np.uint64),
    )


def outcome(walk: Walk) -> Array:
    """The best feasible point, or else the last point."""
    return walk.best if walk.totals[BEST_VALUE] > -np.inf else walk.x


@subroutine
def uniform(walk: Walk) -> float:
    """In [0, 1), from Knuth's 64-bit linear congruential generator."""
    walk.seed[0] = walk.seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(walk.seed[0] >> np.uint64(11)) * 2.0**-53


@subroutine
def random_index(walk: Walk, count: int) -> int:
    return int(uniform(walk) * count)


@subroutine
def steered(arrays: SearchArrays, temperature: float, heating: float) -> float:
    """The temperature times exp(heating), but never much cooler at once, and within its range."""
    least, most = _TEMPERATURE_RANGE
    return min(max(temperature * math.exp(max(heating, -0.3)), least * arrays.typical_gain), most * arrays.typical_gain)


@subroutine
def other_end(arrays: SearchArrays, walk: Walk, j: int) -> float:
    return arrays.box.upper[j] if walk.x[j] == arrays.box.lower[j] else arrays.box.lower[j]


@subroutine
def violation(sides: RowSides, r: int, activity: float) -> float:
    """How far the activity lies outside row r's sides, or 0 if that is within the row's tolerance."""
    under = sides.low[r] - activity
    over = activity - sides.high[r]
    amount = under if under > over else over
    return amount if amount > sides.tolerance[r] else 0.0


@subroutine
def coupling(terms: ObjectiveArrays, i: int, j: int) -> float:
    """The objective's coefficient of xᵢxⱼ."""
    if len(terms.table):
        return terms.table[i * len(terms.linear) + j]
    first = terms.starts[i]
    last = terms.starts[i + 1]
    while first < last:
        middle = (first + last) >> 1
        if terms.other[middle] == j:
            return terms.coupling[middle]
        if terms.other[middle] < j:
            first = middle + 1
        else:
            last = middle
    return 0.0


@subroutine
def single_gain(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    """What the objective gains if x[j] alone goes to `target`."""
    return (target - walk.x[j]) * (walk.gradient[j] + arrays.terms.curve[j] * (target + walk.x[j]))


@subroutine
def activity_after(arrays: SearchArrays, walk: Walk, e: int, now: float, target: float) -> float:
    """The activity of entry e's row, once its variable has gone from `now` to `target`."""
    change = (target - now) * (walk.slope[e] + arrays.entries.curve[e] * (target + now))
    return walk.activity[arrays.entries.row[e]] + change


@subroutine
def _add_row(vector: Array, table: Array, j: int, factor: float) -> None:
    """vector += factor·(row j of the table). It takes plain arrays and no view, so LLVM vectorises it."""
    for i in range(len(vector)):
        vector[i] += factor * table[j * len(vector) + i]


@subroutine
def shift_gradient(arrays: SearchArrays, walk: Walk, j: int, step: float) -> float:
    """Update the gradient for a step of x[j]. Returns the work."""
    terms = arrays.terms
    count = terms.starts[j + 1] - terms.starts[j]
    if len(terms.table) and 5 * count > len(walk.x):
        _add_row(walk.gradient, terms.table, j, step)
        return 10 + 0.3 * len(walk.x)
    for p in range(terms.starts[j], terms.starts[j + 1]):
        walk.gradient[terms.other[p]] += step * terms.coupling[p]
    return 10 + 1.0 * count


@subroutine
def shift_slopes(arrays: SearchArrays, walk: Walk, j: int, step: float) -> float:
    """Update the rows' slopes for a step of x[j]. Returns the work."""
    links = arrays.links
    for p in range(links.starts[j], links.starts[j + 1]):
        walk.slope[links.entry[p]] += step * links.weight[p]
    return 1.2 * (links.starts[j + 1] - links.starts[j])


@subroutine
def shift_all(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    """Move x[j], and update the gradient, the slopes and the activities, but not the totals. Returns the work."""
    entries = arrays.entries
    now = walk.x[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        walk.activity[entries.row[e]] = activity_after(arrays, walk, e, now, target)
    walk.x[j] = target
    return shift_gradient(arrays, walk, j, target - now) + shift_slopes(arrays, walk, j, target - now)


@subroutine
def refresh(arrays: SearchArrays, walk: Walk) -> float:
    """Recompute every sum, which removes accumulated rounding errors. Returns the work."""
    terms, entries = arrays.terms, arrays.entries
    work = 4.0 * len(entries.row) + 4.0 * len(walk.activity) + 5.0 * len(walk.x)
    for e in range(len(entries.row)):
        walk.slope[e] = entries.linear[e]
    for j in range(len(walk.x)):
        walk.gradient[j] = terms.linear[j]
    for j in range(len(walk.x)):
        if walk.x[j] != 0:
            work += shift_gradient(arrays, walk, j, walk.x[j]) + shift_slopes(arrays, walk, j, walk.x[j])
    value = 0.0
    for j in range(len(walk.x)):
        value += walk.x[j] * ((walk.gradient[j] + terms.linear[j]) / 2 + terms.curve[j] * walk.x[j])
    broken = 0
    for r in range(len(walk.activity)):
        activity = 0.0
        for e in range(entries.row_starts[r], entries.row_starts[r + 1]):
            own = walk.x[entries.variable[e]]
            activity += own * ((walk.slope[e] + entries.linear[e]) / 2 + entries.curve[e] * own)
        walk.activity[r] = activity
        broken += violation(arrays.sides, r, activity) > 0
    walk.totals[VALUE] = value
    walk.totals[BROKEN] = broken
    return work


@subroutine
def note_moved(walk: Walk, j: int) -> None:
    if not walk.is_stale[j]:
        walk.is_stale[j] = True
        walk.stale[int(walk.totals[STALE])] = j
        walk.totals[STALE] += 1


@subroutine
def assign(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    """Move x[j], and update the objective's value and gradient, but not the rows. Returns the work."""
    walk.totals[VALUE] += single_gain(arrays, walk, j, target)
    work = shift_gradient(arrays, walk, j, target - walk.x[j])
    walk.x[j] = target
    note_moved(walk, j)
    return work


@subroutine
def is_record(arrays: SearchArrays, walk: Walk, value: float) -> bool:
    return value > walk.totals[BEST_VALUE] + _CLEAR_GAIN * arrays.typical_gain


@subroutine
def keep_if_best(arrays: SearchArrays, walk: Walk) -> bool:
    """Copy x to `best` if it is feasible and better, and say whether it was."""
    if walk.totals[BROKEN] > 0 or not is_record(arrays, walk, walk.totals[VALUE]):
        return False
    for k in range(int(walk.totals[STALE])):
        j = walk.stale[k]
        walk.best[j] = walk.x[j]
        walk.is_stale[j] = False
    walk.totals[STALE] = 0
    walk.totals[BEST_VALUE] = walk.totals[VALUE]
    return True

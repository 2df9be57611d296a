"""A point that moves through a SearchArrays, with the sums that make a step cheap to judge."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import subroutine
from .arrays import SearchArrays, Sides, Terms

VALUE, BEST_VALUE, BROKEN, STALE = range(4)  # places in `Walk.tally`
_CLEAR_GAIN = 1e-11  # of a typical gain: anything less may be drift


class Walk(NamedTuple):
    """`gradient` and `slope` leave out each variable's own square. `best` is the best point that met the rows.

    The first tally[STALE] variables in `stale` are those that have moved since `best` was taken.
    """

    x: Array
    gradient: Array
    level: Array
    slope: Array
    best: Array
    stale: Array
    is_stale: Array
    tally: Array
    seed: Array


def walk_from(arrays: SearchArrays, x: Array, rng: np.random.Generator | None = None) -> Walk:
    """Its sums are not set until a kernel calls `refresh`."""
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
    """The best point that met the rows, or else the last."""
    return walk.best if walk.tally[BEST_VALUE] > -np.inf else walk.x


@subroutine
def uniform(walk: Walk) -> float:
    """In [0, 1), from Knuth's 64-bit linear congruential generator."""
    walk.seed[0] = walk.seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(walk.seed[0] >> np.uint64(11)) * 2.0**-53


@subroutine
def below(walk: Walk, count: int) -> int:
    return int(uniform(walk) * count)


@subroutine
def miss(sides: Sides, r: int, level: float) -> float:
    under = sides.low[r] - level
    over = level - sides.high[r]
    amount = under if under > over else over
    return amount if amount > sides.give[r] else 0.0


@subroutine
def coupling(terms: Terms, i: int, j: int) -> float:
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
def lone_gain(arrays: SearchArrays, walk: Walk, j: int, target: float) -> float:
    """What the objective gains if x[j] alone goes to `target`."""
    return (target - walk.x[j]) * (walk.gradient[j] + arrays.terms.curve[j] * (target + walk.x[j]))


@subroutine
def level_after(arrays: SearchArrays, walk: Walk, e: int, now: float, target: float) -> float:
    """Of entry e's row, once its variable has gone from `now` to `target`."""
    change = (target - now) * (walk.slope[e] + arrays.entries.curve[e] * (target + now))
    return walk.level[arrays.entries.row[e]] + change


@subroutine
def _add_row(vector: Array, table: Array, j: int, factor: float) -> None:
    """It reads no view, so LLVM vectorises it."""
    for i in range(len(vector)):
        vector[i] += factor * table[j * len(vector) + i]


@subroutine
def shift_gradient(arrays: SearchArrays, walk: Walk, j: int, step: float) -> float:
    """Returns the work, as do the other parts that shift."""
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
    links = arrays.links
    for p in range(links.starts[j], links.starts[j + 1]):
        walk.slope[links.entry[p]] += step * links.weight[p]
    return 1.2 * (links.starts[j + 1] - links.starts[j])


@subroutine
def refresh(arrays: SearchArrays, walk: Walk) -> float:
    """Work out every sum anew, which ends their drift."""
    terms, entries = arrays.terms, arrays.entries
    work = 4.0 * len(entries.row) + 4.0 * len(walk.level) + 5.0 * len(walk.x)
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
    for r in range(len(walk.level)):
        level = 0.0
        for e in range(entries.row_starts[r], entries.row_starts[r + 1]):
            own = walk.x[entries.variable[e]]
            level += own * ((walk.slope[e] + entries.linear[e]) / 2 + entries.curve[e] * own)
        walk.level[r] = level
        broken += miss(arrays.sides, r, level) > 0
    walk.tally[VALUE] = value
    walk.tally[BROKEN] = broken
    return work


@subroutine
def note_moved(walk: Walk, j: int) -> None:
    if not walk.is_stale[j]:
        walk.is_stale[j] = True
        walk.stale[int(walk.tally[STALE])] = j
        walk.tally[STALE] += 1


@subroutine
def is_record(arrays: SearchArrays, walk: Walk, value: float) -> bool:
    return value > walk.tally[BEST_VALUE] + _CLEAR_GAIN * arrays.gain_unit


@subroutine
def keep_if_best(arrays: SearchArrays, walk: Walk) -> bool:
    if walk.tally[BROKEN] > 0 or not is_record(arrays, walk, walk.tally[VALUE]):
        return False
    for k in range(int(walk.tally[STALE])):
        j = walk.stale[k]
        walk.best[j] = walk.x[j]
        walk.is_stale[j] = False
    walk.tally[STALE] = 0
    walk.tally[BEST_VALUE] = walk.tally[VALUE]
    return True

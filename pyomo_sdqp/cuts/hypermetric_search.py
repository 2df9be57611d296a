"""Triangle, pentagonal and heptagonal inequalities.

For an odd number k of signed variables in [−1, 1], the sum of their products in pairs is at least −(k − 1)/2.
A cut is a row of seven entries ±(index + 1), padded with zeros. It stays valid if entries repeat.
"""

import numpy as np

from ..runtime.arrays import Array
from ..runtime.jit import inlined, kernel
from ..verify.sdp.program import Rows

WIDTH = 7
MOST_ORDER = 2048  # of a matrix that `separate` takes: a power of two
NO_CUTS = np.zeros((0, WIDTH), np.int32)
_PAIRS_PER_CUT = 10  # that may lead a triangle: of any more, a sample is taken
_OUTSIDER = 1e-6  # ranks a variable with no field above the set's own members


def cut_rows(cuts: Array) -> Rows:
    sizes = _sizes(cuts)
    starts = np.zeros(len(cuts) + 1, np.uint32)
    starts[1:] = np.cumsum(sizes * (sizes - 1) // 2)
    left = np.empty(starts[-1], np.uint32)
    right = np.empty(starts[-1], np.uint32)
    coefficient = np.empty(starts[-1])
    _expand(cuts, sizes, left, right, coefficient)
    return Rows(starts, left, right, coefficient, (sizes - 1) / 2, np.zeros(len(cuts), bool))


def _sizes(cuts: Array) -> Array:
    return np.asarray(3 + 2 * (cuts[:, 3] != 0) + 2 * (cuts[:, 5] != 0))


def renumbered(cuts: Array, index: Array, sign: Array | None = None) -> Array:
    """The cuts with variable i replaced by sign[i] times variable index[i]."""
    table = np.append(0, (index + 1) * (1 if sign is None else sign)).astype(np.int32)
    return table[np.abs(cuts)] * np.sign(cuts).astype(np.int32)


def separate(z: Array, known: Array, most: int, trials: int, least: float, rng: np.random.Generator) -> Array:
    """Up to `most` new cuts that Z violates by more than `least`. Larger ones grow from the known cuts."""
    n = len(z)
    if n < 3:
        return NO_CUTS
    z = np.ascontiguousarray(z, dtype=np.float32)
    pairs = np.flatnonzero(np.abs(z) > (1 + least) / 3)  # a violated triangle has such a pair
    pairs = pairs[pairs // n < pairs % n]
    if len(pairs) > _PAIRS_PER_CUT * most:
        pairs = pairs[np.sort(rng.choice(len(pairs), _PAIRS_PER_CUT * most, replace=False))]
    found = np.zeros((len(pairs), WIDTH), np.int32)
    scores = np.empty(len(pairs), np.float32)
    _triangles(z, pairs, found, scores)
    found, scores = found[scores > least], scores[scores > least]
    if trials and n >= 5 and len(known):
        larger = known[rng.integers(len(known), size=trials)]
        larger_depths = np.empty(trials, np.float32)
        _grow(
            z, larger, rng.integers(2**30, size=trials), larger_depths, np.empty(n, np.float32), np.empty(n, np.float32)
        )
        violated = larger_depths > least
        weight = _sizes(larger[violated]) / 3
        found = np.concatenate([found, larger[violated]])
        scores = np.concatenate([scores, larger_depths[violated] / np.sqrt(weight)])
    found = found[np.argsort(-scores)[: 3 * most]]
    keys = rng.integers(2**58, size=n + 1)
    prints = _fingerprints(np.concatenate([known, found]), keys)
    firsts = np.sort(np.unique(prints, return_index=True)[1])
    return found[firsts[firsts >= len(known)][:most] - len(known)]


@kernel
def _fingerprints(cuts: Array, keys: Array) -> Array:
    """Equal for cuts that differ only in order or in overall sign."""
    prints = np.empty(len(cuts), np.int64)
    for r in range(len(cuts)):
        key = 0
        for a in range(WIDTH):
            key += keys[abs(cuts[r, a])] * np.sign(cuts[r, a])
        prints[r] = abs(key)
    return prints


@kernel
def _expand(cuts: Array, sizes: Array, left: Array, right: Array, coefficient: Array) -> None:
    entry = 0
    for r in range(len(cuts)):
        for a in range(sizes[r]):
            for b in range(a):
                left[entry], right[entry] = abs(cuts[r, a]) - 1, abs(cuts[r, b]) - 1
                coefficient[entry] = -1.0 if (cuts[r, a] > 0) == (cuts[r, b] > 0) else 1.0
                entry += 1


@inlined
def _ranked(score: float, index: int) -> np.int32:
    """Nonnegative floats order as their bits do, so an index can ride in the low bits of an integer maximum."""
    return np.int32((np.float32(score).view(np.int32) & -MOST_ORDER) | index)


@kernel
def _triangles(z: Array, pairs: Array, cuts: Array, depths: Array) -> None:
    """For each pair, the third variable that gives the most violated triangle."""
    for r in range(len(pairs)):
        i, j = divmod(pairs[r], len(z))
        side = np.float32(1 if z[i, j] < 0 else -1)
        best = np.int32(0)
        for k in range(len(z)):
            best = max(best, _ranked(abs(z[i, k] + side * z[j, k]), k))
        third = best % MOST_ORDER
        field = z[i, third] + side * z[j, third]
        cuts[r, 0], cuts[r, 1] = i + 1, side * (j + 1)
        cuts[r, 2] = third + 1 if field < 0 else -third - 1
        depths[r] = abs(field) + abs(z[i, j]) - 1


@kernel
def _move(z: Array, member: int, direction: float, field: Array, open_to: Array) -> None:
    """Add a signed variable to the set (direction 1), or take it out (−1)."""
    i = abs(member) - 1
    weight = np.float32(direction if member > 0 else -direction)
    for k in range(len(field)):
        field[k] += weight * z[i, k]
    open_to[i] = 0.0 if direction > 0 else 1.0


@kernel
def _strongest(field: Array, open_to: Array) -> int:
    """The signed variable outside the set that lowers the sum most."""
    best = np.int32(0)
    for k in range(len(field)):
        best = max(best, _ranked((abs(field[k]) + np.float32(_OUTSIDER)) * open_to[k], k))
    index = best % MOST_ORDER
    return int(index + 1 if field[index] < 0 else -index - 1)


@kernel
def _grow(z: Array, cuts: Array, draws: Array, depths: Array, field: Array, open_to: Array) -> None:
    """Extend or disturb each cut at random, then exchange members while that deepens it."""
    n = len(z)
    for r in range(len(cuts)):
        cut = cuts[r]
        draw = draws[r]
        size = 0
        for k in range(n):
            field[k] = 0.0
            open_to[k] = 1.0
        for a in range(WIDTH):
            if cut[a] != 0 and open_to[abs(cut[a]) - 1] > 0:
                cut[size] = cut[a]
                _move(z, cut[size], 1.0, field, open_to)
                size += 1
        wanted = 7 if n > 7 and (size > 5 or (size > 3 and draw & 1)) else 5
        while size >= wanted:
            a = (draw >> 1) % size
            size -= 1
            _move(z, cut[a], -1.0, field, open_to)
            cut[a] = cut[size]
        outsider = (draw >> 8) % n
        while size < wanted:
            chosen = outsider + 1 if field[outsider] < 0 else -outsider - 1
            cut[size] = chosen if open_to[outsider] > 0 else _strongest(field, open_to)
            _move(z, cut[size], 1.0, field, open_to)
            size += 1
        unchanged = 0
        a = 0
        for _ in range(3 * size):
            _move(z, cut[a], -1.0, field, open_to)
            member = _strongest(field, open_to)
            unchanged = unchanged + 1 if member == cut[a] else 1
            cut[a] = member
            _move(z, member, 1.0, field, open_to)
            a = (a + 1) % size
            if unchanged == size:
                break
        pairs = 0.0
        for a in range(size):
            i = abs(cut[a]) - 1
            pairs += ((field[i] if cut[a] > 0 else -field[i]) - z[i, i]) / 2
        for a in range(size, WIDTH):
            cut[a] = 0
        depths[r] = -pairs - (size - 1) / 2

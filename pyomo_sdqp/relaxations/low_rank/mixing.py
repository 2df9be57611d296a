"""The Mixing method (Wang, Chang and Kolter): Z = VVᵀ, one row of V at a time, for programs with no rows.

With g = Σⱼ qᵢⱼvⱼ, the best vᵢ is r·g/‖g‖, where r maximises qᵢᵢr² + 2r‖g‖ over the allowed lengths.
Each step overshoots by `momentum`, as in successive over-relaxation.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, compressed
from ...runtime.jit import (
    SINGLE_LANES,
    aligned_copy,
    kernel,
    load,
    prefetch,
    splat,
    store,
    times,
    times_plus,
    total,
)
from ...runtime.threads import Team
from ...verify.sdp.program import Sdp

_ENTRIES_PER_PIECE = 50_000  # below this, handing work to a thread costs more than it saves
_CACHED_BYTES = 2**23
_CACHED_ENTRIES = 50_000
_BATCH = 16  # rows whose square roots and divisions overlap
_LOOKAHEAD = 16
_NO_PULL = 1e-18  # a row that is pulled less has no direction to take in float32
_OVERSHOT = 1e-3  # momentum that leaves a row this short would lose its direction
_MOST_MOMENTUM = 0.985
_MOMENTUM_LAG = 4  # after s slow sweeps the momentum is s/(s + this): with less, the dual point rings for long


class _SortedRows(NamedTuple):
    """Q's rows by colour. Row r is variable order[r], and its colour ends before class_end[r].

    Its entries run from firsts[r] to lasts[r]. The three rows of `shape` are Q's diagonal, and the least and the
    greatest length.
    """

    firsts: Array
    lasts: Array
    indices: Array
    data: Array
    order: Array
    class_end: Array
    shape: Array


class Mixing:
    """The state of the method: `vectors` in float32, and the last sweep's `gain`."""

    def __init__(self, sdp: Sdp, vectors: Array, team: Team) -> None:
        # Rows of one colour don't touch: they can run in batches, on any number of threads, with one result.
        starts, indices, data = compressed(sdp.couplings, np.float32)
        colours = np.zeros(sdp.size, np.int64)
        _colour_greedily(starts, indices, colours, np.full(sdp.size + 1, -1))
        degrees = np.diff(sdp.couplings.indptr)
        order = np.argsort(colours * (degrees.max() + 1) + degrees, kind="stable")
        shape = np.array([sdp.diagonal[order], np.sqrt(sdp.lo[order]), np.sqrt(sdp.hi[order])], order="C")
        class_ends = np.cumsum(np.bincount(colours))
        firsts = starts[order]
        if len(data) > _CACHED_ENTRIES:  # then they are worth copying in the order of use
            starts, indices, data = compressed(sdp.couplings[order], np.float32)
            firsts = starts[:-1]
        lasts = firsts + degrees[order].astype(np.uint32)
        self._rows = _SortedRows(firsts, lasts, indices, data, order, class_ends[colours[order]], shape)
        self._team = team
        self._stages = self._plan(class_ends)
        self.vectors = aligned_copy(vectors, np.float32)
        self.gain = math.inf
        self.sweeps = 0
        self._slow_sweeps = 2 * _MOMENTUM_LAG
        self.momentum = _momentum_after(self._slow_sweeps)

    def _plan(self, class_ends: Array) -> list[list[tuple[int, int]]]:
        """Stages of row ranges that may run side by side. The split does not depend on the thread count."""
        starts = np.append(0, np.cumsum(self._rows.lasts - self._rows.firsts, dtype=np.int64))
        stages = []
        first = 0
        done = 0
        for last in class_ends.tolist():
            pieces = (int(starts[last]) - int(starts[first])) // _ENTRIES_PER_PIECE
            if pieces >= 2:
                stages += [[(done, first)]] if done < first else []
                cuts = np.linspace(first, last, min(pieces, 16) + 1).astype(int).tolist()
                stages.append(list(zip(cuts, cuts[1:], strict=False)))
                done = last
            first = last
        return stages + ([[(done, first)]] if done < first else [])

    @property
    def work(self) -> float:
        """Of all the sweeps, in rough nanoseconds."""
        return 0.06 * self.sweeps * self.vectors.shape[1] * (len(self._rows.data) + 4 * len(self.vectors))

    def _update(self, span: tuple[int, int]) -> float:
        fields, numbers = np.empty((_BATCH, self.vectors.shape[1]), np.float32), np.empty((3, _BATCH))
        far = self.vectors.nbytes > _CACHED_BYTES
        return _update_rows(self._rows, self.vectors, *span, self.momentum, far, fields, numbers)

    def sweep(self) -> None:
        """One pass over the rows. `gain` is about what plain steps would have added to the objective."""
        before = self.gain
        self.gain = 0.0
        for stage in self._stages:
            self.gain += self._update(stage[0]) if len(stage) == 1 else sum(self._team.map(self._update, stage))
        self.sweeps += 1
        # At the best momentum the gain would shrink by its square in each sweep. Far slower means too little.
        if self.gain > before * self.momentum:
            self._slow_sweeps += 1
            self.momentum = _momentum_after(self._slow_sweeps)


def _momentum_after(slow_sweeps: int) -> float:
    return min(_MOST_MOMENTUM, slow_sweeps / (slow_sweeps + _MOMENTUM_LAG))


@kernel
def _colour_greedily(starts: Array, indices: Array, colours: Array, taken_by: Array) -> None:
    for i in range(len(colours)):
        for p in range(starts[i], starts[i + 1]):
            if indices[p] < i:
                taken_by[colours[indices[p]]] = i
        while taken_by[colours[i]] == i:
            colours[i] += 1


@kernel
def _update_rows(
    rows: _SortedRows,
    vectors: Array,
    first: int,
    last: int,
    momentum: float,
    far: bool,
    fields: Array,
    numbers: Array,
) -> float:
    """Updates rows `first` up to `last` of V, and returns the gain. With `far`, rows are prefetched."""
    firsts, lasts, indices, data, order, class_end, shape = rows
    rank = vectors.shape[1]
    paired = rank - rank % (2 * SINGLE_LANES)
    gain = 0.0
    while first < last:
        count = min(_BATCH, last - first, class_end[first] - first)
        for k in range(count):
            row = first + k
            if far and row + _LOOKAHEAD < last:
                for column in range(0, rank, SINGLE_LANES):
                    prefetch(vectors, order[row + _LOOKAHEAD], column)
                    for ahead in range(firsts[row + _LOOKAHEAD], lasts[row + _LOOKAHEAD]):
                        prefetch(vectors, indices[ahead], column)
            i = order[row]
            entries = range(np.uint64(firsts[row]), np.uint64(lasts[row]))
            gg = gv = vv = splat(vectors, 0.0)
            for column in range(0, paired, 2 * SINGLE_LANES):
                g = h = splat(vectors, 0.0)
                for p in entries:
                    weight = splat(vectors, data[p])
                    g = times_plus(weight, load(vectors, indices[p], column), g)
                    h = times_plus(weight, load(vectors, indices[p], column + SINGLE_LANES), h)
                store(fields, k, column, g)
                store(fields, k, column + SINGLE_LANES, h)
            if paired < rank:
                g = splat(vectors, 0.0)
                for p in entries:
                    g = times_plus(splat(vectors, data[p]), load(vectors, indices[p], paired), g)
                store(fields, k, paired, g)
            for column in range(0, rank, SINGLE_LANES):
                g = load(fields, k, column)
                v = load(vectors, i, column)
                gg = times_plus(g, g, gg)
                gv = times_plus(g, v, gv)
                vv = times_plus(v, v, vv)
            numbers[0, k] = total(gg)
            numbers[1, k] = total(gv)
            numbers[2, k] = total(vv)
        for k in range(count):  # with no jumps, so that several rows go at once
            place = np.uint64(first + k)
            diagonal = shape[0, place]
            inner = shape[1, place]
            outer = shape[2, place]
            pull = math.sqrt(numbers[0, k])
            along = numbers[1, k]
            square = numbers[2, k]
            length = outer if diagonal >= 0 else min(max(pull / -diagonal, inner), outer)
            plain = length / pull
            aim = (1 + momentum) * length
            forward = (1 + momentum) * plain
            reached = aim * aim - 2 * forward * momentum * along + momentum * momentum * square
            overshoots = reached > _OVERSHOT * length * length
            reached = math.sqrt(reached)
            stretch = (min(max(reached, inner), outer) if (inner < length) & (length < outer) else length) / reached
            pulled = pull > _NO_PULL
            gain += diagonal * (length * length - square) + 2 * (length * pull - along) if pulled else 0.0
            numbers[0, k] = (forward * stretch if overshoots else plain) if pulled else 0.0
            numbers[1, k] = (-momentum * stretch if overshoots else 0.0) if pulled else 1.0
        for k in range(count):
            i = order[first + k]
            to_field = splat(vectors, numbers[0, k])
            to_self = splat(vectors, numbers[1, k])
            for column in range(0, rank, SINGLE_LANES):
                kept = times(to_self, load(vectors, i, column))
                store(vectors, i, column, times_plus(to_field, load(fields, k, column), kept))
        first += count
    return gain

"""The tables of the dynamic programme, and the step that eliminates one more vertex from a table."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...runtime.threads import Team

_BLOCK_BITS = 11  # a block of states shares the field of the higher bits
_SHARED_BYTES = 2**21  # a smaller table doesn't pay for waking threads


class Table(NamedTuple):
    """For each state of the frontier, the most that the eliminated vertices can add.

    Bit k of a state is set where vertex bits[k] is −1. Flipping every spin changes nothing, so `pivot` is +1.
    """

    values: Array
    bits: tuple[int, ...]
    pivot: int

    def given(self, known: int, spins: Array) -> "Table":
        """With the vertices from `known` on merged into that one, at their products in `spins`."""
        if max((*self.bits, self.pivot)) < known:
            return self
        cube = self.values.reshape((2,) * len(self.bits))
        free = tuple(vertex for vertex in self.bits if vertex < known)

        def half(pivot_spin: int) -> Array:
            index = [int(spins[v] * spins[known] != pivot_spin) if v >= known else slice(None) for v in self.bits]
            return np.ravel(cube[tuple(index[::-1])])[::pivot_spin]

        if self.pivot >= known:
            return Table(np.ascontiguousarray(half(int(spins[self.pivot] * spins[known]))), free, known)
        return Table(np.concatenate([half(1), half(-1)]), (*free, self.pivot), known)


class Stepper:
    """Eliminates vertices. Its tables take turns in two buffers, so each lasts only until the next step."""

    def __init__(self, kind: np.dtype, team: Team) -> None:
        self._buffers = [np.empty(0, kind) for _ in range(2)]
        self._team = team

    def past(self, table: Table, vertex: int, links: dict[int, int]) -> Table:
        """Maximise over the vertex. `links` has the weight to each of its later neighbours."""
        if table.pivot == vertex:
            table = self._repivoted(table) if table.bits else Table(table.values, (), max(links, default=vertex + 1))
        new = sorted(other for other in links if other != table.pivot and other not in table.bits)
        for other in new[:-1]:
            table = self._widened(table, other)
        rest = tuple(other for other in table.bits if other != vertex)
        bits = (*new[-1:], *rest)
        values = self._spare(2 ** len(bits))
        stride = 2 ** table.bits.index(vertex) if vertex in table.bits else 0
        weights = np.array([links.get(other, 0) for other in (table.pivot, *bits)], values.dtype)
        shares = self._team.size if values.nbytes >= _SHARED_BYTES else 1
        self._team.map(
            lambda share: _maximise(table.values, stride, weights, len(rest), values, share, shares), range(shares)
        )
        return Table(values, bits, table.pivot)

    def _spare(self, states: int) -> Array:
        self._buffers.reverse()
        if len(self._buffers[0]) < states:
            self._buffers[0] = np.empty(states, self._buffers[0].dtype)
        return self._buffers[0][:states]

    def _repivoted(self, table: Table) -> Table:
        """The same table with its first bit as the pivot."""
        values = self._spare(len(table.values))
        np.concatenate([table.values[::2], table.values[::-2]], out=values)
        return Table(values, (*table.bits[1:], table.pivot), table.bits[0])

    def _widened(self, table: Table, vertex: int) -> Table:
        """The same table with a bit for one more vertex."""
        values = self._spare(2 * len(table.values))
        np.concatenate([table.values, table.values], out=values)
        return Table(values, (*table.bits, vertex), table.pivot)


@kernel
def _maximise(old: Array, stride: int, weights: Array, staying: int, new: Array, share: int, shares: int) -> None:
    """The vertex is bit `stride` of the old states, or none of them if that is 0. The other `staying` bits keep their
    order, above that of a new vertex if there is one. `weights` go to the pivot, and then to each bit of `new`.
    """
    whole = old.dtype.type  # sums are cast back, so that many fit in a register
    widens = len(weights) > staying + 1
    first = len(weights) - staying
    link = whole(weights[first - 1])
    low_bits = min(staying, _BLOCK_BITS)
    low_fields = np.empty(1 << low_bits, old.dtype)
    low_fields[0] = 0
    for bit in range(low_bits):
        for state in range(1 << bit):
            low_fields[state + (1 << bit)] = low_fields[state] - weights[first + bit]
            low_fields[state] += weights[first + bit]
    run = min(stride, len(low_fields)) if stride else len(low_fields)
    blocks = 1 << (staying - low_bits)
    for block in range(blocks * share // shares, blocks * (share + 1) // shares):
        high_field = whole(weights[0])
        for bit in range(staying - low_bits):
            high_field = whole(high_field + weights[first + low_bits + bit] * (1 - 2 * ((block >> bit) & 1)))
        for low in range(0, len(low_fields), run):
            state = (block << low_bits) + low
            plus = np.uint64(state + (state & -stride))
            minus = plus + np.uint64(stride)
            if widens:
                for k in range(np.uint64(run)):
                    field = whole(high_field + low_fields[np.uint64(low) + k])
                    up = whole(old[plus + k] + field)
                    down = whole(old[minus + k] - field)
                    at = np.uint64(2) * (np.uint64(state) + k)
                    new[at] = max(whole(up + link), whole(down - link))
                    new[at + np.uint64(1)] = max(whole(up - link), whole(down + link))
            else:
                for k in range(np.uint64(run)):
                    field = whole(high_field + low_fields[np.uint64(low) + k])
                    new[np.uint64(state) + k] = max(whole(old[plus + k] + field), whole(old[minus + k] - field))

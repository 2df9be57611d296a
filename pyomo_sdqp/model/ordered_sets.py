"""Special ordered sets. In a set of level k, two members that are k or more places apart can't both be nonzero.

So each set's nonzero members lie in a window of k places. A method that ignores the sets solves a relaxation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..rows import RowSystem
from ..runtime.arrays import EPS, Array, ragged


@dataclass(frozen=True)
class OrderedSets:
    """Set s has the variables members[starts[s]:starts[s + 1]], in order. A member −1 is a constant zero.

    A place is an index into `members`.
    """

    starts: Array
    members: Array
    levels: Array

    @classmethod
    def of(cls, sets: Sequence[tuple[int, Array]]) -> "OrderedSets":
        """From each set's level and members."""
        levels, members = zip(*sets, strict=True)
        return cls(np.cumsum([0, *map(len, members)]), np.concatenate(members), np.array(levels))

    def renumbered(self, position: Array) -> "OrderedSets":
        return replace(self, members=np.append(position, -1)[self.members])

    @cached_property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.levels)), np.diff(self.starts))

    @cached_property
    def _window_ends(self) -> Array:
        """For each place, the first one that is past the window which starts there."""
        return np.asarray(np.minimum(np.arange(len(self.members)) + self.levels[self.owners], self._set_ends))

    @property
    def _set_ends(self) -> Array:
        return np.asarray(self.starts[1:][self.owners])

    def at_places(self, values: Array) -> Array:
        """A value for each place, from one for each variable."""
        return np.asarray(values[self.members] * (self.members >= 0))

    def totals(self, on_places: Array) -> Array:
        return np.add.reduceat(on_places * 1.0, self.starts[:-1])

    def spans(self, marked: Array) -> tuple[Array, Array]:
        """Each set's first and last marked place. If it has none, the last is before the first."""
        places, starts = np.arange(len(marked)), self.starts[:-1]
        first = np.minimum.reduceat(np.where(marked, places, len(marked)), starts)
        return first, np.maximum.reduceat(np.where(marked, places, -1), starts)

    def broken_by(self, nonzero: Array) -> Array:
        """A mask of the sets that don't allow all of these variables to be nonzero."""
        first, last = self.spans(self.at_places(nonzero))
        return np.asarray(last - first >= self.levels)

    def middles(self, sizes: Array) -> Array:
        """Each set's mean place, weighted by these sizes of its places. If all are zero, its first place."""
        totals = self.totals(sizes)
        offsets = np.arange(len(sizes)) - self.starts[self.owners]
        return np.asarray(self.starts[:-1] + self.totals(sizes * offsets) / np.where(totals > 0, totals, 1))

    def zeroed(self, places: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The box with zero at these places. Its ends cross where a variable can't be zero."""
        members = self.members[places]
        members = members[members >= 0]
        lower, upper = lower.copy(), upper.copy()
        lower[members], upper[members] = np.maximum(lower[members], 0), np.minimum(upper[members], 0)
        return lower, upper

    def implied(self, nonzero: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The box with zero at the members that are too far from these nonzero ones, which break no set."""
        first, last = self.spans(self.at_places(nonzero))
        places = np.arange(len(self.members))
        far = (places >= (first + self.levels)[self.owners]) | (places <= (last - self.levels)[self.owners])
        return self.zeroed(far & (last >= 0)[self.owners], lower, upper)

    def halves(self, sizes: Array) -> list[Array]:
        """Two groups of places, one of which must be zero, or none if these sizes of the variables break no set.

        The set whose sizes lie farthest from their weighted middle is split there (Beale and Tomlin). The group with
        less of the sizes comes last.
        """
        if not (broken := self.broken_by(sizes > 0)).any():
            return []
        sizes = self.at_places(sizes)
        middles = self.middles(sizes)
        spreads = self.totals(sizes * np.abs(np.arange(len(sizes)) - middles[self.owners])) / np.diff(self.starts)
        s = int(np.argmax(np.where(broken, spreads, -1)))
        first, last = (ends[s] for ends in self.spans(sizes > 0))
        level = self.levels[s]
        cut = int(np.clip(middles[s] - (level - 1) / 2, first, last - level))  # a window starts up to here, or after
        groups = [np.arange(self.starts[s], cut + 1), np.arange(cut + level, self.starts[s + 1])]
        return sorted(groups, key=lambda places: -sizes[places].sum())

    def box_near(self, x: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A part of the box where the sets hold, or one whose ends cross. It has x if x meets the sets.

        Each window lies at x's weighted middle, or as near to it as the members that can't be zero allow.
        """
        sizes = self.at_places(np.abs(x))
        first, last = self.spans(sizes > 0)
        starts = np.floor(self.middles(sizes) - self.levels / 2 + 1)
        starts = np.where(last - first < self.levels, np.clip(starts, last - self.levels + 1, first), starts)
        first, last = self.spans(self.at_places((lower > 0) | (upper < 0)))
        starts = np.clip(starts, last - self.levels + 1, first)
        starts = np.clip(starts, self.starts[:-1], self.starts[1:] - self.levels)
        offsets = np.arange(len(sizes)) - starts[self.owners]
        return self.zeroed((offsets < 0) | (offsets >= self.levels[self.owners]), lower, upper)

    def bound_rows(self, lower: Array, upper: Array) -> tuple[RowSystem, Array]:
        """Σ xᵢ/uᵢ ≤ 1 and Σ xᵢ/lᵢ ≤ 1 over every k-th member, since at most one is nonzero; and each row's set."""
        offsets = np.arange(len(self.members)) - self.starts[self.owners]
        classes = self.starts[self.owners] + offsets % self.levels[self.owners]
        ends = np.concatenate([np.maximum(upper, 0)[self.members], np.minimum(lower, 0)[self.members]])
        members, rows = np.tile(self.members, 2), np.append(2 * classes, 2 * classes + 1)
        used = (members >= 0) & (np.abs(ends) >= EPS) & (np.abs(ends) <= 1 / EPS)
        used &= np.bincount(rows, used)[rows] > 1
        slopes = 1 / ends[used]
        slopes = np.where(np.abs(np.frexp(slopes)[0]) == 0.5, slopes, np.nextafter(slopes, 0))
        kept, row = np.unique(rows[used], return_inverse=True)
        a = sp.csr_array((slopes, (row.astype(np.int32), members[used].astype(np.int32))), (len(kept), len(lower)))
        return RowSystem.linear(a, np.full(len(kept), -np.inf), np.ones(len(kept))), self.owners[kept // 2]

    @property
    def banned_pairs(self) -> int:
        return int((self._set_ends - self._window_ends).sum())

    def pair_rows(self, size: int) -> RowSystem:
        """xᵢxⱼ = 0 for each banned pair."""
        place, step = ragged(self._set_ends - self._window_ends)
        pairs = np.sort(self.members[np.array([place, self._window_ends[place] + step])], axis=0)
        left, right = pairs[:, pairs[0] >= 0]
        zeros = np.zeros(len(left))
        return RowSystem.of_products(size, zeros, zeros, np.arange(len(left)), left, right, zeros + 1)

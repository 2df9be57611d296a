"""Odd-cycle inequalities.

Write xₑ = yᵢyⱼ for each edge. Give each edge of a closed walk a sign sₑ, with an odd number of them negative. The xₑ
multiply to 1, so some sₑxₑ is −1, and Σ sₑxₑ ≤ length − 2.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array


class Cycles(NamedTuple):
    """Cycle r has the steps starts[r] ≤ p < starts[r + 1]. A step leaves vertices[p] by edges[p], with signs[p]."""

    starts: Array
    vertices: Array
    edges: Array
    signs: Array

    @classmethod
    def with_room(cls, cycles: int, steps: int) -> "Cycles":
        vertices = np.empty(steps, np.uint32)
        return cls(np.zeros(cycles + 1, np.uint32), vertices, np.empty(steps, np.uint32), np.empty(steps, np.int8))

    @property
    def number(self) -> int:
        return len(self.starts) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts).astype(np.int64)

    @property
    def sides(self) -> Array:
        return self.lengths - 2.0

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self)

    def first(self, number: int) -> "Cycles":
        steps = self.starts[number]
        return Cycles(self.starts[: number + 1], self.vertices[:steps], self.edges[:steps], self.signs[:steps])

    def keeping(self, kept: Array) -> "Cycles":
        lengths = self.lengths
        steps = np.repeat(kept, lengths)
        starts = np.append(0, np.cumsum(lengths[kept])).astype(np.uint32)
        return Cycles(starts, self.vertices[steps], self.edges[steps], self.signs[steps])

    def joined(self, other: "Cycles") -> "Cycles":
        starts = np.concatenate([self.starts, other.starts[1:] + self.starts[-1]])
        return Cycles(starts, *(np.concatenate(pair) for pair in zip(self[1:], other[1:], strict=True)))

    def slacks(self, x: Array) -> Array:
        owners = np.repeat(np.arange(self.number), self.lengths)
        return self.sides - np.bincount(owners, self.signs * x[self.edges], self.number)


NO_CYCLES = Cycles.with_room(0, 0)

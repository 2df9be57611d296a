"""A node's box, low ≤ x ≤ high."""

from dataclasses import dataclass

from ..runtime.arrays import Array


@dataclass(frozen=True)
class Box:
    low: Array
    high: Array

    def narrowed(self, i: int, low: float, high: float) -> "Box":
        box = Box(self.low.copy(), self.high.copy())
        box.low[i] = max(low, self.low[i])
        box.high[i] = min(high, self.high[i])
        return box

"""The values that one variable may take: an interval, less some open holes, perhaps only its integers."""

import math
from collections.abc import Sequence
from typing import Any

Interval = tuple[float, float]
_TOUCHING = 1e-12


def _exceeds(a: float, b: float) -> bool:
    return a > b and not math.isclose(a, b, rel_tol=_TOUCHING)


class Values:
    __slots__ = ("causes", "integer", "pieces")

    def __init__(
        self, lower: float, upper: float, integer: bool = False, points: Sequence[float] | None = None
    ) -> None:
        self.integer = integer
        self.causes: list[Any] = []
        self.pieces: list[Interval] = [(-math.inf, math.inf)] if points is None else [(p, p) for p in sorted(points)]
        self.keep([(lower, upper)])

    def keep(self, allowed: Sequence[Interval], cause: Any = None) -> bool:
        """Intersect with sorted, disjoint intervals. Returns whether anything changed."""
        pieces: list[Interval] = []
        for own in self.pieces:
            for other in allowed:
                low, high = max(own[0], other[0]), min(own[1], other[1])
                if low == math.inf or high == -math.inf:
                    continue
                if self.integer:
                    low = low if math.isinf(low) else float(math.ceil(low - 1e-9))
                    high = high if math.isinf(high) else float(math.floor(high + 1e-9))
                elif low != high and math.isclose(low, high, rel_tol=_TOUCHING):
                    low = high = min(max(low, own[0]), own[1])
                if low <= high and (not pieces or pieces[-1] != (low, high)):
                    pieces.append((low, high))
        changed, self.pieces = pieces != self.pieces, pieces
        if changed and cause is not None:
            self.causes.append(cause)
        return changed

    def any_one(self) -> "Values":
        """One of the values, near 1 since logarithms and quotients have a value there."""
        near = [min(max(1.0, low), high) for low, high in self.pieces]
        self.pieces = [(value, value) for value in sorted(near, key=lambda value: abs(value - 1))[:1]]
        return self

    @property
    def lower(self) -> float:
        return self.pieces[0][0]

    @property
    def upper(self) -> float:
        return self.pieces[-1][1]

    @property
    def points(self) -> tuple[float, ...] | None:
        """The values, if there are at most two."""
        pieces = self.pieces
        if len(pieces) == 1 and self.integer and pieces[0][1] - pieces[0][0] == 1:
            return pieces[0]
        if len(pieces) <= 2 and all(low == high for low, high in pieces):
            return tuple(low for low, _ in pieces)
        return None

    @property
    def hole(self) -> float | None:
        """h, if the set is an interval less (−h, h); 0 for a plain interval; None for anything else."""
        if self.integer or len(self.pieces) > 2:
            return None
        if len(self.pieces) == 1:
            return 0.0
        left, right = self.pieces[0][1], self.pieces[1][0]
        return right if math.isclose(-left, right, rel_tol=_TOUCHING) else None


def solve_row(a: float, b: float, low: float, high: float) -> list[Interval]:
    """The x with low ≤ a·x² + b·x ≤ high. Not both of a and b are zero."""
    if _exceeds(low, high):
        return []
    if a == 0:
        return [(low / b, high / b) if b > 0 else (high / b, low / b)]
    b, low, high = (b / a, low / a, high / a) if a > 0 else (b / a, high / a, low / a)
    outer, inner = _roots(b, high), _roots(b, low)
    if outer is None:
        return []
    if inner is None or inner[0] == inner[1]:
        return [outer]
    return [(outer[0], inner[0]), (inner[1], outer[1])]


def _roots(b: float, level: float) -> Interval | None:
    """Of x² + b·x = level, without cancellation."""
    if math.isinf(level):
        return (-math.inf, math.inf) if level > 0 else None
    square = b * b / 4 + level
    if abs(square) <= 1e-15 * abs(level):
        return -b / 2, -b / 2
    if square < 0:
        return None
    if b == 0:
        return -math.sqrt(square), math.sqrt(square)
    far = -b / 2 - math.copysign(math.sqrt(square), b)
    return (far, -level / far) if b > 0 else (-level / far, far)

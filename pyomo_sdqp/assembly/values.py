"""The values that one variable may take: an interval, less some open holes, perhaps only its integers."""

import math
from collections.abc import Sequence
from typing import Any

from ..runtime.exact import MOST_ROUNDINGS, Rounded, divided, minus, times, total
from ..tolerances import ROOT_ROUNDINGS, TOUCHING

Interval = tuple[float, float]


class Inexact(float):
    """A bound that lies within `error` of the true one."""

    __slots__ = ("error",)
    error: float


def inexact(value: float, error: float) -> float:
    if not error or math.isinf(value):
        return value
    end = Inexact(value)
    end.error = error + error_of(value)
    return end


def error_of(end: float) -> float:
    if isinstance(end, Inexact):
        return end.error
    return MOST_ROUNDINGS * math.ulp(end) if isinstance(end, Rounded) else 0.0


def _exceeds(a: float, b: float) -> bool:
    return a > b and not math.isclose(a, b, rel_tol=TOUCHING, abs_tol=error_of(a) + error_of(b))


class ValueSet:
    """A domain as sorted, disjoint intervals. `causes` holds the rows that tightened it."""

    __slots__ = ("causes", "integer", "pieces")

    def __init__(
        self, lower: float, upper: float, integer: bool = False, points: Sequence[float] | None = None
    ) -> None:
        self.integer = integer
        self.causes: list[Any] = []
        self.pieces: list[Interval] = [(-math.inf, math.inf)]
        if points is not None:
            self.pieces = [(p, p) for p in sorted(points) if lower <= p <= upper]
        elif lower < upper and not (integer and (lower % 1 or upper % 1)):
            self.pieces = [(float(lower), float(upper))]
        else:
            self.keep([(lower, upper)])

    def keep(self, allowed: Sequence[Interval], cause: Any = None) -> bool:
        """Intersect with sorted, disjoint intervals. Returns whether anything changed."""
        pieces: list[Interval] = []
        for own in self.pieces:
            for other in allowed:
                low = max(own[0], other[0])
                high = min(own[1], other[1])
                if low == math.inf or high == -math.inf:
                    continue
                if self.integer:
                    low = low if math.isinf(low) else float(math.ceil(low - error_of(low)))
                    high = high if math.isinf(high) else float(math.floor(high + error_of(high)))
                elif low > high and not _exceeds(low, high):
                    low = high = own[1] if low > own[1] else own[0]
                elif 0 < high - low < math.inf and high - low <= error_of(low) + error_of(high):
                    low = high = inexact(high if high == own[1] else low, 2 * (error_of(low) + error_of(high)))
                if low <= high and (not pieces or pieces[-1] != (low, high)):
                    pieces.append((low, high))
        changed = pieces != self.pieces
        self.pieces = pieces
        if changed and cause is not None:
            self.causes.append(cause)
        return changed

    def keep_one(self) -> None:
        """Fix it at the value of its first interval that is nearest to zero."""
        low, high = self.pieces[0]
        value = min(max(0.0, low), high)
        self.pieces = [(value, value)]

    @property
    def discrete(self) -> bool:
        return self.integer or (
            self.pieces[0][0] == self.pieces[0][1] and all(low == high for low, high in self.pieces)
        )

    @property
    def bound_error(self) -> float:
        """How far any end may be from the true one."""
        error = 0.0
        for low, high in self.pieces:
            if low.__class__ is not float or high.__class__ is not float:  # for speed: a plain float has no error
                error = max(error, error_of(low), error_of(high))
        return error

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
        left = self.pieces[0][1]
        right = self.pieces[1][0]
        return min(-left, right) if math.isclose(-left, right, rel_tol=TOUCHING) else None


def solve_row(
    a: float, b: float, low: float, high: float, side_error: float = 0.0, noise: float = 0.0
) -> list[Interval]:
    """The x with low ≤ a·x² + b·x ≤ high, where each side may be out by `side_error`. Not both of a and b are zero.

    A side within `noise` of the parabola's vertex is taken to touch it.
    """
    if side_error:
        near = solve_row(a, b, low, high, noise=noise)
        wide = solve_row(a, b, minus(low, side_error), minus(high, -side_error), noise=noise)
        if len(near) != len(wide):
            return [(inexact((p + q) / 2, q - p),) * 2 for p, q in wide] if low == high else wide
        return [
            (_with_error(p, far_p), _with_error(q, far_q)) for (p, q), (far_p, far_q) in zip(near, wide, strict=True)
        ]
    if _exceeds(low, high):
        return []
    if a == 0:
        low, high = divided(low, b), divided(high, b)
        return [(low, high) if b > 0 else (high, low)]
    b, low, high = (divided(number, a) for number in ((b, low, high) if a > 0 else (b, high, low)))
    outer, inner = _roots(b, high, noise / abs(a), outer=True), _roots(b, low, noise / abs(a), outer=False)
    if outer is None:
        return []
    if inner is None or inner[0] == inner[1]:
        return [outer]
    return [(outer[0], inner[0]), (inner[1], outer[1])]


def _with_error(end: float, far: float) -> float:
    return end if math.isinf(end) else inexact(end, abs(far - end) + error_of(far) + math.ulp(end))


def _roots(b: float, side: float, noise: float, outer: bool) -> Interval | None:
    """Of x² + b·x = level, without cancellation. Near a double root, the answer errs towards more points."""
    if math.isinf(side):
        return (-math.inf, math.inf) if side > 0 else None
    middle = times(b, -0.5)
    square = total([times(middle, middle), side]) if b else side
    if abs(square) <= noise and not (outer and square > 0):
        return middle, middle
    if square < 0:
        return None
    if b == 0:
        root = _checked(math.sqrt(square), b, side)
        return inexact(-root, error_of(root)), root
    half = math.copysign(math.sqrt(square), middle)
    far = _checked(middle + half, b, side)
    near = _checked(middle - half if abs(half) < abs(middle) / 2 else -side / far, b, side)
    return (far, near) if b > 0 else (near, far)


def _checked(root: float, b: float, side: float) -> float:
    missed = total([times(root, root), times(b, root), times(side, -1.0)])
    return inexact(root, ROOT_ROUNDINGS * math.ulp(root) if missed else 0.0)

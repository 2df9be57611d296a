"""Exact numbers: ints where they are whole, Fractions where they are not, and floats for the infinities alone."""

import math
from fractions import Fraction

import numpy as np

from ..rows import Exact
from ..runtime.arrays import Array
from ..runtime.exact import round_up

Ends = tuple[Exact, Exact]

INF = math.inf
_LARGEST_INT = 2.0**62


def exact(number: float) -> Exact:
    if number.is_integer():
        return int(number)
    return number if math.isinf(number) else Fraction(number)


def exact_list(values: Array) -> list[Exact]:
    if (np.abs(values) < _LARGEST_INT).all() and (np.rint(values) == values).all():
        return values.astype(np.int64).tolist()  # type: ignore[no-any-return]
    return list(map(exact, values.tolist()))


def tidy(number: Exact) -> Exact:
    return number.numerator if number.__class__ is Fraction and number.denominator == 1 else number


def is_finite(number: Exact) -> bool:
    return number.__class__ is not float


def is_whole(number: Exact) -> bool:
    """An infinity counts as whole."""
    return number.__class__ is not Fraction or number.denominator == 1


def quotient(number: Exact, divisor: Exact) -> Exact:
    if divisor == 1:
        return number
    if divisor == -1 or not is_finite(number):
        return number if divisor > 0 else -number
    return tidy(Fraction(number, divisor))


def between(low: Exact, high: Exact, divisor: Exact) -> Ends:
    """The x with low ≤ divisor·x ≤ high."""
    low, high = quotient(low, divisor), quotient(high, divisor)
    return (low, high) if divisor > 0 else (high, low)


def scaled(low: Exact, high: Exact, factor: Exact) -> Ends:
    """The interval times a factor that is not zero."""
    return (factor * low, factor * high) if factor > 0 else (factor * high, factor * low)


def floor(number: Exact) -> Exact:
    return math.floor(number) if is_finite(number) else number


def ceil(number: Exact) -> Exact:
    return math.ceil(number) if is_finite(number) else number


def round_down(number: Exact) -> float:
    return 0.0 - round_up(-number)


def rounded_outward(low: Exact, high: Exact) -> Ends:
    """The least interval with ends that floats can hold."""
    return exact(round_down(low)), exact(round_up(high))


def in_domain(low: Exact, high: Exact, ends: Ends, two_valued: bool, integral: bool) -> Ends:
    """The first and the last value in [low, high] of a variable with these ends. They cross if there is none."""
    if two_valued:
        kept = [end for end in ends if low <= end <= high]
        return (kept[0], kept[-1]) if kept else (ends[1], ends[0])
    if integral:
        low, high = ceil(low), floor(high)
    return max(low, ends[0]), min(high, ends[1])


def any_beyond(limit: int, *ends: Exact) -> bool:
    """Is any finite end larger than this?"""
    return any(is_finite(end) and abs(end) > limit for end in ends)


def bits(number: Exact) -> int:
    return int(max(number.numerator.bit_length(), number.denominator.bit_length()))


def root_between(number: Exact) -> Ends:
    """Two fractions round the square root, far closer than floats are. They are equal if the root is a fraction."""
    scale = 1 << 80
    square = number.numerator * number.denominator * scale**2
    root = math.isqrt(square)
    below = quotient(root, number.denominator * scale)
    return below, below if root**2 == square else quotient(root + 1, number.denominator * scale)

"""Arithmetic without rounding, for the few decisions that floats can't make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .arrays import HUGE, Array

MOST_ROUNDINGS = 6  # that a Rounded has been through
_LARGEST_WHOLE = 2.0**53
_POWERS_OF_TWO = frozenset(sign * 2.0**power for sign in (1, -1) for power in range(-40, 41))
_LONGEST_DENOMINATOR = 4096  # bits
_KEPT_BITS = 53 + 256  # of a number whose denominator is longer
_GRID_BITS = 50  # leaves three for the halves and doubles of a symmetric matrix


# Numerator, denominator, and a bound on what shortening has lost. Lowest terms would take time quadratic in the length.
_Ratio = tuple[int, int, float]


class Rounded(float):
    """A float that remembers the exact number that it stands for: two factors, or one ratio."""

    __slots__ = ("factors", "roundings")
    factors: tuple[Any, ...]
    roundings: int


def _ratio(number: Any) -> _Ratio:
    if number.__class__ is Rounded:
        if len(number.factors) > 1:
            number.factors = (_product(*number.factors),)
        number = number.factors[0]
        if number.__class__ is tuple:
            return number
    return *(number if number.__class__ is float else Fraction(number)).as_integer_ratio(), 0.0


def _upward(error: float) -> float:
    """Enlarge an error bound to cover the rounding and the underflow of its own formula."""
    return error * (1 + 2.0**-40) + 2.0**-1070 if error < math.inf else math.inf  # also for 0·∞


def _product(a: float, b: float) -> _Ratio:
    first, second = _ratio(a), _ratio(b)
    error = (first[2] or second[2]) and _upward(first[2] * (abs(b) + second[2]) + second[2] * abs(a))
    return first[0] * second[0], first[1] * second[1], error


def _shortened(ratio: _Ratio) -> _Ratio:
    """A long ratio is rounded to odd, so that it lies between the same two floats, and nearer to the same one."""
    numerator, denominator, error = ratio
    if denominator.bit_length() <= _LONGEST_DENOMINATOR:
        return ratio
    shift = max(_KEPT_BITS + denominator.bit_length() - numerator.bit_length(), 0)
    quotient, remainder = divmod(numerator << shift, denominator)
    return quotient | bool(remainder), 1 << shift, _upward(error + math.ldexp(1.0, -shift)) if remainder else error


def shortened(number: float) -> float:
    """The same float. Where the number that it stands for is too long, it keeps 256 more bits than a float has."""
    if number.__class__ is not Rounded or (short := _shortened(ratio := _ratio(number))) is ratio:
        return number
    return _nearest(short)


def shortening_error(number: float) -> float:
    """How far `fraction(number)` may be from the truth, since it or its ingredients were `shortened`."""
    return _ratio(number)[2] if number.__class__ is Rounded else 0.0


def fraction(number: Any) -> Fraction:
    """The exact number that a float or a Rounded stands for."""
    return Fraction(*_ratio(number)[:2]) if number.__class__ is Rounded else Fraction(number)


def _nearest(ratio: _Ratio) -> float:
    numerator, denominator, error = ratio
    plain = numerator / denominator
    above, below = plain.as_integer_ratio()
    if not error and above * denominator == below * numerator:
        return plain
    number = Rounded(plain)
    number.factors = (ratio,)
    number.roundings = 1
    return number


def nearest(value: Fraction) -> float:
    """The nearest float, which remembers `value` if it differs."""
    return _nearest((value.numerator, value.denominator, 0.0))


def round_up(value: Fraction) -> float:
    plain = float(value)
    return plain if plain >= value else math.nextafter(plain, math.inf)


def times(a: float, b: float) -> float:
    """a·b, as a float that remembers the exact product."""
    product = a * b
    if a.__class__ is Rounded or b.__class__ is Rounded:
        roundings = 1 + getattr(a, "roundings", 0) + getattr(b, "roundings", 0)
    elif a in _POWERS_OF_TWO or b in _POWERS_OF_TWO or (a % 1 == 0 == b % 1 and abs(product) < _LARGEST_WHOLE):
        return product
    else:
        roundings = 1
    if not (a and b and math.isfinite(product)):
        return product
    if roundings > MOST_ROUNDINGS:
        return _nearest(_product(a, b))
    number = Rounded(product)
    number.factors = (a, b)
    number.roundings = roundings
    return number


def divided(a: float, b: float) -> float:
    """a/b, as a float that remembers the exact quotient."""
    quotient = a / b
    if b.__class__ is not Rounded and b in _POWERS_OF_TWO:
        return times(a, 1 / b) if a.__class__ is Rounded else quotient
    if not (math.isfinite(quotient) and math.isfinite(b)):
        return quotient
    first, second = _ratio(a), _ratio(b)
    sign = 1 if b > 0 else -1
    error = first[2] or second[2]
    if error:
        error = _upward(2 * (first[2] + abs(quotient) * second[2]) / abs(b)) if 2 * second[2] < abs(b) else math.inf
    return _nearest((sign * first[0] * second[1], sign * first[1] * second[0], error))


def total(parts: Sequence[float]) -> float:
    """The correctly rounded sum, as a float that remembers the exact one."""
    if len(parts) < 2:
        return parts[0] if parts else 0.0
    try:
        plain = math.fsum(parts)
    except (ValueError, OverflowError):
        return math.nan
    if not math.isfinite(plain) or (Rounded not in map(type, parts) and not math.fsum([*parts, -plain])):
        return plain
    numerator, common, error = 0, 1, 0.0
    for own, denominator, own_error in sorted(map(_ratio, parts), key=lambda ratio: ratio[1]):
        shared = math.gcd(common, denominator)
        missing = denominator // shared
        numerator = numerator * missing + own * (common // shared)
        common *= missing
        error = _upward(error + own_error) if own_error else error
    return _nearest((numerator, common, error))


def expansion(values: Array) -> list[float]:
    """Floats that add up to exactly what the values do. The first is the nearest to that; there are none for zero."""
    parts = []
    while 0 < (size := float(np.abs(values).sum())) < HUGE:
        # Rounded to the last bit of a number this large, the values add up exactly.
        large = math.ldexp(1.0, math.frexp(size)[1] + 2)
        leading = (values + large) - large
        parts.append(float(leading.sum()))
        values = values - leading
    parts.append(float(values.sum()))
    found: list[float] = []
    while (rest := math.fsum([*parts, *(-part for part in found)])) and math.isfinite(rest):
        found.append(rest)
    return found if math.isfinite(rest) else [rest]


def minus(a: float, b: float) -> float:
    return total([a, times(b, -1.0)]) if b else a


def sums_are_exact(magnitude: float, *arrays: Array) -> bool:
    """Are all entries multiples of a power of two so large that sums up to `magnitude` have no rounding error?"""
    if not magnitude < math.inf:
        return False
    return multiples_of(math.ldexp(1.0, max(math.frexp(magnitude)[1] - _GRID_BITS, -1000)), *arrays)


def squares_exactly(values: Array) -> Array:
    """Where a float has so few bits that its square is not rounded."""
    scaled = np.frexp(values)[0] * 2.0**26
    return np.asarray(scaled == np.rint(scaled))


def multiples_of(unit: float, *arrays: Array) -> bool:
    with np.errstate(over="ignore"):
        return all(np.array_equal(np.rint(part / unit) * unit, part) for a in arrays for part in (a[:50], a[50:]))


@dataclass(frozen=True)
class Rationals:
    """A vector of fractions: Python integers over one denominator.

    A denominator that grows too long is given up for 256 more bits than a float has; `exact` then is false.
    """

    numerators: Array
    denominator: int
    exact: bool = True

    @classmethod
    def of(cls, numbers: Array | Sequence[Any]) -> "Rationals":
        if isinstance(numbers, np.ndarray):
            mantissas, exponents = np.frexp(numbers.astype(float))
            least = int(exponents.min(initial=53))
            integers = (mantissas * _LARGEST_WHOLE).astype(np.int64).astype(object)
            return cls(integers << (exponents - least).astype(object), 1 << (53 - least))
        short = [_shortened(_ratio(number)) for number in numbers]
        ratios = [(n // (shared := math.gcd(n, d)), d // shared) for n, d, _ in short]
        common = 1
        exact = not any(error for _, _, error in short)
        for denominator in {d for _, d in ratios}:
            if (common := math.lcm(common, denominator)).bit_length() > _LONGEST_DENOMINATOR:
                common = 1 << (_KEPT_BITS + max(0, *(d.bit_length() - n.bit_length() for n, d in ratios)))
                exact = False
                break
        return cls(np.array([n * common // d for n, d in ratios], dtype=object), common, exact)

    def __getitem__(self, index: Any) -> "Rationals":
        return Rationals(self.numerators[index], self.denominator, self.exact)

    def __mul__(self, other: "Rationals") -> "Rationals":
        return Rationals(
            self.numerators * other.numerators, self.denominator * other.denominator, self.exact and other.exact
        )

    def _over(self, other: "Rationals") -> tuple[Array, Array, int, bool]:
        common = math.lcm(self.denominator, other.denominator)
        own, others = (part.numerators * (common // part.denominator) for part in (self, other))
        return own, others, common, self.exact and other.exact

    def __add__(self, other: "Rationals") -> "Rationals":
        own, others, common, exact = self._over(other)
        return Rationals(own + others, common, exact)

    def followed_by(self, other: "Rationals") -> "Rationals":
        own, others, common, exact = self._over(other)
        return Rationals(np.concatenate([own, others]), common, exact)

    def sum(self) -> Fraction:
        return Fraction(self.numerators.sum(), self.denominator)

    def sums(self, groups: Array, count: int) -> "Rationals":
        """The sum of the entries in each of `count` groups."""
        totals = np.zeros(count, dtype=object)
        np.add.at(totals, groups, self.numerators)
        return Rationals(totals, self.denominator, self.exact)

    def floats(self) -> Array:
        """The entries as correctly rounded floats."""
        return np.asarray(self.numerators / self.denominator, dtype=float)


def null_vectors(matrix: Array) -> dict[int, Array]:
    """A basis of an integer matrix's null space: for each column that is no pivot, the one vector that moves it.

    Bareiss's elimination, whose divisions leave no remainder.
    """
    work = matrix.astype(object)
    pivots = list[int]()
    last = 1
    for column in range(work.shape[1]):
        row = len(pivots)
        if len(candidates := np.flatnonzero(work[row:, column])):
            work[[row, row + candidates[0]]] = work[[row + candidates[0], row]]
            kept = work[row].copy()
            work = (kept[column] * work - np.outer(work[:, column], kept)) // last
            work[row] = kept
            last = kept[column]
            pivots.append(column)
    basis = {}
    for column in sorted(set(range(work.shape[1])).difference(pivots)):
        vector = np.zeros(work.shape[1], dtype=object)
        vector[pivots] = -work[: len(pivots), column]
        vector[column] = last
        basis[column] = vector // (math.gcd(*vector) * (1 if last > 0 else -1))
    return basis


def nearest_null_vector(matrix: Array, near: Array) -> Rationals:
    """An exact null vector of an integer matrix. It agrees with `near` wherever that can be chosen freely."""
    order = np.argsort(-np.abs(near), kind="stable")  # the largest entries absorb the correction
    basis = null_vectors(matrix[:, order])
    weights = Rationals.of([Fraction(near[order[key]]) / vector[key] for key, vector in basis.items()])
    numerators = np.zeros(len(near), dtype=object)
    for weight, vector in zip(weights.numerators, basis.values(), strict=True):
        numerators[order] += weight * vector
    return Rationals(numerators, weights.denominator)

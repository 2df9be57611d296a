"""One quadratic row of a model or a file."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..rows import ExactRow
from ..runtime.arrays import EPS
from ..runtime.exact import Rounded, minus, times, total
from ..tolerances import ROW_ROUNDINGS, ROW_SHARE
from .terms import TermList
from .values import Inexact

_BIG_M = 1e4  # times a row's smallest coefficient


@dataclass(slots=True)
class InputRow:
    """low ≤ Σ linear[i]·xᵢ + Σ products[i, j]·xᵢxⱼ ≤ high, with i ≤ j. `str(source)` is its name."""

    source: Any
    linear: dict[int, float]
    products: dict[tuple[int, int], float]
    low: float
    high: float
    offset_size: float = 0.0  # the size of the constants that were moved into low and high, outside any product
    side_error: float = 0.0  # how far low and high may be from the truth
    from_products: float = 0.0  # what expanding products moved into them, which is exact and earns no tolerance
    from_whole_numbers: bool = True  # whether all that was moved into them was whole
    cancellation: float = 0.0  # as in ExactRow

    @classmethod
    def of(
        cls, source: Any, terms: TermList, low: float, high: float, check_clock: Callable[[], None] = lambda: None
    ) -> "InputRow":
        """low ≤ terms ≤ high, with the products expanded and the constants moved into the sides."""
        plain = len(terms.constants)
        row = cls(source, *terms.dictionaries(check_clock), low, high)
        if terms.constants:
            constant = terms.constant
            row.low, row.high = minus(low, constant), minus(high, constant)
            row.offset_size = sum(map(abs, terms.constants[:plain]))
            row.from_products = sum(terms.constants[plain:])
            row.from_whole_numbers = all_whole(terms.constants)
        return row

    @classmethod
    def impossible(cls, source: Any) -> "InputRow":
        return cls(source, {}, {}, 1.0, -1.0)

    @property
    def variables(self) -> set[int]:
        return {*self.linear, *itertools.chain.from_iterable(self.products)}

    @property
    def sides(self) -> list[float]:
        return [side for side in (self.low, self.high) if math.isfinite(side)]

    @property
    def written_size(self) -> float:
        """Of the sides and constants, before any product was expanded."""
        return self.offset_size + max((abs(side + self.from_products) for side in self.sides), default=0.0)

    @property
    def has_whole_data(self) -> bool:
        return self.from_whole_numbers and all_whole([*self.linear.values(), *self.products.values(), *self.sides])

    @property
    def least_coefficient(self) -> float:
        return min(map(abs, (*self.linear.values(), *self.products.values())), default=math.inf)

    @property
    def has_big_m(self) -> bool:
        """Is a linear term, or a constant that cancels, so large that its rounding would hide the rest?"""
        least = self.least_coefficient
        squared = {i for i, j in self.products if i == j}  # the slope in (x − 5e6)² is no big M
        if any(abs(a) > _BIG_M * least for i, a in self.linear.items() if i not in squared):
            return True
        return bool(self.linear) and self.offset_size > _BIG_M * max([least, *map(abs, self.sides)])

    def exact(self) -> ExactRow:
        inexact = [side.error for side in self.sides if isinstance(side, Inexact)]
        side_error = self.side_error + max(inexact, default=0.0)
        decimal = not self.has_whole_data
        return ExactRow(
            self.linear, self.products, self.low, self.high, side_error, self.offset_size, decimal, self.cancellation
        )

    def tolerance(self, size: float, at_whole_points: bool) -> float:
        """By how much a point may miss, where the terms add up to `size`."""
        if at_whole_points and self.has_whole_data:
            return self.side_error
        return self.side_error + ROW_SHARE * (size + self.offset_size)

    def allows(self, value: float, size: float, at_whole_points: bool) -> bool:
        if self.low <= value <= self.high:
            return True
        tolerance = self.tolerance(size, at_whole_points)
        return self.low - tolerance <= value <= self.high + tolerance

    def is_close_call(self, value: float, size: float, at_whole_points: bool) -> bool:
        """Might rounding have turned what `allows` says?"""
        tolerance = self.tolerance(size, at_whole_points)
        miss = max(self.low - value, value - self.high)
        is_inexact = tolerance > self.side_error or size >= 2.0**53
        return is_inexact and abs(miss - tolerance) <= ROW_ROUNDINGS * EPS * (size + self.offset_size)

    def substituted(self, known: dict[int, float]) -> "InputRow":
        """The row with the known variables' values put in, and their errors added to the side error."""
        if not known:
            return self
        slopes: dict[int, list[float]] = defaultdict(list)
        constants = []
        products = {}
        side_error = self.side_error
        share = 0.0
        errors = {i: value.error if isinstance(value, Inexact) else 0.0 for i, value in known.items()}
        for i, a in self.linear.items():
            if i in known:
                constants.append(times(a, known[i]))
                side_error += abs(a) * errors[i]
            else:
                slopes[i].append(a)
        for (i, j), a in self.products.items():
            if i in known and j in known:
                constants.append(times(times(a, known[i]), known[j]))
                side_error += abs(a) * (errors[i] * (abs(known[j]) + errors[j]) + errors[j] * abs(known[i]))
            elif i in known or j in known:
                fixed, other = (i, j) if i in known else (j, i)
                slopes[other].append(times(a, known[fixed]))
                share = max(share, errors[fixed] / abs(known[fixed]) if known[fixed] else 0.0)
            else:
                products[i, j] = a
        shift = total(constants)
        moved = self.offset_size + sum(map(abs, constants))
        linear = {i: slope for i, parts in slopes.items() if (slope := total(parts))}
        low, high = minus(self.low, shift), minus(self.high, shift)
        side_error += 2 * share * max((abs(side) for side in (low, high) if math.isfinite(side)), default=0.0)
        whole = self.has_whole_data and all_whole(constants)
        return InputRow(
            self.source, linear, products, low, high, moved, side_error, self.from_products, whole, self.cancellation
        )


def all_whole(numbers: Any) -> bool:
    return all(number % 1 == 0 and not isinstance(number, Rounded | Inexact) for number in numbers)

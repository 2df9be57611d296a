"""A quadratic as a list of terms, which remember what rounding took from their coefficients."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..objective import Numbers, Products, Sums, Written
from ..runtime.exact import shortened, shortening_error, times, total
from ..tolerances import CANCELLED

CONSTANT = -1
Affine = list[tuple[int, float]]  # (index, coefficient), where the index may be CONSTANT


class TermList:
    """Σ constants + Σ slope·x[linear] + Σ weight·x[left]·x[right] + Σ factor·(sum)·(sum). Terms may repeat."""

    __slots__ = ("constants", "left", "linear", "products", "right", "slope", "weight")

    def __init__(self) -> None:
        self.constants: list[float] = []
        self.linear: list[int] = []
        self.slope: list[float] = []
        self.left: list[int] = []
        self.right: list[int] = []
        self.weight: list[float] = []
        self.products: list[tuple[float, Affine, Affine]] = []

    @property
    def constant(self) -> float:
        return total(self.constants)

    @property
    def degree(self) -> int:
        return 2 if self.weight or self.products else int(bool(self.linear))

    @property
    def affine(self) -> Affine:
        constant = self.constant
        return [*zip(self.linear, self.slope, strict=True), *([(CONSTANT, constant)] if constant else [])]

    @property
    def numbers(self) -> list[float]:
        sums = [a for factor, *own in self.products for a in (factor, *(b for part in own for _, b in part))]
        return [*self.constants, *self.slope, *self.weight, *sums]

    def shorten(self, done: Sequence[int] = ()) -> list[int]:
        """Shorten the exact numbers. Given what an earlier call returned, only those that came since."""
        done = done or (0, 0, 0, 0)
        lists = (self.constants, self.slope, self.weight)
        for numbers, start in zip(lists, done, strict=False):
            numbers[start:] = map(shortened, numbers[start:])
        self.products[done[3] :] = [(shortened(a), first, second) for a, first, second in self.products[done[3] :]]
        return [*map(len, lists), len(self.products)]

    def add(self, other: "TermList", factor: float) -> None:
        if factor:
            self.constants += [times(factor, a) for a in other.constants]
            self.linear += other.linear
            self.slope += [times(factor, a) for a in other.slope]
            self.left += other.left
            self.right += other.right
            self.weight += [times(factor, a) for a in other.weight]
            self.products += [(times(factor, a), first, second) for a, first, second in other.products]

    def add_product(self, first: Affine, second: Affine, factor: float) -> None:
        if len(first) == 1 == len(second):
            self._expand(first, second, factor)
        else:
            self.products.append((factor, first, second))

    def _expand(self, first: Affine, second: Affine, factor: float) -> None:
        for i, a in first:
            scaled = times(factor, a)
            for j, b in second:
                if i != CONSTANT and j != CONSTANT:
                    self.left.append(i)
                    self.right.append(j)
                    self.weight.append(times(scaled, b))
                elif i != j:
                    self.linear.append(max(i, j))
                    self.slope.append(times(scaled, b))
                else:
                    self.constants.append(times(scaled, b))

    def dictionaries(
        self, check_clock: Callable[[], None] = lambda: None
    ) -> tuple[dict[int, float], dict[tuple[int, int], float]]:
        """Like terms added up, and dropped where they cancel. The products are expanded for good."""
        while self.products:
            factor, first, second = self.products.pop()
            for term in first:
                check_clock()
                self._expand([term], second, factor)
        pairs = [(i, j) if i <= j else (j, i) for i, j in zip(self.left, self.right, strict=True)]
        return _added(self.linear, self.slope, check_clock), _added(pairs, self.weight, check_clock)

    def cancellation(self, added: dict[int, float]) -> float:
        """How many times the slopes were larger before like terms were `added`. Zero unless that cost a digit."""
        if len(added) in (0, len(self.slope)) or all(a % 1 == 0 for a in added.values()):
            return 0.0
        written = max(abs(a) for i, a in zip(self.linear, self.slope, strict=True) if i in added)
        ratio = written / max(map(abs, added.values()))
        return ratio if ratio >= 10 else 0.0

    def merge(self) -> None:
        linear, products = self.dictionaries()
        self.linear, self.slope = list(linear), list(linear.values())
        self.left = [i for i, _ in products]
        self.right = [j for _, j in products]
        self.weight = [*products.values()]

    def written(self, size: int) -> Written:
        constant = self.constant
        # Shortened numbers stay apart, so that their errors are charged by their sizes before they cancel.
        constants = self.constants if shortening_error(constant) else [constant]
        ones = np.full(len(self.linear) + len(constants), size)
        left = np.array([*self.left, *self.linear, *[size] * len(constants)])
        right = np.concatenate([np.array(self.right, dtype=int), ones])
        products = None
        if self.products:
            factors, firsts, seconds = zip(*self.products, strict=True)
            square = np.array([first == second for _, first, second in self.products])
            first = _sums(firsts, size)
            products = Products(Numbers.of(factors), first, first if square.all() else _sums(seconds, size), square)
        return Written(size, left, right, Numbers.of([*self.weight, *self.slope, *constants]), products)


def _sums(sums: Sequence[Affine], size: int) -> Sums:
    flat: list[Any] = [*itertools.chain.from_iterable(itertools.chain.from_iterable(sums))]
    index = np.array(flat[::2], dtype=np.int32)
    starts = np.cumsum([0, *map(len, sums)], dtype=np.int32)
    return Sums(starts, np.where(index == CONSTANT, size, index), Numbers.of(flat[1::2]))


def _added(keys: list[Any], amounts: list[float], check_clock: Callable[[], None]) -> dict[Any, float]:
    totals = dict(zip(keys, amounts, strict=True))
    if len(totals) < len(keys):
        parts = defaultdict(list)
        for key, amount in zip(keys, amounts, strict=True):
            parts[key].append(amount)
        totals = {}
        for key, own in parts.items():
            if len(own) > 1:
                check_clock()
            if not abs(amount := total(own)) <= CANCELLED * max(map(abs, own)) < math.inf:
                totals[key] = amount
    return totals if all(totals.values()) else {key: a for key, a in totals.items() if a}

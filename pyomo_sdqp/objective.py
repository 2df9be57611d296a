"""The objective as it was written, before products were expanded and like terms added."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .limits import check_size
from .runtime.arrays import EPS, Array, Sparse, absolute, entry_rows, ragged, symmetric, with_data, without
from .runtime.exact import (
    MOST_ROUNDINGS,
    Rationals,
    Rounded,
    fraction,
    round_up,
    shortening_error,
    sums_are_exact,
    total,
)
from .tolerances import FLOAT_VALUE_SHARE, FLOAT_VALUE_SHARE_PER_TERM

MOST_EXACT_TERMS = 1_000_000  # about half a second's work
_ALWAYS_EXACT_TERMS = 400  # so few cost nothing


@dataclass(frozen=True)
class Quadratic:
    """xᵀqx + cᵀx + constant, with q symmetric."""

    q: Sparse
    c: Array
    constant: float

    def at(self, x: Array) -> float:
        return float((x * (self.q @ x + self.c)).sum() + self.constant)

    @property
    def roundings(self) -> int:
        """`at` is within this many EPS of its terms' sizes. NumPy adds a long vector in pairs."""
        length = len(self.c)
        return (int(np.diff(self.q.indptr).max(initial=0)) + min(length, 20 + length.bit_length()) + 5) // 2

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.q.data).all() and np.isfinite(self.c).all() and math.isfinite(self.constant))

    def absolute(self) -> "Quadratic":
        return Quadratic(absolute(self.q), np.abs(self.c), abs(self.constant))

    def scaled(self, factor: float) -> "Quadratic":
        q = with_data(self.q, factor * self.q.data) if factor else sp.csr_array(self.q.shape)
        return Quadratic(q, factor * self.c, factor * self.constant)

    def shifted(self, offset: Array, scale: Array) -> "Quadratic":
        """The same function of y, where x = offset + scale·y."""
        q = self.q
        if (scale != 1).any():
            q = with_data(q, q.data * (scale[entry_rows(q)] * scale[q.indices]))
            q = without(q, q.data == 0)
        if not offset.any():
            return Quadratic(q, scale * self.c, self.constant)
        return Quadratic(q, scale * (self.c + 2 * (self.q @ offset)), self.at(offset))

    def bordered(self) -> Sparse:
        """The matrix on (x, 1), without the constant."""
        q = self.q
        size = len(self.c)
        used = np.flatnonzero(self.c).astype(np.int32)
        half = self.c[used] / 2
        ends = q.indptr[used + 1]
        data = np.concatenate([np.insert(q.data, ends, half), half])
        indices = np.concatenate([np.insert(q.indices, ends, size), used])
        starts = np.append(q.indptr + np.append(0, np.cumsum(self.c != 0)), len(data)).astype(np.int32)
        return sp.csr_array((data, indices, starts), shape=(size + 1, size + 1))


@dataclass(frozen=True)
class Numbers:
    """Floats, and the list they came from if some of them stand for other numbers."""

    values: Array
    remembered: Sequence[float] | None = None

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "Numbers":
        return cls(np.array(numbers, dtype=float), numbers if Rounded in set(map(type, numbers)) else None)

    def exactly(self) -> Rationals:
        return Rationals.of(self.values if self.remembered is None else self.remembered)

    def __getitem__(self, index: int) -> float:
        return float(self.values[index]) if self.remembered is None else self.remembered[index]


@dataclass(frozen=True)
class Sums:
    """Sum k is Σ weight·y[index] over the entries from starts[k] to starts[k + 1]."""

    starts: Array
    index: Array
    weight: Numbers

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def matrix(self, columns: int) -> Sparse:
        return sp.csr_array((self.weight.values, self.index, self.starts), shape=(len(self.starts) - 1, columns))

    def exactly_at(self, y: Rationals) -> Rationals:
        return (self.weight.exactly() * y[self.index]).sums(self.owner, len(self.starts) - 1)


@dataclass(frozen=True)
class Products:
    """Σ factor·first·second. Where `square` holds, the two sums are the same."""

    factor: Numbers
    first: Sums
    second: Sums
    square: Array


@dataclass(frozen=True)
class Polynomial:
    """Σ weight·y[left]·y[right] in fractions, over y = (x, 1). Each term appears once, with left ≤ right."""

    size: int
    left: Array
    right: Array
    weight: Rationals

    def gradient(self, y: Rationals) -> Rationals:
        by_left, by_right = self.weight * y[self.right], self.weight * y[self.left]
        return by_left.sums(self.left, self.size + 1) + by_right.sums(self.right, self.size + 1)

    def at(self, y: Rationals) -> Fraction:
        return (self.weight * y[self.left] * y[self.right]).sum()

    def shifted(self, offset: Rationals, scale: Array) -> Quadratic:
        """As Quadratic.shifted, with no cancellation. The offset's last entry is the 1."""
        inside = self.right < self.size
        q = symmetric(self.size, self.left[inside], self.right[inside], self.weight[inside].floats())
        at_offset = Quadratic(q, self.gradient(offset)[:-1].floats(), float(self.at(offset)))
        return at_offset.shifted(np.zeros(self.size), scale)


@dataclass(frozen=True)
class Written:
    """Σ weight·y[left]·y[right] + products, over y = (x, 1). Terms may repeat."""

    size: int
    left: Array
    right: Array
    weight: Numbers
    products: Products | None = None
    rounded_once: bool = False  # whether each stored coefficient is the nearest float to the true one

    @classmethod
    def of_matrix(cls, q: Sparse, c: Array, *constants: float) -> "Written":
        ones = np.full(len(c) + len(constants), len(c))
        left = np.concatenate([entry_rows(q), np.minimum(np.arange(len(ones)), ones)])
        weight = Numbers(np.concatenate([q.data, c, constants]))
        return cls(len(c), left, np.concatenate([q.indices, ones]), weight, rounded_once=True)

    def _expanded(self, unsigned: bool) -> Quadratic:
        """With `unsigned`, every number counts by its absolute value, so that nothing cancels."""
        n = self.size
        weight = np.abs(self.weight.values) if unsigned else self.weight.values
        left = self.left.astype(np.int32)
        right = self.right.astype(np.int32)
        if self.products is not None:
            first, second = (sums.matrix(n + 1) for sums in (self.products.first, self.products.second))
            second = with_data(second, second.data * self.products.factor.values[self.products.second.owner])
            table = (absolute(first).T @ absolute(second) if unsigned else first.T @ second).tocoo()
            left, right = np.concatenate([left, table.row]), np.concatenate([right, table.col])
            weight = np.concatenate([weight, table.data])
        inside = (left < n) & (right < n)
        border = np.bincount(np.minimum(left, right)[~inside], weight[~inside], n + 1)
        q = sp.csr_array((weight[inside], (left[inside], right[inside])), shape=(n, n))
        return Quadratic((q / 2 + q.T / 2).tocsr() if unsigned else q, border[:n], float(border[n]))

    def expanded(self) -> tuple[Quadratic, "Written"]:
        """The sum in floats, whose q is not yet symmetric; and this, marked if no like terms had to be added."""
        if self.products is not None:
            first, second = self.products.first, self.products.second
            reached = np.bincount(first.index, np.diff(second.starts)[first.owner])
            check_size(self.size, int(np.minimum(reached, np.count_nonzero(np.bincount(second.index))).sum()) // 2)
        with np.errstate(over="ignore", invalid="ignore"):
            expanded = self._expanded(unsigned=False)
        terms = expanded.q.nnz + np.count_nonzero(expanded.c) + 1
        plain = self.products is None and self.weight.remembered is None and terms == len(self.left)
        return expanded, replace(self, rounded_once=True) if plain else self

    @cached_property
    def abs_sum(self) -> Quadratic:
        """For each expanded coefficient, the sum of the absolute values of its terms."""
        with np.errstate(over="ignore"):
            return self._expanded(unsigned=True)

    @cached_property
    def roundings(self) -> int:
        """Each expanded coefficient is within roundings·EPS of the truth, relative to its entry in `abs_sum`."""
        numbers = [self.weight]
        terms = [self.weight.values]
        magnitude = float(np.abs(self.weight.values).sum())
        if self.rounded_once:
            return int(not sums_are_exact(magnitude, *terms))
        appearances = np.bincount(np.concatenate([self.left, self.right]), minlength=self.size + 1)
        integral = True
        if (products := self.products) is not None:
            sides = (products.first, products.second)
            numbers += [products.factor, *(sums.weight for sums in sides)]
            terms.append(products.factor.values)
            integral = all((sums.weight.values % 1 == 0).all() for sums in sides)
            sizes = [np.bincount(sums.owner, np.abs(sums.weight.values), len(products.square)) for sums in sides]
            magnitude += float(np.abs(products.factor.values) @ (sizes[0] * sizes[1]))
            appearances += sum(np.bincount(sums.index, minlength=self.size + 1) for sums in sides)
        if integral and all(part.remembered is None for part in numbers) and sums_are_exact(magnitude, *terms):
            return 0
        return (int(appearances.max()) + 3 * MOST_ROUNDINGS + 4) // 2

    def value(self, x: Array) -> Fraction:
        y = Rationals.of(np.append(x, 1.0))
        value = (self.weight.exactly() * y[self.left] * y[self.right]).sum()
        if (products := self.products) is not None:
            value += (products.factor.exactly() * products.first.exactly_at(y) * products.second.exactly_at(y)).sum()
        return value

    def gradient(self, x: Array) -> Rationals:
        y = Rationals.of(np.append(x, 1.0))
        count = self.size + 1
        weight = self.weight.exactly()
        slopes = (weight * y[self.right]).sums(self.left, count) + (weight * y[self.left]).sums(self.right, count)
        if (products := self.products) is not None:
            for own, other in ((products.first, products.second), (products.second, products.first)):
                scaled = products.factor.exactly() * other.exactly_at(y)
                slopes += (own.weight.exactly() * scaled[own.owner]).sums(own.index, count)
        return slopes[:-1]

    @property
    def length(self) -> int:
        """The count of numbers in it."""
        products = self.products
        return len(self.left) + (0 if products is None else len(products.first.index) + len(products.second.index))

    @property
    def expanded_length(self) -> int:
        """The count of terms once the products are multiplied out."""
        products = self.products
        expanded = 0 if products is None else np.diff(products.second.starts)[products.first.owner].sum()
        return len(self.left) + int(expanded)

    @property
    def lone_coefficients(self) -> Array:
        """The coefficients of the terms outside any product of sums, before like terms are added."""
        return np.asarray(self.weight.values[(self.left != self.size) | (self.right != self.size)])

    @cached_property
    def polynomial(self) -> Polynomial | None:
        """The exact expansion, or None past MOST_EXACT_TERMS."""
        if self.expanded_length > MOST_EXACT_TERMS:
            return None
        left, right, weight = self.left, self.right, self.weight.exactly()
        if (products := self.products) is not None:
            first, second = products.first, products.second
            one, place = ragged(np.diff(second.starts)[first.owner])
            other = second.starts[first.owner[one]] + place
            scaled = first.weight.exactly() * products.factor.exactly()[first.owner]
            weight = weight.followed_by(scaled[one] * second.weight.exactly()[other])
            left, right = np.concatenate([left, first.index[one]]), np.concatenate([right, second.index[other]])
        keys = np.minimum(left, right).astype(np.int64) * (self.size + 1) + np.maximum(left, right)
        keys, groups = np.unique(keys, return_inverse=True)
        weight = weight.sums(groups, len(keys))
        kept = np.flatnonzero(weight.numerators)
        return Polynomial(self.size, *np.divmod(keys[kept], self.size + 1), weight[kept])

    def ceiling(self, sense: float) -> float:
        """If sense times the objective is a constant less a sum of squares, that constant. Otherwise ∞."""
        weight = sense * self.weight.values
        products = self.products
        constants = (self.left == self.size) & (self.right == self.size)
        if (weight[self.left != self.right] != 0).any() or (weight[~constants] > 0).any():
            return math.inf
        if products is not None and not (products.square & (sense * products.factor.values <= 0)).all():
            return math.inf
        constant = total([self.weight[k] for k in np.flatnonzero(constants).tolist()])
        return round_up(int(sense) * fraction(constant) + Fraction(shortening_error(constant)))


def error_model(stored: Quadratic, written: Written | None) -> tuple[Quadratic, int]:
    """(sizes, roundings): each stored coefficient is within roundings·EPS of its size from the written one."""
    if written is None or not written.roundings:
        return stored.absolute(), 0
    return stored.absolute() if written.rounded_once else written.abs_sum, written.roundings


def evaluate(stored: Quadratic, written: Written | None, x: Array) -> float:
    """The value at x. Floats are trusted only where their error is known to be small beside it."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes, roundings = error_model(stored, written)
        value = stored.at(x)
        abs_sum = sizes.at(np.abs(x))
    if not math.isfinite(abs_sum):
        return value
    error = (roundings + stored.roundings) * EPS * abs_sum
    terms = (stored.q.data, stored.c, np.array([stored.constant]))
    if not roundings and (x % 1 == 0).all() and sums_are_exact(abs_sum, *terms):
        return value
    share = min(FLOAT_VALUE_SHARE_PER_TERM * stored.q.nnz, FLOAT_VALUE_SHARE)
    if stored.q.nnz > _ALWAYS_EXACT_TERMS and error <= share * abs(value):
        return value
    return float((written or Written.of_matrix(stored.q, stored.c, stored.constant)).value(x))

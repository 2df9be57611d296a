"""Quadratics in exact numbers: short formulas, and the objective, whose untouched terms stay in arrays."""

from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..model.model import Model
from ..objective import Numbers, Quadratic, Written
from ..rows import Exact
from ..runtime.arrays import Array, Sparse, entry_rows
from ..runtime.exact import Rationals, nearest
from ..tolerances import RAY_SHARE
from .numbers import exact, quotient, tidy

Pair: TypeAlias = tuple[int, int]
Key: TypeAlias = int | Pair
Values: TypeAlias = Any  # gives each variable's exact value by its index


def ordered(i: int, j: int) -> Pair:
    return (i, j) if i <= j else (j, i)


@dataclass(slots=True)
class Formula:
    """constant + Σ linear[i]·xᵢ + Σ products[i, j]·xᵢxⱼ, with i ≤ j."""

    constant: Exact = 0
    linear: dict[int, Exact] = field(default_factory=dict)
    products: dict[Pair, Exact] = field(default_factory=dict)

    @property
    def length(self) -> int:
        return len(self.linear) + len(self.products)

    def at(self, values: Values) -> Exact:
        total = self.constant
        for i, a in self.linear.items():
            if values[i]:
                total += a * values[i]
        for (i, j), w in self.products.items():
            if values[i] and values[j]:
                total += w * values[i] * values[j]
        return total

    def gain(self, offsets: dict[int, Exact]) -> "Formula":
        """f(x + offsets) − f(x), which is linear."""
        slopes = defaultdict[int, Exact](int)
        constant = sum(a * offsets[i] for i, a in self.linear.items() if i in offsets)
        for (i, j), w in self.products.items():
            if i in offsets:
                slopes[j] += w * offsets[i]
            if j in offsets:
                slopes[i] += (slope := w * offsets[j])
                constant += slope * offsets.get(i, 0)
        return Formula(constant, {i: slope for i, slope in slopes.items() if slope})

    def times(self, other: "Formula") -> "Formula":
        """Neither has products."""
        linear = defaultdict[int, Exact](int)
        products = defaultdict[Pair, Exact](int)
        for own, constant in ((self, other.constant), (other, self.constant)):
            for i, a in own.linear.items() if constant else ():
                linear[i] += a * constant
        for i, a in self.linear.items():
            for j, b in other.linear.items():
                products[ordered(i, j)] += a * b
        return Formula(self.constant * other.constant, linear, products)


@dataclass(frozen=True)
class _TermTable:
    """The objective as it came: terms over y = (x, 1), with left ≤ right, sorted by (left, right)."""

    size: int
    left: Array
    right: Array
    floats: Array
    fractions: Rationals | None  # None where the floats are exact

    @classmethod
    def of(cls, stored: Quadratic) -> "_TermTable":
        n = len(stored.c)
        q = stored.q
        rows = entry_rows(q)
        upper = rows <= q.indices
        weights = (q.data * np.where(rows == q.indices, 1, 2))[upper]
        ends = np.cumsum(np.bincount(rows[upper], minlength=n + 1))
        return cls(
            n,
            np.insert(rows[upper], ends, np.arange(n + 1)).astype(np.int64),
            np.insert(q.indices[upper], ends, n).astype(np.int64),
            np.insert(weights, ends, np.append(stored.c, stored.constant)),
            None,
        )

    @cached_property
    def keys(self) -> Array:
        return np.asarray(self.left * (self.size + 1) + self.right)

    def places(self, left: Array, right: Array) -> Array:
        """Where these terms are stored, or −1."""
        wanted = left.astype(np.int64) * (self.size + 1) + right
        found = np.searchsorted(self.keys, wanted)
        return np.where(np.append(self.keys, -1)[found] == wanted, found, -1)

    @cached_property
    def linear_places(self) -> list[int]:
        return self.places(np.arange(self.size), np.full(self.size, self.size)).tolist()  # type: ignore[no-any-return]

    @cached_property
    def by_variable(self) -> Sparse:
        """For each product, in both triangles, one more than its place."""
        places = np.flatnonzero(self.right < self.size)
        upper = sp.csr_array((places + 1, (self.left[places], self.right[places])), shape=(self.size, self.size))
        return upper.maximum(upper.T).tocsr()

    def weight(self, place: int) -> Exact:
        if place < 0:
            return 0
        if self.fractions is None:
            return exact(self.floats.item(place))
        return quotient(self.fractions.numerators[place], self.fractions.denominator)

    def numbers(self, places: Array) -> list[float]:
        """Floats that remember what they were rounded from."""
        numbers = self.floats[places].tolist()
        if self.fractions is not None:
            true = self.fractions[places]
            stored = Rationals.of(self.floats[places])
            for k in np.flatnonzero(true.numerators * stored.denominator != stored.numerators * true.denominator):
                numbers[k] = nearest(Fraction(true.numerators[k], true.denominator))
        return numbers  # type: ignore[no-any-return]


class ObjectiveTerms:
    """The objective in the user's sense: its original terms, less those of cleared variables, plus those added."""

    def __init__(self, stored: Quadratic, model: Model) -> None:
        self._stored = stored
        self._written = model.written
        self._unbounded = np.isinf(model.upper - model.lower)
        self._sense = int(model.sense)
        # Terms that cancel in floats may not do so in fractions.
        self._pattern = stored.q if model.written is None else model.coefficient_error.q
        self._degrees = np.diff(self._pattern.indptr)
        self._taken = np.zeros(len(stored.c) + 1, bool)
        self._constant: Exact = 0
        self._linear = defaultdict[int, Exact](int)
        self._products = defaultdict[int, dict[int, Exact]](dict)
        self.changed = False

    @cached_property
    def is_known(self) -> bool:
        """False if it is too large to multiply out exactly. Then nothing may be read or changed but the degrees.

        So too where like terms on an unbounded variable cancel to noise, which only the written terms show.
        """
        if self._written is None:
            return True
        if self._has_noise(self._written.abs_sum):
            return False
        polynomial = self._written.polynomial
        return polynomial is not None and polynomial.weight.exact

    def _has_noise(self, abs_sum: Quadratic) -> bool:
        unbounded = self._unbounded
        if not unbounded.any():
            return False
        q, c = self._stored.q[unbounded], self._stored.c[unbounded]
        shares = np.append(
            abs(q).multiply(abs_sum.q[unbounded].power(-1.0)).data,
            np.abs(c[c != 0]) / abs_sum.c[unbounded][c != 0],
        )
        return bool(((shares > 0) & (shares < RAY_SHARE)).any())

    @cached_property
    def _table(self) -> _TermTable:
        polynomial = None if self._written is None else self._written.polynomial
        if polynomial is None:
            return _TermTable.of(self._stored)
        weights = polynomial.weight
        return _TermTable(polynomial.size, polynomial.left, polynomial.right, weights.floats(), weights)

    def degree(self, i: int) -> int:
        """At least the count of the variable's products."""
        added = self._products.get(i)
        return self._degrees.item(i) + (len(added) if added else 0)  # type: ignore[no-any-return]

    def in_no_product(self) -> Array:
        """A mask of the variables that appear only linearly."""
        mask = self._degrees == 0
        mask[list(self._products)] = False
        return np.asarray(mask)

    def has_products(self) -> bool:
        return bool(self._degrees.any()) or any(self._products.values())

    def cost(self, i: int) -> Exact:
        if self._taken[i]:
            return self._linear.get(i, 0)
        table = None if self._written is None else self._table
        own = exact(self._stored.c.item(i)) if table is None else table.weight(table.linear_places[i])
        return own + self._linear.get(i, 0)

    def direction(self, slope: Exact) -> int:
        """The improving direction of a variable with this slope: 1, −1, or 0 if it makes no difference."""
        return self._sense * int((slope > 0) - (slope < 0))

    def products_of(self, i: int) -> dict[int, Exact]:
        """The weights of the variable's products, by the other factor."""
        found = dict(self._products.get(i, ()))
        if self._degrees[i]:
            table = self._table
            own = slice(*table.by_variable.indptr[i : i + 2])
            others = table.by_variable.indices[own]
            there = ~self._taken[others]
            for j, place in zip(others[there].tolist(), table.by_variable.data[own][there].tolist(), strict=True):
                found[j] = found.get(j, 0) + table.weight(place - 1)
        return {j: w for j, w in found.items() if w}

    def clear(self, i: int) -> list[int]:
        """Drop all the variable's terms. Returns those that it shared a product with."""
        others = list(self._products.pop(i, ()))
        for j in others:
            if j != i:
                del self._products[j][i]
        self._linear.pop(i, None)
        self._taken[i] = True
        if self._degrees[i]:
            partners = self._pattern.indices[slice(*self._pattern.indptr[i : i + 2])]
            partners = partners[~self._taken[partners]]
            self._degrees[partners] -= 1
            self._degrees[i] = 0
            others += partners.tolist()
        self.changed = True
        return others

    def add(self, formula: Formula, factor: Exact = 1) -> None:
        self.changed = True
        if not factor:
            return
        self._constant += factor * formula.constant
        for i, a in formula.linear.items():
            self._linear[i] += factor * a
        for (i, j), w in formula.products.items():
            if total := self._products[i].get(j, 0) + factor * w:
                self._products[i][j] = self._products[j][i] = total
            else:
                self._products[i].pop(j, None)
                self._products[j].pop(i, None)

    def written(self, position: Array, size: int) -> Written:
        """In the variables that are left, where variable i has moved to position[i]. No term repeats."""
        table = self._table
        n = table.size
        added = [(i, j, w) for i, own in self._products.items() for j, w in own.items() if i <= j]
        added += [(i, n, a) for i, a in self._linear.items()] + [(n, n, self._constant)]
        left, right = np.array([term[:2] for term in added], np.int64).T
        places = np.where(self._taken[left] | self._taken[right], -1, table.places(left, right))
        sums = [tidy(term[2] + table.weight(place)) for term, place in zip(added, places.tolist(), strict=True)]
        untouched = ~(self._taken[table.left] | self._taken[table.right]) & (table.floats != 0)
        untouched[places[places >= 0]] = False
        there = np.array([bool(total) for total in sums])
        numbers = table.numbers(np.flatnonzero(untouched)) + [nearest(total) for total in sums if total]
        position = np.append(position, size)
        return Written(
            size,
            position[np.concatenate([table.left[untouched], left[there]])],
            position[np.concatenate([table.right[untouched], right[there]])],
            Numbers.of(numbers),
        )

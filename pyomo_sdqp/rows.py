"""Linear and quadratic constraints: as arrays for work in floats, and one by one for work in fractions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .runtime.arrays import Array, Sparse, absolute, entry_rows, finite_part, symmetric
from .runtime.exact import Rounded, fraction

Exact: TypeAlias = Any  # an int, a Fraction, or a float that stands for itself; only a side may be infinite
Place: TypeAlias = tuple[int, int | tuple[int, int] | str]  # a row, and a variable, a pair, "low" or "high"

_NOTE_ARRAYS = ("side_error", "offset_size", "decimal", "cancellation")


@lru_cache(maxsize=16)
def no_rows(size: int) -> Sparse:
    """A matrix with no rows. It is shared, since SciPy's constructor would show in the time of a small solve."""
    return sp.csr_array((0, size))


@dataclass(slots=True)
class ExactRow:
    """low ≤ Σ linear[i]·xᵢ + Σ products[i, j]·xᵢxⱼ ≤ high, with i ≤ j and no zero coefficient.

    The true sides lie within `side_error` of these. Constants of total size `offset_size` were moved into them, and
    count among the row's terms. `decimal` says that some number of the row, as it was written, is not whole. Like
    terms, as in x − 0.9999·x, were `cancellation` times as large as the largest coefficient that is left.
    """

    linear: dict[int, Exact]
    products: dict[tuple[int, int], Exact]
    low: Exact
    high: Exact
    side_error: float = 0.0
    offset_size: float = 0.0
    decimal: bool = False
    cancellation: float = 0.0

    def at(self, x: Any) -> Exact:
        """The sum of the terms, exactly."""
        activity = sum(a * Fraction(x[i]) for i, a in self.linear.items() if x[i])
        return activity + sum(
            w * Fraction(x[i]) * Fraction(x[j]) for (i, j), w in self.products.items() if x[i] and x[j]
        )


@dataclass(frozen=True)
class RowNotes:
    """What the floats of a RowSystem don't show. The arrays are as in ExactRow."""

    side_error: Array
    offset_size: Array
    decimal: Array
    cancellation: Array
    unrounded: Mapping[Place, Fraction] = field(default_factory=dict)  # for the numbers that floats can't hold

    @classmethod
    def none(cls, count: int) -> "RowNotes":
        return cls(np.zeros(count), np.zeros(count), np.zeros(count, bool), np.zeros(count))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles have no `cancellation`, and other names for two fields."""
        state.setdefault("side_error", state.pop("doubt", None))
        state.setdefault("offset_size", state.pop("moved", None))
        self.__dict__.update({"cancellation": np.zeros(len(state["offset_size"]))} | state)


@dataclass(frozen=True)
class RowSystem:
    """Row r is low[r] ≤ a[r]·x + Σ weight·x[left]·x[right] ≤ high[r], over the products whose `row` is r.

    Products are sorted by row, and have left ≤ right. Each float is the nearest to the true number.
    """

    a: Sparse
    low: Array
    high: Array
    row: Array
    left: Array
    right: Array
    weight: Array
    notes: RowNotes

    @classmethod
    def linear(cls, a: Sparse, low: Array, high: Array) -> "RowSystem":
        none = np.empty(0, np.int64)
        return cls(a, low, high, none, none, none, np.empty(0), RowNotes.none(len(low)))

    @classmethod
    def empty(cls, size: int) -> "RowSystem":
        return cls.linear(no_rows(size), np.empty(0), np.empty(0))

    @classmethod
    def of_products(
        cls, size: int, low: Array, high: Array, row: Array, left: Array, right: Array, weight: Array, **notes: Any
    ) -> "RowSystem":
        """Rows with no linear terms. `notes` are fields of RowNotes."""
        row, left, right = (index.astype(np.int64) for index in (row, left, right))
        noted = replace(RowNotes.none(len(low)), **notes)
        return cls(sp.csr_array((len(low), size)), low, high, row, left, right, weight, noted)

    @classmethod
    def of(cls, size: int, rows: Sequence[ExactRow]) -> "RowSystem":
        """A float that remembers an exact product stands for that product."""
        unrounded: dict[Place, Fraction] = {}

        def nearest(r: int, key: Any, number: Exact) -> float:
            if number.__class__ is float:
                return number  # type: ignore[no-any-return]
            exact = fraction(number) if number.__class__ is Rounded else number
            plain = float(exact)
            if plain != exact:
                unrounded[r, key] = Fraction(exact)
            return plain

        slopes = [nearest(r, i, a) for r, row in enumerate(rows) for i, a in row.linear.items()]
        columns = np.array([i for row in rows for i in row.linear], np.int32)
        starts = np.cumsum([0, *(len(row.linear) for row in rows)], dtype=np.int32)
        a = sp.csr_array((np.array(slopes, float), columns, starts), shape=(len(rows), size))
        a.sum_duplicates()
        pairs = np.array([pair for row in rows for pair in row.products], np.int64).reshape(-1, 2)
        return cls(
            a,
            np.array([nearest(r, "low", row.low) for r, row in enumerate(rows)], float),
            np.array([nearest(r, "high", row.high) for r, row in enumerate(rows)], float),
            np.repeat(np.arange(len(rows)), np.array([len(row.products) for row in rows], int)),
            pairs[:, 0].copy(),
            pairs[:, 1].copy(),
            np.array([nearest(r, pair, w) for r, row in enumerate(rows) for pair, w in row.products.items()], float),
            RowNotes(
                np.array([row.side_error for row in rows], float),
                np.array([row.offset_size for row in rows], float),
                np.array([row.decimal for row in rows], bool),
                np.array([row.cancellation for row in rows], float),
                unrounded,
            ),
        )

    @classmethod
    def stacked(cls, parts: Sequence["RowSystem"]) -> "RowSystem":
        if len(parts) == 1:
            return parts[0]
        firsts = np.cumsum([0, *map(len, parts)]).tolist()
        shifted = list(zip(parts, firsts, strict=False))

        def joined(name: str, owners: Sequence[Any] = parts) -> Array:
            return np.concatenate([getattr(owner, name) for owner in owners])

        notes = {name: joined(name, [part.notes for part in parts]) for name in _NOTE_ARRAYS}
        unrounded = {(r + first, key): v for part, first in shifted for (r, key), v in part.notes.unrounded.items()}
        return cls(
            sp.vstack([part.a for part in parts], format="csr"),
            joined("low"),
            joined("high"),
            np.concatenate([part.row + first for part, first in shifted]),
            joined("left"),
            joined("right"),
            joined("weight"),
            RowNotes(**notes, unrounded=unrounded),
        )

    def __len__(self) -> int:
        return len(self.low)

    def keeping(self, kept: Array) -> "RowSystem":
        """The rows where the mask holds."""
        position = np.cumsum(kept) - 1
        own = kept[self.row]
        notes = {name: getattr(self.notes, name)[kept] for name in _NOTE_ARRAYS}
        unrounded = {(int(position[r]), key): value for (r, key), value in self.notes.unrounded.items() if kept[r]}
        return RowSystem(
            self.a[np.flatnonzero(kept)],
            self.low[kept],
            self.high[kept],
            position[self.row[own]],
            self.left[own],
            self.right[own],
            self.weight[own],
            RowNotes(**notes, unrounded=unrounded),
        )

    def with_notes(self, notes: RowNotes | None) -> "RowSystem":
        """Notes on other rows than these are left out."""
        return self if notes is None or len(notes.side_error) != len(self) else replace(self, notes=notes)

    @cached_property
    def product_starts(self) -> Array:
        return np.searchsorted(self.row, np.arange(len(self) + 1))

    @cached_property
    def is_quadratic(self) -> Array:
        return np.diff(self.product_starts) > 0

    @cached_property
    def is_sign(self) -> Array:
        """Rows such as xᵢxⱼ ≥ 0 and xᵢxⱼ = 0. They hold exactly, with no tolerance."""
        lone = (np.diff(self.product_starts) == 1) & (np.diff(self.a.indptr) == 0) & (self.notes.side_error == 0)
        return np.asarray(lone & ((self.low == 0) | np.isinf(self.low)) & ((self.high == 0) | np.isinf(self.high)))

    def sign_pairs(self, marked: Array) -> Array:
        """The marked rows, which must be signs, as lines (i, j, s, row) for s·xᵢxⱼ ≥ 0. An equality gives two."""
        lines = np.column_stack([self.left, self.right, np.sign(self.weight), self.row])
        pairs = lines[marked[self.row]].astype(np.int64)
        return np.concatenate([pairs[self.low[marked] == 0], pairs[self.high[marked] == 0] * [1, 1, -1, 1]])

    @cached_property
    def sizes(self) -> Sparse:
        return absolute(self.a)

    @cached_property
    def least_coefficients(self) -> Array:
        least = np.full(len(self), np.inf)
        np.minimum.at(least, entry_rows(self.a), self.sizes.data)
        np.minimum.at(least, self.row, np.abs(self.weight))
        return least

    @cached_property
    def side_sizes(self) -> Array:
        return np.asarray(np.maximum(np.abs(finite_part(self.low)), np.abs(finite_part(self.high))))

    @cached_property
    def lengths(self) -> Array:
        return np.asarray(np.diff(self.a.indptr) + np.diff(self.product_starts))

    @cached_property
    def has_whole_data(self) -> Array:
        broken = self.per_row(self.a.data % 1 != 0, self.weight % 1 != 0) > 0
        broken |= self.notes.decimal | (self.notes.side_error > 0)
        broken |= (finite_part(self.low) % 1 != 0) | (finite_part(self.high) % 1 != 0)
        broken[[r for (r, _), value in self.notes.unrounded.items() if value.denominator != 1]] = True
        return ~broken

    def per_row(self, on_slopes: Array, on_products: Array) -> Array:
        """Sums of one number for each stored entry of `a`, and one for each product."""
        count = len(self)
        return np.bincount(entry_rows(self.a), on_slopes, count) + np.bincount(self.row, on_products, count)

    def uses(self, variables: Array) -> Array:
        """The rows that hold any variable of the mask."""
        return self.per_row(variables[self.a.indices], variables[self.left] | variables[self.right]) > 0

    def at(self, x: Array) -> Array:
        return np.asarray(self.a @ x + np.bincount(self.row, self.weight * x[self.left] * x[self.right], len(self)))

    def misses(self, x: Array) -> Array:
        """By how much x violates each row, in floats. It is negative where the row has slack."""
        activity = self.at(x)
        return np.asarray(np.maximum(self.low - activity, activity - self.high))

    def abs_sum(self, reach: Array) -> Array:
        """Σ|terms| where |x| = reach."""
        terms = np.abs(self.weight) * reach[self.left] * reach[self.right]
        return np.asarray(self.sizes @ reach + np.bincount(self.row, terms, len(self)))

    def jacobian(self, x: Array) -> Sparse:
        slopes = np.concatenate([self.weight * x[self.right], self.weight * x[self.left]])
        where = (np.tile(self.row, 2), np.concatenate([self.left, self.right]))
        return (self.a + sp.csr_array((slopes, where), shape=self.a.shape)).tocsr() if len(self.row) else self.a

    def matrix(self, r: int) -> Sparse:
        """The symmetric matrix of row r's products."""
        own = slice(self.product_starts[r], self.product_starts[r + 1])
        return symmetric(self.a.shape[1], self.left[own], self.right[own], self.weight[own])

    def exact_row(self, r: int) -> ExactRow:
        """Its numbers are ints and Fractions, but for an infinite side."""
        notes = self.notes

        def exact(key: Any, number: float) -> Exact:
            if notes.unrounded and (known := notes.unrounded.get((r, key))) is not None and float(known) == number:
                return known.numerator if known.denominator == 1 else known
            return number if math.isinf(number) else int(number) if number % 1 == 0 else Fraction(number)

        slopes = slice(self.a.indptr[r], self.a.indptr[r + 1])
        linear = zip(self.a.indices[slopes].tolist(), self.a.data[slopes].tolist(), strict=True)
        products = {}
        if self.is_quadratic[r]:
            own = slice(self.product_starts[r], self.product_starts[r + 1])
            pairs = zip(self.left[own].tolist(), self.right[own].tolist(), strict=True)
            products = {pair: exact(pair, w) for pair, w in zip(pairs, self.weight[own].tolist(), strict=True)}
        return ExactRow(
            {i: exact(i, a) for i, a in linear},
            products,
            exact("low", float(self.low[r])),
            exact("high", float(self.high[r])),
            float(notes.side_error[r]),
            float(notes.offset_size[r]),
            not self.has_whole_data[r],
            float(notes.cancellation[r]),
        )

    def exact_rows(self) -> Iterator[ExactRow]:
        return map(self.exact_row, range(len(self)))


class QuadraticRows(Sequence[tuple[Sparse, Array, float, float]]):
    """Rows as (q, c, low, high). They are stored together, since each c alone would be as long as x."""

    def __init__(self, system: RowSystem) -> None:
        self._system = system

    def __len__(self) -> int:
        return len(self._system)

    def __getitem__(self, index: Any) -> Any:
        rows = self._system
        r = range(len(rows))[index]
        if isinstance(r, range):
            return [self[k] for k in r]
        return rows.matrix(r), rows.a[[r]].toarray()[0], float(rows.low[r]), float(rows.high[r])

    def __repr__(self) -> str:
        return f"<{len(self)} quadratic rows>"


def system_of(rows: QuadraticRows) -> RowSystem:
    return rows._system


def linear_activity(a: Sparse, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The minimum and the maximum of each row of a·x over the box, in floats. The caller allows for the rounding."""
    owners = entry_rows(a)
    ends = [a.data * np.where(a.data != 0, end[a.indices], 0.0) for end in (lower, upper)]
    least, most = (np.bincount(owners, pick(*ends), a.shape[0]).astype(float) for pick in (np.minimum, np.maximum))
    return least, most

"""A Model laid out in flat arrays, for kernels that move one variable at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.model import Model
from ...rows import RowSystem
from ...runtime.arrays import Array, Sparse, diagonal_matrix, entry_rows, off_diagonal, row_sums, with_data
from ...tolerances import ROW_SHARE

CONTINUOUS, INTEGER, TWO_VALUED = 0, 1, 2
FAR = 2.0**50  # stands in for an infinite bound: whole numbers up to it are exact
_LARGEST_TABLE = 1024  # variables, for a dense copy of the couplings
_CONTINUOUS_TOLERANCE = 1e-10  # of a typical term; a local solve follows
_WIDEST_STEP = 100.0  # a wider interval says nothing of its variable's scale
_DENORMAL = 1e-20  # smaller couplings would slow float32 arithmetic


class ObjectiveArrays(NamedTuple):
    """The objective is Σ linear·x + Σ curve·x² + Σ coupling·xᵢxⱼ over i < j. Each coupling is stored twice.

    A pair that only a row multiplies has a stored zero. `table` holds the couplings again, row after row, or is empty.
    """

    linear: Array
    curve: Array
    starts: Array
    other: Array
    coupling: Array
    table: Array


class RowEntries(NamedTuple):
    """One entry for each variable of each row, in the rows' order. It adds linear·x + curve·x² to its row."""

    row_starts: Array
    row: Array
    variable: Array
    linear: Array
    curve: Array
    column_starts: Array
    by_column: Array


class RowProducts(NamedTuple):
    """Products xᵢxⱼ in rows, by variable: a unit step adds `weight` to the slope of `entry`.

    `place` is the pair's position in ObjectiveArrays.
    """

    starts: Array
    entry: Array
    weight: Array
    place: Array


class RowSides(NamedTuple):
    """A row holds if it is violated by at most `tolerance`. `unit` is what a typical step does to its activity."""

    low: Array
    high: Array
    tolerance: Array
    unit: Array


class SearchBox(NamedTuple):
    """Finite bounds, and each variable's kind: CONTINUOUS, INTEGER or TWO_VALUED."""

    lower: Array
    upper: Array
    kind: Array
    movable: Array  # the variables whose ends differ


class SearchArrays(NamedTuple):
    """All that the kernels read of a Model."""

    terms: ObjectiveArrays
    entries: RowEntries
    links: RowProducts
    sides: RowSides
    box: SearchBox
    typical_gain: float  # what a typical step does to the objective

    def within(self, lower: Array, upper: Array) -> "SearchArrays":
        """The same, with other bounds."""
        return self._replace(box=SearchBox(lower, upper, self.box.kind, _indices(np.flatnonzero(lower < upper))))

    def without_objective(self) -> "SearchArrays":
        """The same constraints with a zero objective, for a search for any feasible point."""
        terms = self.terms
        nothing = np.zeros(len(terms.linear))
        flat = ObjectiveArrays(nothing, nothing, terms.starts, terms.other, np.zeros(len(terms.other)), np.zeros(0))
        return self._replace(terms=flat)


class SpinModel(NamedTuple):
    """Maximise sᵀ·couplings·s with low ≤ rows·s ≤ high. The last spin stays at 1, and carries the linear terms."""

    couplings: Sparse
    rows: Sparse
    low: Array  # a column, as is `high`
    high: Array


def spin_model(model: Model) -> SpinModel:
    """For two-valued variables and linear rows."""
    middle, half = (model.lower + model.upper) / 2, (model.upper - model.lower) / 2
    couplings = off_diagonal(model.objective.shifted(middle, half).bordered())
    norms = np.sqrt(row_sums(with_data(couplings, couplings.data**2)))
    scaled = couplings.data / (np.median(norms[norms > 0]) if norms.any() else 1.0)
    a = (model.rows.a @ diagonal_matrix(half)).tocsr()
    sizes = np.sqrt(row_sums(with_data(a, a.data**2)) / np.maximum(np.diff(a.indptr), 1))
    sizes[sizes == 0] = 1
    rows = sp.hstack([diagonal_matrix(1 / sizes) @ a, sp.csr_array((len(sizes), 1))], format="csr")
    low, high = ((side - model.rows.a @ middle) / sizes for side in (model.rows.low, model.rows.high))
    return SpinModel(with_data(couplings, scaled * (np.abs(scaled) > _DENORMAL)), rows, low[:, None], high[:, None])


def search_arrays(model: Model, tangent_points: Sequence[Array] = ()) -> SearchArrays:
    """The model's arrays. Kernels see its convex rows as their tangents at these points."""
    if model.convex is not None:
        tangents = [model.convex.tangents(x**2) for x in tangent_points]
        cuts = [rows_on_squares(a, np.full(len(b), -np.inf), b) for a, b in tangents]
        model = replace(model, rows=RowSystem.stacked([model.rows, *cuts]), convex=None)
    kind = np.where(model.two_valued, TWO_VALUED, np.where(model.integer, INTEGER, CONTINUOUS)).astype(np.uint8)
    lower = np.where(np.isinf(model.lower), 2 * np.minimum(model.upper, -FAR / 2), model.lower)
    upper = np.where(np.isinf(model.upper), 2 * np.maximum(model.lower, FAR / 2), model.upper)
    width = upper - lower
    step = np.where((kind == TWO_VALUED) | ((kind == CONTINUOUS) & (width <= _WIDEST_STEP)), width, 1.0)
    terms = _terms(model)
    entries = _entries(model.rows, model.size)
    links = _links(model.rows, entries, terms)
    gains = step * (np.abs(terms.linear) + model.sizes.q @ step)
    typical_gain = float(np.median(gains[gains > 0])) if (gains > 0).any() else 1.0
    box = SearchBox(lower, upper, kind, _indices(np.flatnonzero(lower < upper)))
    return SearchArrays(terms, entries, links, _sides(model, step), box, typical_gain)


def rows_on_squares(a: Sparse, low: Array, high: Array) -> RowSystem:
    """low ≤ a·x² ≤ high."""
    decimal = np.ones(len(high), bool)
    return RowSystem.of_products(a.shape[1], low, high, entry_rows(a), a.indices, a.indices, a.data, decimal=decimal)


def _indices(values: Array) -> Array:
    return values.astype(np.int64)


def _starts(owners: Array, count: int) -> Array:
    return _indices(np.append(0, np.cumsum(np.bincount(owners, minlength=count))))


def _terms(model: Model) -> ObjectiveArrays:
    size, rows, objective = model.size, model.rows, model.objective
    couplings = off_diagonal(objective.q)
    if (mixed := rows.left != rows.right).any():
        left, right = rows.left[mixed], rows.right[mixed]
        where = (np.concatenate([entry_rows(couplings), left, right]), np.concatenate([couplings.indices, right, left]))
        couplings = sp.csr_array((np.append(couplings.data, np.zeros(2 * len(left))), where), shape=(size, size))
    if not couplings.has_canonical_format:
        couplings = couplings.copy()
        couplings.sum_duplicates()
    return ObjectiveArrays(
        np.array(objective.c, float),
        np.array(objective.q.diagonal(), float),
        _indices(couplings.indptr),
        _indices(couplings.indices),
        2.0 * couplings.data,
        2.0 * couplings.toarray().ravel() if size <= _LARGEST_TABLE else np.zeros(0),
    )


def _entries(rows: RowSystem, size: int) -> RowEntries:
    in_slopes = entry_rows(rows.a).astype(np.int64) * size + rows.a.indices
    keys = np.concatenate([in_slopes, rows.row * size + rows.left, rows.row * size + rows.right])
    keys, position = np.unique(keys, return_inverse=True)
    row, variable = np.divmod(keys, max(size, 1))
    of_left = position[len(in_slopes) : len(in_slopes) + len(rows.row)]
    return RowEntries(
        _starts(row, len(rows)),
        _indices(row),
        _indices(variable),
        np.bincount(position[: len(in_slopes)], rows.a.data, len(keys)).astype(float),
        np.bincount(of_left, rows.weight * (rows.left == rows.right), len(keys)).astype(float),
        _starts(variable, size),
        _indices(np.argsort(variable, kind="stable")),
    )


def _links(rows: RowSystem, entries: RowEntries, terms: ObjectiveArrays) -> RowProducts:
    size = len(terms.linear)
    mixed = rows.left != rows.right
    mover = np.concatenate([rows.left[mixed], rows.right[mixed]])
    order = np.argsort(mover, kind="stable")
    other = np.concatenate([rows.right[mixed], rows.left[mixed]])[order]
    row = np.tile(rows.row[mixed], 2)[order]
    entry = place = np.zeros(0)
    if len(mover):
        entry = np.searchsorted(entries.row * size + entries.variable, row * size + other)
        pairs = np.repeat(np.arange(size), np.diff(terms.starts)) * size + terms.other
        place = np.searchsorted(pairs, mover[order] * size + other)
    return RowProducts(_starts(mover, size), _indices(entry), np.tile(rows.weight[mixed], 2)[order], _indices(place))


def _sides(model: Model, step: Array) -> RowSides:
    rows = model.rows
    slopes = np.abs(rows.a.data) * step[rows.a.indices]
    products = np.abs(rows.weight) * step[rows.left] * step[rows.right]
    logarithms = rows.per_row(np.log(np.where(slopes > 0, slopes, 1)), np.log(np.where(products > 0, products, 1)))
    unit = np.exp(logarithms / np.maximum(rows.per_row(slopes > 0, products > 0), 1))  # a big M sways it little
    tolerance = ROW_SHARE / 2 * (rows.side_sizes + rows.notes.offset_size + unit) + rows.notes.side_error
    tolerance = np.where(model.whole_rows, 0.0, tolerance + _CONTINUOUS_TOLERANCE * unit * ~model.discrete_rows)
    return RowSides(np.array(rows.low, float), np.array(rows.high, float), tolerance, unit)

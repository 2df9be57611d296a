"""The fast path of `binary_products`, on arrays, for products and cut edges of binaries with small whole data.

That is how nearly all of them come, and in great numbers. Their rows are then never loaded.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..model.model import Model
from ..rows import Exact
from ..runtime.arrays import Array, Sparse, entry_rows, with_data
from ..runtime.components import component
from .exact_model import ExactModel
from .reductions.binary_pairs import CASES
from .reductions.binary_products import LEAST_ROW_SHARE, MOST_ROWS, product_finding
from .terms import Formula, Pair, Values

_LARGEST = 2.0**40  # sums of a few such whole numbers are exact in floats


@dataclass(frozen=True)
class Tabled:
    """Each line holds a variable, its two binaries, and its values in their four cases."""

    lines: list[list[int]]

    def postsolve(self, values: Values) -> Values:
        for y, i, j, *table in self.lines:
            values[y] = table[2 * bool(values[i]) + bool(values[j])]
        return values


@component("presolver", "binary_products")
def on_arrays(model: ExactModel, original: Model) -> Array:
    """Replace such variables before any row is loaded. Returns a mask of the rows that are no longer needed."""
    a = original.rows.a
    used = np.zeros(a.shape[0], bool)
    plain = _plain_rows(original)
    if not plain.any() or plain.sum() < LEAST_ROW_SHARE * len(used) or model.protected or not model.objective.is_known:
        return used
    columns = a.T.tocsr()
    variables, others = _candidates(model, original, columns, plain)
    if not len(variables):
        return used
    low, high = _ranges(original, columns[variables], variables, others)
    direction = np.array([model.objective.direction(model.objective.cost(y)) for y in model.paced(variables.tolist())])
    best = np.where(direction > 0, high, np.where(direction < 0, low, np.clip(0, low, high)))
    valid = np.asarray(((low <= high) & np.isfinite(best)).all(axis=0))
    valid[valid] = np.array([1, -1, -1, 1]) @ best[:, valid] != 0
    used[columns[variables[valid]].indices] = True
    if used.sum() < LEAST_ROW_SHARE * len(used):
        return np.zeros_like(used)
    _replace(model, np.vstack([variables, others, best])[:, valid].T.astype(np.int64).tolist())
    on_arrays.count(changes=int(valid.sum()))
    return used


def _is_small_whole(numbers: Array) -> Array:
    return np.asarray(np.isinf(numbers) | ((np.rint(numbers) == numbers) & (np.abs(numbers) <= _LARGEST)))


def _plain_rows(original: Model) -> Array:
    rows = original.rows
    plain = (rows.lengths <= 3) & ~rows.is_quadratic & (original.rel_tol == 0) & (rows.notes.side_error == 0)
    plain &= _is_small_whole(rows.low) & _is_small_whole(rows.high) & (rows.low < np.inf) & (rows.high > -np.inf)
    plain[entry_rows(rows.a)[~_is_small_whole(rows.a.data) | (rows.a.data == 0)]] = False
    plain[[r for r, _ in rows.notes.unrounded]] = False
    return np.asarray(plain)


def _candidates(model: ExactModel, original: Model, columns: Sparse, plain: Array) -> tuple[Array, Array]:
    """Variables with coefficients ±1 that meet just two binaries, which are no candidates; and those, in order."""
    rows = original.rows
    binary = original.integer & (original.lower == 0) & (original.upper == 1)
    able = (binary | ~original.two_valued) & _is_small_whole(original.lower) & _is_small_whole(original.upper)
    able &= (np.diff(columns.indptr) <= MOST_ROWS) & model.objective.in_no_product()
    able[rows.left] = able[rows.right] = False
    able[entry_rows(columns)[~plain[columns.indices] | (np.abs(columns.data) != 1)]] = False
    variables = np.flatnonzero(able)
    own = columns[variables]
    met = sp.csr_array(with_data(own, np.ones(own.nnz)) @ with_data(rows.a, np.ones(rows.a.nnz)))
    three = np.flatnonzero(np.diff(met.indptr) == 3)
    variables = variables[three]
    trios = np.sort(met[three].indices.reshape(-1, 3))
    others = trios[trios != variables[:, None]].reshape(-1, 2).T
    fitting = binary[others].all(axis=0)
    fitting &= ~np.isin(others, variables[fitting]).any(axis=0)
    return variables[fitting], others[:, fitting]


def _ranges(original: Model, columns: Sparse, variables: Array, others: Array) -> tuple[Array, Array]:
    """The ends that its rows and bounds leave to each variable, in each of the CASES."""
    rows = original.rows
    owner = entry_rows(columns)
    terms = rows.a[columns.indices]
    places = entry_rows(terms)
    slopes = [np.bincount(places, terms.data * (terms.indices == own[owner[places]]), len(owner)) for own in others]
    known = np.array(CASES) @ np.array(slopes)
    sides = [(side[columns.indices] - known) * columns.data for side in (rows.low, rows.high)]
    below, above = np.where(columns.data > 0, sides, sides[::-1])
    low = np.maximum.reduceat(below, columns.indptr[:-1], axis=1)
    high = np.minimum.reduceat(above, columns.indptr[:-1], axis=1)
    return np.maximum(low, original.lower[variables]), np.minimum(high, original.upper[variables])


def _replace(model: ExactModel, lines: list[list[int]]) -> None:
    objective = model.objective
    gain = Formula(0, defaultdict[int, Exact](int), defaultdict[Pair, Exact](int))
    for y, i, j, neither, second, first, both in model.paced(lines):
        cost = objective.cost(y)
        objective.clear(y)
        gain.constant += cost * neither
        gain.linear[i] += cost * (first - neither)
        gain.linear[j] += cost * (second - neither)
        gain.products[i, j] += cost * (neither - first - second + both)
        model.removed.add(y)
        model.findings.of_variable(product_finding((neither, second, first, both)), y)
    objective.add(gain)
    model.postsolve_stack.append(Tabled(lines))

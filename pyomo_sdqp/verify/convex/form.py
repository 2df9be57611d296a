"""A Model as a convex one over z = (x, w), where w stands for the products that are not verified to be convex."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.exact_objective import exact_objective
from ...model.model import Model
from ...objective import Quadratic
from ...rows import Exact, ExactRow, RowSystem
from ...runtime.arrays import EPS, Array, Sparse, absolute, entry_rows, ragged
from ...runtime.clock import solve_clock
from ..exact_solve import Budget, is_concave
from .cones import Cones, find_cones
from .curvature import (
    block_curvature,
    blocks_of,
    dense_curvature,
    gershgorin_curvature,
    is_written_concave,
)
from .factors import GRACE

_WIDE = 100.0  # beyond this width, what a singular matrix is charged over the box is worth an exact test
_MANY_PRODUCTS = 200_000  # lifting more takes too long once the solve is stopped
_SMALL_ROW = 100  # variables
_EXACT_TEST_WORK = 5e8  # rough nanoseconds, for all such tests of one Model
_CONE_WORK = 3e9


class Triplets(NamedTuple):
    """A sparse matrix in coordinate form. Entries at the same place add up."""

    row: Array
    column: Array
    value: Array

    @classmethod
    def of(cls, matrix: Sparse) -> "Triplets":
        return cls(entry_rows(matrix).astype(np.int64), matrix.indices.astype(np.int64), matrix.data)

    @classmethod
    def of_rows(cls, matrix: Sparse, rows: Array) -> "Triplets":
        row, place = ragged(matrix.indptr[rows + 1] - matrix.indptr[rows])
        entries = matrix.indptr[rows][row] + place
        return cls(row, matrix.indices[entries].astype(np.int64), matrix.data[entries])

    @classmethod
    def joined(cls, *parts: "Triplets") -> "Triplets":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, kept: Array | slice) -> "Triplets":
        return Triplets(self.row[kept], self.column[kept], self.value[kept])


NO_TRIPLETS = Triplets(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


class QuadraticTerms(NamedTuple):
    """The products of the convex rows. With a multiplier y of the right sign, −y·Qᵣ ⪯ |y|·Diag(curvatures[r])."""

    row: Array
    left: Array
    right: Array
    weight: Array
    curvatures: Triplets


EXACT_SLOPE, ROUNDED_SLOPE, CURVATURE = -1, -2, -3


class CurvedRows(NamedTuple):
    """The convex rows and the cones' rows as Σ terms − sides, for compiled code. A cone's head is negated.

    Constraint k is the rows from firsts[k] on, and the terms of the r-th row start at starts[r]. A term is a number and
    two places: the variables of a product, or one variable and the kind of its number.
    """

    rows: Array
    firsts: Array
    starts: Array
    places: Array
    numbers: Array
    sides: Array


@dataclass(frozen=True)
class ConvexForm:
    """Maximise `objective` over low ≤ slopes·z + quadratics ≤ high. The true objective's matrix is ⪯ Diag(curvature).

    w[k] is x[left[k]]·x[right[k]]. Row r comes from the Model's row origin[r]. The slopes are sorted by row.

    The last rows are the lines of the `cones`, slopes·z − low, and mean nothing one by one. A head has only its low
    side, and a tail two equal ones, so that their multipliers y are priced like any others. These must lie in the dual
    cone, ‖y on the tail‖ ≤ −y on the head. `is_quadratic` marks these rows too.
    """

    model: Model
    left: Array
    right: Array
    objective: Quadratic
    coefficient_error: Quadratic
    curvature: Array
    slopes: Triplets
    quadratics: QuadraticTerms
    low: Array
    high: Array
    origin: Array
    cones: Cones | None = None
    _exact_rows: list[ExactRow] = field(default_factory=list)  # once made; shared by `with_costs`

    @property
    def size(self) -> int:
        return len(self.curvature)

    @cached_property
    def sizes(self) -> Quadratic:
        return self.objective.absolute()

    @cached_property
    def is_quadratic(self) -> Array:
        marked = np.bincount(self.quadratics.row, minlength=len(self.low)) > 0
        marked[self.cone_rows] = True
        return marked

    @cached_property
    def cone_rows(self) -> slice:
        return slice(len(self.low) - (0 if self.cones is None else len(self.cones.order)), len(self.low))

    @cached_property
    def heads(self) -> Array:
        return np.empty(0, np.int64) if self.cones is None else self.cone_rows.start + self.cones.starts[:-1]

    @cached_property
    def tails(self) -> tuple[Array, Array]:
        """Their rows, and the cone of each."""
        rows = self.cone_rows.start + np.flatnonzero(np.isfinite(self.high[self.cone_rows]))
        return rows, np.searchsorted(self.heads, rows) - 1

    def tail_shares(self, y: Array, radius: Array | None = None) -> Array:
        """For each cone, at least ‖y on the tail‖ over −y on the head, for all multipliers within `radius` of y."""
        rows, cone = self.tails
        head, tail = -y[self.heads], np.abs(y[rows])
        if radius is not None:
            head, tail = head - radius[self.heads], tail + radius[rows]
        ratios = np.where(tail == 0, 0.0, tail / np.maximum(head, 0.0)[cone])
        counts = np.bincount(cone, minlength=len(head))
        return np.asarray(np.sqrt(np.bincount(cone, ratios**2, len(head))) * (1 + (counts + 8) * EPS))

    @cached_property
    def curved(self) -> CurvedRows:
        rows, count = np.flatnonzero(self.is_quadratic), len(self.low)
        sign = np.where(np.isfinite(self.high), 1.0, -1.0)
        slopes = self.slopes.where(self.is_quadratic[self.slopes.row])
        row, left, right, weight, bends = self.quadratics
        is_rounded = np.zeros(count, bool)
        is_rounded[: self.cone_rows.start] = _has_rounded_slopes(self.model.rows)[self.origin[: self.cone_rows.start]]
        if self.cones is not None:
            is_rounded[self.cone_rows] = _has_rounded_slopes(self.cones.lines)[self.cones.order]
            # Slopes of one size round alike, and that only changes the tail's weight in a cut.
            tail, sizes = self.tails[0], np.abs(slopes.value)
            uneven = np.bincount(slopes.row, sizes != sizes[np.searchsorted(slopes.row, slopes.row)], count) > 0
            is_rounded[tail] = (uneven | (is_rounded & (np.bincount(slopes.row, minlength=count) > 1)))[tail]
        kinds = np.where(is_rounded[slopes.row], ROUNDED_SLOPE, EXACT_SLOPE)
        owner, first, numbers = Triplets.joined(
            slopes._replace(value=sign[slopes.row] * slopes.value), Triplets(row, left, sign[row] * weight), bends
        )
        places = np.column_stack([first, np.concatenate([kinds, right, np.full(len(bends.row), CURVATURE)])])
        order = np.argsort(owner, kind="stable")
        firsts = np.append(np.flatnonzero((self.low != self.high)[rows]), len(rows))
        starts = np.searchsorted(owner[order], np.append(rows, count))
        sides = np.where(sign > 0, self.high, -self.low)[rows]
        return CurvedRows(rows, firsts, starts, places[order], numbers[order], sides)

    def tolerance(self, lower: Array, upper: Array) -> Array:
        """By how much a point of this box of x may miss each row, and still have to be covered by a bound."""
        model = self.model
        tolerance = model.rows.notes.side_error
        if model.rel_tol.any():
            reach = np.maximum(np.abs(lower), np.abs(upper))
            tolerance = model.covered_miss(reach) * (1 + (model.rows.lengths + 4) * EPS)
        own = np.asarray(tolerance[self.origin])
        if self.cones is not None:
            miss = self.cones.excess + np.where(model.rel_tol > 0, tolerance, 0.0)[self.cones.origin]
            own[self.cone_rows] = 0
            own[self.heads] = np.sqrt(miss) * (1 + 4 * EPS)
            if miss.any():  # √(ℓ² + miss) − ℓ is far smaller away from the apex
                cone, column, value = self.head_slopes
                terms = value * np.where(value > 0, lower[column], upper[column])
                constants = self.low[self.heads] + self.cones.widening
                sizes = np.bincount(cone, np.abs(terms), len(miss)) + np.abs(self.low[self.heads]) + self.cones.widening
                least = np.bincount(cone, terms, len(miss)) - constants - (self.size + 8) * EPS * sizes
                with np.errstate(all="ignore"):
                    own[self.heads] = np.fmin(own[self.heads], np.where(least > 0, 0.51 * miss / least, np.inf))
        return own

    @cached_property
    def head_slopes(self) -> Triplets:
        """By the number of the cone."""
        slopes = self.slopes.where(np.isin(self.slopes.row, self.heads, kind="table"))
        return slopes._replace(row=np.searchsorted(self.heads, slopes.row))

    @cached_property
    def separable(self) -> Array:
        """The integers whose only curvature is a concave square of their own in the objective."""
        q = self.objective.q
        alone = (np.diff(q.indptr) == 1) & (q.diagonal() < 0) & (self.curvature < 0)
        alone[self.quadratics.left] = alone[self.quadratics.right] = False
        return np.asarray(alone & np.append(self.model.integer, np.zeros(len(self.left), bool)))

    @cached_property
    def ceiling(self) -> float:
        """The objective's constant if it is written as that less a sum of squares, and otherwise infinity."""
        return np.inf if self.model.written is None else self.model.written.ceiling(self.model.sense)

    @property
    def is_linear(self) -> bool:
        return not (self.objective.q.nnz or self.is_quadratic.any())

    def with_costs(self, costs: Array) -> "ConvexForm":
        """The same rows under a linear objective. For a Model whose own objective is zero."""
        model = replace(self.model, objective=replace(self.model.objective, c=costs))
        objective = replace(self.objective, c=np.append(costs, np.zeros(len(self.left))))
        return replace(self, model=model, objective=objective)

    @cached_property
    def _columns(self) -> dict[tuple[int, int], int]:
        pairs = zip(self.left.tolist(), self.right.tolist(), strict=True)
        return {pair: self.model.size + k for k, pair in enumerate(pairs)}

    def lifted(self, row: ExactRow) -> ExactRow:
        """With w in place of each product that has one."""
        columns = self._columns
        linear = row.linear | {columns[pair]: w for pair, w in row.products.items() if pair in columns}
        return ExactRow(linear, {pair: w for pair, w in row.products.items() if pair not in columns}, row.low, row.high)

    @property
    def exact_rows(self) -> list[ExactRow]:
        if not self._exact_rows:
            self._exact_rows[:] = [self._exact_row(r) for r in range(len(self.origin))]
        return self._exact_rows

    def _exact_row(self, r: int) -> ExactRow:
        if self.cones is not None and r >= self.cone_rows.start:
            line = self.cones.lines.exact_row(int(self.cones.order[r - self.cone_rows.start]))
            return replace(line, high=line.low if np.isfinite(self.high[r]) else np.inf)
        row = self.model.rows.exact_row(int(self.origin[r]))
        row.low = row.low if np.isfinite(self.low[r]) else -np.inf
        row.high = row.high if np.isfinite(self.high[r]) else np.inf
        return row if self.is_quadratic[r] else self.lifted(row)

    @cached_property
    def exact_objective(self) -> tuple[ExactRow, Exact] | None:
        found = exact_objective(self.model)
        return None if found is None else (self.lifted(found[0]), found[1])


def _has_rounded_slopes(rows: RowSystem) -> Array:
    rounded = [r for r, key in rows.notes.unrounded if isinstance(key, int | np.integer)]
    return np.bincount(np.array(rounded, int), minlength=len(rows)) > 0


def convex_form(model: Model, lifts_all: bool = False) -> ConvexForm:
    """Tests the objective's blocks and the rows for convexity and for cones, and gives each other product a variable.

    With `lifts_all` nothing is tested, and every product gets one.
    Once the solve is stopped, products that are not yet tested are lifted, or charged to `curvature` if they are many.
    """
    n, rows = model.size, model.rows
    budget = Budget(_EXACT_TEST_WORK, solve_clock())
    block, curvature = (np.full(n, -1), np.zeros(n)) if lifts_all else _concave_blocks(model, budget)
    convex_side, row_curvatures = (np.zeros(len(rows), int), NO_TRIPLETS) if lifts_all else _convex_sides(model, budget)
    other_side = np.where(convex_side > 0, rows.low, rows.high)
    lifted = rows.is_quadratic & ((convex_side == 0) | np.isfinite(other_side))
    lifted &= np.isfinite(rows.low) | np.isfinite(rows.high)
    eligible = lifted & (convex_side == 0) & ~rows.is_sign
    cones = find_cones(model, eligible, Budget(_CONE_WORK, budget.clock)) if eligible.any() and not lifts_all else None

    is_one_block = n > 0 and block[0] >= 0 and (block == block[0]).all()

    def split(q: Sparse) -> tuple[Triplets | None, Triplets]:
        """The entries within the blocks, or None for all of them, and the others."""
        if is_one_block or not q.nnz:
            return None, NO_TRIPLETS
        entries = Triplets.of(q)
        owner, is_used = block[entries.row], entries.value != 0
        loose = (owner != block[entries.column]) | (owner < 0)
        within = is_used & ~loose
        return None if within.all() else entries.where(within), entries.where(is_used & loose)

    parts = [split(quadratic.q) for quadratic in (model.objective, model.coefficient_error)]
    keys = [(outside.row * n + outside.column)[outside.row <= outside.column] for _, outside in parts]
    if model.convex is not None:
        keys.append(np.flatnonzero(model.convex.support) * (n + 1))
    row_keys = rows.left.astype(np.int64) * n + rows.right
    if cones is not None:
        whole = cones.origin[cones.is_exact & np.isinf(rows.high - rows.low)[cones.origin]]
        lifted[whole] = False
        # One that shares a product with the nonconvex terms also limits its w.
        shared = np.isin(row_keys, np.concatenate([*keys, row_keys[(lifted & ~rows.is_sign)[rows.row]]]))
        is_short = rows.lengths[whole] <= _SMALL_ROW
        lifted[whole] = (np.bincount(rows.row, shared & (rows.left != rows.right), len(rows)) > 0)[whole] & is_short
    if not any(map(len, keys)) and not (lifted & ~rows.is_sign).any():
        lifted[:] = False
    pairs = np.sort(np.concatenate([*keys, row_keys[lifted[rows.row]]]), kind="stable")
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]  # np.unique's hash table is a hundred times slower on sorted runs
    size = n + len(pairs)

    def on_z(quadratic: Quadratic, kept: Triplets | None, outside: Triplets) -> Quadratic:
        if kept is None and size == n:
            return quadratic
        kept = Triplets.of(quadratic.q) if kept is None else kept
        i, j, _ = outside
        places = np.searchsorted(pairs, np.minimum(i, j) * n + np.maximum(i, j))
        q = sp.csr_array((kept.value, (kept.row, kept.column)), shape=(size, size))
        return Quadratic(q, np.append(quadratic.c, np.bincount(places, outside.value, len(pairs))), quadratic.constant)

    linear_rows, curved = np.flatnonzero(~rows.is_quadratic | lifted), np.flatnonzero(convex_side)
    origin = np.concatenate([linear_rows, curved])
    position = np.zeros(len(rows), np.int64)
    position[linear_rows] = np.arange(len(linear_rows))
    own = lifted[rows.row]
    on_w = Triplets(position[rows.row[own]], n + np.searchsorted(pairs, row_keys[own]), rows.weight[own])
    slopes = Triplets.joined(Triplets.of_rows(rows.a, origin), on_w)
    position[curved] = len(linear_rows) + np.arange(len(curved))
    own = convex_side[rows.row] != 0
    curvatures = row_curvatures._replace(row=position[row_curvatures.row])
    form = ConvexForm(
        model,
        pairs // max(n, 1),
        pairs % max(n, 1),
        on_z(model.objective, *parts[0]),
        on_z(model.coefficient_error, *parts[1]),
        np.append(curvature, np.zeros(len(pairs))),
        slopes.where(np.argsort(slopes.row, kind="stable")),
        QuadraticTerms(position[rows.row[own]], rows.left[own], rows.right[own], rows.weight[own], curvatures),
        np.append(rows.low[linear_rows], np.where(convex_side < 0, rows.low, -np.inf)[curved]),
        np.append(rows.high[linear_rows], np.where(convex_side > 0, rows.high, np.inf)[curved]),
        origin,
    )
    return form if cones is None else _with_cones(form, cones)


def _with_cones(form: ConvexForm, cones: Cones) -> ConvexForm:
    lines, low = Triplets.of_rows(cones.lines.a, cones.order), cones.lines.low[cones.order]
    high = low.copy()
    high[cones.starts[:-1]] = np.inf
    return replace(
        form,
        slopes=Triplets.joined(form.slopes, lines._replace(row=lines.row + len(form.low)).where(lines.value != 0)),
        low=np.append(form.low, low),
        high=np.append(form.high, high),
        origin=np.append(form.origin, np.repeat(cones.origin, np.diff(cones.starts))),
        cones=cones,
    )


def _concave_blocks(model: Model, budget: Budget) -> tuple[Array, Array]:
    """For each variable, its concave block of the objective (−1 for none), and its curvature.

    A block that is not concave may still be so on its continuous variables, or on its unbounded ones.
    """
    q, coefficient_error = model.objective.q, model.coefficient_error.q
    block = np.full(model.size, -1)
    curvature = np.zeros(model.size)
    if not (q.nnz or coefficient_error.nnz):
        return block, curvature
    pattern = q if not coefficient_error.data.any() and q.data.all() else (absolute(q) + coefficient_error).tocsr()
    width = model.upper - model.lower
    squares_only = model.written is not None and is_written_concave(model.written, model.sense)
    own_curvature = (q.diagonal() + coefficient_error.diagonal()) * (1 - 2 * EPS)
    in_products = np.diff(pattern.indptr) > 0
    in_fractions = cache(lambda: exact_objective(model))

    def exactly_concave(members: Array) -> bool:
        if model.written is None and coefficient_error[members].nnz:
            return False
        if (exact := in_fractions()) is None or not budget.spend(100.0 * len(exact[0].products)):
            return False
        inside = set(members.tolist())
        return is_concave({pair: w for pair, w in exact[0].products.items() if inside.issuperset(pair)}, budget)

    def is_too_late() -> bool:
        return pattern.nnz > _MANY_PRODUCTS and budget.clock.expired

    def tested(members: Array) -> Array | None:
        if budget.clock.overdue(GRACE):
            return None
        return block_curvature(_part(q, members), _part(coefficient_error, members), budget.clock)

    for attempt, eligible in enumerate((in_products, ~model.discrete & (width > 0), np.isinf(width))):
        if is_too_late():
            break
        chosen = np.flatnonzero(eligible & (block < 0) & in_products)
        if not len(chosen):
            continue
        alone, linked = blocks_of(_part(pattern, chosen))
        alone = chosen[alone]
        alone = alone[(own_curvature[alone] <= 0) | squares_only]
        alone = alone[(q.diagonal()[alone] < 0) | (attempt == 0)]
        block[alone] = alone
        curvature[alone] = np.minimum(own_curvature[alone], 0)
        for members in (chosen[part] for part in linked):
            found = tested(members)
            singular = found is not None and bool((found > 0).any())
            is_wide = width[members].max() > _WIDE
            if (squares_only and (found is None or singular)) or (singular and is_wide and exactly_concave(members)):
                found = np.zeros(len(members))
            if found is not None:
                block[members] = members[0]
                curvature[members] = found
    if is_too_late() and (block < 0)[in_products].any():
        block[:] = 0
        curvature[:] = 0 if squares_only else gershgorin_curvature(q, coefficient_error)
    return block, curvature


def _part(matrix: Sparse, members: Array) -> Sparse:
    """The rows and columns of these variables, which are in order."""
    return matrix if len(members) == matrix.shape[0] else matrix[members][:, members]


def _convex_sides(model: Model, budget: Budget) -> tuple[Array, Triplets]:
    """For each row, 1 if its high side is a convex condition, −1 if its low side is, else 0. Also their curvatures."""
    rows = model.rows
    count = len(rows)
    if not len(rows.row):
        return np.zeros(count, int), NO_TRIPLETS
    square = rows.left == rows.right
    rising, falling = (np.bincount(rows.row, square & (sign * rows.weight > 0), count) > 0 for sign in (1, -1))
    side = (rising & ~falling & np.isfinite(rows.high)).astype(int) - (falling & ~rising & np.isfinite(rows.low))
    side[rows.is_sign] = 0
    linked = np.bincount(rows.row, ~square, count) > 0
    if (linked & (side != 0)).any():  # each factor needs a square of its own
        squares, factors = (rows.row * model.size + rows.left)[square], rows.row * model.size + [rows.left, rows.right]
        side[rows.row[~np.isin(factors, squares).all(axis=0)]] = 0
    plain = (side != 0)[rows.row] & ~linked[rows.row]
    curvatures = [NO_TRIPLETS, Triplets(rows.row, rows.left, -np.abs(rows.weight) * (1 - 2 * EPS)).where(plain)]
    for r in np.flatnonzero(linked & (side != 0)).tolist():
        if budget.clock.overdue(GRACE):
            side[r] = 0
            continue
        own = slice(rows.product_starts[r], rows.product_starts[r + 1])
        members, places = np.unique([rows.left[own], rows.right[own]], return_inverse=True)
        order = len(members)
        half = sp.csr_array((-side[r] * rows.weight[own] / 2, tuple(places.reshape(2, -1))), shape=(order, order))
        if order <= _SMALL_ROW:
            q = half.toarray()
            found = dense_curvature(q + q.T, EPS * np.abs(q + q.T), budget.clock)
        else:
            q = (half + half.T).tocsr()
            found = block_curvature(q, EPS * absolute(q), budget.clock)
        if found is None:
            side[r] = 0
            continue
        if (found > 0).any() and (model.upper - model.lower)[members].max() > _WIDE:
            products = {pair: -int(side[r]) * w for pair, w in rows.exact_row(r).products.items()}
            found = np.zeros(order) if is_concave(products, budget) else found
        curvatures.append(Triplets(np.full(order, r), members, found))
    return side, Triplets.joined(*curvatures)

"""The internal model: a quadratic objective over a box, with integers and any linear or quadratic rows."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..objective import Quadratic, Written
from ..rows import RowSystem
from ..runtime.arrays import EPS, Array, entry_rows, finite_part
from ..tolerances import BIG_M_SHARE, OWN_ROW_SHARE, PROMISED_ROW_SHARE, ROW_ROUNDINGS, ROW_SHARE
from .box import Box
from .convex_rows import ConvexRows
from .ordered_sets import OrderedSets

_EXACT_SUMS = 2.0**53
_OWN_SUM_SHARE = 0.01 * ROW_SHARE  # of Σ|terms|: what our own points may miss a row by, however far out they lie
_WIDE = 1e6  # an interval in which a point can run far along a flat direction
_SET_NOISE = 1e-7  # of a member's largest size, or of 1: a relaxation's value this small may be meant as zero
_POINT_ROUNDINGS = 2  # of each coordinate: no float may lie nearer to a row


@dataclass(frozen=True)
class Model:
    """Maximise `objective` over lower ≤ x ≤ upper, the rows, the convex rows on x², and the ordered sets.

    A `two_valued` variable is at one end of its interval, and an `integer` one is whole. A binary is both, and so
    is a variable that is fixed at a whole number.
    The true objective lies within coefficient_error.at(|x|) of the stored one. It is `sense` times `written`, if that
    is given.
    `rel_tol` is how much of Σ|terms| each row may be missed by, at a point that a bound must still cover.
    """

    objective: Quadratic
    coefficient_error: Quadratic
    lower: Array
    upper: Array
    integer: Array
    two_valued: Array
    rows: RowSystem
    rel_tol: Array
    convex: ConvexRows | None = None
    sense: float = 1.0
    written: Written | None = None
    sets: OrderedSets | None = None

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def discrete(self) -> Array:
        return np.asarray(self.integer | self.two_valued)

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @cached_property
    def in_products(self) -> Array:
        """The variables that appear in a product or a square, in the objective or in a row."""
        used = np.diff(self.objective.q.indptr) > 0
        used[self.rows.left] = True
        used[self.rows.right] = True
        return np.asarray(used if self.convex is None else used | self.convex.support)

    @cached_property
    def product_count(self) -> int:
        """At least the number of distinct products and squares."""
        q = self.objective.q
        return int(q.nnz + np.count_nonzero(q.diagonal())) // 2 + len(self.rows.row)

    @cached_property
    def whole_rows(self) -> Array:
        """Rows whose data and variables are all whole. They hold with no tolerance."""
        at_whole_ends = self.two_valued & (finite_part(self.lower) % 1 == 0) & (finite_part(self.upper) % 1 == 0)
        return np.asarray(self.rows.has_whole_data & ~self.rows.uses(~(self.integer | at_whole_ends)))

    @cached_property
    def discrete_rows(self) -> Array:
        return ~self.rows.uses(~self.discrete)

    @cached_property
    def sizes(self) -> Quadratic:
        return self.objective.absolute()

    def value(self, x: Array) -> float:
        return self.objective.at(x)

    def merit(self, x: Array) -> float:
        """The value, less its possible rounding error far out. Points are ranked by this, so that noise picks none."""
        value = self.value(x)
        if self.discrete.all():
            return value
        moving = ~self.discrete & (self.upper - self.lower > _WIDE)
        if not (far := float(np.abs(x[moving]).max(initial=0))):
            return value
        slopes = (self.sizes.c + 2 * (self.sizes.q @ np.abs(x)))[moving]
        noise = ROW_SHARE * far * float(slopes.max())
        return value - noise if noise > OWN_ROW_SHARE * abs(value) else value

    def error(self, reach: Array) -> float:
        """How far `value`, or a sum of the same terms in floats, may be from the true objective where |x| ≤ reach."""
        return self.coefficient_error.at(reach) + (self.objective.roundings + 2) * EPS * self.sizes.at(reach)

    def covered_miss(self, reach: Array) -> Array:
        """A bound must cover each point with |x| ≤ reach whose rows, in exact arithmetic, miss by no more than this.

        Terms with an infinite reach get no tolerance.
        """
        notes = self.rows.notes
        return np.asarray(notes.side_error + self.rel_tol * (self.rows.abs_sum(finite_part(reach)) + notes.offset_size))

    def margins(self, reach: Array) -> Array:
        """`covered_miss`, plus the rounding of a row's stored numbers and of a sum of its terms. For a finite reach."""
        rows = self.rows
        abs_sum = rows.abs_sum(reach)
        noise = (rows.lengths + ROW_ROUNDINGS) * EPS * (abs_sum + rows.side_sizes)
        return np.asarray(rows.notes.side_error + self.rel_tol * (abs_sum + rows.notes.offset_size) + noise)

    def tolerances(self, x: Array, lenient: bool = False) -> Array:
        """By how much each row may be missed at x. Discrete variables are put in first, so a big M loosens nothing.

        `lenient` gives nearly all that is promised to users. Our own searches keep to far less.
        `broken_rows` allows less where a quadratic row's terms cancel.
        """
        rows = self.rows
        reach = np.abs(x)
        tolerance = np.minimum(self.rel_tol, ROW_SHARE) * (rows.abs_sum(reach) + rows.notes.offset_size)
        if not self.discrete_rows.all():
            discrete_part = np.where(self.discrete, x, 0.0)
            known = rows.at(discrete_part)
            side = np.maximum(np.abs(finite_part(rows.low - known)), np.abs(finite_part(rows.high - known)))
            # What a big M may have left by rounding.
            side -= (rows.lengths + 4) * EPS * rows.abs_sum(np.abs(discrete_part))
            least, largest = self.continuous_coefficients(np.where(self.discrete, reach, 1.0))
            scale = np.maximum(largest, side)
            abs_sum = self.continuous_abs_sum(reach)
            if lenient:
                left = PROMISED_ROW_SHARE * scale + 0.9 * ROW_SHARE * abs_sum
            else:
                left = OWN_ROW_SHARE * np.minimum(scale, np.maximum(abs_sum, least)) + _OWN_SUM_SHARE * abs_sum
            left += (2 + 2 * lenient) * _OWN_SUM_SHARE * rows.notes.cancellation * abs_sum
            if (vanished := (largest == 0) & ~self.discrete_rows & ~rows.has_whole_data).any():
                # With z = 0 in z·x, what is left is a constraint on discrete variables alone.
                alone = np.minimum(ROW_SHARE / 2 * rows.abs_sum(reach), BIG_M_SHARE * rows.least_coefficients)
                left = np.where(vanished, alone, left)
            tolerance = np.where(self.discrete_rows, tolerance, left)
        return np.asarray(np.where(rows.is_sign, 0.0, tolerance + rows.notes.side_error))

    def continuous_abs_sum(self, reach: Array) -> Array:
        """For each row, Σ|terms| over the terms that hold a continuous variable, where |x| = reach."""
        rows = self.rows
        has_continuous = ~(self.discrete[rows.left] & self.discrete[rows.right])
        products = np.abs(rows.weight) * reach[rows.left] * reach[rows.right] * has_continuous
        return np.asarray(rows.sizes @ (reach * ~self.discrete) + np.bincount(rows.row, products, len(rows)))

    @cached_property
    def _curvature(self) -> tuple[Array, Array]:
        """Each row's largest weight on two continuous variables, and a mask of the variables in such products.

        In a row on discrete variables alone, every product counts.
        """
        rows = self.rows
        own = self.discrete_rows[rows.row] | ~(self.discrete[rows.left] | self.discrete[rows.right])
        largest = np.zeros(len(rows))
        np.maximum.at(largest, rows.row[own], np.abs(rows.weight[own]))
        curved = np.zeros(self.size, bool)
        curved[rows.left[own]] = curved[rows.right[own]] = True
        return largest, curved

    def _without_inflation(self, x: Array, tolerance: Array, most_miss: Array, lenient: bool) -> Array:
        """Cap the tolerance of quadratic rows by their curvature and slope at x, which a shift of x does not change.

        Multiplied out, (x − c)² has terms of size c². Rows that can't be violated by enough to matter are skipped.
        """
        rows = self.rows
        weight, curved = self._curvature
        share = PROMISED_ROW_SHARE / (1 if lenient else 2)
        suspect = rows.is_quadratic & (np.minimum(tolerance, most_miss) > share * weight)
        if not suspect.any():
            return tolerance
        jacobian = rows.jacobian(x)
        owners, columns = entry_rows(jacobian), jacobian.indices
        slopes = np.abs(jacobian.data) * ~self.discrete[columns]
        reach = np.abs(x)[columns]
        bends = curved[columns] & (weight[owners] > 0)
        from_vertex = np.divide(slopes, 2 * weight[owners], out=reach.copy(), where=bends)
        scale = np.maximum(weight, np.bincount(owners, slopes * np.minimum(reach, from_vertex), len(rows)) / 2)
        np.maximum.at(scale, owners, slopes)
        shares = np.where(self.discrete[columns], ROW_SHARE, _POINT_ROUNDINGS * EPS)
        steps = np.bincount(owners, shares * np.abs(jacobian.data) * reach, len(rows))
        spacing = steps + rows.notes.side_error + ROW_SHARE * rows.notes.offset_size * self.discrete_rows
        return np.where(suspect & (scale > 0), np.minimum(tolerance, share * scale + spacing), tolerance)

    def continuous_coefficients(self, factors: Array) -> tuple[Array, Array]:
        """The least and the largest size of each row's coefficients, once the discrete variables are put in."""
        rows = self.rows
        slopes = np.abs(rows.a.data) * ~self.discrete[rows.a.indices]
        weights = np.abs(rows.weight) * factors[rows.left] * factors[rows.right]
        sizes = np.concatenate([slopes, weights * ~(self.discrete[rows.left] & self.discrete[rows.right])])
        owners = np.concatenate([entry_rows(rows.a), rows.row])
        least = np.full(len(rows), np.inf)
        largest = np.zeros(len(rows))
        np.minimum.at(least, owners, np.where(sizes > 0, sizes, np.inf))
        np.maximum.at(largest, owners, sizes)
        return np.minimum(least, largest), largest

    def broken_rows(self, x: Array, lenient: bool = False) -> Array:
        """A mask of the rows that x violates by more than their tolerance. Close calls are decided in fractions."""
        rows = self.rows
        with np.errstate(over="ignore", invalid="ignore"):
            miss = rows.misses(x)
            abs_sum = rows.abs_sum(np.abs(x)) + rows.side_sizes
            noise = np.where(self.whole_rows & (abs_sum < _EXACT_SUMS), 0.0, (rows.lengths + 4) * EPS * abs_sum)
            tolerances = self.tolerances(x, lenient)
            if len(rows.row):
                near = miss - noise <= tolerances
                tolerances = self._without_inflation(x, tolerances, np.where(near, miss + noise, 0.0), lenient)
            excess = miss - tolerances
        broken = ~(excess <= 0) | np.isinf(abs_sum)  # where terms overflow, so does the tolerance
        underflowed = rows.is_sign & (miss == 0) & (rows.abs_sum(np.abs(np.sign(x))) > 0)
        unsure = np.flatnonzero(((np.abs(excess) < noise) | underflowed) & np.isfinite(abs_sum))
        if len(unsure) and not (excess > noise).any():
            for r in unsure.tolist():
                broken[r] = self.exact_miss(r, x) > tolerances[r]
        return broken

    def exact_miss(self, r: int, x: Array) -> Fraction | float:
        """The exact violation of row r at x. It is negative where the row has slack."""
        row = self.rows.exact_row(r)
        activity = row.at(x)
        return max(row.low - activity, activity - row.high)  # type: ignore[no-any-return]

    def accepts(self, x: Array, lenient: bool = False) -> bool:
        """Is x feasible?"""
        if not (np.isfinite(x) & (self.lower <= x) & (x <= self.upper)).all():
            return False
        if (x[self.integer] % 1).any() or ((x != self.lower) & (x != self.upper))[self.two_valued].any():
            return False
        return self.meets_sets(x) and not self.broken_rows(x, lenient).any() and self._meets_convex_rows(x, lenient)

    def covers(self, x: Array) -> bool:
        """Must a bound cover this point of the box? It need not be one that we would return."""
        if self.accepts(x, lenient=True):
            return True
        if not self.meets_sets(x) or (self.rows.misses(x) > self.margins(np.abs(x))).any():
            return False
        covered = self.covered_miss(np.abs(x))
        if any(self.exact_miss(r, x) > covered[r] for r in np.flatnonzero(self.broken_rows(x, lenient=True)).tolist()):
            return False
        return self._meets_convex_rows(x, lenient=True)

    def meets_sets(self, x: Array) -> bool:
        return self.sets is None or not self.sets.broken_by(x != 0).any()

    def split_on_set(self, box: Box, x: Array, only_broken: bool) -> list[Box]:
        """Parts of the box that hold all its feasible points, split on an ordered set that x clearly breaks.

        Unless `only_broken`, any set that the box leaves open will do next, and those with unbounded members first.
        """
        if self.sets is None:
            return []
        sizes, reach = np.abs(x), np.maximum(-box.low, box.high)
        halves = self.sets.halves(sizes * (sizes > _SET_NOISE * np.minimum(np.maximum(-self.lower, self.upper), 1)))
        if not (halves or only_broken):
            halves = self.sets.halves(np.where(np.isinf(reach), 1, _SET_NOISE * (reach > 0)))
        parts = [self.narrowed(box.low, box.high, *self.sets.zeroed(places, box.low, box.high)) for places in halves]
        return [Box(low, high) for low, high in parts if (low <= high).all()]

    def has_open_sets(self, box: Box) -> bool:
        """Does some point of the box break an ordered set?"""
        return not self.meets_sets(np.maximum(-box.low, box.high))

    def with_sets_as_pairs(self, most: int) -> "Model":
        """The same model with rows in place of its ordered sets, unless that takes more than `most` rows."""
        if self.sets is None or self.sets.banned_pairs > most:
            return self
        pairs = self.sets.pair_rows(self.size)
        rel_tol = np.append(self.rel_tol, np.zeros(len(pairs)))
        return replace(self, rows=RowSystem.stacked([self.rows, pairs]), rel_tol=rel_tol, sets=None)

    def _meets_convex_rows(self, x: Array, lenient: bool) -> bool:
        u = x**2
        if self.convex is None or ((values := self.convex.values(u)) <= 0).all():
            return True
        slopes = self.convex.quick_tangents(u)[0]
        return bool((values <= OWN_ROW_SHARE * (1 + lenient) * (abs(slopes) @ u)).all())

    def narrowed(self, lower: Array, upper: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """The box from `lower` to `upper`, cut to [low, high] and to the discrete values there. Its ends may cross."""
        low, high = np.fmax(lower, low), np.fmin(upper, high)
        empty = low > high
        ends = (np.where(low > lower, upper, lower), np.where(high < upper, lower, upper))
        low = np.where(self.two_valued, ends[0], np.where(self.integer, np.ceil(low), low))
        high = np.where(self.two_valued, ends[1], np.where(self.integer, np.floor(high), high))
        return np.where(empty, np.inf, low) + 0.0, np.where(empty, -np.inf, high) + 0.0

    def within(self, lower: Array, upper: Array) -> "Model":
        """The model in a smaller box, whose bounds on discrete variables are values that they take."""
        return replace(
            self, lower=lower, upper=upper, two_valued=self.two_valued | (self.integer & (upper - lower <= 1))
        )

    def snapped(self, x: Array) -> Array:
        """The nearest point of the box whose discrete variables are at their values."""
        x = np.clip(np.where(self.integer, np.rint(x), x), self.lower, self.upper)
        nearer_end = np.where(x - self.lower > self.upper - x, self.upper, self.lower)
        return np.where(self.two_valued, nearer_end, x) + 0.0

"""A Model as an LP over z = (x, w), with a w for every product, and the LP of one box.

Each number of such an LP is within one rounding of a true one. The sides include the rows' tolerances.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...backends.highs import LinearProgram
from ...model.model import Model
from ...runtime.arrays import Array, Compressed
from ..convex.envelopes import lifted_box, needed_sides, planes_of, write_envelopes
from ..convex.form import Triplets, convex_form

_MOST_TWO_SIDED = 2000  # products. Cuts can press on either envelope, so while they are few each has both


class Cuts(NamedTuple):
    """Cut r is Σ values[p]·z[columns[p]] ≤ high[r], over starts[r] ≤ p < starts[r + 1]."""

    starts: Array
    columns: Array
    values: Array
    high: Array

    @classmethod
    def of(cls, slopes: Triplets, high: Array) -> "Cuts":
        starts = np.searchsorted(slopes.row, np.arange(len(high) + 1))
        return cls(starts.astype(np.int32), slopes.column.astype(np.int32), slopes.value, high)

    def joined(self, other: "Cuts") -> "Cuts":
        later = other._replace(starts=other.starts[1:] + self.starts[-1])
        return Cuts(*map(np.concatenate, zip(self, later, strict=True)))

    def where(self, kept: Array) -> "Cuts":
        lengths = self.starts[1:] - self.starts[:-1]
        own = kept.repeat(lengths)
        starts = np.zeros(np.count_nonzero(kept) + 1, np.int32)
        lengths[kept].cumsum(out=starts[1:])
        return Cuts(starts, self.columns[own], self.values[own], self.high[kept])


NO_CUTS = Cuts(np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Pattern:
    """The rows of an LP, but for the values of its envelopes. The model's come first, then those, then the cuts."""

    rows: Cuts
    low: Array


class LinearForm:
    """`lifted` is the convex form in which nothing is taken as convex. It is valid inside the model's own box."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.lifted = form = convex_form(model, lifts_all=True)
        self.up, self.down = needed_sides(form)
        both = np.full(len(form.left), len(form.left) <= _MOST_TWO_SIDED)
        self._planes = planes = planes_of(form, self.up | both, self.down | both)
        tolerance = form.tolerance(model.lower, model.upper)
        low, high = (
            np.where(tolerance > 0, np.nextafter(side + sign * tolerance, sign * np.inf), side)
            for side, sign in ((form.low, -1), (form.high, 1))
        )
        own = Cuts.of(form.slopes, high)
        self._own_rows, self._own_entries = len(high), len(own.values)
        envelopes = Cuts(planes.starts, planes.columns, np.zeros(len(planes.columns)), np.zeros(len(planes.kind)))
        self._pattern = Pattern(own.joined(envelopes), np.append(low, np.full(len(planes.kind), -np.inf)))
        self.row_count = len(self._pattern.low)  # without cuts

    def pattern(self, cuts: Cuts = NO_CUTS) -> Pattern:
        if not len(cuts.high):
            return self._pattern
        low = np.concatenate([self._pattern.low, np.full(len(cuts.high), -np.inf)])
        return Pattern(self._pattern.rows.joined(cuts), low)

    def program(self, lower: Array, upper: Array, pattern: Pattern) -> LinearProgram:
        """The LP of a box in which the pattern's cuts hold. Its objective lacks the constant."""
        form, (starts, columns, values, high) = self.lifted, pattern.rows
        box = lifted_box(lower, upper, form.left, form.right)
        if len(form.left):
            values, high = values.copy(), high.copy()
            write_envelopes(self._planes, box, values[self._own_entries :], high[self._own_rows :])
        return LinearProgram(form.objective.c, box[0], box[1], Compressed(starts, columns, values), pattern.low, high)

    @cached_property
    def integer(self) -> Array:
        """A mask on z."""
        return np.append(self.model.integer, np.zeros(len(self.lifted.left), bool))

    @cached_property
    def whole_rows(self) -> Array:
        """A mask of the model's rows whose activity is a whole number between exact sides."""
        model = self.model
        is_whole = model.whole_rows & (model.rel_tol == 0) & ~model.rows.is_quadratic & ~model.rows.uses(~model.integer)
        return np.asarray(is_whole[self.lifted.origin])

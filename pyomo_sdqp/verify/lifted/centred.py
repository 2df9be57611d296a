"""A box, re-centred: x = middle + radius·t with t² ≤ 1, and t₀ = 1 at position 0 of Z. Constraints become rows on Z."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...rows import RowSystem
from ...runtime.arrays import EPS, Array, entry_rows
from ...tolerances import ROW_ROUNDINGS
from ..sdp.program import NO_ROWS, Rows
from .layout import Layout

_NARROW = 1e-8  # of an equality's span: with a wider margin, it is listed as two inequalities


@dataclass(frozen=True)
class KeyedRows:
    """`keys` name the rows from node to node. An equality among them may be out by its `slack`."""

    rows: Rows
    keys: Array
    slack: Array

    def __add__(self, other: "KeyedRows") -> "KeyedRows":
        return KeyedRows(self.rows + other.rows, np.append(self.keys, other.keys), np.append(self.slack, other.slack))


NO_KEYED_ROWS = KeyedRows(NO_ROWS, np.empty(0, np.int64), np.empty(0))


class Centred:
    """The objective is at most `constant` + slope·t + its quadratic terms. `at_ends` marks t² = 1.

    The free variables that are `lifted` follow t₀ in Z. A subclass may put more there, and places those outside.
    """

    def __init__(self, layout: Layout, lower: Array, upper: Array, lifted: Array) -> None:
        model = layout.model
        stored = model.objective
        self.layout = layout
        self.box_middle = (lower + upper) / 2
        self.box_radius = (upper - lower) / 2 * layout.orientation
        self.reach = np.maximum(-lower, upper)
        free = lower < upper
        self.inside = self.ids = np.flatnonzero(free & lifted)
        self.outside = np.flatnonzero(free & ~lifted)
        self.order = 1 + len(self.inside)
        self.position = np.zeros(model.size + len(model.rows), np.int64)
        self.position[self.inside] = np.arange(1, self.order)
        self.at_ends = model.two_valued | (model.integer & (np.abs(self.box_radius) == 0.5))
        self._margins = model.margins(self.reach)
        pull = stored.q @ self.box_middle
        self.slope = (2 * pull + stored.c) * self.box_radius
        middle_value = float((self.box_middle * (pull + stored.c)).sum() + stored.constant)
        self.constant = middle_value + 4 * model.error(self.reach)

    @cached_property
    def quadratic_rows(self) -> KeyedRows:
        return self.own_rows(self.layout.model.rows.is_quadratic)

    def own_rows(self, chosen: Array) -> KeyedRows:
        """The model's rows that the mask chooses, as rows on Z."""
        model = self.layout.model
        if not chosen.any():
            return NO_KEYED_ROWS
        numbers = np.flatnonzero(chosen)
        return self.recentred(model.rows.keeping(chosen), self._margins[numbers], model.size + numbers)

    def recentred(self, system: RowSystem, margins: Array, ids: Array) -> KeyedRows:
        """Constraints as rows on Z, scaled to unit span and widened by `margins`. Redundant ones are left out.

        An equality may come back as two inequalities.
        """
        radius = self.box_radius
        slopes = system.jacobian(self.box_middle)
        owner = np.concatenate([entry_rows(slopes), system.row])
        left = np.concatenate([0 * slopes.indices, self.position[system.left]])
        right = self.position[np.concatenate([slopes.indices, system.right])]
        weights = system.weight * radius[system.left] * radius[system.right]
        coefficient = np.concatenate([slopes.data * radius[slopes.indices], weights])
        span = np.bincount(owner, np.abs(coefficient), len(system))
        activity = system.at(self.box_middle)
        low, high = system.low - activity, system.high - activity
        # An engine does not see an equality's margin, and its large dual would pay dearly for a wide one.
        equal = (system.low == system.high) & (margins <= _NARROW * span)
        above = (span > 0) & (equal | (high < span - margins))
        below = (span > 0) & ~equal & (low > margins - span)
        order = np.argsort(owner, kind="stable")
        order = order[coefficient[order] != 0]
        parts = NO_KEYED_ROWS
        for chosen, sign, side in ((above, 1.0, high), (below, -1.0, low)):
            own = order[chosen[owner[order]]]
            tolerance = (4 * margins + ROW_ROUNDINGS * EPS * span)[chosen] / span[chosen]
            lengths = np.bincount(owner[own], minlength=len(system))[chosen]
            rhs = sign * side[chosen] / span[chosen] + tolerance * ~equal[chosen]
            scaled = sign * coefficient[own] / span[owner[own]]
            rows = Rows.of(lengths, left[own], right[own], scaled, rhs, equal[chosen])
            parts += KeyedRows(rows, 2 * ids[chosen] + (sign > 0), tolerance * equal[chosen])
        return parts

    @cached_property
    def conflicts(self) -> tuple[Array, Array, Array]:
        """(1 + s·t)(1 + s'·t') = 0: the pairs of positions, their signs s, and their numbers in the layout."""
        literals = self.layout.conflicts
        positions = self.position[literals // 2]
        numbers = np.flatnonzero(((positions > 0) & (positions < self.order)).all(axis=1))
        literals = literals[numbers]
        return positions[numbers], (2 * (literals % 2) - 1) * self.layout.orientation[literals // 2], numbers

    def conflict_rows(self, beyond_zero_entries: bool) -> KeyedRows:
        """The conflicts as equalities on Z. With `beyond_zero_entries`, only those that no zero entry states."""
        positions, signs, numbers = self.conflicts
        if beyond_zero_entries:
            kept = (signs < 0).any(axis=1)
            positions, signs, numbers = positions[kept], signs[kept], numbers[kept]
        i, j = positions.T
        left, right = np.column_stack([0 * i, 0 * i, i]), np.column_stack([i, j, j])
        coefficient = np.column_stack([signs, signs.prod(axis=1)])
        rows = Rows.of(np.full(len(i), 3), left.ravel(), right.ravel(), coefficient.ravel(), -1.0, True)
        return KeyedRows(rows, -1 - numbers, np.zeros(len(i)))

    def point(self, t: Array) -> Array:
        """x, from a value for each position."""
        return np.asarray(self.box_middle + self.box_radius * np.clip(t, -1, 1)[self.position[: len(self.reach)]])

    def box_of(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bounds on x, from an interval for each position. Where that is all of [−1, 1], they are infinite."""
        position = self.position[: len(self.reach)]
        ends = np.array([np.where(low > -1, low, -np.inf), np.where(high < 1, high, np.inf)])[:, position]
        radius = np.where(position > 0, self.box_radius, 1.0)
        ends = self.box_middle + radius * np.where(radius < 0, ends[::-1], ends)
        error = ROW_ROUNDINGS * EPS * self.reach
        return ends[0] - error, ends[1] + error

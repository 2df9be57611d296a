"""A box's relaxation, re-centred: x = middle + radius·t with t² ≤ 1, and t₀ = 1 at position 0 of Z.

After t₀ come the lifted variables, and then a slack for each long inequality, so that the row's products are short.
Each slack brings an equality, which takes its dimension away again. Variables outside Z have the positions from
`order` on, and appear in rows as their products with t₀.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...rows import RowSystem
from ...runtime.arrays import EPS, Array, Sparse, entry_rows
from ...tolerances import ROW_ROUNDINGS
from ..sdp import NO_ROWS, Rows
from .face import Face
from .layout import Layout

_SHORT_ROW = 4  # products of a row with no more variables are listed as they are
_SPARE_SLACKS = 10  # beyond half the count of lifted variables
_THIN = 1e-9  # of a row's span: a range this narrow counts as an equality, and is charged for


@dataclass(frozen=True)
class KeyedRows:
    """`keys` name the rows from node to node. An equality among them may be out by its `slack`."""

    rows: Rows
    keys: Array
    slack: Array

    def __add__(self, other: "KeyedRows") -> "KeyedRows":
        return KeyedRows(self.rows + other.rows, np.append(self.keys, other.keys), np.append(self.slack, other.slack))


NO_KEYED_ROWS = KeyedRows(NO_ROWS, np.empty(0, np.int64), np.empty(0))


class Lifting:
    """Maximise ⟨objective, Z⟩ + outside_objective·t + constant. `ids` number a row's slack after the variables."""

    def __init__(self, layout: Layout, lower: Array, upper: Array) -> None:
        program = layout.program
        self.layout = layout
        self.box_middle = (lower + upper) / 2
        self.box_radius = (upper - lower) / 2 * layout.orientation
        self.reach = np.maximum(-lower, upper)
        free = lower < upper
        self.inside = np.flatnonzero(free & layout.lifted)
        self.outside = np.flatnonzero(free & ~layout.lifted)
        self._margins = program.margins(self.reach)
        self._read_linear_rows()
        self.order = 1 + len(self.ids)
        self.position = np.zeros(program.size + len(program.rows), np.int64)
        self.position[self.ids] = np.arange(1, self.order)
        self.position[self.outside] = self.order + np.arange(len(self.outside))
        self._read_objective()

    def _read_objective(self) -> None:
        program = self.layout.program
        stored = program.objective
        own = slice(1, 1 + len(self.inside))
        radius = self.box_radius[self.inside]
        pull = stored.q @ self.box_middle
        slope = (2 * pull + stored.c) * self.box_radius
        self.objective = np.zeros((self.order, self.order))
        self.objective[own, own] = self.layout.objective_block(self.inside) * np.outer(radius, radius)
        self.objective[0, own] = self.objective[own, 0] = slope[self.inside] / 2
        self.outside_objective = slope[self.outside]
        middle_value = float((self.box_middle * (pull + stored.c)).sum() + stored.constant)
        self.constant = middle_value + 4 * program.error(self.reach)
        self.span = float(np.abs(self.objective).sum() + np.abs(self.outside_objective).sum())

    def _read_linear_rows(self) -> None:
        layout = self.layout
        program = layout.program
        numbers = layout.linear_rows
        matrix = layout.linear_matrix
        level = matrix @ self.box_middle
        span = abs(matrix) @ np.abs(self.box_radius)
        margins = self._margins[numbers]
        low = program.rows.low[numbers] - level
        high = program.rows.high[numbers] - level
        binding = (span > 0) & ((high < span - margins) | (low > margins - span))
        numbers, span, margins = numbers[binding], span[binding], margins[binding]
        low, high = np.maximum(low[binding], -span), np.minimum(high[binding], span)
        columns = np.concatenate([self.inside, self.outside])
        slopes = matrix[np.flatnonzero(binding)][:, columns] * self.box_radius[columns]
        slopes = sp.csr_array(slopes)
        count = len(self.inside)
        within = np.bincount(entry_rows(slopes), slopes.indices >= count, len(numbers)) == 0
        equal = high - low <= _THIN * span
        lengths = np.diff(slopes.indptr)
        slacked = np.flatnonzero(within & ~equal & (lengths > _SHORT_ROW))
        slacked = np.sort(slacked[np.argsort(-lengths[slacked], kind="stable")[: count // 2 + _SPARE_SLACKS]])
        planes = np.concatenate([slacked, np.flatnonzero(within & equal)])
        half_width = (high - low) / 2
        centre = (high + low) / 2
        # The side that binds is put at t = −1.
        toward = np.where(high < span - margins, -1.0, 1.0)[slacked]
        equalities = np.zeros((len(planes), 1 + count + len(slacked)))
        equalities[:, 0] = -centre[planes]
        equalities[:, 1 : 1 + count] = slopes[planes].toarray()[:, :count]
        equalities[np.arange(len(slacked)), 1 + count + np.arange(len(slacked))] = -toward * half_width[slacked]
        doubt = (3 * margins + np.abs(half_width) * equal)[planes]
        self.face = Face(equalities, doubt)
        self.ids = np.concatenate([self.inside, program.size + numbers[slacked]])
        self.middle = np.concatenate([self.box_middle[self.inside], (level[binding] + centre)[slacked]])
        self.radius = np.concatenate([self.box_radius[self.inside], toward * half_width[slacked]])
        two_valued = program.two_valued | (program.integer & (np.abs(self.box_radius) == 0.5))
        self.on_spheres = np.concatenate([[True], two_valued[self.inside], np.zeros(len(slacked), bool)])
        listed = np.ones(len(numbers), bool)
        listed[planes] = False
        above = np.flatnonzero(listed & (high < span - margins))
        below = np.flatnonzero(listed & (low > margins - span))
        sides = np.concatenate([above, below])
        sign = np.repeat([1.0, -1.0], [len(above), len(below)])
        self._side_slopes = slopes[sides] if len(sides) else sp.csr_array((0, len(columns)))
        self._side_scales = sign / span[sides]
        self._side_limits = (np.concatenate([high[above], -low[below]]) + 3 * margins[sides]) / span[sides]
        self._side_keys = 2 * (program.size + numbers[sides]) + (sign > 0)
        self._side_within = within[sides]

    @cached_property
    def linear_rows(self) -> KeyedRows:
        """The sides that have no slack in Z. Each is scaled so that its terms span [−1, 1]."""
        slopes = self._side_slopes
        right = self.position[np.concatenate([self.inside, self.outside])][slopes.indices]
        coefficient = slopes.data * self._side_scales[entry_rows(slopes)]
        rows = Rows.of(np.diff(slopes.indptr), 0 * right, right, coefficient, self._side_limits)
        return KeyedRows(rows, self._side_keys, np.zeros(len(rows)))

    @cached_property
    def factors(self) -> tuple[Sparse, Array]:
        """Affine functions of t that are never negative, and their keys: two for each position, then rows' sides."""
        count = self.order - 1
        positions = np.repeat(np.arange(1, self.order), 2)
        signs = np.tile([1.0, -1.0], count)
        indices = np.column_stack([0 * positions, positions]).ravel()
        data = np.column_stack([np.ones(2 * count), signs]).ravel() / 2
        bounds = sp.csr_array((data, indices, 2 * np.arange(2 * count + 1)), shape=(2 * count, self.order))
        keys = 2 * self.ids[positions - 1] + (signs * self.radius[positions - 1] < 0)
        if not self._side_within.any():
            return bounds, keys
        rows = self.linear_rows.rows
        shape = (len(rows), self.order + len(self.outside))
        sides = sp.csr_array((-rows.coefficient, rows.right.astype(np.int32), rows.starts.astype(np.int32)), shape)
        kept = np.flatnonzero(self._side_within)
        sides = sp.hstack([sp.csr_array(rows.rhs[kept, None]), sides[kept][:, 1 : self.order]], format="csr")
        return sp.vstack([bounds, sides], format="csr"), np.append(keys, self._side_keys[kept])

    @cached_property
    def quadratic_rows(self) -> KeyedRows:
        system = self.layout.program.rows
        if not len(system.row):
            return NO_KEYED_ROWS
        numbers = np.flatnonzero(system.is_quadratic)
        return self.recentred(
            system.keeping(system.is_quadratic), self._margins[numbers], self.layout.program.size + numbers
        )

    def recentred(self, system: RowSystem, margins: Array, ids: Array) -> KeyedRows:
        """Rows on x as rows on Z. Those that can't bind are left out."""
        radius = self.box_radius
        slopes = system.jacobian(self.box_middle)
        owner = np.concatenate([entry_rows(slopes), system.row])
        left = np.concatenate([0 * slopes.indices, self.position[system.left]])
        right = self.position[np.concatenate([slopes.indices, system.right])]
        weights = system.weight * radius[system.left] * radius[system.right]
        coefficient = np.concatenate([slopes.data * radius[slopes.indices], weights])
        span = np.bincount(owner, np.abs(coefficient), len(system))
        level = system.at(self.box_middle)
        low, high = system.low - level, system.high - level
        equal = system.low == system.high
        above = (span > 0) & (equal | (high < span - margins))
        below = (span > 0) & ~equal & (low > margins - span)
        order = np.argsort(owner, kind="stable")
        order = order[coefficient[order] != 0]
        parts = NO_KEYED_ROWS
        for chosen, sign, side in ((above, 1.0, high), (below, -1.0, low)):
            own = order[chosen[owner[order]]]
            give = (4 * margins + ROW_ROUNDINGS * EPS * span)[chosen] / span[chosen]
            lengths = np.bincount(owner[own], minlength=len(system))[chosen]
            rhs = sign * side[chosen] / span[chosen] + give * ~equal[chosen]
            rows = Rows.of(
                lengths, left[own], right[own], sign * coefficient[own] / span[owner[own]], rhs, equal[chosen]
            )
            parts += KeyedRows(rows, 2 * ids[chosen] + (sign > 0), give * equal[chosen])
        return parts

    @cached_property
    def conflicts(self) -> tuple[Array, Array, Array]:
        """(1 + s·t)(1 + s'·t') = 0: the pairs of positions, their signs s, and their numbers in the layout."""
        literals = self.layout.conflicts
        positions = self.position[literals // 2]
        numbers = np.flatnonzero(((positions > 0) & (positions < self.order)).all(axis=1))
        literals = literals[numbers]
        return positions[numbers], (2 * (literals % 2) - 1) * self.layout.orientation[literals // 2], numbers

    @cached_property
    def zero_entries(self) -> Array:
        """Where (1 + t)(1 + t') = 0."""
        positions, signs, _ = self.conflicts
        i, j = positions[(signs > 0).all(axis=1)].T
        zero = np.zeros((self.order, self.order), bool)
        zero[i, j] = zero[j, i] = True
        return zero

    def conflict_rows(self, beyond_zero_entries: bool) -> KeyedRows:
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
        x = self.box_middle + self.box_radius * np.clip(t, -1, 1)[self.position[: len(self.reach)]]
        return np.asarray(x)

    def box_of(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bounds on x, from an interval for each position. Where that is all of [−1, 1], they are infinite."""
        position = self.position[: len(self.reach)]
        ends = np.array([np.where(low > -1, low, -np.inf), np.where(high < 1, high, np.inf)])[:, position]
        radius = np.where(position > 0, self.box_radius, 1.0)
        ends = self.box_middle + radius * np.where(radius < 0, ends[::-1], ends)
        error = ROW_ROUNDINGS * EPS * self.reach
        return ends[0] - error, ends[1] + error

"""A box's relaxation on a dense Z.

After t₀ come the lifted variables, and then a slack for each long inequality, so that the row's products are short.
Each slack brings an equality, which takes its dimension away again. Variables outside Z have the positions from
`order` on, and appear in rows as their products with t₀.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...runtime.arrays import Array, Sparse, entry_rows
from ..sdp.program import Rows
from .centred import Centred, KeyedRows
from .face import Face
from .layout import Layout

_SHORT_ROW = 4  # products of a row with no more variables are listed as they are
_SPARE_SLACKS = 10  # beyond half the count of lifted variables
_THIN = 1e-9  # of a row's span: a range this narrow counts as an equality, and is charged for


class Lifting(Centred):
    """Maximise ⟨objective, Z⟩ + outside_objective·t + constant. `ids` number a row's slack after the variables."""

    def __init__(self, layout: Layout, lower: Array, upper: Array) -> None:
        super().__init__(layout, lower, upper, layout.lifted)
        self._read_linear_rows()
        self.order = 1 + len(self.ids)
        self.position[self.ids] = np.arange(1, self.order)
        self.position[self.outside] = self.order + np.arange(len(self.outside))
        self._read_objective()

    def _read_objective(self) -> None:
        own = slice(1, 1 + len(self.inside))
        radius = self.box_radius[self.inside]
        self.objective = np.zeros((self.order, self.order))
        self.objective[own, own] = self.layout.objective_block(self.inside) * np.outer(radius, radius)
        self.objective[0, own] = self.objective[own, 0] = self.slope[self.inside] / 2
        self.outside_objective = self.slope[self.outside]
        self.span = float(np.abs(self.objective).sum() + np.abs(self.outside_objective).sum())

    def _read_linear_rows(self) -> None:
        """Sorts the rows that can bind: equalities and long inequalities make the face, and the rest are listed."""
        model, margins = self.layout.model, self._margins
        rows, count = model.rows, len(self.inside)
        activity, span = rows.a @ self.box_middle, rows.sizes @ np.abs(self.box_radius)
        low, high = np.maximum(rows.low - activity, -span), np.minimum(rows.high - activity, span)
        binds_above, binds_below = high < span - margins, low > margins - span
        self._listed = (binds_above | binds_below) & (span > 0) & ~rows.is_quadratic & ~self.layout.is_conflict
        is_free = self.box_radius != 0
        within = self._listed & ~rows.uses(is_free & ~self.layout.lifted)
        equal = high - low <= _THIN * span
        lengths = np.bincount(entry_rows(rows.a), is_free[rows.a.indices], len(rows))
        slacked = np.flatnonzero(within & ~equal & (lengths > _SHORT_ROW))
        slacked = np.sort(slacked[np.argsort(-lengths[slacked], kind="stable")[: count // 2 + _SPARE_SLACKS]])
        planes = np.concatenate([slacked, np.flatnonzero(within & equal)])
        self._listed[planes] = False
        half_width = (high - low) / 2
        centre = (high + low) / 2
        # The side that binds is put at t = −1.
        toward = np.where(binds_above, -1.0, 1.0)[slacked]
        equalities = np.zeros((len(planes), 1 + count + len(slacked)))
        equalities[:, 0] = -centre[planes]
        if len(planes):
            equalities[:, 1 : 1 + count] = rows.a[planes][:, self.inside].toarray() * self.box_radius[self.inside]
        equalities[np.arange(len(slacked)), 1 + count + np.arange(len(slacked))] = -toward * half_width[slacked]
        side_error = (3 * margins + np.abs(half_width) * equal)[planes]
        self.face = Face(equalities, side_error)
        self.ids = np.concatenate([self.inside, model.size + slacked])
        self.middle = np.concatenate([self.box_middle[self.inside], (activity + centre)[slacked]])
        self.radius = np.concatenate([self.box_radius[self.inside], toward * half_width[slacked]])
        self.on_spheres = np.concatenate([[True], self.at_ends[self.inside], np.zeros(len(slacked), bool)])

    @cached_property
    def linear_rows(self) -> KeyedRows:
        """Those that are no part of the face."""
        return self.own_rows(self._listed)

    @cached_property
    def factors(self) -> tuple[Sparse, Array]:
        """Affine functions of t that are never negative, and their keys: two for each position, then rows' sides.

        The first entry of each is its constant, even if that is zero.
        """
        positions = np.repeat(np.arange(1, self.order), 2)
        signs = np.tile([1.0, -1.0], self.order - 1)
        bounds = Rows.of(np.ones(len(signs), int), 0 * positions, positions, -signs / 2, 0.5)
        keys = 2 * self.ids[positions - 1] + (signs * self.radius[positions - 1] < 0)
        sides = self.linear_rows.rows
        within = np.bincount(sides.row_of_entry, sides.right >= self.order, len(sides)) == 0
        rows = bounds + sides[within]
        starts = rows.starts.astype(np.int32)
        data = np.insert(-rows.coefficient, starts[:-1], rows.rhs)
        indices = np.insert(rows.right.astype(np.int32), starts[:-1], 0)
        matrix = sp.csr_array((data, indices, starts + np.arange(len(starts))), shape=(len(rows), self.order))
        return matrix, np.append(keys, self.linear_rows.keys[within])

    @cached_property
    def zero_entries(self) -> Array:
        """Where (1 + t)(1 + t') = 0."""
        positions, signs, _ = self.conflicts
        i, j = positions[(signs > 0).all(axis=1)].T
        zero = np.zeros((self.order, self.order), bool)
        zero[i, j] = zero[j, i] = True
        return zero

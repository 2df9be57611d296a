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
        layout = self.layout
        model = layout.model
        numbers = layout.linear_rows
        matrix = layout.linear_matrix
        activity = matrix @ self.box_middle
        span = abs(matrix) @ np.abs(self.box_radius)
        margins = self._margins[numbers]
        low = model.rows.low[numbers] - activity
        high = model.rows.high[numbers] - activity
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
        side_error = (3 * margins + np.abs(half_width) * equal)[planes]
        self.face = Face(equalities, side_error)
        self.ids = np.concatenate([self.inside, model.size + numbers[slacked]])
        self.middle = np.concatenate([self.box_middle[self.inside], (activity[binding] + centre)[slacked]])
        self.radius = np.concatenate([self.box_radius[self.inside], toward * half_width[slacked]])
        self.on_spheres = np.concatenate([[True], self.at_ends[self.inside], np.zeros(len(slacked), bool)])
        listed = np.ones(len(numbers), bool)
        listed[planes] = False
        above = np.flatnonzero(listed & (high < span - margins))
        below = np.flatnonzero(listed & (low > margins - span))
        sides = np.concatenate([above, below])
        sign = np.repeat([1.0, -1.0], [len(above), len(below)])
        self._side_slopes = slopes[sides] if len(sides) else sp.csr_array((0, len(columns)))
        self._side_scales = sign / span[sides]
        self._side_limits = (np.concatenate([high[above], -low[below]]) + 3 * margins[sides]) / span[sides]
        self._side_keys = 2 * (model.size + numbers[sides]) + (sign > 0)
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
    def zero_entries(self) -> Array:
        """Where (1 + t)(1 + t') = 0."""
        positions, signs, _ = self.conflicts
        i, j = positions[(signs > 0).all(axis=1)].T
        zero = np.zeros((self.order, self.order), bool)
        zero[i, j] = zero[j, i] = True
        return zero

"""A box's relaxation with no n×n matrix, for models that are too large for a dense Z.

The rows enter as they are, with no cuts. Only the longest equalities are multiplied by the variables.
"""

import numpy as np

from ...runtime.arrays import EPS, Array, entry_rows, symmetric
from ..sdp.program import Rows, Sdp
from .centred import Centred
from .face import Face
from .layout import Layout

_MOST_PLANES = 64
_MOST_PLANE_ENTRIES = 2e6


class SparseLifting(Centred):
    """`sdp` has the objective over `unit`, and every row but the equalities of `face`."""

    def __init__(self, layout: Layout, lower: Array, upper: Array) -> None:
        super().__init__(layout, lower, upper, np.ones(len(lower), bool))
        rows = layout.model.rows
        equalities = np.flatnonzero(~rows.is_quadratic & (rows.low == rows.high))
        most = int(np.clip(_MOST_PLANE_ENTRIES // self.order, 1, _MOST_PLANES))
        planes = np.zeros(len(rows), bool)
        planes[equalities[np.argsort(-rows.lengths[equalities], kind="stable")[:most]]] = True
        longest = self.own_rows(planes)
        is_equality = longest.rows.equal  # one with a wide margin has become two inequalities
        self.face = self._face(longest.rows[is_equality], longest.slack[is_equality])
        listed = self.own_rows(~planes & ~layout.is_conflict) + self.conflict_rows(False)
        q = layout.model.objective.q
        i, j = entry_rows(q), q.indices
        weights = q.data * self.box_radius[i] * self.box_radius[j]
        off = (i != j) & (weights != 0)
        sloped = np.flatnonzero(self.slope)
        couplings = symmetric(
            self.order,
            np.append(self.position[i[off]], 0 * sloped),
            self.position[np.append(j[off], sloped)],
            np.append(weights[off], self.slope[sloped]),
        )
        self.on_spheres = np.append(True, self.at_ends[self.inside])
        diagonal = np.append(0, (q.diagonal() * self.box_radius**2)[self.inside])
        largest = max(np.abs(couplings.data).max(initial=0), np.abs(diagonal).max())
        self.unit = 2.0 ** int(np.frexp(largest)[1])
        own = float(diagonal[self.on_spheres].sum())
        constant = self.constant + own + self.order * EPS * float(np.abs(diagonal).sum())
        ones = np.ones(self.order)
        self.sdp = Sdp(
            couplings / self.unit,
            diagonal * ~self.on_spheres / self.unit,
            constant / self.unit,
            ones * self.on_spheres,
            ones,
            listed.rows + longest.rows[~is_equality],
            self.order,
            listed.slack,
        )

    def _face(self, rows: Rows, side_error: Array) -> Face:
        equalities = np.zeros((len(rows), self.order))
        equalities[:, 0] = -rows.rhs
        equalities[rows.row_of_entry, rows.right] = rows.coefficient
        return Face(equalities, side_error)

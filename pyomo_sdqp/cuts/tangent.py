"""Tangents of the rows that are convex in the squares. A member is a·x² ≤ b, as (a, b)."""

import numpy as np
import scipy.sparse as sp

from ..rows import RowNotes, RowSystem
from ..runtime.arrays import EPS, Array
from ..tolerances import ROW_ROUNDINGS
from ..verify.sdp.program import Rows
from .pool import Pool

_CALL_WORK = 1e6
_SHALLOWEST = 1e-3  # of what other families ask: these are rows of the model itself


class Tangents(Pool):
    def _recentred(self, members: Array) -> tuple[Rows, Array]:
        a, b = members[:, :-1], members[:, -1]
        row, i = np.nonzero(a)
        count = len(b)
        system = RowSystem(
            sp.csr_array(a.shape), np.full(count, -np.inf), b, row, i, i, a[row, i], RowNotes.none(count)
        )
        margins = (a.shape[1] + ROW_ROUNDINGS) * EPS * (system.gross(self.lifting.reach) + np.abs(b))
        keyed = self.lifting.recentred(system, margins, np.arange(count))
        return keyed.rows, keyed.keys // 2

    def usable(self, members: Array) -> Array:
        return np.isin(np.arange(len(members)), self._recentred(members)[1])

    def rows_of(self, members: Array) -> Rows:
        return self._recentred(members)[0]

    def violated(self, z: Array, known: Array, least: float) -> Array | None:
        lifting = self.lifting
        convex = lifting.layout.model.convex
        if convex is None:
            return None
        self.work += _CALL_WORK
        position = lifting.position[: len(lifting.reach)] * lifting.layout.lifted
        middle, radius = lifting.box_middle, lifting.box_radius
        u = np.maximum(middle**2 + 2 * middle * radius * z[0, position] + radius**2 * z[position, position], 0)
        if (convex.values(u) <= 0).all():
            return None
        a, b = convex.tangents(convex.gentle_point(u, lifting.reach**2))
        span = abs(a) @ (np.abs(radius) * lifting.reach)
        members = np.column_stack([a.toarray(), b])[a @ u - b > _SHALLOWEST * least * span]
        return members[self.usable(members)] if len(members) else None

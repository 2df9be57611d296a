"""Tangents of the constraints that are convex in the squares: an outer approximation. A cut a·x² ≤ b is (a, b)."""

import numpy as np

from ..model.convex_rows import ConvexRows
from ..model.model import Model
from ..rows import RowSystem
from ..runtime.arrays import EPS, Array
from ..tolerances import ROW_ROUNDINGS
from ..verify.lifted.lifting import Lifting
from ..verify.sdp.program import Rows
from .separator import InheritedCuts, Moments, Separator, separator

_CALL_WORK = 1e6
_SHALLOWEST = 1e-3  # of the violation that other separators ask for


@separator("tangent", lambda problem: isinstance(problem, Model) and problem.convex is not None)
class TangentCuts(Separator):
    node: Lifting

    @property
    def _convex(self) -> ConvexRows:
        convex = self.node.layout.model.convex
        assert convex is not None
        return convex

    def _recentred(self, cuts: Array) -> tuple[Rows, Array]:
        """The rows of the cuts that can bind in the box, and a mask of those cuts."""
        a, b, node = cuts[:, :-1], cuts[:, -1], self.node
        count = len(b)
        row, i = np.nonzero(a)
        system = RowSystem.of_products(a.shape[1], np.full(count, -np.inf), b, row, i, i, a[row, i])
        margins = (a.shape[1] + ROW_ROUNDINGS) * EPS * (system.abs_sum(node.reach) + np.abs(b))
        keyed = node.recentred(system, margins, np.arange(count))
        return keyed.rows, np.isin(np.arange(count), keyed.keys // 2)

    def rows_of(self, cuts: Array) -> Rows:
        return self._recentred(cuts)[0]

    def from_parent(self, inherited: InheritedCuts) -> InheritedCuts:
        return inherited.where(self._recentred(inherited.cuts)[1])

    def initial_cuts(self) -> Array | None:
        """At the best point, where the optimum is likely to be."""
        return None if self.context.incumbent is None else self._tangents(self.context.incumbent**2)

    def separate(self, moments: Moments, active: Array | None, least: float) -> Array | None:
        node, convex, z = self.node, self._convex, moments.z
        self.work += _CALL_WORK
        middle, radius = node.box_middle, node.box_radius
        position = node.position[: len(middle)]
        position = np.where(position < node.order, position, 0)
        u = np.maximum(middle**2 + 2 * middle * radius * z[0, position] + radius**2 * z[position, position], 0)
        if (convex.values(u) <= 0).all():
            return None
        reach = np.abs(middle) + np.abs(radius)
        if (cuts := self._tangents(convex.gentle_point(u, reach**2))) is None:
            return None
        a, b = cuts[:, :-1], cuts[:, -1]
        return cuts[a @ u - b > _SHALLOWEST * least * (np.abs(a) @ (np.abs(radius) * reach))]

    def _tangents(self, u: Array) -> Array | None:
        a, b = self._convex.tangents(u)
        cuts = np.column_stack([a.toarray(), b])
        cuts = cuts[self._recentred(cuts)[1]] if len(cuts) else cuts
        return cuts if len(cuts) else None

"""Split cuts: no integer lies between k and k + 1, so (x − k)(x − k − 1) ≥ 0. A cut is a variable and its k."""

import numpy as np

from ..model.model import Model
from ..reformulate.counts import knapsack_items
from ..runtime.arrays import EPS, Array
from ..tolerances import ROW_ROUNDINGS
from ..verify.lifted.lifting import Lifting
from ..verify.sdp.program import Rows
from .separator import InheritedCuts, Moments, Separator, separator


def _has_wide_integers(problem: object) -> bool:
    """Or will have them in the tree, which counts the items of a knapsack."""
    return isinstance(problem, Model) and bool((problem.integer & ~problem.two_valued).any() or knapsack_items(problem))


@separator("split", _has_wide_integers, priority=40)
class SplitCuts(Separator):
    node: Lifting

    def from_parent(self, inherited: InheritedCuts) -> InheritedCuts:
        i, k = inherited.cuts.T
        return inherited.where(np.abs(k + 0.5 - self.node.box_middle[i]) < np.abs(self.node.box_radius[i]))

    def _ends(self, i: Array, k: Array) -> tuple[Array, Array]:
        middle, radius = self.node.box_middle[i], self.node.box_radius[i]
        return (k - middle) / radius, (k + 1 - middle) / radius

    def rows_of(self, cuts: Array) -> Rows:
        i, k = cuts.T
        p, q = self._ends(i, k)
        position = self.node.position[i]
        error = ROW_ROUNDINGS * EPS * (1 + self.node.reach[i] / np.abs(self.node.box_radius[i]))
        left, coefficient = np.column_stack([position, 0 * position]), np.column_stack([-np.ones(len(i)), p + q])
        return Rows.of(np.full(len(i), 2), left.ravel(), np.repeat(position, 2), coefficient.ravel(), p * q + error)

    def separate(self, moments: Moments, active: Array | None, least: float) -> Array | None:
        node, z = self.node, moments.z
        i = node.inside[node.layout.model.integer[node.inside] & ~node.on_spheres[node.position[node.inside]]]
        if not len(i):
            return None
        position = node.position[i]
        k = np.floor(node.box_middle[i] + node.box_radius[i] * z[0, position])
        p, q = self._ends(i, k)
        broken = z[position, position] - (p + q) * z[0, position] + p * q < -least * (p - q) ** 2
        cuts = np.column_stack([i, k])[broken & (np.abs(k) < 2.0**52)].astype(np.int64)
        seen = set() if active is None else set(map(tuple, active.tolist()))
        return cuts[np.array([tuple(cut) not in seen for cut in cuts.tolist()], bool)]

"""No integer lies between k and k + 1, so (x − k)(x − k − 1) ≥ 0. A member is a variable and its k."""

import numpy as np

from ..runtime.arrays import EPS, Array
from ..tolerances import ROW_ROUNDINGS
from ..verify.sdp.program import Rows
from .pool import Pool


class SplitCuts(Pool):
    def usable(self, members: Array) -> Array:
        lifting = self.lifting
        i, k = members.T
        return np.asarray(np.abs(k + 0.5 - lifting.box_middle[i]) < np.abs(lifting.box_radius[i]))

    def _ends(self, i: Array, k: Array) -> tuple[Array, Array]:
        middle, radius = self.lifting.box_middle[i], self.lifting.box_radius[i]
        return (k - middle) / radius, (k + 1 - middle) / radius

    def rows_of(self, members: Array) -> Rows:
        i, k = members.T
        p, q = self._ends(i, k)
        position = self.lifting.position[i]
        error = ROW_ROUNDINGS * EPS * (1 + self.lifting.reach[i] / np.abs(self.lifting.box_radius[i]))
        left, coefficient = np.column_stack([position, 0 * position]), np.column_stack([-np.ones(len(i)), p + q])
        return Rows.of(np.full(len(i), 2), left.ravel(), np.repeat(position, 2), coefficient.ravel(), p * q + error)

    def violated(self, z: Array, known: Array, least: float) -> Array | None:
        lifting = self.lifting
        i = lifting.inside[
            lifting.layout.model.integer[lifting.inside] & ~lifting.on_spheres[lifting.position[lifting.inside]]
        ]
        if not len(i):
            return None
        position = lifting.position[i]
        k = np.floor(lifting.box_middle[i] + lifting.box_radius[i] * z[0, position])
        p, q = self._ends(i, k)
        broken = z[position, position] - (p + q) * z[0, position] + p * q < -least * (p - q) ** 2
        members = np.column_stack([i, k])[broken & (np.abs(k) < 2.0**52)].astype(np.int64)
        seen = set(map(tuple, known.tolist()))
        return members[np.array([tuple(member) not in seen for member in members.tolist()], bool)]

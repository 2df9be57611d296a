"""The odd clique inequalities of `cuts`. A member numbers t₀ as 0, and each other position by its id plus one."""

from functools import cached_property

import numpy as np

from ..runtime.arrays import Array
from ..verify.sdp.program import Rows
from .hypermetric_search import NO_CUTS, cut_rows, renumbered, separate
from .pool import Pool

_PER_VARIABLE = 5  # added in a round, and as many trials for larger cuts
_CALL_WORK = 3e5
_LARGEST_ORDER = 700


class Hypermetric(Pool):
    @cached_property
    def _inward(self) -> tuple[Array, Array]:
        """A variable that has left Z becomes ±t₀, which keeps a cut valid."""
        lifting = self.lifting
        model = lifting.layout.model
        position = np.append(0, lifting.position)
        position[position >= lifting.order] = 0
        with np.errstate(invalid="ignore"):
            side = (lifting.box_middle - (model.lower + model.upper) / 2) * lifting.layout.orientation
        sign = np.ones(len(position), int)
        sign[1 : 1 + model.size] = np.where((lifting.box_radius == 0) & (side < 0), -1, 1)
        return position, sign

    def rows_of(self, members: Array) -> Rows:
        return cut_rows(renumbered(members, *self._inward))

    def violated(self, z: Array, known: Array, least: float) -> Array | None:
        order = len(z)
        if order > _LARGEST_ORDER:
            return None
        most = int(_PER_VARIABLE * order)
        self.work += order**3 / 4 + most * (300 + 4 * order) + _CALL_WORK
        known = renumbered(known, *self._inward) if len(known) else NO_CUTS
        return renumbered(separate(z, known, most, most, least, self.rng), np.append(0, self.lifting.ids + 1))

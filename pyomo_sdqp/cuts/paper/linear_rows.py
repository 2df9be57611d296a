"""The form's linear rows and sign constraints. All of them are always in force."""

import numpy as np

from ...paper.node_context import PaperNodeContext
from ...runtime.arrays import Array
from ..inherited import InheritedCuts
from .family import Family


class LinearRows(Family):
    essential = True

    def __init__(self, context: PaperNodeContext, inherited: InheritedCuts) -> None:
        super().__init__(context, inherited)
        self.rows = context.rows
        duals = np.zeros(len(self.rows))
        duals[: len(inherited.duals)] = inherited.duals
        self.first_duals = duals * (self.rows.lengths > 0)

    def separate(self, vectors: Array, duals: Array, least: float) -> None:
        """There is none to find."""

    def renew(self, duals: Array) -> Array:
        return duals

    def inherited(self, duals: Array) -> InheritedCuts:
        return InheritedCuts(duals=duals.astype(np.float32))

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
        prices = np.zeros(len(self.rows))
        prices[: len(inherited.prices)] = inherited.prices
        self.first_prices = prices * (self.rows.lengths > 0)

    def separate(self, vectors: Array, prices: Array, least: float) -> None:
        """There is none to find."""

    def renew(self, prices: Array) -> Array:
        return prices

    def inherited(self, prices: Array) -> InheritedCuts:
        return InheritedCuts(prices=prices.astype(np.float32))

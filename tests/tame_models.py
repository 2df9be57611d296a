"""The campaign's models with whole data at one scale, where another solver's tolerances decide nothing."""

import numpy as np

from campaign.row_families import RowDraw
from campaign.row_judge import FAMILIES


class _TameDraw(RowDraw):
    def __init__(self, seed):
        super().__init__(seed)
        self.style, self.spread = "whole", 0

    def start(self, *groups):
        model = super().start(*groups)
        model.in_pyomo = False
        return model

    def pick(self, *choices):
        return super().pick(*(c for c in choices if c not in (1e9, 1e-9, (-1e9, 1e9))))

    def power(self, least, most):
        return 2.0 ** int(np.clip(self.rng.integers(least, most + 1), -2, 3))


def tame_model(family, seed):
    return FAMILIES[family](_TameDraw([seed, list(FAMILIES).index(family)]))

"""Branching on the discrete variable that has the best score, among those that the relaxation leaves fractional."""

import numpy as np

from ..model.box import Box
from ..runtime.components import component
from .spatial import halves
from .splitting import INTEGRAL, NEGLIGIBLE, BranchingContext


@component("branching", "fractional", lambda model: bool(model.discrete.any()), priority=10)
def on_fractional(context: BranchingContext) -> list[Box] | None:
    scores, is_fractional = context.scores, context.fractionality > INTEGRAL
    if not is_fractional.any():
        return None
    ranked = scores * is_fractional
    i = int(np.argmax(ranked if ranked.any() else context.fractionality))
    if 0 < scores[i] < NEGLIGIBLE * scores.max():
        return None
    return halves(context.model, context.box, i, context.x[i])

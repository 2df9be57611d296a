"""Spatial branching: an interval is cut near the relaxation's point. As the last rule, it takes any variable."""

import numpy as np

from ..model.box import Box
from ..runtime.components import component
from .complementarity import on_pair
from .splitting import NEGLIGIBLE, BranchingContext, on_discrete

_NARROWEST = 1e-11  # of its size, or of its first width: such an interval is not split again
_EDGE = 0.25  # of an interval: a cut stays this far from each end


@component("branching", "spatial", priority=100, required=True)
def on_interval(context: BranchingContext) -> list[Box]:
    model, box, x, scores, discrete = context.model, context.box, context.x, context.scores, context.discrete
    low, high = box.low, box.high
    first_width = model.upper - model.lower
    reach = np.maximum(-low, high)
    width = high - low
    finite = np.isfinite(width)
    share = np.divide(
        width, np.where(np.isfinite(first_width), first_width, reach), np.zeros(len(x)), where=finite & (width > 0)
    )
    open_interval = model.in_products & finite & (width > _NARROWEST * reach) & (share > _NARROWEST)
    candidates = discrete | (open_interval & (share >= NEGLIGIBLE * share.max(initial=0, where=open_interval)))
    if not candidates.any():
        return on_pair(model, box, x, only_broken=False)
    ranked = scores * candidates
    i = int(np.argmax(ranked if ranked.any() else np.where(discrete, 1 + context.fractionality, share) * candidates))
    if discrete[i] and not (model.in_products[i] and finite[i]):
        return on_discrete(model, box, i, x[i])
    cut = float(np.clip(x[i], low[i] + _EDGE * width[i], high[i] - _EDGE * width[i]))
    if discrete[i]:
        return on_discrete(model, box, i, cut)
    return [box.narrowed(i, cut, np.inf), box.narrowed(i, -np.inf, cut)]

"""Strong branching for linear models: a few pivots on each side of a fractional variable show what a branch gains."""

import numpy as np

from ...relaxations.node_context import NodeContext
from ...runtime.arrays import Array
from ...runtime.components import component

_TRIED = 8
_FRACTIONAL = 1e-4
_LEAST_FALL = 1e-4  # of the gap: so that one side's gain counts where the other has none


@component("branching", "strong")
def strong_branching_scores(context: NodeContext, x: Array, basis: Array, gap: float) -> tuple[Array | None, float]:
    """The product of the two children's estimated falls of the bound, for each variable tried; and the work spent."""
    model = context.layout.model
    below = np.where(model.two_valued, context.lower, np.floor(x))
    above = np.where(model.two_valued, context.upper, below + 1)
    step = np.where(above > below, above - below, 1.0)
    fraction = np.minimum(x - below, above - x) / step * model.discrete
    count = np.count_nonzero(fraction > _FRACTIONAL)
    if count < 2:
        return None, 0.0
    tried = np.argsort(-fraction, kind="stable")[: min(count, _TRIED)]
    lows, highs = np.append(context.lower[tried], above[tried]), np.append(below[tried], context.upper[tried])
    falls, work = context.convex.falls(
        context.lower, context.upper, basis, (np.tile(tried, 2), lows, highs), context.clock
    )
    scale = gap if 0 < gap < np.inf else falls.max(initial=0, where=np.isfinite(falls)) or 1.0
    scores = np.zeros(model.size)
    scores[tried] = np.clip(falls / scale, _LEAST_FALL, 1).reshape(2, -1).prod(axis=0) * (1 + fraction[tried] / 8)
    return scores, work

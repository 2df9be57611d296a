"""Strong branching for linear models: a few pivots on each side of a fractional variable show what a branch gains."""

import numpy as np

from ..relaxations.node_context import Request
from ..runtime.arrays import Array

_TRIED = 8
_FRACTIONAL = 1e-4
_LEAST_FALL = 1e-4  # of the gap: so that one side's gain counts where the other has none


def trial_scores(request: Request, x: Array, basis: Array, gap: float) -> tuple[Array | None, float]:
    """And the work. They only steer."""
    model = request.layout.model
    below = np.where(model.two_valued, request.lower, np.floor(x))
    above = np.where(model.two_valued, request.upper, below + 1)
    step = np.where(above > below, above - below, 1.0)
    fraction = np.minimum(x - below, above - x) / step * model.discrete
    count = np.count_nonzero(fraction > _FRACTIONAL)
    if count < 2:
        return None, 0.0
    tried = np.argsort(-fraction, kind="stable")[: min(count, _TRIED)]
    lows, highs = np.append(request.lower[tried], above[tried]), np.append(below[tried], request.upper[tried])
    falls, work = request.convex.falls(
        request.lower, request.upper, basis, (np.tile(tried, 2), lows, highs), request.clock
    )
    scale = gap if 0 < gap < np.inf else falls.max(initial=0, where=np.isfinite(falls)) or 1.0
    scores = np.zeros(model.size)
    scores[tried] = np.clip(falls / scale, _LEAST_FALL, 1).reshape(2, -1).prod(axis=0) * (1 + fraction[tried] / 8)
    return scores, work

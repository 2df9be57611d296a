"""Branching on a factor that has no bound: one child gets a bound, and the other the far values.

Far out, McCormick's planes through the one finite end are steep, and often show that nothing better is there.
"""

import numpy as np

from ..model.box import Box
from ..runtime.components import component
from .splitting import BranchingContext

_GROWTH = 10.0  # of the finite end's size, in a branch
_FARTHEST = 1e9
_MOST_FACTORS = 12  # with more, the tree would never leave the far boxes


@component("branching", "unbounded", lambda model: bool(model.in_products.any()), priority=90)
def on_unbounded_factor(context: BranchingContext) -> list[Box] | None:
    """On the one with the best score. With no scores, on the one whose finite end is nearest to the point."""
    model, box, x = context.model, context.box, context.x
    has_low, has_high = box.low > -np.inf, box.high < np.inf
    ends = np.where(has_low, box.low, np.where(has_high, box.high, 0.0))
    is_open = model.in_products & ~(has_low & has_high)
    candidates = np.flatnonzero(is_open & (np.abs(ends) < _FARTHEST))
    if not len(candidates) or is_open.sum() > _MOST_FACTORS or context.scores[candidates].max() < context.scores.max():
        return None
    guide = x if context.best_point is None else context.best_point
    ranks = context.scores if context.scores.any() else -np.abs(ends) / (1 + np.abs(guide))
    i = int(candidates[np.argmax(ranks[candidates])])
    reach = _GROWTH * max(abs(ends[i]), min(abs(guide[i]), _FARTHEST), 1.0)
    cut = np.rint(reach if has_low[i] else -reach if has_high[i] else 0.0)
    return [box.narrowed(i, cut, np.inf), box.narrowed(i, -np.inf, cut)][:: 1 if cut < 0 else -1]

"""Branching on a factor that has no bound: one child gets a bound, and the other the far values.

Far out, McCormick's planes through the one finite end are steep, and often show that nothing better is there.
"""

import numpy as np

from ..model.box import Box
from ..model.model import Model
from ..runtime.arrays import Array
from ..runtime.components import component
from .splitting import BranchingContext

_GROWTH = 10.0  # of the finite end's size, in a branch
_FARTHEST = 1e9
_MOST_FACTORS = 12  # with more and no scores, the tree would never leave the far boxes
_LEAST_SCORE = 0.05  # of the best


@component("branching", "unbounded", lambda model: bool(model.in_products.any()), priority=90)
def on_unbounded_factor(context: BranchingContext) -> list[Box] | None:
    """On the one with the best score. With no scores, on the one whose finite end is nearest to the point."""
    box, x = context.box, context.x
    if not len(candidates := unbounded_factors(context.model, box, context.scores)):
        return None
    has_low, has_high, ends = box.low > -np.inf, box.high < np.inf, _finite_ends(box)
    guide = x if context.best_point is None else context.best_point
    ranks = context.scores if context.scores.any() else -np.abs(ends) / (1 + np.abs(guide))
    i = int(candidates[np.argmax(ranks[candidates])])
    reach = _GROWTH * max(abs(ends[i]), min(abs(guide[i]), _FARTHEST), 1.0)
    cut = np.rint(reach if has_low[i] else -reach if has_high[i] else 0.0)
    return [box.narrowed(i, cut, np.inf), box.narrowed(i, -np.inf, cut)][:: 1 if cut < 0 else -1]


def unbounded_factors(model: Model, box: Box, scores: Array) -> Array:
    """Those whose scores count. They come before the others, since no branch on those can mend their envelopes."""
    is_open = model.in_products & (box.high - box.low == np.inf)
    if not is_open.any() or (is_open.sum() > _MOST_FACTORS and not scores.any()):
        return np.empty(0, int)
    return np.flatnonzero(is_open & (np.abs(_finite_ends(box)) < _FARTHEST) & (scores >= _LEAST_SCORE * scores.max()))


def _finite_ends(box: Box) -> Array:
    return np.where(box.low > -np.inf, box.low, np.where(box.high < np.inf, box.high, 0.0))

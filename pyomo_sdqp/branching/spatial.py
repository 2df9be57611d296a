"""Spatial branching: an interval is cut near the relaxation's point. As the last rule, it takes any variable."""

import numpy as np

from ..model.box import Box
from ..model.model import Model
from ..runtime.arrays import Array
from ..runtime.components import component
from .complementarity import on_pair
from .splitting import NEGLIGIBLE, BranchingContext, on_discrete

_NARROWEST = 1e-11  # of its size, or of its first width: such an interval is not split again
_WIDE = 4  # steps: an integer with more is cut like an interval, if its envelopes depend on that
_EDGE = 0.4  # of an interval: a cut stays this far from each end


@component("branching", "spatial", priority=100, required=True)
def on_interval(context: BranchingContext) -> list[Box]:
    model, box, discrete = context.model, context.box, context.discrete
    candidates = discrete | splittable(model, box)
    if not candidates.any():
        return on_pair(model, box, context.x, only_broken=False)
    ranked = context.scores * candidates
    if not ranked.any():
        ranked = np.where(discrete, 1 + context.fractionality, _shares(model, box)) * candidates
    i = int(np.argmax(ranked))
    is_factor = model.in_products[i] and box.high[i] - box.low[i] < np.inf
    return halves(model, box, i, _cut_point(box, i, context.x[i]) if is_factor else context.x[i])


def splittable(model: Model, box: Box) -> Array:
    """The factors of products whose intervals are finite, and not too narrow to split."""
    width, share = box.high - box.low, _shares(model, box)
    is_open = model.in_products & (width > _NARROWEST * np.maximum(-box.low, box.high)) & (share > _NARROWEST)
    return np.asarray(is_open & (share >= NEGLIGIBLE * share.max(initial=0, where=is_open)))


def halves(model: Model, box: Box, i: int, at: float) -> list[Box]:
    """The two sides of `at`. A factor is cut some way from its ends."""
    if model.discrete[i]:
        is_wide_factor = _WIDE < box.high[i] - box.low[i] < np.inf and is_bilinear(model, i)
        return on_discrete(model, box, i, _cut_point(box, i, at) if is_wide_factor else at)
    cut = _cut_point(box, i, at)
    return [box.narrowed(i, cut, np.inf), box.narrowed(i, -np.inf, cut)]


def is_bilinear(model: Model, i: int) -> bool:
    """Does a constraint multiply it by another variable?"""
    rows = model.rows
    return bool((((rows.left == i) | (rows.right == i)) & (rows.left != rows.right)).any())


def _cut_point(box: Box, i: int, at: float) -> float:
    margin = _EDGE * (box.high[i] - box.low[i])
    return float(min(max(at, box.low[i] + margin), box.high[i] - margin))


def _shares(model: Model, box: Box) -> Array:
    """Each finite interval's width, over its first width or else its size."""
    first, width = model.upper - model.lower, box.high - box.low
    whole = np.where(first < np.inf, first, np.maximum(-box.low, box.high))
    return np.asarray(np.divide(width, whole, np.zeros(len(width)), where=(width < np.inf) & (width > 0)))

"""Splitting a box: on a discrete variable, on a sign row, or in an interval."""

import numpy as np

from ..model.box import Box
from ..model.model import Model
from ..runtime.arrays import Array

_WHOLE = 1e-6  # a relaxation's value this near a discrete value counts as that value
_NARROWEST = 1e-11  # of its size, or of its first width: such an interval is not split again
_SLIVER = 1e-4  # an interval this narrow beside the widest, each against its first width, is not split before it
_EDGE = 0.25  # of an interval: a cut stays this far from each end


def split(model: Model, region: Box, x: Array | None, scores: Array | None) -> list[Box]:
    """Boxes that together hold every feasible point of the region. There are none if it is too small to split."""
    low, high = region.low, region.high
    x = np.clip(_inner_point(low, high) if x is None else x, low, high)
    scores = np.zeros(len(x)) if scores is None else scores
    discrete = model.discrete & (low < high)
    unit = np.where(model.two_valued & discrete, model.upper - model.lower, 1.0)
    fraction = np.where(discrete, np.abs(x - model.snapped(x)) / unit, 0.0)
    undecided = fraction > _WHOLE
    if undecided.any():
        ranked = scores * undecided
        i = int(np.argmax(ranked if ranked.any() else fraction))
        if scores[i] >= _SLIVER * scores.max() or not scores[i]:
            return _on_discrete(model, region, i, x[i])
    if children := _on_pair(model, region, x, only_broken=True):
        return children
    first_width = model.upper - model.lower
    reach = np.maximum(-low, high)
    width = high - low
    finite = np.isfinite(width)
    share = np.divide(
        width, np.where(np.isfinite(first_width), first_width, reach), np.zeros(len(x)), where=finite & (width > 0)
    )
    open_interval = model.in_products & finite & (width > _NARROWEST * reach) & (share > _NARROWEST)
    candidates = discrete | (open_interval & (share >= _SLIVER * share.max(initial=0, where=open_interval)))
    if not candidates.any():
        return _on_pair(model, region, x, only_broken=False)
    ranked = scores * candidates
    i = int(np.argmax(ranked if ranked.any() else np.where(discrete, 1 + fraction, share) * candidates))
    if discrete[i] and not (model.in_products[i] and finite[i]):
        return _on_discrete(model, region, i, x[i])
    cut = float(np.clip(x[i], low[i] + _EDGE * width[i], high[i] - _EDGE * width[i]))
    if discrete[i]:
        return _on_discrete(model, region, i, cut)
    return [region.narrowed(i, cut, np.inf), region.narrowed(i, -np.inf, cut)]


def split_endless(model: Model, region: Box, x: Array | None) -> list[Box]:
    """For a box with no finite bound: on a product of known sign. There are only so many, so this comes to an end."""
    x = np.clip(_inner_point(region.low, region.high) if x is None else x, region.low, region.high)
    return _on_pair(model, region, x, only_broken=False)


def _inner_point(low: Array, high: Array) -> Array:
    finite = np.isfinite(low) & np.isfinite(high)
    return np.where(finite, low, 0) / 2 + np.where(finite, high, 0) / 2


def _on_discrete(model: Model, region: Box, i: int, at: float) -> list[Box]:
    """The nearer child comes last, and so is searched first."""
    low, high = region.low[i], region.high[i]
    below = low if model.two_valued[i] else min(np.floor(at + _WHOLE), high - 1)
    above = high if model.two_valued[i] else below + 1
    if not (low <= below < above <= high and (model.two_valued[i] or above - below == 1)):
        return []  # floats have no room between these integers
    children = [region.narrowed(i, above, np.inf), region.narrowed(i, -np.inf, below)]
    return children if at - below < above - at else children[::-1]


def open_products(model: Model, region: Box) -> tuple[Array, Array]:
    """The rows' terms that the box allows to be positive though they must not be, and likewise negative.

    They come from sign rows, and from rows such as Σ xᵢyᵢ = 0 in which no term can make up for another.
    """
    rows = model.rows
    up, down = region.high > 0, region.low < 0
    alike = (up[rows.left] & up[rows.right]) | (down[rows.left] & down[rows.right])
    unlike = ((up[rows.left] & down[rows.right]) | (down[rows.left] & up[rows.right])) & (rows.left != rows.right)
    positive, negative = np.where(rows.weight > 0, alike, unlike), np.where(rows.weight > 0, unlike, alike)
    bare = (np.diff(rows.a.indptr) == 0) & (rows.notes.side_error == 0) & (model.share == 0)

    def forbidden(wrong: Array, opposite: Array, side: Array) -> Array:
        unopposed = bare & (np.bincount(rows.row, opposite, len(rows)) == 0)
        return np.asarray(wrong & ((side == 0) & (rows.is_sign | unopposed))[rows.row])

    return forbidden(positive, negative, rows.high), forbidden(negative, positive, rows.low)


def _on_pair(model: Model, region: Box, x: Array, only_broken: bool) -> list[Box]:
    """On the product whose sign x breaks most, or else on one with endless factors: at zero, or with either zero."""
    rows = model.rows
    if not len(rows.row):
        return []
    positive, negative = open_products(model, region)
    signs = np.sign(rows.weight) * np.sign(x[rows.left]) * np.sign(x[rows.right])
    broken = (positive & (signs > 0)) | (negative & (signs < 0))
    chosen = broken if only_broken or broken.any() else positive | negative
    if not chosen.any():
        return []
    pairs = np.column_stack([rows.left, rows.right])[chosen]
    reach = np.maximum(-region.low, region.high)
    endless = np.isinf(reach)
    if broken.any():
        sizes = (np.abs(x[pairs]) / np.where(endless, np.abs(x[pairs]).max(), reach)[pairs]).min(axis=1)
    else:
        sizes = endless[pairs].sum(axis=1)
    return on_product(model, region, int(np.flatnonzero(chosen)[np.argmax(sizes)]))


def on_product(model: Model, region: Box, term: int) -> list[Box]:
    """For one of the `open_products`."""
    rows = model.rows
    pair, r = [int(rows.left[term]), int(rows.right[term])], rows.row[term]
    across = [i for i in pair if region.low[i] < 0 < region.high[i]]
    if across and not (rows.is_sign[r] and rows.low[r] == rows.high[r]):
        parts = [region.narrowed(across[0], 0, np.inf), region.narrowed(across[0], -np.inf, 0)]
    else:
        parts = [region.narrowed(i, 0, 0) for i in dict.fromkeys(pair)]
    boxes = [model.narrowed(region.low, region.high, part.low, part.high) for part in parts]
    return [Box(low, high) for low, high in boxes if (low <= high).all()]

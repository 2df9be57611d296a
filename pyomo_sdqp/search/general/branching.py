"""Splitting a box: on a discrete variable, on a sign row, or in an interval."""

import numpy as np

from ...form.program import Program
from ...runtime.arrays import Array
from ..region import Region

_WHOLE = 1e-6  # a relaxation's value this near a discrete value counts as that value
_NARROWEST = 1e-11  # of its size, or of its first width: such an interval is not split again
_SLIVER = 1e-4  # an interval this narrow beside the widest, each against its first width, is not split before it
_EDGE = 0.25  # of an interval: a cut stays this far from each end


def split(program: Program, region: Region, x: Array | None, scores: Array | None) -> list[Region]:
    """Boxes that together hold every feasible point of the region. There are none if it is too small to split."""
    low, high = region.low, region.high
    x = np.clip(_inner_point(low, high) if x is None else x, low, high)
    scores = np.zeros(len(x)) if scores is None else scores
    discrete = program.discrete & (low < high)
    unit = np.where(program.two_valued & discrete, program.upper - program.lower, 1.0)
    fraction = np.where(discrete, np.abs(x - program.snapped(x)) / unit, 0.0)
    undecided = fraction > _WHOLE
    if undecided.any():
        ranked = scores * undecided
        i = int(np.argmax(ranked if ranked.any() else fraction))
        if scores[i] >= _SLIVER * scores.max() or not scores[i]:
            return _on_discrete(program, region, i, x[i])
    if children := _on_sign_row(program, region, x):
        return children
    first_width = program.upper - program.lower
    reach = np.maximum(-low, high)
    width = high - low
    finite = np.isfinite(width)
    share = np.divide(
        width, np.where(np.isfinite(first_width), first_width, reach), np.zeros(len(x)), where=finite & (width > 0)
    )
    open_interval = program.in_products & finite & (width > _NARROWEST * reach) & (share > _NARROWEST)
    candidates = discrete | (open_interval & (share >= _SLIVER * share.max(initial=0, where=open_interval)))
    if not candidates.any():
        return []
    ranked = scores * candidates
    i = int(np.argmax(ranked if ranked.any() else np.where(discrete, 1 + fraction, share) * candidates))
    if discrete[i] and not (program.in_products[i] and finite[i]):
        return _on_discrete(program, region, i, x[i])
    cut = float(np.clip(x[i], low[i] + _EDGE * width[i], high[i] - _EDGE * width[i]))
    if discrete[i]:
        return _on_discrete(program, region, i, cut)
    return [region.narrowed(i, cut, np.inf), region.narrowed(i, -np.inf, cut)]


def _inner_point(low: Array, high: Array) -> Array:
    finite = np.isfinite(low) & np.isfinite(high)
    return np.where(finite, low, 0) / 2 + np.where(finite, high, 0) / 2


def _on_discrete(program: Program, region: Region, i: int, at: float) -> list[Region]:
    """The nearer child comes last, and so is searched first."""
    low, high = region.low[i], region.high[i]
    below = low if program.two_valued[i] else min(np.floor(at + _WHOLE), high - 1)
    above = high if program.two_valued[i] else below + 1
    if not (low <= below < above <= high and (program.two_valued[i] or above - below == 1)):
        return []  # floats have no room between these integers
    children = [region.narrowed(i, above, np.inf), region.narrowed(i, -np.inf, below)]
    return children if at - below < above - at else children[::-1]


def _on_sign_row(program: Program, region: Region, x: Array) -> list[Region]:
    """On the sign row that x breaks most: at zero, or else with either variable zero."""
    rows = program.rows
    if not rows.is_sign.any():
        return []
    level = rows.at(x)
    numbers = np.flatnonzero(rows.is_sign & ((level < rows.low) | (level > rows.high)))
    if not len(numbers):
        return []
    pairs = np.column_stack([rows.left, rows.right])[rows.product_starts[numbers]]
    reach = np.maximum(-region.low, region.high)
    sizes = (np.abs(x[pairs]) / np.where(np.isinf(reach), np.abs(x), reach)[pairs]).min(axis=1)
    pair = pairs[np.argmax(sizes)].tolist()
    across = [i for i in pair if region.low[i] < 0 < region.high[i]]
    if across:
        parts = [region.narrowed(across[0], 0, np.inf), region.narrowed(across[0], -np.inf, 0)]
    else:
        parts = [region.narrowed(i, 0, 0) for i in pair]
    boxes = [program.narrowed(region.low, region.high, part.low, part.high) for part in parts]
    return [Region(low, high) for low, high in boxes if (low <= high).all()]

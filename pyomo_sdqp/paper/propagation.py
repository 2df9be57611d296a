"""A node's box in the paper's class: tightening it, and splitting it."""

from dataclasses import replace

import numpy as np

from ..model.box import Box
from ..model.squares import implied_bounds
from ..runtime.arrays import Array, absolute
from ..tolerances import EMPTY_INTERVAL_SHARE, EMPTY_SQUARES_SHARE, NODE_SHARE, NODE_SQUARE_SHARE, TOUCHING
from .form import Form


def root_box(form: Form) -> Box:
    """y and −y are one point, so one variable's sign is chosen."""
    high = np.sqrt(form.squares.hi)
    weight = absolute(form.couplings) @ high * high
    pivot = form.anchor if form.anchor >= 0 else int(np.argmax(weight + (weight.max() + 1) * form.squares.fixed))
    low = -high
    low[pivot] = np.sqrt(form.squares.lo[pivot])
    return Box(low, high)


def open_pairs(box: Box, pairs: Array) -> Array:
    """The sign constraints that some point of the box breaks."""
    side, zero = (box.low >= 0).astype(int) - (box.high <= 0), (box.low == 0) & (box.high == 0)
    i, j, sign = pairs.T
    return pairs[~(zero[i] | zero[j] | (side[i] * side[j] == sign))]


def unconstrained(box: Box, form: Form) -> Array:
    """Variables that may go to either end of their interval, whatever the others do."""
    return ~form.squares.coupled & (np.bincount(open_pairs(box, form.pairs)[:, :2].ravel(), minlength=form.size) == 0)


def propagate(form: Form, box: Box) -> Box | None:
    """A box that still holds an optimum of the given one; None if that is empty."""
    low = box.low.copy()
    high = box.high.copy()
    squares = form.squares
    sizes = absolute(form.couplings)
    directed = np.concatenate([form.pairs, form.pairs[:, [1, 0, 2]]])
    for _ in range(20):
        width = high - low
        lo, hi = squares.lo, squares.hi
        if len(squares.b):
            nearest = np.maximum(0, np.maximum(low, -high))
            within = replace(
                squares,
                lo=np.maximum(lo, nearest**2 * (1 - NODE_SQUARE_SHARE)),
                hi=np.minimum(hi, np.maximum(-low, high) ** 2 * (1 + NODE_SQUARE_SHARE)),
            )
            lo, hi = implied_bounds(within, passes=2)
            if (lo > hi * (1 + EMPTY_SQUARES_SHARE) + NODE_SQUARE_SHARE).any():
                return None
            hi = np.maximum(hi, lo)
        inner, outer = np.sqrt(lo), np.sqrt(hi)
        low = np.maximum(low, -outer)
        high = np.minimum(high, outer)
        wanted = ((low > 0).astype(int) - (high < 0))[directed[:, 0]] * directed[:, 2]
        np.maximum.at(low, directed[wanted > 0, 1], 0)
        np.minimum.at(high, directed[wanted < 0, 1], 0)
        near = inner * (1 - TOUCHING)
        low = np.where(low > -near, np.maximum(low, inner), low)
        high = np.where(high < near, np.minimum(high, -inner), high)
        if (low > high + EMPTY_INTERVAL_SHARE * np.abs(high)).any():
            return None
        low = np.minimum(low, high)
        # Fixing: a variable whose slope has one sign over the whole box goes to that end.
        middle, radius = (low + high) / 2, (high - low) / 2
        slope = form.q @ middle
        variation = sizes @ (radius + NODE_SHARE * np.abs(middle)) + np.maximum(-form.diagonal, 0) * radius * (
            1 + NODE_SHARE
        )
        movable = unconstrained(Box(low, high), form) & (np.abs(slope) > variation)
        low, high = np.where(movable & (slope > 0), high, low), np.where(movable & (slope < 0), low, high)
        if (high - low >= 0.9 * width).all():
            break
    return Box(low, high)


def split(form: Form, box: Box, i: int, at: float, ends_only: bool) -> list[Box]:
    """Boxes that together hold every point that matters."""
    low = box.low[i]
    high = box.high[i]
    if ends_only:
        return [box.narrowed(i, high, high), box.narrowed(i, low, low)]
    pairs = open_pairs(box, form.pairs)
    pairs = pairs[(pairs[:, :2] == i).any(axis=1)]
    if len(pairs):  # positive, negative or zero: the first two decide every neighbour's side
        children = [box.narrowed(i, 0, 0)] if low <= 0 <= high else []
        for side in [1] * (high > 0).item() + [-1] * (low < 0).item():
            child = box.narrowed(i, *((0, np.inf) if side > 0 else (-np.inf, 0)))
            neighbours, wanted = pairs[:, :2].sum(axis=1) - i, side * pairs[:, 2]
            np.maximum.at(child.low, neighbours[wanted > 0], 0)
            np.minimum.at(child.high, neighbours[wanted < 0], 0)
            children.append(child)
        return children
    in_hole = low < 0 < high and form.squares.lo[i] > 0
    cut = 0.0 if in_hole else float(np.clip(at, 0.7 * low + 0.3 * high, 0.3 * low + 0.7 * high))
    return [box.narrowed(i, cut, high), box.narrowed(i, low, cut)]

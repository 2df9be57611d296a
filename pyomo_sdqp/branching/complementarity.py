"""Branching on a product of known sign, such as x·y = 0: one factor is zero, or one has a given sign."""

import numpy as np

from ..model.box import Box
from ..model.model import Model
from ..runtime.arrays import Array
from ..runtime.components import component
from .splitting import BranchingContext


@component("branching", "complementarity", lambda model: len(model.rows.row) > 0, priority=20)
def on_violated_product(context: BranchingContext) -> list[Box] | None:
    return on_pair(context.model, context.box, context.x, only_broken=True) or None


def open_products(model: Model, box: Box) -> tuple[Array, Array]:
    """The rows' terms that the box allows to be positive though they must not be, and likewise negative.

    They come from sign rows, and from rows such as Σ xᵢyᵢ = 0 in which no term can make up for another.
    """
    rows = model.rows
    up, down = box.high > 0, box.low < 0
    alike = (up[rows.left] & up[rows.right]) | (down[rows.left] & down[rows.right])
    unlike = ((up[rows.left] & down[rows.right]) | (down[rows.left] & up[rows.right])) & (rows.left != rows.right)
    positive, negative = np.where(rows.weight > 0, alike, unlike), np.where(rows.weight > 0, unlike, alike)
    bare = (np.diff(rows.a.indptr) == 0) & (rows.notes.side_error == 0) & (model.rel_tol == 0)

    def forbidden(wrong: Array, opposite: Array, side: Array) -> Array:
        unopposed = bare & (np.bincount(rows.row, opposite, len(rows)) == 0)
        return np.asarray(wrong & ((side == 0) & (rows.is_sign | unopposed))[rows.row])

    return forbidden(positive, negative, rows.high), forbidden(negative, positive, rows.low)


def on_pair(model: Model, box: Box, x: Array, only_broken: bool) -> list[Box]:
    """On the product whose sign x breaks most, or else on one with unbounded factors: at zero, or with either zero.

    Unless `only_broken`, an ordered set stands in where no product is open.
    """
    rows = model.rows
    positive, negative = open_products(model, box)
    signs = np.sign(rows.weight) * np.sign(x[rows.left]) * np.sign(x[rows.right])
    broken = (positive & (signs > 0)) | (negative & (signs < 0))
    chosen = broken if only_broken or broken.any() else positive | negative
    if not chosen.any():
        return [] if only_broken else model.split_on_set(box, x, only_broken=False)
    pairs = np.column_stack([rows.left, rows.right])[chosen]
    reach = np.maximum(-box.low, box.high)
    unbounded = np.isinf(reach)
    if broken.any():
        sizes = (np.abs(x[pairs]) / np.where(unbounded, np.abs(x[pairs]).max(), reach)[pairs]).min(axis=1)
    else:
        sizes = unbounded[pairs].sum(axis=1)
    return on_product(model, box, int(np.flatnonzero(chosen)[np.argmax(sizes)]))


def on_product(model: Model, box: Box, term: int) -> list[Box]:
    """For one of the `open_products`."""
    rows = model.rows
    pair, r = [int(rows.left[term]), int(rows.right[term])], rows.row[term]
    across = [i for i in pair if box.low[i] < 0 < box.high[i]]
    if across and not (rows.is_sign[r] and rows.low[r] == rows.high[r]):
        parts = [box.narrowed(across[0], 0, np.inf), box.narrowed(across[0], -np.inf, 0)]
    else:
        parts = [box.narrowed(i, 0, 0) for i in dict.fromkeys(pair)]
    boxes = [model.narrowed(box.low, box.high, part.low, part.high) for part in parts]
    return [Box(low, high) for low, high in boxes if (low <= high).all()]

"""Bounds from complementarity: what holds whichever factor of a product is zero, holds."""

import numpy as np

from ...branching.complementarity import on_product, open_products
from ...model.box import Box
from ...model.model import Model
from ...presolve.propagation import Propagator
from ...runtime.components import component

_MOST_WORK = 3e8  # rough nanoseconds
_TRIAL_WORK = 2e5


@component("presolver", "complementarity_bounds")
def complementarity_bounds(model: Model, propagator: Propagator, region: Box) -> Box:
    """Only infinite bounds change. A tree would need a leaf for every choice of zeros to find them all."""
    left, right = model.rows.left, model.rows.right
    unbounded = np.isinf(region.high - region.low)
    terms = np.flatnonzero(np.logical_or(*open_products(model, region)) & (unbounded[left] | unbounded[right]))
    first = region
    for term in terms[: int(_MOST_WORK / (_TRIAL_WORK + 2 * propagator.work))].tolist():
        parts = on_product(model, first, term)  # in the smaller region, the product may no longer be open
        ends = [(np.maximum(part.low, region.low), np.minimum(part.high, region.high)) for part in parts]
        boxes = [propagator.tighten(low, high) for low, high in ends if (low <= high).all()]
        if boxes := [box for box in boxes if not box.empty]:
            low = np.where(np.isinf(region.low), np.min([box.lower for box in boxes], axis=0), region.low)
            high = np.where(np.isinf(region.high), np.max([box.upper for box in boxes], axis=0), region.high)
            region = Box(low, high)
    return region

"""A new integer for the number of items in a knapsack, so that the tree can branch on it.

A relaxation likes to take a fraction of an item more than fits. Branching on one item only moves that fraction to
another, and branching on their number ends it.
"""

from dataclasses import replace

import numpy as np

from ..model.model import Model
from ..presolve.presolver import if_enabled
from ..rows import ExactRow, RowSystem
from ..runtime.arrays import Array
from ..runtime.components import component
from .extension import extended, widened

_FEWEST_ITEMS = 16
_MOST_COUNTS = 4


def with_counts(model: Model) -> Model:
    """An equivalent model with the counts after its own variables, or the model itself."""
    return if_enabled(_add_counts, model) or model


@component("presolver", "knapsack_counts")
def _add_counts(model: Model) -> Model | None:
    groups = knapsack_items(model)
    if not 0 < len(groups) <= _MOST_COUNTS or model.convex is not None:
        return None
    size = model.size + len(groups)
    sums = [dict.fromkeys(items.tolist(), 1) | {new: -1} for new, items in enumerate(groups, model.size)]
    own = replace(model.rows, a=widened(model.rows.a, len(model.rows), size))
    rows = RowSystem.stacked([own, RowSystem.of(size, [ExactRow(terms, {}, 0, 0) for terms in sums])])
    _add_counts.count(changes=len(groups))
    return extended(model, np.zeros(len(groups)), np.array([len(items) for items in groups]), True, rows)


def knapsack_items(model: Model) -> list[Array]:
    """The supports of long inequalities with unequal weights, on binaries that are in products."""
    rows = model.rows
    items = model.two_valued & (model.lower == 0) & (model.upper == 1) & model.in_products
    long = (rows.lengths >= _FEWEST_ITEMS) & ~rows.is_quadratic & ~rows.uses(~items) & (rows.low < rows.high)
    groups = {}
    for r in np.flatnonzero(long).tolist():
        own = slice(rows.a.indptr[r], rows.a.indptr[r + 1])
        weights = rows.a.data[own]
        if np.ptp(weights) > 0 and np.ptp(np.sign(weights)) == 0:
            groups[rows.a.indices[own].tobytes()] = rows.a.indices[own]
    return list(groups.values())

"""Complementarity λ·(b − aᵀx) = 0 as λ·s = 0 with a new s = b − aᵀx, so that the tree can branch on a zero factor.

Where a factor is unbounded, no spatial branching can take the place of that.
"""

import numpy as np

from ..model.model import Model
from ..presolve.presolver import if_enabled
from ..rows import ExactRow, RowSystem
from ..runtime.components import component
from .extension import extended

_MOST_TERMS = 50_000  # of all the rows, which are read as fractions


def with_factors(model: Model) -> Model:
    """An equivalent model with the new variables after its own, or the model itself."""
    return if_enabled(_add_factors, model) or model


@component("presolver", "complementarity_factors")
def _add_factors(model: Model) -> Model | None:
    rows = model.rows
    at_zero = ((rows.low == 0) | np.isinf(rows.low)) & ((rows.high == 0) | np.isinf(rows.high))
    suited = rows.is_quadratic & ~rows.is_sign & at_zero & (rows.notes.side_error == 0) & (model.rel_tol == 0)
    suited &= rows.uses(np.isinf(model.upper - model.lower))
    if not suited.any() or model.convex is not None or rows.lengths.sum() > _MOST_TERMS:
        return None
    every = list(rows.exact_rows())
    definitions: list[ExactRow] = []
    for r in np.flatnonzero(suited).tolist():
        row = every[r]
        common = set.intersection(*map(set, row.products), *({i} for i in row.linear))
        if common:
            factor, new = min(common), model.size + len(definitions)
            terms = {i + j - factor: weight for (i, j), weight in row.products.items()}
            side = -row.linear.get(factor, 0)
            definitions.append(ExactRow(terms | {new: -1}, {}, side, side))
            every[r] = ExactRow({}, {(factor, new): 1}, row.low, row.high)
    if not definitions:
        return None
    unbounded = np.full(len(definitions), np.inf)
    _add_factors.count(changes=len(definitions))
    rows = RowSystem.of(model.size + len(definitions), every + definitions)
    return extended(model, -unbounded, unbounded, False, rows)

"""A new variable for the bracket in a row such as λ·(b − aᵀx) = 0, so that the tree can branch on which factor is zero.

Where a factor is unbounded, no splitting of intervals can take the place of that.
"""

import numpy as np

from ..model.model import Model
from ..presolve.presolver import if_enabled
from ..rows import ExactRow, RowSystem
from ..runtime.components import component
from .extension import extended

_MOST_TERMS = 50_000  # of all the rows, which are read as fractions


def with_factors(model: Model) -> Model:
    """The same problem, with the brackets after its own variables."""
    return if_enabled(_add_factors, model) or model


@component("presolver", "complementarity_factors")
def _add_factors(model: Model) -> Model | None:
    rows = model.rows
    at_zero = ((rows.low == 0) | np.isinf(rows.low)) & ((rows.high == 0) | np.isinf(rows.high))
    suited = rows.is_quadratic & ~rows.is_sign & at_zero & (rows.notes.side_error == 0) & (model.share == 0)
    suited &= rows.uses(np.isinf(model.upper - model.lower))
    if not suited.any() or model.convex is not None or rows.lengths.sum() > _MOST_TERMS:
        return None
    every = list(rows.exact_rows())
    brackets: list[ExactRow] = []
    for r in np.flatnonzero(suited).tolist():
        row = every[r]
        common = set.intersection(*map(set, row.products), *({i} for i in row.linear))
        if common:
            factor, bracket = min(common), model.size + len(brackets)
            terms = {i + j - factor: weight for (i, j), weight in row.products.items()}
            side = -row.linear.get(factor, 0)
            brackets.append(ExactRow(terms | {bracket: -1}, {}, side, side))
            every[r] = ExactRow({}, {(factor, bracket): 1}, row.low, row.high)
    if not brackets:
        return None
    endless = np.full(len(brackets), np.inf)
    _add_factors.count(changes=len(brackets))
    return extended(model, -endless, endless, False, RowSystem.of(model.size + len(brackets), every + brackets))

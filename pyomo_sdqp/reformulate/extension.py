"""Appending variables to a model for the tree to branch on. They are not in the objective."""

from dataclasses import replace

import numpy as np

from ..model.model import Model
from ..objective import Quadratic
from ..rows import RowSystem
from ..runtime.arrays import Array, Sparse


def extended(model: Model, lower: Array, upper: Array, integer: bool, rows: RowSystem) -> Model:
    """`rows` replace the model's, and end with one exact row for each new variable."""
    count = len(lower)
    size = model.size + count
    return replace(
        model,
        objective=_on_more(model.objective, size),
        coefficient_error=_on_more(model.coefficient_error, size),
        lower=np.append(model.lower, lower),
        upper=np.append(model.upper, upper),
        integer=np.append(model.integer, np.full(count, integer)),
        two_valued=np.append(model.two_valued, np.zeros(count, bool)),
        rows=rows,
        rel_tol=np.append(model.rel_tol, np.zeros(count)),
        written=None,
    )


def widened(matrix: Sparse, height: int, width: int) -> Sparse:
    wider = matrix.copy()
    wider.resize((height, width))
    return wider


def _on_more(quadratic: Quadratic, size: int) -> Quadratic:
    c = np.append(quadratic.c, np.zeros(size - len(quadratic.c)))
    return Quadratic(widened(quadratic.q, size, size), c, quadratic.constant)

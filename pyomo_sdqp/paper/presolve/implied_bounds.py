"""Bound tightening on the squares by the rows of F. It rounds outwards, so nothing is charged."""

from dataclasses import replace

import numpy as np

from ...model.squares import bounded_by_rows, conflicting_rows, implied_bounds
from ...runtime.components import component
from ...tolerances import TOUCHING
from ...verdicts import InfeasibleError
from ..form import Form
from .reduction import PresolveContext

USEFUL_FLOOR = 1e-9  # of hi: a lower bound under this would only make a thin ring


@component("presolver", "implied_square_bounds", required=True)
def apply(form: Form, given: PresolveContext) -> Form:
    squares = form.squares
    lifted = given.lifted
    clock = given.clock
    if not lifted.form.squares.has_rows:
        return form
    lo, hi = implied_bounds(squares, clock=clock)
    if (lo > hi * (1 + TOUCHING)).any():
        rows = conflicting_rows(lifted.form.squares.normalised(), clock)
        raise InfeasibleError(lifted.conflict(np.unique(lifted.form.squares.source) if rows is None else rows))
    hi = np.maximum(hi, squares.lo)
    lo = np.where(lo > USEFUL_FLOOR * np.where(np.isinf(hi), 0, hi), np.minimum(lo, hi), squares.lo)
    squares = replace(squares, lo=lo, hi=hi)
    if (np.isinf(hi) & squares.coupled).any():
        squares = replace(squares, hi=bounded_by_rows(squares.normalised(), clock))
    return replace(form, squares=squares)

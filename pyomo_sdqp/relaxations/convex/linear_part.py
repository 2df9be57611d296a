"""A Model's linear rows as HiGHS takes them, with each discrete variable a whole number."""

from typing import NamedTuple

import numpy as np

from ...backends.highs import LinearProgram
from ...model.model import Model
from ...runtime.arrays import Array, Sparse, compressed, diagonal_matrix, entry_rows
from .scaling import row_scales

_COST_BITS = 12


class LinearPart(NamedTuple):
    """x is offset + unit·(the variables of `lp`), whose costs are zero."""

    lp: LinearProgram
    offset: Array
    unit: Array

    def maximising(self, gains: Array) -> LinearProgram:
        """The LP with these costs on x, scaled by a power of two so that HiGHS still sees whole costs."""
        cost = gains * self.unit
        return self.lp._replace(cost=np.ldexp(cost, _COST_BITS - np.frexp(np.abs(cost).max(initial=0))[1]))


def linear_part(model: Model, units: Array) -> LinearPart:
    """The model without its quadratic rows, scaled. `units` are the variables' usual sizes."""
    rows = model.rows
    offset = np.where(model.two_valued, model.lower, 0.0)
    unit = np.where(model.two_valued, model.upper - model.lower, np.where(model.integer, 1.0, units))
    unit = np.where(unit > 0, unit, 1.0)
    linear = np.flatnonzero(~rows.is_quadratic)
    a, scales = equilibrated((rows.a[linear] @ diagonal_matrix(unit)).tocsr())
    low, high = ((side - rows.a @ offset)[linear] * scales for side in (rows.low, rows.high))
    lower, upper = ((end - offset) / unit for end in (model.lower, model.upper))
    return LinearPart(LinearProgram(np.zeros(model.size), lower, upper, compressed(a), low, high), offset, unit)


def equilibrated(a: Sparse) -> tuple[Sparse, Array]:
    """The matrix with its rows scaled near 1, and the factors."""
    scales = row_scales(entry_rows(a), np.abs(a.data), a.shape[0])
    return (diagonal_matrix(scales) @ a).tocsr(), scales

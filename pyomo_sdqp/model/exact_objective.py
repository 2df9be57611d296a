"""A Model's true objective in fractions."""

import math
from fractions import Fraction

import numpy as np

from ..objective import Written
from ..rows import ExactRow
from .model import Model

MOST_TERMS = 200_000  # about half a second's work


def exact_objective(model: Model) -> tuple[ExactRow, Fraction] | None:
    """Its terms as a row with no sides, and its constant. None if there are too many.

    Where the Model has no `written`, these are the stored numbers, and `unwritten_error` is still to be paid.
    """
    stored, written = model.objective, model.written
    if (stored.q.nnz // 2 if written is None else written.expanded_length) > MOST_TERMS:
        return None
    sense = 1 if written is None else int(model.sense)
    polynomial = (written or Written.of_matrix(stored.q, stored.c, stored.constant)).polynomial
    if polynomial is None or not polynomial.weight.exact:
        return None
    row = ExactRow({}, {}, -math.inf, math.inf)
    constant = Fraction()
    weights = polynomial.weight
    for i, j, numerator in zip(polynomial.left.tolist(), polynomial.right.tolist(), weights.numerators, strict=True):
        weight = Fraction(sense * numerator, weights.denominator)
        if j < model.size:
            row.products[i, j] = weight
        elif i < model.size:
            row.linear[i] = weight
        else:
            constant = weight
    return row, constant


def unwritten_error(model: Model, reach: np.ndarray) -> float:
    """How far the true objective may be from `exact_objective` where |x| ≤ reach, which may be infinite."""
    if model.written is not None:
        return 0.0
    error, unbounded = model.coefficient_error, np.isinf(reach)
    if error.c[unbounded].any() or (error.q @ (reach > 0).astype(float))[unbounded].any():
        return math.inf
    return 2 * error.at(np.where(unbounded, 0.0, reach))

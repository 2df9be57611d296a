"""(QP)' as a general Model, for the branch and cut that closes the gap where some magnitudes vary."""

import numpy as np
import scipy.sparse as sp

from ..model.model import Model
from ..model.signs import implied_pairs
from ..objective import Quadratic
from ..rows import RowSystem
from ..runtime.arrays import EPS, Array
from ..tolerances import ROW_ROUNDINGS
from ..verify.sdp.program import Rows
from .form import Form


def model_of(form: Form) -> Model:
    """It holds an optimum of the form, and leaves out the form's `error`. Every square must have a bound."""
    squares, size = form.squares, form.size
    is_spin = squares.fixed & (squares.hi == 1)
    upper = np.where(np.isin(squares.hi, (0, 1)), squares.hi, np.nextafter(np.sqrt(squares.hi), np.inf))
    lower = -upper
    lower[form.pivot] = is_spin[form.pivot]
    rings = np.flatnonzero((squares.lo > 0) & ~is_spin)
    pairs = implied_pairs(squares.lo > 0, form.pairs, form.couplings)
    # A sign that x₀ decides is a bound, and RLT cuts give the products of such bounds where they are needed.
    with_pivot = pairs[(pairs[:, :2] == form.pivot).any(axis=1) & is_spin[form.pivot]]
    other, sign = with_pivot[:, :2].sum(axis=1) - form.pivot, with_pivot[:, 2]
    lower[other[(sign > 0) & ~is_spin[other]]] = upper[other[(sign < 0) & ~is_spin[other]]] = 0
    sides = (lower >= 0) * 1 - (upper <= 0)
    pairs = pairs[sides[pairs[:, 0]] * sides[pairs[:, 1]] != pairs[:, 2]]
    rows = (
        Rows.on_squares(squares.a, squares.b, squares.equal)
        + Rows.of(np.ones(len(rings), int), rings, rings, -np.ones(len(rings)), -squares.lo[rings])
        + Rows.on_signs(pairs)
        + _agreement_rows(pairs, squares.hi)
    )
    side_error = np.append(squares.slack, np.zeros(len(rows) - len(squares.slack)))
    left, right = np.sort([rows.left, rows.right], axis=0)
    low = np.where(rows.equal, rows.rhs, -np.inf)
    system = RowSystem.of_products(
        size, low, rows.rhs, rows.row_of_entry, left, right, rows.coefficient, side_error=side_error
    )
    return Model(
        Quadratic(form.q, np.zeros(size), form.constant),
        Quadratic(sp.csr_array((size, size)), np.zeros(size), 0.0),
        lower,
        upper,
        np.zeros(size, bool),
        is_spin | (lower == upper),
        system,
        ROW_ROUNDINGS * EPS * ~system.is_sign,
        squares.convex,
    )


def _agreement_rows(pairs: Array, hi: Array) -> Rows:
    """For a and b of one sign in [−1, 1], a² + b² − ab ≤ 1: two large magnitudes must point the same way."""
    i, j, sign = pairs.T
    coefficient = np.column_stack([1 / hi[i], 1 / hi[j], -sign / (np.sqrt(hi[i]) * np.sqrt(hi[j]))])
    left, right = np.column_stack([i, j, i]), np.column_stack([i, j, j])
    return Rows.of(np.full(len(i), 3), left.ravel(), right.ravel(), coefficient.ravel(), 1.0)

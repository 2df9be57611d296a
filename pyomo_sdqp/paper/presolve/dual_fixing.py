"""Dual fixing: a square is fixed at one bound if that is optimal whatever the others are. Nothing is rounded."""

import numpy as np

from ...runtime.arrays import Array, entry_rows, off_diagonal
from ...runtime.components import component
from ..form import Form
from .reduction import PresolveContext


@component("presolver", "dual_fixing")
def apply(form: Form, given: PresolveContext) -> Form:
    squares = form.squares
    if squares.fixed.all():
        return form
    convex_along = ~squares.coupled & ~form.paired & (form.diagonal >= 0) & np.isfinite(squares.hi)
    lo = np.where(convex_along, squares.hi, squares.lo)
    return form.with_squares(lo=lo, hi=np.where(_only_loses(form), lo, squares.hi))


def _only_loses(form: Form) -> Array:
    """Variables that gain nothing by growing, and that no row needs large."""
    squares = form.squares
    diagonal = form.diagonal
    lonely = np.diff(form.couplings.indptr) == 0
    if form.coefficient_error is not None:
        diagonal = diagonal + form.coefficient_error.diagonal()
        lonely &= np.diff(off_diagonal(form.coefficient_error).indptr) == 0
    held_up = np.bincount(squares.a.indices, (squares.a.data < 0) | squares.equal[entry_rows(squares.a)], form.size) > 0
    if squares.convex is not None:
        held_up |= squares.convex.support
    # Zeroing a bounded variable with sign constraints would claim a guarantee that the model as written lacks.
    return np.asarray(~held_up & (diagonal <= 0) & lonely & (~form.paired | np.isinf(squares.hi)))

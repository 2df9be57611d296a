"""Squares that a few rows together force to zero. The proof is in fractions, so nothing is charged.

Left in, they leave F no interior. A root's slope at zero is infinite, so no duals of the rows would close the gap.
"""

from dataclasses import replace

import numpy as np

from ...model.projection import project
from ...model.square_set import SquareSet
from ...model.squares import duals_of_interior, one_sided
from ...runtime.arrays import Array, Sparse, entry_rows
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.exact import Rationals, nearest_null_vector
from ..form import Form
from .reduction import PresolveContext

_LEAST_SIZE = 300  # up to here the other engines cope
_MOST_ROWS = 100
_MOST_SUMMED = 30  # rows in one proof
_MOST_CANCELLED = 100  # distinct columns from which its multipliers are found
_CANCELLED = 1e-7  # of a column's terms
_MOST_ENTRIES = 500_000  # the check in fractions can't be stopped
_MOST_ROUNDS = 5
_TIME_SHARE = 0.3
_VANISHED = 1e-9  # of the largest square
_NOISE = 1e-9  # of the largest dual


@component("presolver", "forced_zeros")
def apply(form: Form, given: PresolveContext) -> Form:
    squares = form.squares
    if form.size <= _LEAST_SIZE or not 2 <= len(squares.b) <= _MOST_ROWS or squares.a.nnz > _MOST_ENTRIES:
        return form
    clock = given.clock.share(_TIME_SHARE)
    for _ in range(_MOST_ROUNDS):
        linear = replace(form.squares, convex=None).normalised()
        if clock.expired or _has_interior(linear, clock) or not (zeros := forced_zeros(linear, clock)).any():
            break
        form = form.with_squares(hi=np.where(zeros, 0, form.squares.hi))
    return form


def _may_vanish(squares: SquareSet) -> Array:
    return np.asarray((squares.lo == 0) & (squares.hi > 0) & squares.coupled)


def _has_interior(linear: SquareSet, clock: Clock) -> bool:
    """A quick look, which saves most models the linear program."""
    may_vanish = _may_vanish(linear)
    if not may_vanish.any():
        return True
    point = project(linear, linear.lo + np.minimum(linear.hi - linear.lo, 1) / len(linear.lo), clock)
    return point is not None and bool(point[may_vanish].min() > _VANISHED * point[may_vanish].max())


def _cancelling(a: Sparse, duals: Array) -> Rationals:
    """Exact multipliers near these duals, with which the columns that almost cancel do so exactly."""
    columns = a.T.tocsr()
    sizes = abs(columns) @ duals
    cancelled = np.flatnonzero((sizes > 0) & (np.abs(columns @ duals) <= _CANCELLED * sizes))
    marks = columns[cancelled] @ np.random.default_rng(0).random(len(duals))  # equal columns get equal marks
    distinct = cancelled[np.unique(marks, return_index=True)[1]]
    block = columns[distinct[:: 1 + len(distinct) // _MOST_CANCELLED]].toarray()
    return nearest_null_vector(Rationals.of(block.ravel()).numerators.reshape(block.shape), duals)


def forced_zeros(linear: SquareSet, clock: Clock) -> Array:
    """If a sum of rows can be met only at its least value over the box, each square in it rests on a bound."""
    none = np.zeros(len(linear.lo), bool)
    rows = one_sided(linear)
    duals = duals_of_interior(rows, _may_vanish(linear), clock)
    if duals is None or not duals.any():
        return none
    used = duals > _NOISE * duals.max()
    rows = rows.keeping(used)
    if used.sum() > _MOST_SUMMED or ((multipliers := _cancelling(rows.a, duals[used])).numerators < 0).any():
        return none
    summed = (Rationals.of(rows.a.data) * multipliers[entry_rows(rows.a)]).sums(rows.a.indices, len(none))
    ends = np.where(summed.numerators < 0, rows.hi, rows.lo)
    if np.isinf(ends).any() or (summed * Rationals.of(ends)).sum() != (multipliers * Rationals.of(rows.b)).sum():
        return none
    return np.asarray((summed.numerators > 0) & _may_vanish(linear))

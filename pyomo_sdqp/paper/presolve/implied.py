"""What the rows of F imply: bounds on each square and on their sum, or that F is empty.

Each is checked and rounded outwards, so nothing is charged.
"""

import math
from dataclasses import replace

import numpy as np

from ...model.projection import contains, project
from ...model.squares import bounded_by_rows, conflicting_rows, implied_bounds, is_useful_floor, roughly_largest
from ...runtime.clock import Clock
from ...runtime.components import component
from ...tolerances import TOUCHING
from ...verdicts import InfeasibleError
from ..form import Form
from .reduction import PresolveContext

_TRACE_TIME_SHARE = 0.3


@component("presolver", "implied_square_bounds", required=True)
def square_bounds(form: Form, given: PresolveContext) -> Form:
    lifted, clock = given.lifted, given.clock
    if not lifted.form.squares.has_rows:
        return form
    lo, hi = implied_bounds(form.squares, clock=clock)
    if (lo > hi * (1 + TOUCHING)).any():
        rows = conflicting_rows(lifted.form.squares.normalised(), clock)
        raise InfeasibleError(lifted.conflict(np.unique(lifted.form.squares.source) if rows is None else rows))
    hi = np.maximum(hi, form.squares.lo)
    form = form.with_squares(lo=np.where(is_useful_floor(lo, hi), np.minimum(lo, hi), form.squares.lo), hi=hi)
    if (np.isinf(hi) & form.squares.coupled).any():
        return form.with_squares(hi=bounded_by_rows(form.squares.normalised(), clock))
    return form


@component("presolver", "square_feasibility", required=True)
def emptiness(form: Form, given: PresolveContext) -> Form:
    """Prove that F is empty, while the rows that empty it can still be named. The form stays as it is."""
    squares, clock = form.squares, given.clock
    if squares.has_rows and not clock.expired and not contains(squares, squares.lo):
        guess = np.where(np.isinf(squares.hi), squares.lo + 1, (squares.lo + squares.hi) / 2)
        if project(squares, guess, clock) is None and (rows := conflicting_rows(squares, clock)) is not None:
            raise InfeasibleError(given.lifted.conflict(rows))
    return form


@component("presolver", "trace_bound", required=True)
def trace_bound(form: Form, given: PresolveContext) -> Form:
    return with_trace(form, given.clock)


def with_trace(form: Form, clock: Clock) -> Form:
    """With a bound on tr Z = Σy². A certificate multiplies it by the least eigenvalue that its dual point lacks."""
    trace = float(form.squares.hi.sum())
    if form.squares.has_rows and math.isfinite(trace) and not clock.expired:
        trace = min(trace, roughly_largest(form.squares, np.ones(form.size), clock.share(_TRACE_TIME_SHARE)))
    return replace(form, trace=trace)

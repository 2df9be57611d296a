"""Proving that F is empty, while the rows that empty it can still be named. The form stays as it is."""

import numpy as np

from ...model.projection import contains, project
from ...model.squares import conflicting_rows
from ...runtime.components import component
from ...verdicts import InfeasibleError
from ..form import Form
from .reduction import PresolveContext


@component("presolver", "square_feasibility", required=True)
def apply(form: Form, given: PresolveContext) -> Form:
    squares = form.squares
    clock = given.clock
    if squares.has_rows and not clock.expired and not contains(squares, squares.lo):
        guess = np.where(np.isinf(squares.hi), squares.lo + 1, (squares.lo + squares.hi) / 2)
        if project(squares, guess, clock) is None and (rows := conflicting_rows(squares, clock)) is not None:
            raise InfeasibleError(given.lifted.conflict(rows))
    return form

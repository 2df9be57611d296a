"""Dropping the rows that the bounds imply, and scaling the rest. Slack moves into the sides, unless it is tiny."""

from dataclasses import replace

import numpy as np

from ...model.squares import one_sided
from ...runtime.arrays import absolute
from ...runtime.components import component
from ..form import Form
from .reduction import PresolveContext

_TINY_SLACK = 1e-13  # of a row's terms: too little to matter to a point


@component("presolver", "redundant_rows", required=True)
def apply(form: Form, given: PresolveContext) -> Form:
    squares = form.squares
    if not squares.has_rows:
        return form
    squares = squares.keeping(squares.can_bind(squares.slack))
    if squares.slack.any():
        size = np.abs(squares.b) + absolute(squares.a) @ np.where(np.isinf(squares.hi), 1, squares.hi)
        squares = one_sided(squares, ~squares.equal | (squares.slack > _TINY_SLACK * size))
    squares = squares.normalised()
    convex = squares.convex
    if convex is not None and not convex.support.any() and convex.holds_at_base():
        squares = replace(squares, convex=None)
    return replace(form, squares=squares)

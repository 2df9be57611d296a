"""A checked bound on tr Z = Σy². A certificate multiplies it by the least eigenvalue that its dual point lacks."""

import math
from dataclasses import replace

import numpy as np

from ...model.squares import roughly_largest
from ...runtime.clock import Clock
from ...runtime.components import component
from ..form import Form
from .reduction import PresolveContext

_TIME_SHARE = 0.3


@component("presolver", "trace_bound", required=True)
def apply(form: Form, given: PresolveContext) -> Form:
    return with_trace(form, given.clock)


def with_trace(form: Form, clock: Clock) -> Form:
    squares = form.squares
    trace = float(form.squares.hi.sum())
    if squares.has_rows and math.isfinite(trace) and not clock.expired:
        trace = min(trace, roughly_largest(squares, np.ones(form.size), clock.share(_TIME_SHARE)))
    return replace(form, trace=trace)

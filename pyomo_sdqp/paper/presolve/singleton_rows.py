"""Singleton rows: one with a single varying square becomes its bounds.

Fixing a square at a rounded value is charged as coefficient error.
"""

from dataclasses import replace

import numpy as np

from ...runtime.arrays import EPS, absolute, without
from ...runtime.components import component
from ...runtime.exact import squares_exactly
from ...tolerances import PINNED_ROUNDINGS
from ..form import Form
from .reduction import PresolveContext


@component("presolver", "singleton_rows")
def apply(form: Form, given: PresolveContext) -> Form:
    squares = form.squares
    if not len(squares.b):
        return form
    varying = without(squares.a, squares.fixed[squares.a.indices])
    single = np.flatnonzero(np.diff(varying.indptr) == 1)
    if not len(single):
        return form
    sides, slacks = squares.keeping(single).sides_less(np.where(squares.fixed, squares.lo, 0))
    lo = squares.lo.copy()
    hi = squares.hi.copy()
    kept = np.ones(len(squares.b), bool)
    square_error = np.zeros(form.size)
    columns = varying.indices[varying.indptr[single]]
    a = varying.data[varying.indptr[single]]
    limits = sides / a
    exact = (np.abs(np.frexp(a)[0]) == 0.5) | (squares_exactly(a) & squares_exactly(limits) & (a * limits == sides))
    widths = slacks / np.abs(a) + np.where(exact & (slacks == 0), 0, 2 * EPS * np.abs(limits))
    for row, i, rising, limit, width in zip(
        *(v.tolist() for v in (single, columns, a > 0, limits, widths)), strict=True
    ):
        equal = bool(squares.equal[row])
        pinned = equal and width <= PINNED_ROUNDINGS * EPS * limit and lo[i] <= limit <= hi[i]
        low = max(lo[i], limit - width * (not pinned)) if equal or not rising else lo[i]
        high = min(hi[i], limit + width * (not pinned)) if equal or rising else hi[i]
        if low <= high and not square_error[i]:  # a contradiction stays a row, to be proven and named
            lo[i] = low
            hi[i] = high
            kept[row] = False
            square_error[i] = width * pinned
    rest = squares.keeping(kept)
    form = replace(form, squares=replace(rest, lo=lo, hi=hi, slack=rest.slack + absolute(rest.a) @ square_error))
    return form.charged(PINNED_ROUNDINGS * EPS * absolute(form.q)) if square_error.any() else form

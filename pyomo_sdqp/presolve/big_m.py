"""Coefficient tightening after presolve: once the bounds are tighter, each big M can be smaller too."""

from dataclasses import replace

import numpy as np

from ..model.model import Model
from ..rows import RowSystem
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import component
from .exact_model import ExactModel
from .findings import Findings
from .loading import load_rows
from .presolver import if_enabled
from .reductions.coefficient_tightening import tighten_coefficients
from .terms import ObjectiveTerms

_MOST_TERMS = 50_000  # of all the rows, which are read as fractions


def with_smaller_big_ms(model: Model, lower: Array, upper: Array) -> Model:
    """The model within the smaller box. Its rows admit the same points of that box, and fewer fractional ones."""
    tightened = (lower > model.lower) | (upper < model.upper)
    model = model.within(lower, upper)
    return if_enabled(_tighten, model, tightened) or model


@component("presolver", "big_m_tightening")
def _tighten(model: Model, tightened: Array) -> Model | None:
    """For the inequalities that hold a two-valued variable and a `tightened` one."""
    rows = model.rows
    suited = (model.rel_tol == 0) & (np.isinf(rows.low) != np.isinf(rows.high)) & (rows.low < rows.high)
    suited &= rows.uses(tightened) & rows.uses(model.two_valued & (model.lower < model.upper))
    if not suited.any() or rows.lengths.sum() > _MOST_TERMS:
        return None
    inexact = np.zeros(model.size, bool)  # a row on a rounded value has a share
    exact = ExactModel(model, inexact, ObjectiveTerms(model.objective, model), Findings((), ()), Clock())
    exact.integral = [False] * model.size  # so that only two-valued variables get new coefficients
    load_rows(exact, model, np.flatnonzero(suited))
    changed = {row.source: row for row in exact.rows if tighten_coefficients(exact, row)}
    if not changed:
        return None
    _tighten.count(changes=len(changed))
    every = [changed.get(r, row) for r, row in enumerate(rows.exact_rows())]
    return replace(model, rows=RowSystem.of(model.size, every))

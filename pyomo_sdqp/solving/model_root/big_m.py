"""A huge M on variables with no bounds: floats can't see past it until bounds let it shrink.

A point is sought in a trial box, where the M does shrink. Its value then gives true bounds.
"""

import math
from dataclasses import replace

import numpy as np

from ...model.model import Model
from ...presolve.big_m import with_smaller_big_ms
from ...runtime.arrays import entry_rows
from ...runtime.components import component
from ...tree.model_node import ModelProcessor
from ..schedule import suits_highs
from ..state import SolveContext, SolveState
from .bounding_box import tightened_by_obbt
from .convex import search_by_highs
from .points import first_points

_HUGE = 1e8  # times the row's smallest coefficient
_TRIAL_WIDTHS = (1e3, 1e6)


def without_huge_ms(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelProcessor:
    model = processor.model
    return _by_trial_box(processor, state, context) if _by_trial_box.enabled and _has_huge_m(model) else processor


@component("heuristic", "trial_box")
def _by_trial_box(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelProcessor:
    model = processor.model
    nearest = np.clip(0.0, model.lower, model.upper)
    for width in _TRIAL_WIDTHS:
        reach = np.where(model.two_valued, math.inf, width)
        box = model.narrowed(model.lower, model.upper, nearest - reach, nearest + reach)
        trial = replace(processor, model=with_smaller_big_ms(model, *box))
        if _has_huge_m(trial.model):
            break
        if suits_highs(trial.model):
            search_by_highs(trial, state, context)
        if state.incumbent.point is None:
            first_points(trial, state, context)
        if state.incumbent.point is not None:
            return tightened_by_obbt(processor, state, context)
    return processor


def _has_huge_m(model: Model) -> bool:
    rows = model.rows
    owners = entry_rows(rows.a)
    is_switch = (model.two_valued[rows.a.indices]) & (np.isinf(rows.low) != np.isinf(rows.high))[owners]
    return bool((is_switch & (rows.sizes.data >= _HUGE * rows.least_coefficients[owners])).any())

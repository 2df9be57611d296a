"""The box that the search starts from, after propagation and OBBT."""

import numpy as np

from ...model.box import Box
from ...model.model import Model
from ...presolve.big_m import with_smaller_big_ms
from ...presolve.obbt import obbt
from ...presolve.propagation import Propagator
from ...runtime.components import component
from ...tree.goal import Goal, model_goal
from ...tree.model_node import ModelProcessor
from ...verify.bound import NO_POINTS
from ..presolved import PresolvedModel
from ..state import SolveContext, SolveState
from .complementarity import complementarity_bounds

_OBBT_SHARE = 0.4  # of the time that is left


_obbt = component("presolver", "obbt")(obbt)


def _goal(presolved: PresolvedModel, model: Model, context: SolveContext) -> Goal:
    return model_goal(presolved.problem, model, context.options, presolved.exact.interval_bound)


def propagated_processor(presolved: PresolvedModel, context: SolveContext) -> ModelProcessor:
    """Only discrete variables and missing bounds take what is found: points are to keep the bounds that users gave."""
    model = presolved.canonical.model
    propagator = Propagator(model)
    box = propagator.tighten(model.lower, model.upper)
    if box.empty:
        raise presolved.contradiction(box.rows)
    lower = np.where(model.discrete | np.isinf(model.lower), box.lower, model.lower)
    upper = np.where(model.discrete | np.isinf(model.upper), box.upper, model.upper)
    region = Box(lower, upper)
    if len(model.rows.row) and complementarity_bounds.enabled:
        region = complementarity_bounds(model, propagator, region)
    model = model.within(region.low, region.high)
    return ModelProcessor(model, _goal(presolved, model, context))


def tightened_by_obbt(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelProcessor:
    """With bounds that keep an optimum, wherever they can be shown."""
    model = processor.model
    if state.closed or context.clock.expired or not _obbt.enabled:
        return processor
    found = _obbt(model, state.incumbent.point, context.clock.share(_OBBT_SHARE))
    lower, upper = model.narrowed(model.lower, model.upper, found.lower, found.upper)
    if found.empty_rows is not None or (lower > upper).any():
        if state.incumbent.point is None:
            raise state.presolved.contradiction(found.empty_rows)
        state.accept(NO_POINTS)
        return processor
    if np.array_equal(lower, model.lower) and np.array_equal(upper, model.upper):
        return processor
    _obbt.count(changes=int((lower > model.lower).sum() + (upper < model.upper).sum()))
    assert isinstance(state.presolved, PresolvedModel)
    model = with_smaller_big_ms(model, lower, upper)
    state.goal = _goal(state.presolved, model, context)
    return ModelProcessor(model, state.goal, processor.plan)

"""The box that the search starts from."""

import numpy as np

from ...branching.complementarity import bounded_by_branches
from ...model.box import Box
from ...model.model import Model
from ...presolve.big_m import with_smaller_big_ms
from ...presolve.obbt import obbt
from ...presolve.propagation import Propagator
from ...tree.model_goal import model_goal
from ...tree.model_node import ModelProcessor
from ...tree.relaxing import Plan
from ...verify.bound import Bound
from ..model_state import PresolvedModel, SolveState
from ..state import SolveContext

_OBBT_SHARE = 0.4  # of the time that is left


def _processor(presolved: PresolvedModel, model: Model, context: SolveContext) -> ModelProcessor:
    goal = model_goal(presolved.original.problem, model, context.options, presolved.interval_bound)
    return ModelProcessor(model, goal, context.options.polish, Plan())


def propagated_processor(presolved: PresolvedModel, context: SolveContext) -> ModelProcessor:
    """Only discrete variables and missing bounds take what is found: points are to keep the bounds that users gave."""
    model = presolved.canonical.model
    propagator = Propagator(model)
    box = propagator.tighten(model.lower, model.upper)
    if box.empty:
        raise presolved.contradiction(box.rows)
    lower = np.where(model.discrete | np.isinf(model.lower), box.lower, model.lower)
    upper = np.where(model.discrete | np.isinf(model.upper), box.upper, model.upper)
    region = bounded_by_branches(model, propagator, Box(lower, upper))
    return _processor(presolved, model.within(region.low, region.high), context)


def tightened_by_obbt(processor: ModelProcessor, state: SolveState, context: SolveContext) -> ModelProcessor:
    """With bounds that keep an optimum, wherever they can be shown."""
    model = processor.model
    if state.closed or context.clock.expired:
        return processor
    found = obbt(model, state.incumbent.point, context.clock.share(_OBBT_SHARE))
    lower, upper = model.narrowed(model.lower, model.upper, found.lower, found.upper)
    if found.empty_rows is not None or (lower > upper).any():
        if state.incumbent.point is None:
            raise state.presolved.contradiction(found.empty_rows)
        state.accept(Bound(-np.inf, "no better point meets the rows"))
        return processor
    if np.array_equal(lower, model.lower) and np.array_equal(upper, model.upper):
        return processor
    processor = _processor(state.presolved, with_smaller_big_ms(model, lower, upper), context)
    state.goal = processor.goal
    return processor

"""The box that the search starts from."""

import numpy as np

from ..branching.complementarity import bounded_by_branches
from ..model.box import Region
from ..model.model import Model
from ..presolve.big_m import with_smaller_big_ms
from ..presolve.obbt import obbt
from ..presolve.propagation import Propagator
from ..tree.bounders import Plan
from ..tree.model_goal import model_goal
from ..tree.model_node import ProgramSpace
from ..verify.bound import Bound
from .model_state import Posed, Standing
from .state import Means

_OBBT_SHARE = 0.4  # of the time that is left


def _space(posed: Posed, model: Model, means: Means) -> ProgramSpace:
    goal = model_goal(posed.original.problem, model, means.options, posed.interval_bound)
    return ProgramSpace(model, goal, means.options.polish, Plan())


def propagated_space(posed: Posed, means: Means) -> ProgramSpace:
    """Only discrete variables and missing bounds take what is found: points are to keep the bounds that users gave."""
    model = posed.canonical.model
    propagator = Propagator(model)
    box = propagator.tighten(model.lower, model.upper)
    if box.empty:
        raise posed.contradiction(box.rows)
    lower = np.where(model.discrete | np.isinf(model.lower), box.lower, model.lower)
    upper = np.where(model.discrete | np.isinf(model.upper), box.upper, model.upper)
    region = bounded_by_branches(model, propagator, Region(lower, upper))
    return _space(posed, model.within(region.low, region.high), means)


def tightened_by_obbt(space: ProgramSpace, standing: Standing, means: Means) -> ProgramSpace:
    """With bounds that keep an optimum, wherever they can be shown."""
    model = space.model
    if standing.closed or means.clock.expired:
        return space
    found = obbt(model, standing.incumbent.point, means.clock.share(_OBBT_SHARE))
    lower, upper = model.narrowed(model.lower, model.upper, found.lower, found.upper)
    if found.empty_rows is not None or (lower > upper).any():
        if standing.incumbent.point is None:
            raise standing.posed.contradiction(found.empty_rows)
        standing.accept(Bound(-np.inf, "no better point meets the rows"))
        return space
    if np.array_equal(lower, model.lower) and np.array_equal(upper, model.upper):
        return space
    space = _space(standing.posed, with_smaller_big_ms(model, lower, upper), means)
    standing.goal = space.goal
    return space

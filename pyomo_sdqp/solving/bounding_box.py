"""The box that the search starts from."""

import numpy as np

from ..branching.complementarity import bounded_by_branches
from ..model.box import Region
from ..model.model import Program
from ..presolve.big_m import with_smaller_big_ms
from ..presolve.obbt import confine
from ..presolve.propagation import Propagator
from ..tree.bounders import Plan
from ..tree.model_goal import program_goal
from ..tree.model_node import ProgramSpace
from ..verify.bound import Bound
from .model_state import Posed, Standing
from .state import Means

_CONFINING_SHARE = 0.4  # of the time that is left


def _space(posed: Posed, program: Program, means: Means) -> ProgramSpace:
    goal = program_goal(posed.original.problem, program, means.options, posed.interval_bound)
    return ProgramSpace(program, goal, means.options.polish, Plan())


def propagated_space(posed: Posed, means: Means) -> ProgramSpace:
    """Only discrete variables and missing bounds take what is found: points are to keep the bounds that users gave."""
    program = posed.gathered.program
    propagator = Propagator(program)
    box = propagator.tighten(program.lower, program.upper)
    if box.empty:
        raise posed.contradiction(box.rows)
    lower = np.where(program.discrete | np.isinf(program.lower), box.lower, program.lower)
    upper = np.where(program.discrete | np.isinf(program.upper), box.upper, program.upper)
    region = bounded_by_branches(program, propagator, Region(lower, upper))
    return _space(posed, program.within(region.low, region.high), means)


def confined_space(space: ProgramSpace, standing: Standing, means: Means) -> ProgramSpace:
    """With bounds that keep an optimum, wherever they can be shown."""
    program = space.program
    if standing.closed or means.clock.expired:
        return space
    found = confine(program, standing.incumbent.point, means.clock.share(_CONFINING_SHARE))
    lower, upper = program.narrowed(program.lower, program.upper, found.lower, found.upper)
    if found.empty_rows is not None or (lower > upper).any():
        if standing.incumbent.point is None:
            raise standing.posed.contradiction(found.empty_rows)
        standing.accept(Bound(-np.inf, "no better point meets the rows"))
        return space
    if np.array_equal(lower, program.lower) and np.array_equal(upper, program.upper):
        return space
    space = _space(standing.posed, with_smaller_big_ms(program, lower, upper), means)
    standing.goal = space.goal
    return space

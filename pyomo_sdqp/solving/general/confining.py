"""The box that the search starts from."""

import numpy as np

from ...form.program import Program
from ...form.propagation import Propagator
from ...relaxation.bound import Bound
from ...relaxation.general.confine import confine
from ...search.general.big_m import with_smaller_big_ms
from ...search.general.bounders import Plan
from ...search.general.either_zero import bounded_by_branches
from ...search.general.goal import program_goal
from ...search.general.node import ProgramSpace
from ...search.region import Region
from ..state import Means
from .state import Posed, Standing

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

"""From a Problem to a bounded form, its class and its goal."""

from dataclasses import replace

import numpy as np

from ..errors import UnboundedError, listing
from ..paper.engines import choose_engine
from ..paper.points import Settler
from ..paper.presolve.chain import ONCE_BOUNDED, Reduced, presolve
from ..paper.presolve.lift import Lifted, lift
from ..paper.presolve.rays import RayCheck
from ..paper.presolve.reduction import Given
from ..paper.theorems import classify
from ..problem import LazyNames, Problem, count_terms
from ..relaxations.low_rank.engine import EngineContext
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..tree.goal import Goal
from .free_variables import confine
from .state import PresolvedForm, SolveContext

_CONFINING_SHARE = 0.6  # of the time that is left


def prepare(problem: Problem, context: SolveContext) -> PresolvedForm | None:
    clock, progress = context.clock, context.progress
    if (lifted := lift(problem, clock)) is None:
        return None
    reduced = presolve(lifted, clock)
    unbounded = stop = ""
    if np.isinf(reduced.form.squares.hi).any():
        confining = clock.share(_CONFINING_SHARE)
        reduced, unbounded = _bounded(lifted, reduced, context.engine_context, confining)
        stop = "time_limit" if unbounded and confining.expired else ""
    form = reduced.form
    guarantee = classify(lifted.form, reduced, clock)
    engine = choose_engine(form, guarantee.signs is not None, context.options.engine)
    if progress.enabled:
        progress.line(f"sdqp: {problem.sense} over {problem.size} variables, {count_terms(problem)} quadratic terms")
        progress.line(f"class: {guarantee.name}, since {guarantee.reason}")
        progress.line(f"relaxation: order {form.size} after presolve, engine {engine}")
    goal = Goal.of(problem, lifted.domains, reduced, context.options)
    return PresolvedForm(lifted, reduced, guarantee, goal, Settler(form, clock), unbounded, stop)


def _bounded(lifted: Lifted, reduced: Reduced, engine_context: EngineContext, confining: Clock) -> tuple[Reduced, str]:
    """With every variable bounded, and the names of those whose bounds are only a trial."""
    rays = RayCheck(lifted, engine_context.clock)

    def proves_ray(y: Array, d: Array) -> bool:
        y, d = reduced.postsolve(y), reduced.postsolve(d)
        return rays.proves(lifted.postsolve(y), lifted.postsolve_direction(y, d))

    confined = confine(reduced.form, replace(engine_context, clock=confining), proves_ray)
    loose = reduced.sources(confined.loose).tolist()
    names = listing(LazyNames(loose, lifted.name)) or "variables with no name"
    if confined.ray:
        raise UnboundedError(f"the objective improves without limit along a ray that moves {names}")
    form = confined.form.charged(typical=np.ones(confined.form.size))  # derived bounds are far out
    bounded = replace(reduced, form=form).after(ONCE_BOUNDED, Given(lifted, engine_context.clock))
    return bounded, names if loose else ""

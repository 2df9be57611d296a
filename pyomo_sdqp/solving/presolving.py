"""Presolve and the detection of structure: from the user's Problem to what the root and the tree work on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import UnboundedError, listing
from ..model.canonicalize import canonicalize
from ..paper.points import PointRepair
from ..paper.presolve.chain import ONCE_BOUNDED, Reduced, presolve
from ..paper.presolve.lift import Lifted, lift
from ..paper.presolve.rays import RayCheck
from ..paper.presolve.reduction import PresolveContext
from ..paper.theorems import classify
from ..problem import LazyNames, Problem
from ..relaxations.low_rank.engine import EngineContext
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import component
from . import schedule
from .free_variables import bound_free_variables
from .presolved import ExactPresolve, Presolved, PresolvedForm, PresolvedModel
from .state import SolveContext

_BOUNDING_SHARE = 0.6  # of the time that is left

detect_paper_class = component("presolver", "paper_class")(lift)


def presolved_problems(problem: Problem, context: SolveContext, derive_bounds: bool = True) -> Iterator[Presolved]:
    """The ways to solve the problem, the most special first. The last one always gives a result."""
    if (form := _in_paper_class(problem, None, context, derive_bounds)) is not None:
        yield form
        return
    # Late, so that the paper's class starts no slower for it.
    from ..presolve.chain import PresolveResult, presolve_model

    original = canonicalize(problem)
    model = original.model
    if schedule.skips_presolve(original):
        unchanged = PresolveResult(problem, np.arange(problem.size), model.lower, model.upper)
        yield PresolvedModel(ExactPresolve(original, unchanged), original, convex_only=True)
    exact = ExactPresolve(original, presolve_model(original, context.clock))
    if (form := _in_paper_class(exact.result.problem, exact, context, derive_bounds)) is not None:
        yield form
    yield PresolvedModel(exact, canonicalize(exact.result.problem))


def _in_paper_class(
    problem: Problem, exact: ExactPresolve | None, context: SolveContext, derive_bounds: bool
) -> PresolvedForm | None:
    clock = context.clock
    if not schedule.may_use_paper_class(problem) or (lifted := detect_paper_class(problem, clock)) is None:
        return None
    reduced = presolve(lifted, clock)
    trial_bounds = stop = ""
    if derive_bounds and np.isinf(reduced.form.squares.hi).any():
        bounding = clock.share(_BOUNDING_SHARE)
        reduced, trial_bounds = _bounded(lifted, reduced, context.engine_context, bounding, exact is None)
        stop = "time_limit" if trial_bounds and bounding.expired else ""
    guarantee = classify(lifted.form, reduced, clock)
    return PresolvedForm(exact, lifted, reduced, guarantee, PointRepair(reduced.form, clock), trial_bounds, stop)


def _bounded(
    lifted: Lifted, reduced: Reduced, engine_context: EngineContext, clock: Clock, is_users: bool
) -> tuple[Reduced, str]:
    """With every variable bounded, and the names of those whose bounds are only a trial."""
    rays = RayCheck(lifted, engine_context.clock)

    def proves_ray(y: Array, d: Array) -> bool:
        y, d = reduced.postsolve(y), reduced.postsolve(d)
        return rays.proves(lifted.postsolve(y), lifted.postsolve_direction(y, d))

    bounded_form = bound_free_variables(reduced.form, replace(engine_context, clock=clock), proves_ray)
    loose = reduced.sources(bounded_form.loose).tolist()
    names = listing(LazyNames(loose, lifted.name)) or "variables with no name"
    if bounded_form.ray:
        way = "ray" if is_users else "path"  # with the variables that presolve removed, the ray may be a curve
        raise UnboundedError(f"the objective improves without limit along a {way} that moves {names}")
    form = bounded_form.form.charged(typical=np.ones(bounded_form.form.size))  # derived bounds are far out
    bounded = replace(reduced, form=form).after(ONCE_BOUNDED, PresolveContext(lifted, engine_context.clock))
    return bounded, names if loose else ""

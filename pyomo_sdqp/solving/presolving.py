"""Presolve and the detection of structure: from the user's Problem to what the root and the tree work on."""

from collections.abc import Iterator

import numpy as np

from ..model.canonicalize import canonicalize
from ..paper.points import PointRepair
from ..paper.presolve.chain import presolve
from ..paper.presolve.lift import lift
from ..paper.theorems import classify
from ..problem import Problem
from ..runtime.components import component
from . import schedule
from .free_variables import with_finite_bounds
from .presolved import ExactPresolve, Presolved, PresolvedForm, PresolvedModel
from .state import SolveContext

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
    is_changed = exact.result.problem is not problem
    if is_changed and (form := _in_paper_class(exact.result.problem, exact, context, derive_bounds)) is not None:
        yield form
    yield PresolvedModel(exact, canonicalize(exact.result.problem))


def _in_paper_class(
    problem: Problem, exact: ExactPresolve | None, context: SolveContext, derive_bounds: bool
) -> PresolvedForm | None:
    clock = context.clock
    if not schedule.may_use_paper_class(problem) or (lifted := detect_paper_class(problem, clock)) is None:
        return None
    reduced = presolve(lifted, clock)
    bounded = with_finite_bounds(lifted, reduced, context.engine_context) if derive_bounds else reduced
    if bounded is None:
        return None
    return PresolvedForm(
        exact, lifted, bounded, classify(lifted.form, bounded, clock), PointRepair(bounded.form, clock)
    )

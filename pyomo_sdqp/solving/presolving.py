"""Presolve and the detection of structure: from the user's Problem to what the root and the tree work on."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..model.canonicalize import Canonical, canonicalize
from ..paper.points import PointRepair
from ..paper.presolve.chain import presolve
from ..paper.presolve.lift import lift_canonical
from ..paper.theorems import classify
from ..problem import Problem, has_general_constraints
from ..runtime.components import component
from . import schedule
from .free_variables import with_finite_bounds
from .presolved import Presolved, PresolvedForm, PresolvedModel
from .state import SolveContext

if TYPE_CHECKING:
    from ..presolve.chain import PresolveResult

detect_paper_class = component("presolver", "paper_class")(lift_canonical)


def presolved_problems(
    problem: Problem, context: SolveContext, derive_bounds: bool = True, variant: Canonical | None = None
) -> Iterator[Presolved]:
    """The ways to solve the problem, the most special first. The last one always gives a result.

    A `variant` is solved in the problem's place: it has wider rows, and perhaps no objective.
    """
    original = variant or canonicalize(problem)
    tried = None if has_general_constraints(problem) else original
    if tried and (form := _in_paper_class(problem, original, None, context, derive_bounds)):
        yield form
        return
    # Late, so that the paper's class starts no slower for it.
    from ..presolve.chain import PresolveResult, presolve_stages

    if schedule.skips_presolve(original):
        yield PresolvedModel(problem, PresolveResult(original, original), convex_only=True)
    for exact in presolve_stages(original, context.clock):
        left = exact.canonical
        if left is not tried and (form := _in_paper_class(problem, left, exact, context, derive_bounds)):
            yield form
            return
        tried = left
    yield PresolvedModel(problem, exact)


def _in_paper_class(
    problem: Problem, canonical: Canonical, exact: "PresolveResult | None", context: SolveContext, derive_bounds: bool
) -> PresolvedForm | None:
    clock = context.clock
    if not schedule.allows_paper_class() or (lifted := detect_paper_class(canonical, clock)) is None:
        return None
    reduced = presolve(lifted, clock)
    bounded = with_finite_bounds(lifted, reduced, context.engine_context) if derive_bounds else reduced
    if bounded is None:
        return None
    return PresolvedForm(
        problem, exact, lifted, bounded, classify(lifted.form, bounded, clock), PointRepair(bounded.form, clock)
    )

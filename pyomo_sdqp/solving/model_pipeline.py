"""Problem → presolve → points → confine → relax and certify → polish → prove → Result, with rows on x."""

import math
from collections.abc import Callable

import numpy as np

from ..model.canonicalize import Canonical, canonicalize
from ..presolve.chain import PresolveResult, presolve_model
from ..presolve.loading import inexact_domains
from ..problem import Problem, count_terms, has_rows_on_x
from ..result import Result
from ..runtime.arrays import Array
from .model_proving import prove_optimum
from .model_reporting import report
from .model_root.big_m import without_huge_ms
from .model_root.bounding_box import propagated_processor, tightened_by_obbt
from .model_root.convex import (
    ask_highs,
    bound_by_lp,
    convex_root,
    is_continuous,
    is_convex,
    strengthened_processor,
    suits_highs,
)
from .model_root.points import first_points, polish_points, refine_point, warm_start
from .model_root.relaxation import relax_root
from .model_state import PresolvedModel, SolveState
from .proving import Proof
from .returning import solve_in_class
from .state import SolveContext

InClass = Callable[[Problem, Array | None, SolveContext], Result | None]

_MANY_TERMS = 500


def general_stages(problem: Problem, start: Array | None, context: SolveContext, in_class: InClass) -> Result:
    """`in_class` solves a problem of the paper's class, in case presolve leaves one."""
    stage = context.progress.stage
    with stage("presolve"):
        original = canonicalize(problem)
    if (result := _without_presolve(original, start, context)) is not None:
        return result
    with stage("presolve"):
        presolve_result = presolve_model(original, context.clock)
    if not has_rows_on_x(presolve_result.problem):  # noqa: SIM102
        if (result := solve_in_class(original, presolve_result, start, context, in_class)) is not None:
            if math.isfinite(result.bound) or result.status not in ("feasible", "unknown"):
                return result
            start = start if result.x is None else result.x  # a convex relaxation may yet bound a singular objective
            context.progress.history.clear()
    with stage("presolve"):
        presolved = PresolvedModel(original, presolve_result, canonicalize(presolve_result.problem))
        _introduce(presolved, context)
        processor = propagated_processor(presolved, context)
    state = SolveState(presolved, processor.goal, context.progress)
    with stage("rounding"):
        warm_start(processor, start, state, context)
        processor = without_huge_ms(processor, state, context)
    linear = suits_highs(processor.model)
    with stage("relaxation"):
        root = bound_by_lp(processor, state, context) if linear else None
    if root is not None:
        return report(root, Proof(0, ""), state, context)
    with stage("rounding"):
        searched = linear and ask_highs(processor, state, context)
    relaxes_first = state.bound.value == math.inf if linear else is_convex(processor)
    if relaxes_first and (root := convex_root(processor, state, context)) is not None:
        return report(root, Proof(0, root.stop), state, context)
    if not searched:
        with stage("rounding"):
            first_points(processor, state, context)
    with stage("presolve"):
        processor = tightened_by_obbt(processor, state, context)
    with stage("relaxation"):
        root = relax_root(strengthened_processor(processor, state, context), state, context)
    before = state.incumbent.point
    if not searched:
        with stage("polish"):
            root = polish_points(root, state, context)
    if root.bound == math.inf and state.incumbent.point is not before and not context.clock.expired:
        with stage("relaxation"):  # a ray may start from the better point
            root = relax_root(root.processor, state, context)
    with stage("prove"):
        proof = prove_optimum(root, state, context)
        if proof.nodes:
            refine_point(root.processor, state, context)
    return report(root, proof, state, context)


def _without_presolve(original: Canonical, start: Array | None, context: SolveContext) -> Result | None:
    """A large convex model is solved in less time than presolve takes to read its rows as fractions."""
    problem, model = original.problem, original.model
    if model.rows.lengths.sum() < _MANY_TERMS or not is_continuous(model) or inexact_domains(problem) is not None:
        return None
    presolved = PresolvedModel(
        original, PresolveResult(problem, np.arange(problem.size), model.lower, model.upper), original
    )
    with context.progress.stage("presolve"):
        processor = propagated_processor(presolved, context)
        if not is_convex(processor):
            return None
    _introduce(presolved, context)
    state = SolveState(presolved, processor.goal, context.progress)
    warm_start(processor, start, state, context)
    if (root := convex_root(processor, state, context)) is None:
        context.progress.history.clear()
        return None
    return report(root, Proof(0, root.stop), state, context)


def _introduce(presolved: PresolvedModel, context: SolveContext) -> None:
    if context.progress.enabled:
        problem = presolved.original.problem
        model = presolved.canonical.model
        context.progress.line(
            f"sdqp: {problem.sense} over {problem.size} variables, {count_terms(problem)} quadratic terms"
        )
        context.progress.line(f"rows on x: {len(model.rows)} rows and {model.size} variables after presolve")

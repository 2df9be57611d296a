"""Where presolve leaves a problem of the paper's class: solve that, and bring its result back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import ContradictedBoundError, UnboundedError
from ..model.canonicalize import Canonical
from ..presolve.chain import PresolveResult
from ..problem import Problem
from ..result import Result
from ..runtime.arrays import Array
from ..tree.goal import gap_from_coefficients, relative_gap
from ..verify.audit import audited_bound
from ..verify.intervals import model_interval_bound
from .reporting import MESSAGES, ROUNDING_MESSAGE, is_closed
from .state import SolveContext


def solve_in_class(
    original: Canonical,
    presolve_result: PresolveResult,
    start: Array | None,
    context: SolveContext,
    in_class: Callable[[Problem, Array | None, SolveContext], Result | None],
) -> Result | None:
    problem = original.problem
    options = context.options
    absolute = gap_from_coefficients(problem) if options.abs_gap is None else options.abs_gap
    if options.abs_gap is None and absolute < gap_from_coefficients(presolve_result.problem):
        context = replace(context, options=replace(options, abs_gap=absolute))
    carried = None if start is None or not np.isfinite(start).all() else presolve_result.carry(start)
    context.progress.line("after presolve, trying the method for models with no rows on x")
    try:
        result = in_class(presolve_result.problem, carried, context)
    except UnboundedError as error:  # with the variables that presolve removed, the ray may be a curve
        raise UnboundedError(str(error).replace("along a ray", "along a path", 1)) from None
    except ContradictedBoundError as error:
        raise ContradictedBoundError(presolve_result.postsolve(error.args[0]), error.args[1]) from error
    if result is None:
        return None
    result = replace(result, problem=problem)
    ceiling, certificate = model_interval_bound(original.problem, original.model)
    if ceiling < original.model.sense * result.bound:
        result = replace(result, bound=original.model.sense * ceiling + 0.0, certificate=certificate)
    if result.x is None:
        return result
    x = presolve_result.postsolve(result.x)
    if not original.model.accepts(x, lenient=True):
        status = "unknown" if result.status in ("optimal", "feasible") else result.status
        message = "rounding took the point off the rows on its way back from presolve"
        return replace(
            result, status=status, message=message, x=None, objective=None, gap=None, guarantee="none", ratio=None
        )
    objective = problem.evaluate(x)
    bound = audited_bound(problem, x, objective, result.bound)
    result = replace(result, x=x, objective=objective, bound=bound, gap=relative_gap(bound, objective, absolute))
    if result.status != "optimal" and bound == objective:
        return replace(result, status="optimal", message=MESSAGES["optimal"])
    if result.status == "optimal" and not is_closed(bound, objective, options.rel_gap, absolute):
        result = replace(result, status="feasible", message=ROUNDING_MESSAGE)
        return replace(result, guarantee="none", ratio=None) if result.guarantee == "exact" else result
    return result

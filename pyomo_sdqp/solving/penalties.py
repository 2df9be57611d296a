"""After the root: where penalties have proved exact, the proof is left to the model that has them as constraints."""

from collections.abc import Callable
from contextlib import suppress

from ..model.canonicalize import Canonical, canonicalize
from ..problem import Problem, written_objective
from ..result import Result
from ..runtime.arrays import Array
from ..verdicts import InfeasibleError
from .reporting import report
from .root import RootNode

_MOST_VARIABLES = 128  # by default: a second root would take long for more


def has_squared_sums(problem: Problem) -> bool:
    return (written := written_objective(problem)) is not None and written.products is not None


def solved_without_penalties(root: RootNode, solve: Callable[[Canonical, Array], Result]) -> Result | None:
    """`solve` takes a model with the same optimum, and a start. None if the root's own tree is to follow."""
    state, context = root.state, root.context
    problem, prove = state.presolved.problem, context.options.prove
    if state.closed or context.clock.expired or not (prove is True or (prove and problem.size <= _MOST_VARIABLES)):
        return None
    if not has_squared_sums(problem):
        return None
    from ..presolve.exact_penalties import with_exact_penalties  # late, so that the paper's class starts no slower

    if not with_exact_penalties.enabled or (first := report(root)).x is None:
        return None
    if (variant := with_exact_penalties(canonicalize(problem), first.x)) is None:
        return None
    context.progress.line("no better point pays a penalty, so solving again with the penalties as constraints")
    history, context.progress.history = context.progress.history, []
    with suppress(InfeasibleError):  # the point may owe its feasibility to a tolerance
        second = solve(variant, first.x)
        if _supersedes(second, first):
            return second
    context.progress.history = history
    return None


def _supersedes(second: Result, first: Result) -> bool:
    """Its bound must cover the first point, and so every point that pays a penalty. A stop may have lost that point."""
    if second.objective is None or first.objective is None:
        return False
    reached = second.bound if second.status == "optimal" else second.objective
    return reached >= first.objective if first.problem.sense == "max" else reached <= first.objective

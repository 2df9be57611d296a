"""The Result: numbers in the user's units, and the status that they earn."""

import math
from dataclasses import replace

from ..errors import ContradictedBoundError, listing
from ..model.domains import find_domains
from ..problem import Problem
from ..result import Result, number
from ..runtime.clock import Clock
from ..tree.goal import relative_gap
from ..verdicts import InfeasibleError, UnboundedError
from ..verify.audit import audited_bound
from ..verify.intervals import interval_bound
from .presolved import PresolvedModel
from .progress import Progress
from .root import RootNode

MESSAGES = {
    "optimal": "the gap is closed",
    "feasible": "the gap is open; prove=True searches until it closes",
    "unknown": "no feasible point was found, and none was ruled out; prove=True searches until one of these changes",
    "time_limit": "stopped at the time limit",
    "node_limit": "stopped at the node limit",
    "interrupted": "stopped by Ctrl-C",
    "error": "the search failed",
}
ROUNDING_MESSAGE = (
    "rounding alone keeps the gap open: the gap asked for is too small beside the objective's terms. "
    "Allow a larger abs_gap or rel_gap, or tighten wide bounds"
)


def report(root: RootNode) -> Result:
    state, context = root.state, root.context
    presolved, progress = state.presolved, context.progress
    x, first = None if state.incumbent.point is None else presolved.unscaled(state.incumbent.point), ""
    if x is not None and presolved.exact is not None:
        x = presolved.exact.postsolve(x)
        is_checked = isinstance(presolved, PresolvedModel) and presolved.convex_only
        if not is_checked and not presolved.exact.original.model.accepts(x, lenient=True):
            x, first = None, "rounding took the point off the constraints on its way back from presolve"
    objective = None if x is None else presolved.objective.evaluate(x)
    bound = audited_bound(presolved.problem, x, objective, presolved.to_user(state.reported_bound))
    absolute = state.goal.absolute * presolved.unit
    status = _earned_status(bound, objective, state.goal.relative, absolute, root.stop, context.clock)
    first, notes = (first, []) if first or status == "optimal" else root.why_open(status)
    usual = MESSAGES[status].partition(";")[0] if context.options.prove is True else MESSAGES[status]
    if context.options.disable and status in ("feasible", "unknown"):
        notes.append(f"switched off: {listing(context.options.disable, 5)}")
    state.record()
    return Result(
        problem=presolved.problem,
        status=status,
        message="; ".join(filter(None, dict.fromkeys([first or usual, *progress.notes, *notes]))),
        x=x,
        objective=objective,
        bound=bound,
        gap=relative_gap(bound, objective, absolute),
        relaxation_bound=(max if presolved.problem.sense == "max" else min)(presolved.to_user(root.bound), bound),
        certificate=state.reported_bound.certificate,
        engine=root.engine,
        nodes=root.nodes,
        timings=progress.timings,
        history=tuple(progress.history),
        **(root.result_fields(status) if x is not None or state.incumbent.point is None else {}),
    )


def report_proven(problem: Problem, proof: InfeasibleError | UnboundedError, progress: Progress) -> Result:
    unbounded = isinstance(proof, UnboundedError)
    return Result(
        problem=problem,
        status="unbounded" if unbounded else "infeasible",
        message=str(proof),
        bound=math.inf if unbounded == (problem.sense == "max") else -math.inf,
        certificate="a verified ray" if unbounded else "a verified contradiction",
        timings=progress.timings,
    )


def report_without_point(problem: Problem, status: str, message: str, progress: Progress) -> Result:
    """With the bound that needs no relaxation."""
    domains = find_domains(problem)
    ceiling = interval_bound(problem, domains.lower - domains.bound_error, domains.upper + domains.bound_error)
    bound = float(ceiling) if problem.sense == "max" else -ceiling
    return Result(
        problem=problem,
        status=status,
        message=message,
        bound=bound,
        certificate=ceiling.certificate,
        timings=progress.timings,
    )


def report_contradicted(problem: Problem, error: ContradictedBoundError, progress: Progress) -> Result:
    """The point was checked, so it stands."""
    x, false_bound = error.args
    objective = problem.evaluate(x)
    message = (
        f"a fault in sdqp: a checked point of value {number(objective)} contradicts the bound {number(false_bound)}, "
        "which is withdrawn. Please report this model"
    )
    result = report_without_point(problem, "error", message, progress)
    return replace(result, x=x, objective=objective, gap=relative_gap(result.bound, objective))


def _earned_status(
    bound: float, objective: float | None, relative: float, absolute: float, stop: str, clock: Clock
) -> str:
    """`optimal` goes by the very numbers that are reported."""
    if objective is not None and abs(bound - objective) <= max(relative * abs(objective), absolute) < math.inf:
        return "optimal"
    if clock.expired:
        return "interrupted" if clock.stop.is_set() else "time_limit"
    return stop or ("unknown" if objective is None else "feasible")

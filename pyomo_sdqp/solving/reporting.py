"""The Result: numbers in the user's units, and the status that they earn."""

import math
from dataclasses import replace

import numpy as np

from ..errors import ContradictedBoundError, InfeasibleError, UnboundedError
from ..model.domains import find_domains
from ..paper.hyperplanes import expected_value
from ..paper.theorems import RATIOS
from ..problem import Problem
from ..result import Result, number
from ..runtime.arrays import Array, squared_norms
from ..runtime.clock import Clock
from ..tree.goal import Goal, relative_gap
from ..verify.audit import audited_bound
from ..verify.intervals import interval_bound
from .paper_root.points import Samples, meets
from .paper_root.relaxation import Root
from .progress import Progress
from .proving import Proof
from .state import PresolvedForm, SolveContext, SolveState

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


def report(
    presolved: PresolvedForm, root: Root, samples: Samples, proof: Proof, state: SolveState, context: SolveContext
) -> Result:
    lifted = presolved.lifted
    incumbent = state.incumbent
    form = presolved.form
    x, objective = _best_point(presolved, state)
    reported = state.reported_bound
    bound = audited_bound(lifted.problem, x, objective, presolved.to_user(reported))
    absolute = presolved.goal.absolute * presolved.reduced.unit
    status = earned_status(bound, objective, presolved.goal.relative, absolute, proof.stop, context.clock)
    guarantee = _guarantee(presolved, root, state, status)
    at_root = math.inf if presolved.unbounded else max(root.relaxed.bound.value + form.error, incumbent.value, reported)
    gap = abs(bound - (objective or 0)) / presolved.reduced.unit
    state.record()
    return Result(
        problem=lifted.problem,
        status=status,
        message=_message(status, presolved, root, incumbent.value, gap, context),
        x=x,
        objective=objective,
        bound=bound,
        gap=relative_gap(bound, objective, absolute),
        relaxation_bound=presolved.to_user(at_root),
        guarantee=guarantee,
        ratio=RATIOS[guarantee],
        expected_objective=presolved.to_user(expected_value(form, root.relaxed.vectors)),
        rounded_objective=presolved.if_finite(samples.best),
        certificate=_certificate(presolved.goal, state),
        engine=root.relaxed.engine,
        nodes=proof.nodes,
        timings=context.progress.timings,
        history=tuple(context.progress.history),
        sample_objectives=lifted.sense * presolved.reduced.unit * samples.values,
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
    bound, certificate = interval_bound(
        problem, domains.lower - domains.bound_error, domains.upper + domains.bound_error
    )
    bound = bound if problem.sense == "max" else -bound
    return Result(
        problem=problem, status=status, message=message, bound=bound, certificate=certificate, timings=progress.timings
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


def lifted_vectors(presolved: PresolvedForm, root: Root) -> Array:
    """V with Z = VVᵀ, over the lifted variables."""
    vectors = root.relaxed.vectors.astype(float)
    lengths = np.sqrt(squared_norms(vectors))
    stretch = np.divide(np.sqrt(root.squares(presolved.form)), lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    return presolved.reduced.postsolve(vectors * stretch[:, None])


def _best_point(presolved: PresolvedForm, state: SolveState) -> tuple[Array | None, float | None]:
    if state.incumbent.point is None:
        return None, None
    x = presolved.point(state.incumbent.point)
    objective = presolved.lifted.problem.evaluate(x)
    exact = state.exact
    if presolved.lifted.sense * objective / presolved.reduced.unit < exact.value:
        return exact.x, presolved.to_user(exact.value)
    return x, objective


def is_closed(bound: float, objective: float | None, relative: float, absolute: float) -> bool:
    """`optimal` goes by the very numbers that are reported."""
    return objective is not None and abs(bound - objective) <= max(relative * abs(objective), absolute) < math.inf


def earned_status(
    bound: float, objective: float | None, relative: float, absolute: float, stop: str, clock: Clock
) -> str:
    if is_closed(bound, objective, relative, absolute):
        return "optimal"
    if clock.expired:
        return "interrupted" if clock.stop.is_set() else "time_limit"
    return stop or ("unknown" if objective is None else "feasible")


def _certificate(goal: Goal, state: SolveState) -> str:
    if state.reported_bound == state.exact.bound.value < math.inf:
        return state.exact.bound.certificate
    return goal.certificate(state.bound)


def _guarantee(presolved: PresolvedForm, root: Root, state: SolveState, status: str) -> str:
    closed_at_root = presolved.goal.closed(root.relaxed.bound.value, state.incumbent.value)
    name = presolved.guarantee.after_solving(root.squares(presolved.form), closed_at_root)
    held = meets(name, presolved, root, state) and not presolved.unbounded and (name != "exact" or status == "optimal")
    return name if held else "none"


def _message(status: str, presolved: PresolvedForm, root: Root, value: float, gap: float, context: SolveContext) -> str:
    """The incumbent's `value` and the `gap` are in the form's units."""
    first = MESSAGES[status]
    notes = list(context.progress.notes)
    if presolved.unbounded and status != "optimal":
        notes.append(
            "the relaxation is unbounded, or could not be shown bounded, though the model may be "
            f"bounded: give bounds to {presolved.unbounded}, or write a fit as a sum of squares"
        )
    bounded_and_open = status == "feasible" and not presolved.unbounded
    if bounded_and_open and presolved.goal.among(presolved.form.gross).blames_rounding(value + gap, value):
        first = ROUNDING_MESSAGE
    elif status in ("feasible", "unknown"):
        first = "the gap is open" if presolved.unbounded or context.options.prove is True else first
        if root.rough and bounded_and_open:
            notes.append("the relaxation did not reach the tolerance, so the bound is true but may be loose")
    return "; ".join(filter(None, dict.fromkeys([first, *notes])))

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
from .points import Samples, meets
from .progress import Progress
from .proving import Proof
from .relaxing import Root
from .state import Means, Prepared, Standing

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


def report(prepared: Prepared, root: Root, samples: Samples, proof: Proof, standing: Standing, means: Means) -> Result:
    lifted = prepared.lifted
    incumbent = standing.incumbent
    form = prepared.form
    x, objective = _best_point(prepared, standing)
    reported = standing.reported_bound
    bound = audited_bound(lifted.problem, x, objective, prepared.to_user(reported))
    absolute = prepared.goal.absolute * prepared.reduced.unit
    status = earned_status(bound, objective, prepared.goal.relative, absolute, proof.stop, means.clock)
    guarantee = _guarantee(prepared, root, standing, status)
    at_root = math.inf if prepared.unbounded else max(root.relaxed.bound.value + form.error, incumbent.value, reported)
    gap = abs(bound - (objective or 0)) / prepared.reduced.unit
    standing.record()
    return Result(
        problem=lifted.problem,
        status=status,
        message=_message(status, prepared, root, incumbent.value, gap, means),
        x=x,
        objective=objective,
        bound=bound,
        gap=relative_gap(bound, objective, absolute),
        relaxation_bound=prepared.to_user(at_root),
        guarantee=guarantee,
        ratio=RATIOS[guarantee],
        expected_objective=prepared.to_user(expected_value(form, root.relaxed.vectors)),
        rounded_objective=prepared.if_finite(samples.best),
        certificate=_certificate(prepared.goal, standing),
        engine=root.relaxed.engine,
        nodes=proof.nodes,
        timings=means.progress.timings,
        history=tuple(means.progress.history),
        sample_objectives=lifted.sense * prepared.reduced.unit * samples.values,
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
    bound, certificate = interval_bound(problem, domains.lower - domains.doubt, domains.upper + domains.doubt)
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


def lifted_vectors(prepared: Prepared, root: Root) -> Array:
    """V with Z = VVᵀ, over the lifted variables."""
    vectors = root.relaxed.vectors.astype(float)
    lengths = np.sqrt(squared_norms(vectors))
    stretch = np.divide(np.sqrt(root.squares(prepared.form)), lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    return prepared.reduced.postsolve(vectors * stretch[:, None])


def _best_point(prepared: Prepared, standing: Standing) -> tuple[Array | None, float | None]:
    if standing.incumbent.point is None:
        return None, None
    x = prepared.point(standing.incumbent.point)
    objective = prepared.lifted.problem.evaluate(x)
    exact = standing.exact
    if prepared.lifted.sense * objective / prepared.reduced.unit < exact.value:
        return exact.x, prepared.to_user(exact.value)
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


def _certificate(goal: Goal, standing: Standing) -> str:
    if standing.reported_bound == standing.exact.bound.value < math.inf:
        return standing.exact.bound.certificate
    return goal.certificate(standing.bound)


def _guarantee(prepared: Prepared, root: Root, standing: Standing, status: str) -> str:
    closed_at_root = prepared.goal.closed(root.relaxed.bound.value, standing.incumbent.value)
    name = prepared.guarantee.after_solving(root.squares(prepared.form), closed_at_root)
    held = meets(name, prepared, root, standing) and not prepared.unbounded and (name != "exact" or status == "optimal")
    return name if held else "none"


def _message(status: str, prepared: Prepared, root: Root, value: float, gap: float, means: Means) -> str:
    """The incumbent's `value` and the `gap` are in the form's units."""
    first = MESSAGES[status]
    notes = list(means.progress.notes)
    if prepared.unbounded and status != "optimal":
        notes.append(
            "the relaxation is unbounded, or could not be shown bounded, though the model may be "
            f"bounded: give bounds to {prepared.unbounded}, or write a fit as a sum of squares"
        )
    bounded_and_open = status == "feasible" and not prepared.unbounded
    if bounded_and_open and prepared.goal.among(prepared.form.gross).blames_rounding(value + gap, value):
        first = ROUNDING_MESSAGE
    elif status in ("feasible", "unknown"):
        first = "the gap is open" if prepared.unbounded or means.options.prove is True else first
        if root.rough and bounded_and_open:
            notes.append("the relaxation did not reach the tolerance, so the bound is true but may be loose")
    return "; ".join(filter(None, dict.fromkeys([first, *notes])))

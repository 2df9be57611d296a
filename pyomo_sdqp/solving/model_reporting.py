"""The Result of a solve with rows on x."""

import math

import numpy as np

from ..errors import listing
from ..problem import LazyNames, variable_name
from ..result import Result
from ..tree.goal import relative_gap
from ..verify.audit import audited_bound
from .convex_start import is_convex
from .model_relaxing import Root
from .model_state import Standing
from .proving import Proof
from .reporting import MESSAGES, ROUNDING_MESSAGE, earned_status
from .state import Means


def report(root: Root, proof: Proof, standing: Standing, means: Means) -> Result:
    posed = standing.posed
    problem = posed.original.problem
    goal = standing.goal
    point = standing.incumbent.point
    x = None if point is None else posed.presolve_result.postsolve(point)
    objective = None if x is None else problem.evaluate(x)
    bound = audited_bound(problem, x, objective, posed.to_user(standing.reported_bound))
    status = earned_status(bound, objective, goal.relative, goal.absolute, proof.stop, means.clock)
    standing.record()
    return Result(
        problem=problem,
        status=status,
        message=_message(status, root, standing, means),
        x=x,
        objective=objective,
        bound=bound,
        gap=relative_gap(bound, objective, goal.absolute),
        relaxation_bound=posed.to_user(max(root.bound, posed.to_user(bound))),
        certificate=goal.certificate(standing.bound),
        engine=root.engine,
        nodes=proof.nodes,
        timings=means.progress.timings,
        history=tuple(means.progress.history),
    )


def _message(status: str, root: Root, standing: Standing, means: Means) -> str:
    first = MESSAGES[status]
    notes = list(means.progress.notes)
    model = root.space.model
    point = standing.incumbent.point
    endless = np.flatnonzero(np.isinf(model.upper - model.lower)).tolist()
    if status in ("feasible", "unknown") and means.options.prove is True:
        first = first.partition(";")[0]
    if standing.reported_bound == math.inf and endless and status in ("feasible", "unknown"):
        names = listing(LazyNames(endless, lambda i: variable_name(standing.posed.canonical.problem, i)))
        first = first.partition(";")[0]
        notes.append(
            "the model could not be shown bounded or unbounded, as when a direction is flat but for the rounding of "
            f"the data: give bounds to {names}"
        )
    elif status == "feasible" and point is not None:
        goal = standing.goal.among(model.sizes.at(np.abs(point)))
        if goal.blames_rounding(standing.reported_bound, standing.incumbent.value):
            first = ROUNDING_MESSAGE
        elif is_convex(root.space):
            first = "the gap is open: the model is convex, but no nearer bound could be verified. Tighten wide bounds"
    return "; ".join(dict.fromkeys([first, *notes]))

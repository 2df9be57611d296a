"""The Result of a solve with rows on x."""

import math

import numpy as np

from ..errors import listing
from ..problem import LazyNames, variable_name
from ..result import Result
from ..tree.goal import relative_gap
from ..verify.audit import audited_bound
from .model_root.convex import is_convex
from .model_root.relaxation import Root
from .model_state import SolveState
from .proving import Proof
from .reporting import MESSAGES, ROUNDING_MESSAGE, earned_status
from .state import SolveContext


def report(root: Root, proof: Proof, state: SolveState, context: SolveContext) -> Result:
    presolved = state.presolved
    problem = presolved.original.problem
    goal = state.goal
    point = state.incumbent.point
    x = None if point is None else presolved.presolve_result.postsolve(point)
    objective = None if x is None else problem.evaluate(x)
    bound = audited_bound(problem, x, objective, presolved.to_user(state.reported_bound))
    status = earned_status(bound, objective, goal.relative, goal.absolute, proof.stop, context.clock)
    state.record()
    return Result(
        problem=problem,
        status=status,
        message=_message(status, root, state, context),
        x=x,
        objective=objective,
        bound=bound,
        gap=relative_gap(bound, objective, goal.absolute),
        relaxation_bound=presolved.to_user(max(root.bound, presolved.to_user(bound))),
        certificate=goal.certificate(state.bound),
        engine=root.engine,
        nodes=proof.nodes,
        timings=context.progress.timings,
        history=tuple(context.progress.history),
    )


def _message(status: str, root: Root, state: SolveState, context: SolveContext) -> str:
    first = MESSAGES[status]
    notes = list(context.progress.notes)
    model = root.processor.model
    point = state.incumbent.point
    endless = np.flatnonzero(np.isinf(model.upper - model.lower)).tolist()
    if status in ("feasible", "unknown") and context.options.prove is True:
        first = first.partition(";")[0]
    if state.reported_bound == math.inf and endless and status in ("feasible", "unknown"):
        names = listing(LazyNames(endless, lambda i: variable_name(state.presolved.canonical.problem, i)))
        first = first.partition(";")[0]
        notes.append(
            "the model could not be shown bounded or unbounded, as when a direction is flat but for the rounding of "
            f"the data: give bounds to {names}"
        )
    elif status == "feasible" and point is not None:
        goal = state.goal.among(model.sizes.at(np.abs(point)))
        if goal.blames_rounding(state.reported_bound, state.incumbent.value):
            first = ROUNDING_MESSAGE
        elif is_convex(root.processor):
            first = "the gap is open: the model is convex, but no nearer bound could be verified. Tighten wide bounds"
    return "; ".join(dict.fromkeys([first, *notes]))

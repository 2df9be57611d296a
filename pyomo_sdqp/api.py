"""The public functions. Each turns an internal refusal into UnsupportedModelError."""

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import builders
from .errors import RefusalError, listing
from .explanation import Explanation
from .modeling.detect import is_model
from .modeling.errors import refusals_as_unsupported
from .modeling.transformation import read_model
from .options import parse_options
from .problem import Problem
from .result import Result
from .runtime.clock import Clock
from .runtime.labels import LabelOrder
from .solving.log_streams import log_streams
from .solving.progress import Progress

maxcut = refusals_as_unsupported()(builders.maxcut)
qubo = refusals_as_unsupported()(builders.qubo)
boxqp = refusals_as_unsupported()(builders.boxqp)


def solve(problem: Problem, *, tee: bool = False, warmstart: Any = None, **options: Any) -> Result:
    """Solve a Problem. The options are those of the Pyomo solver, but `warmstart` is the starting point itself."""
    from .solving.pipeline import solve_problem

    if not isinstance(problem, Problem):
        advice = "SolverFactory('sdqp').solve(model)" if is_model(problem) else "maxcut, qubo, boxqp, read or Problem"
        raise TypeError(f"solve takes a Problem, not a {type(problem).__name__}: use {advice}")
    parsed = parse_options(options)
    start = None
    if warmstart is not None and warmstart is not False:
        if isinstance(warmstart, Mapping):  # such as an earlier result's values
            labels = range(problem.size) if problem.labels is None else problem.labels
            if missing := [label for label in labels if label not in warmstart]:
                raise ValueError(f"warmstart has no value for {listing([repr(label) for label in missing], 5)}")
            warmstart = [warmstart[label] for label in labels]
        start = np.asarray(LabelOrder(problem.q, problem.labels).vectors(warmstart=warmstart)[0], dtype=float)
        if start.shape != (problem.size,):
            raise ValueError(f"warmstart must be a point of length {problem.size}, since a Problem holds no values")
    clock = Clock(parsed.time_limit)
    with refusals_as_unsupported(), log_streams(parsed, [sys.stdout] if tee else []) as streams:
        return solve_problem(problem, parsed, Progress(streams, clock=clock), clock, start).result


def read(
    path: str | os.PathLike[str], format: str | None = None, sense: str | None = None, weight: str | bool | None = None
) -> Problem:
    """Read an LP, MPS or QPLIB file, a graph, a QUBO or a box QP. The problem's `notes` say what was assumed.

    `weight` names the column or attribute that holds a graph's weights. With False, each pair that is listed weighs 1.
    """
    from .formats.reading import read_problem

    with refusals_as_unsupported():
        return read_problem(path, format, sense, weight)


def _as_problem(model_or_problem: Any) -> Problem:
    if isinstance(model_or_problem, Problem):
        return model_or_problem
    if not is_model(model_or_problem):
        raise TypeError(f"expected a Pyomo model or a Problem, not a {type(model_or_problem).__name__}")
    problem: Problem = read_model(model_or_problem)[0].problem
    return problem


def explain(model_or_problem: Any) -> Explanation:
    """How the model is read, which guarantee and engine apply, or what to change. It solves nothing."""
    # Late, since importing the package must not load Numba.
    from .solving.explaining import explain_problem, explain_refusal

    try:
        return explain_problem(_as_problem(model_or_problem))
    except RefusalError as refusal:
        return explain_refusal(refusal)


def write_sdpa(model_or_problem: Any, path: str | os.PathLike[str]) -> None:
    """Write the relaxation in SDPA sparse format. Its optimum is the model's bound, negated for a minimisation."""
    from .formats.sdpa import write_relaxation

    with refusals_as_unsupported():
        write_relaxation(_as_problem(model_or_problem), path)

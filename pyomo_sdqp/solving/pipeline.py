"""Problem → presolve → classify → relax and certify → round → polish → prove → Result."""

import math
from contextlib import closing
from dataclasses import dataclass

from ..errors import InfeasibleError, UnboundedError
from ..options import Options
from ..problem import Problem
from ..result import Result
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.threads import Team, serial_blas
from .progress import Progress
from .run import Run


@dataclass(frozen=True)
class Solved:
    """The result, and Z = vectors·vectorsᵀ over the lifted variables if it was asked for."""

    result: Result
    vectors: Array | None = None


def solve_problem(
    problem: Problem,
    options: Options,
    progress: Progress,
    clock: Clock,
    start: Array | None = None,
    keep_vectors: bool = False,
) -> Solved:
    with clock.catching_interrupt(), serial_blas(), closing(Team(options.workers)) as team:
        try:
            with progress.stage("presolve"):
                run = Run(problem, options, progress, clock, team)
            run.warm_start(start)
            with progress.stage("relaxation"):
                run.relax()
            with progress.stage("rounding"):
                run.round()
            with progress.stage("polish"):
                run.polish()
            with progress.stage("relaxation"):
                run.tighten()
            with progress.stage("prove"):
                run.prove()
            solved = Solved(run.result(), run.lifted_vectors() if keep_vectors else None)
        except (InfeasibleError, UnboundedError) as proof:
            solved = Solved(_proven(problem, proof, progress))
    progress.finish(solved.result)
    return solved


def _proven(problem: Problem, proof: Exception, progress: Progress) -> Result:
    unbounded = isinstance(proof, UnboundedError)
    return Result(
        problem=problem,
        status="unbounded" if unbounded else "infeasible",
        message=str(proof),
        bound=math.inf if unbounded == (problem.sense == "max") else -math.inf,
        certificate="a verified ray" if unbounded else "a verified contradiction",
        timings=progress.timings,
    )

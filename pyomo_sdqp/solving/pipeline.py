"""Problem → presolve → classify → relax and certify → round → polish → prove → Result."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ContradictedBoundError, InfeasibleError, UnboundedError
from ..options import Options
from ..problem import Problem, has_rows_on_x
from ..relaxations.low_rank.engine import EngineContext
from ..result import Result
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Statistics
from ..runtime.threads import Team, serial_blas
from ..verify.sdp.dual import Chance
from .paper_root.points import Samples, polish_points, round_root, warm_start
from .paper_root.relaxation import relax_root
from .paper_root.tightening import tighten
from .preparing import prepare
from .progress import Progress
from .proving import prove_optimum
from .reporting import lifted_vectors, report, report_contradicted, report_proven
from .schedule import warn_of_unknown
from .state import SolveContext, SolveState


@dataclass(frozen=True)
class Solved:
    """The result, and Z = vectors·vectorsᵀ over the lifted variables if it was asked for."""

    result: Result
    vectors: Array | None = None


def _stages(problem: Problem, start: Array | None, keep_vectors: bool, context: SolveContext) -> Solved | None:
    stage = context.progress.stage
    with stage("presolve"):
        presolved = prepare(problem, context)
    if presolved is None:
        return None
    state = SolveState(presolved, context.progress)
    warm_start(presolved, start, state, context)
    with stage("relaxation"):
        root = relax_root(presolved, state, context)
    with stage("rounding"):
        samples = round_root(presolved, root, Samples(), state, context)
    with stage("polish"):
        root = polish_points(presolved, root, samples, state, context)
    with stage("relaxation"):
        root, samples = tighten(presolved, root, samples, state, context)
    with stage("prove"):
        proof = prove_optimum(presolved, root, state, context)
    result = report(presolved, root, samples, proof, state, context)
    return Solved(result, lifted_vectors(presolved, root) if keep_vectors else None)


def _in_class(problem: Problem, start: Array | None, context: SolveContext) -> Result | None:
    solved = _stages(problem, start, False, context)
    return None if solved is None else solved.result


def _in_its_form(problem: Problem, start: Array | None, keep_vectors: bool, context: SolveContext) -> Solved:
    if (solved := _stages(problem, start, keep_vectors, context)) is not None:
        return solved
    from .model_pipeline import general_stages  # late, so that the paper's class starts no slower for it

    return Solved(general_stages(problem, start, context, _in_class))


def _within_tolerance(problem: Problem, start: Array | None, keep_vectors: bool, context: SolveContext) -> Solved:
    def solve(wider: Problem, own: SolveContext) -> Result:
        return _in_its_form(wider, start, False, own).result

    try:
        solved = _in_its_form(problem, start, keep_vectors, context)
    except InfeasibleError as proof:
        from .near_feasible import reconsidered

        return Solved(reconsidered(problem, proof, context, solve))
    if solved.result.status == "unknown" and has_rows_on_x(problem):
        from .near_feasible import retried

        return Solved(retried(problem, solved.result, context, solve))
    return solved


def solve_problem(
    problem: Problem,
    options: Options,
    progress: Progress,
    clock: Clock,
    start: Array | None = None,
    keep_vectors: bool = False,
) -> Solved:
    warn_of_unknown(options.disable)
    statistics = Statistics(options.disable)
    with clock.catching_interrupt(), statistics.collecting(), serial_blas(), closing(Team(options.workers)) as team:
        engine_context = EngineContext(
            clock, Chance(np.random.default_rng(options.seed)), team, note=progress.notes.append
        )
        try:
            solved = _within_tolerance(problem, start, keep_vectors, SolveContext(options, progress, engine_context))
        except (InfeasibleError, UnboundedError) as proof:
            solved = Solved(report_proven(problem, proof, progress))
        except ContradictedBoundError as error:
            solved = Solved(report_contradicted(problem, error, progress))
    solved = replace(solved, result=replace(solved.result, statistics=statistics.snapshot()))
    progress.finish(solved.result)
    return solved

"""The one pipeline: presolve and detect structure → root → tree → postsolve → check → Result."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ContradictedBoundError
from ..model.canonicalize import Canonical
from ..options import Options
from ..problem import Problem, count_terms, has_general_constraints
from ..result import Result
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Statistics
from ..runtime.threads import Team, serial_blas
from ..verdicts import InfeasibleError, UnboundedError
from .component_names import warn_of_unknown
from .describing import guarantee_reasons, what_is_left
from .paper_root.root import PaperRoot
from .penalties import solved_without_penalties
from .presolved import Presolved, PresolvedForm, PresolvedModel
from .presolving import presolved_problems
from .progress import Progress
from .reporting import report, report_contradicted, report_proven
from .root import RootNode
from .state import SolveContext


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
    warn_of_unknown(options.disable)
    statistics = Statistics(options.disable)
    with clock.catching_interrupt(), statistics.collecting(), serial_blas(), closing(Team(options.workers)) as team:
        context = SolveContext.of(options, progress, clock, team)
        try:
            solved = _solve_within_tolerance(problem, start, keep_vectors, context)
        except (InfeasibleError, UnboundedError) as proof:
            solved = Solved(report_proven(problem, proof, progress))
        except ContradictedBoundError as error:
            solved = Solved(report_contradicted(problem, error, progress))
    solved = replace(solved, result=replace(solved.result, statistics=statistics.snapshot()))
    progress.finish(solved.result)
    return solved


def root_of(presolved: Presolved, context: SolveContext) -> RootNode | None:
    """None if presolve was skipped for a model that is not convex after all."""
    if isinstance(presolved, PresolvedForm):
        return PaperRoot(presolved, context)
    # Late, so that the paper's class starts no slower for them.
    from .model_root.convex_root import ConvexRoot
    from .model_root.root import ModelRoot

    assert isinstance(presolved, PresolvedModel)
    if not presolved.convex_only:
        return ModelRoot(presolved, context)
    root = ConvexRoot(presolved, context)
    return root if root.applies else None


def _solve(
    problem: Problem, start: Array | None, keep_vectors: bool, context: SolveContext, variant: Canonical | None = None
) -> Solved:
    def solve_variant(other: Canonical, point: Array) -> Result:
        return _solve(problem, point, False, context, other).result

    progress = context.progress
    ways = presolved_problems(problem, context, variant=variant)
    while True:
        with progress.stage("presolve"):
            presolved = next(ways)
            if (root := root_of(presolved, context)) is None:
                continue
            _introduce(root, progress)
        if root.solve(presolved.carry(start) if start is not None and np.isfinite(start).all() else None):
            if not (variant or keep_vectors) and (result := solved_without_penalties(root, solve_variant)):
                return Solved(result)
            with progress.stage("prove"):
                root.prove()
            return Solved(report(root), root.lifted_vectors() if keep_vectors else None)
        progress.history.clear()


def _solve_within_tolerance(problem: Problem, start: Array | None, keep_vectors: bool, context: SolveContext) -> Solved:
    def solve(wider: Canonical, own: SolveContext) -> Result:
        return _solve(problem, start, False, own, wider).result

    try:
        solved = _solve(problem, start, keep_vectors, context)
    except InfeasibleError as proof:
        from .near_feasible import reconsidered

        return Solved(reconsidered(problem, proof, context, solve))
    if solved.result.status == "unknown" and has_general_constraints(problem):
        from .near_feasible import retried

        return Solved(retried(problem, solved.result, context, solve))
    return solved


def _introduce(root: RootNode, progress: Progress) -> None:
    if progress.enabled and not root.context.clock.expired:
        presolved = root.state.presolved
        problem = presolved.problem
        progress.line(f"sdqp: {problem.sense} over {problem.size} variables, {count_terms(problem)} quadratic terms")
        progress.line(f"after presolve: {what_is_left(presolved)}; engine {root.plan.engine}")
        progress.line(f"guarantee: {guarantee_reasons(presolved)[0]}")

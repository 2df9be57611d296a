"""Problem → presolve → points → confine → relax and certify → polish → prove → Result, with rows on x."""

from collections.abc import Callable

from ...errors import MisfitError
from ...presolve.general.chain import simplify
from ...presolve.general.gather import gather
from ...problem import Problem, count_terms, has_rows_on_x
from ...result import Result
from ...runtime.arrays import Array
from ..state import Means
from .confining import confined_space, propagated_space
from .points import first_points, polish_points, warm_start
from .proving import prove_optimum
from .relaxing import relax_root
from .reporting import report
from .returning import solve_in_class
from .state import Posed, Standing

InClass = Callable[[Problem, Array | None, Means], Result]


def general_stages(problem: Problem, start: Array | None, means: Means, in_class: InClass) -> Result:
    """`in_class` solves a problem of the paper's class, in case presolve leaves one."""
    stage = means.progress.stage
    with stage("presolve"):
        original = gather(problem)
        simplified = simplify(original, means.clock)
    if not has_rows_on_x(simplified.problem):
        try:
            return solve_in_class(original, simplified, start, means, in_class)
        except MisfitError:
            pass
    with stage("presolve"):
        posed = Posed(original, simplified, gather(simplified.problem))
        _introduce(posed, means)
        space = propagated_space(posed, means)
    standing = Standing(posed, space.goal, means.progress)
    with stage("rounding"):
        warm_start(space, start, standing, means)
        first_points(space, standing, means)
    with stage("presolve"):
        space = confined_space(space, standing, means)
    with stage("relaxation"):
        root = relax_root(space, standing, means)
    with stage("polish"):
        root = polish_points(root, standing, means)
    with stage("prove"):
        proof = prove_optimum(root, standing, means)
    return report(root, proof, standing, means)


def _introduce(posed: Posed, means: Means) -> None:
    if means.progress.enabled:
        problem = posed.original.problem
        program = posed.gathered.program
        means.progress.line(
            f"sdqp: {problem.sense} over {problem.size} variables, {count_terms(problem)} quadratic terms"
        )
        means.progress.line(f"rows on x: {len(program.rows)} rows and {program.size} variables after presolve")

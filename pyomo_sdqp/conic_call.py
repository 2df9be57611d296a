"""Running a CVXPY problem under a clock."""

import threading
import warnings
from concurrent.futures import Future, wait
from typing import Any

from .clock import Clock
from .errors import ConicSolverError

# CVXPY keeps values on shared expression objects, and caches in module state.
CVXPY_LOCK = threading.RLock()

_ACCURACY = {"CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"), "SCS": ("eps_abs", "eps_rel")}


def run_conic(problem: Any, solver: str, clock: Clock, accuracy: float = 1e-9) -> None:
    """Fill in the problem's values, or raise. The values are hints: callers verify what they use."""
    from cvxpy.error import SolverError

    if clock.expired:
        raise ConicSolverError("no time was left for the conic solver")
    settings: dict[str, Any] = dict.fromkeys(_ACCURACY.get(solver, ()), accuracy)
    if solver == "CLARABEL":
        settings |= {"max_threads": 1, "time_limit": 0.8 * clock.remaining}
    try:
        with CVXPY_LOCK:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    except SolverError as error:
        raise ValueError(f"option 'conic_solver': {solver} can't take the cones of this relaxation") from error
    try:
        answer: Future[Any] = Future()

        def solve() -> None:
            try:
                answer.set_result(chain.solve_via_data(problem, data, solver_opts=settings))
            except BaseException as error:  # a Rust panic is no Exception
                answer.set_exception(RuntimeError(str(error)))

        # Native solvers ignore Ctrl-C, so they run on a thread that can be left behind.
        threading.Thread(target=solve, daemon=True).start()
        while not wait([answer], timeout=0.05).done:
            if clock.expired:
                raise TimeoutError("it was stopped early")
        with CVXPY_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.unpack_results(answer.result(), chain, inverse)
    except Exception as error:
        raise ConicSolverError(f"the conic solver {solver} failed: {error}") from error
    if any(variable.value is None for variable in problem.variables()):
        raise ConicSolverError(f"the conic solver {solver} gave no point (its status: {problem.status})")

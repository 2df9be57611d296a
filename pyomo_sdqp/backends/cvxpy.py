"""Running a CVXPY problem under a clock."""

import math
import signal
import threading
import warnings
from collections.abc import Callable
from typing import Any

from ..errors import ConicMemoryError, ConicSolverError
from ..runtime.clock import Clock, until_expired
from .clarabel import call_clarabel

# CVXPY keeps values on shared expression objects, and caches in module state.
CVXPY_LOCK = threading.RLock()

_SCS_INTERRUPTED = -5
_ACCURACY = 1e-9  # enough for a point at which tangents are taken
_SHORTEST_LIMIT = 1e-3  # seconds
_SET_UP_SECONDS = 3e-6  # for each entry of a variable or a constraint: CVXPY can't be stopped while it builds matrices
_GRACE = 0.3  # seconds


def run_conic(problem: Any, solver: str, clock: Clock, accuracy: float = _ACCURACY) -> None:
    """Fill in the problem's values, or raise. The values are hints: callers verify what they use."""
    from cvxpy.error import SolverError

    entries = sum(part.size for part in (*problem.variables(), *problem.constraints))
    if clock.expired or _SET_UP_SECONDS * entries > clock.remaining + _GRACE:
        raise ConicSolverError("no time was left for the conic solver")
    try:
        with CVXPY_LOCK:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts={})
    except SolverError as error:
        raise ValueError(f"option 'conic_solver': {solver} can't take the cones of this relaxation") from error
    settings = _settings(solver, accuracy, 0.8 * clock.remaining)

    def solve(stopped: Callable[[], bool]) -> Any:
        if solver == "CLARABEL":
            return call_clarabel(data, settings, stopped)
        return chain.solve_via_data(problem, data, solver_opts=settings)

    try:
        answer = until_expired(solve, clock)
        if solver == "SCS" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS's own handler took the Ctrl-C that was meant for us
            raise TimeoutError("it was stopped early")
        with CVXPY_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.unpack_results(answer, chain, inverse)
    except MemoryError as error:
        raise ConicMemoryError(f"the conic solver {solver} ran out of memory") from error
    except Exception as error:
        raise ConicSolverError(f"the conic solver {solver} failed: {error}") from error
    if any(variable.value is None for variable in problem.variables()):
        raise ConicSolverError(f"the conic solver {solver} gave no point (its status: {problem.status})")


def _settings(solver: str, accuracy: float, seconds: float) -> dict[str, Any]:
    if solver == "CLARABEL":
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
        return tolerances | {"max_threads": 1, "time_limit": seconds}
    if solver == "SCS":
        limit = (
            {"time_limit_secs": max(seconds, _SHORTEST_LIMIT)} if math.isfinite(seconds) else {}
        )  # to SCS, 0 is no limit
        return dict.fromkeys(("eps_abs", "eps_rel"), accuracy) | limit
    return {}

"""Running a CVXPY problem under a clock."""

import math
import signal
import threading
import warnings
from functools import partial
from typing import Any

import scipy.sparse as sp

from ..errors import ConicMemoryError, ConicSolverError
from ..runtime.clock import Clock
from ..runtime.native import NativeError, NativeMemoryError, in_child, on_thread
from .clarabel import Cone, ConicProgram, nonnegative_cone, second_order_cone, semidefinite_cone, solve_conic, zero_cone

# CVXPY keeps values on shared expression objects, and caches in module state.
CVXPY_LOCK = threading.RLock()

_SCS_INTERRUPTED = -5
_MOST_SCS_ENTRIES_HERE = 20_000
_SCS_SECONDS_HERE = 0.5  # SCS has no callback, so a longer run is made in a child process
_ACCURACY = 1e-9  # enough for a point at which tangents are taken
_SHORTEST_LIMIT = 1e-3  # seconds
_SOLVING_SHARE = 0.8  # of the time that is left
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
    try:
        if solver == "CLARABEL":
            answer = _by_clarabel(data, accuracy, clock)
        elif solver == "SCS":
            answer = _by_scs(data, accuracy, clock)
        else:
            answer = on_thread(lambda _: chain.solve_via_data(problem, data, solver_opts={}), clock)
        if answer is None or clock.expired:
            raise NativeError("it was stopped early")
        with CVXPY_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.unpack_results(answer, chain, inverse)
    except (NativeMemoryError, MemoryError) as error:
        raise ConicMemoryError(f"the conic solver {solver} ran out of memory") from error
    except (NativeError, SolverError, ValueError) as error:
        raise ConicSolverError(f"the conic solver {solver} failed: {error}") from error
    if any(variable.value is None for variable in problem.variables()):
        raise ConicSolverError(f"the conic solver {solver} gave no point (its status: {problem.status})")


def _by_clarabel(data: dict[str, Any], accuracy: float, clock: Clock) -> Any:
    dims, size = data["dims"], len(data["c"])
    cones = [zero_cone(dims.zero), nonnegative_cone(dims.nonneg)]
    cones += [*map(second_order_cone, dims.soc), *map(semidefinite_cone, dims.psd)]
    cones += [Cone("ExponentialConeT", 3, ())] * dims.exp
    cones += [Cone("PowerConeT", 3, (power,)) for power in dims.p3d]
    cones += [Cone("GenPowerConeT", len(powers) + 1, (powers, 1)) for powers in getattr(dims, "pnd", ())]
    hessian = sp.triu(data["P"]).tocsc() if data.get("P") is not None else sp.csc_array((size, size))
    program = ConicProgram(hessian, data["c"], data["A"].tocsc(), data["b"], [cone for cone in cones if cone.rows])
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
    return solve_conic(program, tolerances | {"time_limit": _SOLVING_SHARE * clock.remaining}, clock)


def _by_scs(data: dict[str, Any], accuracy: float, clock: Clock) -> Any:
    from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

    matrices = {name: data[name] for name in "PAbc" if name in data}
    solve = partial(_run_scs, matrices, dims_to_solver_dict(data["dims"]), accuracy)
    if data["A"].nnz > _MOST_SCS_ENTRIES_HERE:
        return in_child(solve, clock)
    is_last_try = clock.remaining <= 2 * _SCS_SECONDS_HERE
    brief = clock if is_last_try else Clock(_SCS_SECONDS_HERE)
    answer = on_thread(solve, brief)
    if answer is not None and answer["info"]["status_val"] == _SCS_INTERRUPTED:
        signal.raise_signal(signal.SIGINT)  # SCS's own handler took the Ctrl-C that was meant for us
        return None
    is_cut_short = answer is None or "time_limit" in answer["info"]["status"]
    return in_child(solve, clock) if is_cut_short and not is_last_try else answer


def _run_scs(matrices: dict[str, Any], cones: dict[str, Any], accuracy: float, clock: Clock) -> Any:
    import scs

    seconds = max(_SOLVING_SHARE * clock.remaining, _SHORTEST_LIMIT)
    limit = seconds if math.isfinite(seconds) else 0.0  # to SCS, 0 is no limit
    return scs.solve(matrices, cones, verbose=False, eps_abs=accuracy, eps_rel=accuracy, time_limit_secs=limit)

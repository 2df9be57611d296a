"""Calling HiGHS on arrays. Its answers are suggestions, which the caller checks.

HiGHS keeps a scheduler for each thread that has called it, and refuses to run there with another number of threads.
So we use the user's scheduler if there is one, and leave none of our own behind.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..runtime.arrays import Array, Compressed
from ..runtime.clock import Clock
from ..runtime.native import NativeError, can_start_child, in_child, on_thread, send_interim, with_callbacks

Outcome: TypeAlias = Literal["solved", "infeasible", "unbounded", "out_of_memory", "unknown"]
Trials: TypeAlias = tuple[Array, Array, Array]  # variables, with a lower and an upper bound for each

_OUTCOMES: dict[str, Outcome] = {"kOptimal": "solved", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",  # it leaves no ray
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_WATCHED_ENTRIES = 3000  # a smaller LP ends before Ctrl-C would be missed
_ITERATIONS_PER_LINE = 50  # for each row and column: ends a cycle
_SMALL_MIP_ENTRY = 1e-9  # HiGHS's default. Its MIP search can crash the process if it is told to keep smaller entries
_MIP_OPTIONS: dict[str, Any] = {
    "small_matrix_value": _SMALL_MIP_ENTRY,
    "solver": "choose",
    "presolve": "choose",
    "mip_rel_gap": 1e-7,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,  # a big M multiplies it
}
_FIRST_POINT_OPTIONS: dict[str, Any] = {
    "mip_max_improving_sols": 1,
    "mip_pscost_minreliable": 0,  # strong branching would make a node cost anything
}
# HiGHS's presolve, sub-MIPs and interior method go on for long without a callback. Such runs are made in a child.
_MOST_MIP_ENTRIES_HERE = 20_000
_MIP_SECONDS_HERE = 0.7
_MOST_LP_ENTRIES_HERE = 1_000_000
_MOST_THREADS = 8  # its tree is serial, and only a few tasks run beside it
_TRIAL_PIVOTS = 30
_ROWWISE = 2
_MINIMISE = 1
BASIC = 1


class LinearProgram(NamedTuple):
    """Maximise cost·x over lower ≤ x ≤ upper and low ≤ rows·x ≤ high."""

    cost: Array
    lower: Array
    upper: Array
    rows: Compressed
    low: Array
    high: Array


class SolverAnswer(NamedTuple):
    """An unchecked answer. A multiplier is positive where the high side binds. If infeasible, they are a Farkas ray."""

    outcome: Outcome
    x: Array | None = None
    multipliers: Array | None = None
    basis: Array | None = None  # a status for each column, then for each row
    iterations: int = 0
    work: float = 0.0  # rough nanoseconds, for callers that count it


NO_ANSWER = SolverAnswer("unknown")


def solve_lp(lp: LinearProgram, clock: Clock, basis: Array | None = None, **options: Any) -> SolverAnswer:
    """Solves by the simplex method, unless HiGHS's own `options` say otherwise. A large LP runs in a child process."""
    entries = len(lp.rows.data)
    if entries <= _WATCHED_ENTRIES:
        return _solve_lp(lp, basis, options, clock, watched=False)
    run = with_callbacks if entries <= _MOST_LP_ENTRIES_HERE else in_child
    try:
        return run(partial(_solve_lp, lp, basis, options), clock) or NO_ANSWER
    except NativeError:
        return NO_ANSWER


def _solve_lp(
    lp: LinearProgram, basis: Array | None, options: dict[str, Any], clock: Clock, watched: bool = True
) -> SolverAnswer:
    if (highs := _loaded(lp, basis, None, clock, options)) is None:
        return NO_ANSWER
    if watched:
        _watch(highs, clock)
    with _scheduled_run(highs):
        outcome, pivots = _outcome(highs), _pivots(highs)
        if outcome == "infeasible":
            _, found, ray = highs.getDualRay()
            return SolverAnswer(outcome, None, _checked(-np.asarray(ray), len(lp.low)) if found else None, None, pivots)
        solution, last = highs.getSolution(), highs.getBasis()
    x = _checked(np.array(solution.col_value), len(lp.cost)) if solution.value_valid else None
    multipliers = _checked(-np.array(solution.row_dual), len(lp.low)) if solution.dual_valid else None
    statuses = np.array([status.value for status in last.col_status + last.row_status], np.int8) if last.valid else None
    return SolverAnswer(outcome, x, multipliers, statuses, pivots)


def trial_falls(lp: LinearProgram, clock: Clock, basis: Array, trials: Trials) -> tuple[Array, int]:
    """Roughly how far the optimum falls with each trial's bounds on its variable, and the pivots that this took."""
    falls = np.zeros(len(trials[0]))
    highs = _loaded(lp, basis, None, clock, {"simplex_iteration_limit": _TRIAL_PIVOTS})
    if highs is None or len(basis) != len(lp.cost) + len(lp.low):
        return falls, 0
    pivots = 0
    with _scheduled_run(highs):
        start, value = highs.getBasis(), highs.getObjectiveValue()
        for k, (j, low, high) in enumerate(zip(*(part.tolist() for part in trials), strict=True)):
            if clock.expired:
                break
            highs.changeColBounds(j, low, high)
            highs.run()
            falls[k] = np.inf if _outcome(highs) == "infeasible" else highs.getObjectiveValue() - value
            pivots += _pivots(highs)
            highs.changeColBounds(j, lp.lower[j], lp.upper[j])
            highs.setBasis(start)
    return np.where(falls > 0, falls, 0.0), pivots


def solve_mip(
    lp: LinearProgram, integer: Array, clock: Clock, most_nodes: int, threads: int = 1, first_point: bool = False
) -> SolverAnswer:
    """The best point of a short search, even if the clock stops it. It is the same for any `threads`.

    A small program gets a moment here. If that is too short, the same search starts again in a child process.
    """
    options = _MIP_OPTIONS | {"mip_max_nodes": most_nodes, "threads": min(threads, _MOST_THREADS)}
    solve = partial(_solve_mip, lp, integer, options | (_FIRST_POINT_OPTIONS if first_point else {}))
    early = late = None
    with suppress(NativeError):
        if len(lp.rows.data) <= _MOST_MIP_ENTRIES_HERE and can_start_child():
            brief = Clock(min(_MIP_SECONDS_HERE, clock.remaining), clock.stop)
            early = on_thread(solve, brief)
            if early is not None and not brief.expired:
                return early
        late = in_child(solve, clock)
    if late is not None and not clock.expired:
        return late
    with_points = [answer for answer in (late, early) if answer is not None and answer.x is not None]
    return max(with_points, key=lambda answer: float(lp.cost @ answer.x), default=NO_ANSWER)


def _solve_mip(lp: LinearProgram, integer: Array, options: dict[str, Any], clock: Clock) -> SolverAnswer:
    def send_point(event: Any) -> None:
        send_interim(SolverAnswer("unknown", _checked(np.array(event.data_out.mip_solution), len(lp.cost))))

    if (highs := _loaded(lp, None, integer, clock, options)) is None:
        return NO_ANSWER
    _watch(highs, clock)
    highs.cbMipImprovingSolution.subscribe(send_point)
    with _scheduled_run(highs):
        solution = highs.getSolution()
    x = _checked(np.array(solution.col_value), len(lp.cost)) if solution.value_valid else None
    if ((lp.rows.data != 0) & (np.abs(lp.rows.data) <= _SMALL_MIP_ENTRY)).any():
        return SolverAnswer("unknown", x)  # its status is that of another program
    return SolverAnswer(_outcome(highs), x)


def _outcome(highs: Any) -> Outcome:
    return _OUTCOMES.get(highs.getModelStatus().name, "unknown")


def _pivots(highs: Any) -> int:
    return max(int(highs.getInfoValue("simplex_iteration_count")[1]), 0)


def _watch(highs: Any, clock: Clock) -> None:
    for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(clock.expired))


@contextmanager
def _scheduled_run(highs: Any) -> Iterator[None]:
    """Runs the solver. A scheduler that this starts lasts for the block."""
    is_borrowed = False
    try:
        if highs.run().name == "kError" and highs.getModelStatus().name == "kNotset":
            highs.setOptionValue("threads", 0)  # as many as the scheduler has
            is_borrowed = highs.run().name != "kError"
        yield
    finally:
        if not is_borrowed and not _is_inside_highs():
            highs.resetGlobalScheduler(True)


def _is_inside_highs() -> bool:
    """Were we called from a callback of the user's own HiGHS? It would crash without its scheduler."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") != "highspy.highs":
        frame = frame.f_back
    return frame is not None


def _loaded(
    lp: LinearProgram, basis: Array | None, integer: Array | None, clock: Clock, options: dict[str, Any]
) -> Any:
    """HiGHS with the LP loaded, or None. It is a new solver each time, so that no answer depends on an earlier call."""
    import highspy

    if clock.expired or not (np.isfinite(lp.cost).all() and np.isfinite(lp.rows.data).all()):
        return None
    highs = highspy.Highs()
    columns, rows = len(lp.cost), len(lp.low)
    pivots = min(_ITERATIONS_PER_LINE * (columns + rows + 20), 2**31 - 1)
    limits = {"time_limit": float(clock.remaining), "simplex_iteration_limit": pivots}
    for name, value in (_OPTIONS | limits | options).items():
        highs.setOptionValue(name, value)
    shape = (columns, rows, len(lp.rows.data), _ROWWISE, _MINIMISE, 0.0)
    matrix = (lp.rows.starts.astype(np.int32), lp.rows.indices.astype(np.int32), lp.rows.data)
    integrality = np.zeros(columns, np.int32) if integer is None else integer.astype(np.int32)
    status = highs.passModel(*shape, -lp.cost, lp.lower, lp.upper, lp.low, lp.high, *matrix, integrality)
    if status == highspy.HighsStatus.kError:
        return None
    if basis is not None and len(basis) == columns + rows:
        kinds = [highspy.HighsBasisStatus(code) for code in range(5)]
        statuses = [kinds[code] for code in basis.tolist()]
        start = highspy.HighsBasis()
        start.col_status, start.row_status = statuses[:columns], statuses[columns:]
        start.valid = True
        highs.setBasis(start)
    return highs


def _checked(values: Array, length: int) -> Array | None:
    return values if len(values) == length and np.isfinite(values).all() else None

"""Calling HiGHS on arrays. Its answers are suggestions, which the caller checks.

HiGHS keeps a scheduler for each thread that has called it, and refuses to run there with another number of threads.
So we use the user's scheduler if there is one, and leave none of our own behind.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..runtime.arrays import Array, Compressed
from ..runtime.clock import Clock
from ..runtime.native import NativeError, can_start_child, in_child, on_thread, send_interim, with_callbacks

Outcome: TypeAlias = Literal["solved", "infeasible", "unbounded", "cut_off", "out_of_memory", "unknown"]

_OUTCOMES: dict[str, Outcome] = {
    "kOptimal": "solved",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kObjectiveBound": "cut_off",
}
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",  # it leaves no ray
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_WARM_OPTIONS: dict[str, Any] = {
    "simplex_strategy": 0,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex
}
_WITH_FACTOR = ("kOptimal", "kObjectiveBound", "kIterationLimit")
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
_SUB_MIP_OPTIONS: dict[str, Any] = {
    "mip_rel_gap": 1e-4,
    "mip_feasibility_tolerance": 1e-6,
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-7,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_MOST_SUB_MIP_ENTRIES = 8000  # with no sub-MIPs of its own, HiGHS then looks at the clock often enough
_SUB_MIP_NODE_ENTRIES = 300_000  # nodes times entries
_MOST_SUB_MIP_NODES = 100
# HiGHS's presolve, sub-MIPs and interior method go on for long without a callback. Such runs are made in a child.
_MOST_MIP_ENTRIES_HERE = 20_000
_MIP_SECONDS_HERE = 0.7
_MOST_LP_ENTRIES_HERE = 1_000_000
_MOST_THREADS = 8  # its tree is serial, and only a few tasks run beside it
_BURST_WORK = 1e8  # rough nanoseconds
_ROWWISE = 2
_MINIMISE = 1
BASIC, _UPPER = 1, 2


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
        return _answer(highs, lp, _pivots(highs))


class Simplex:
    """One HiGHS for many related LPs, on one thread, until `close`. No answer depends on an earlier one.

    Loading a whole LP with a basis costs HiGHS no more than changing a few entries does. It runs in short bursts of
    pivots, and so needs no callback.
    """

    def __init__(self) -> None:
        self._highs: Any = None
        self._owns_scheduler = self._is_factored = False

    def solve(
        self, lp: LinearProgram, basis: Array | None, clock: Clock, cutoff: float, most_work: float
    ) -> SolverAnswer:
        """It stops early, with multipliers, once they show the maximum under the cutoff, or when the work is spent."""
        highs = self._highs = self._highs or _new_highs(_OPTIONS | _WARM_OPTIONS)
        lines = len(lp.cost) + len(lp.low)
        size = lines + len(lp.rows.data)
        call_work, pivot_work = 1e5 + 150.0 * size, 5000.0 + min(3.0 * size, 250.0 * size**0.5)
        self._is_factored = False
        if clock.expired or not _load(highs, lp, basis, None):
            return NO_ANSWER
        most_pivots, pivots = int(min(most_work / pivot_work + 1, _ITERATIONS_PER_LINE * (lines + 20))), 0
        highs.setOptionValue("objective_bound", -cutoff)
        while True:
            burst = min(most_pivots - pivots, int(_BURST_WORK / pivot_work) + 1)
            highs.setOptionValue("simplex_iteration_limit", burst)
            self._owns_scheduler |= _run(highs)
            status = highs.getModelStatus().name
            pivots += burst if status == "kIterationLimit" else _pivots(highs)
            if status != "kIterationLimit" or pivots >= most_pivots or clock.expired:
                self._is_factored = status in _WITH_FACTOR and highs.getNumNz() > 0
                return _answer(highs, lp, pivots, self._is_factored)._replace(work=call_work + pivots * pivot_work)

    def tableau_rows(self, columns: Array, rows: int) -> tuple[Array, Array]:
        """Those of the columns that are basic in the last answer, and the multipliers of the rows that isolate each."""
        basic = self._highs.getBasicVariables()[1] if self._is_factored else np.empty(0, np.int32)
        places = np.flatnonzero(np.isin(basic, columns))
        lines = [self._highs.getBasisInverseRow(place)[1] for place in places.tolist()]
        return basic[places], np.reshape(lines, (len(places), rows))

    def close(self) -> None:
        if self._owns_scheduler:
            _end_scheduler(self._highs)
        self._highs, self._owns_scheduler = None, False


def _answer(highs: Any, lp: LinearProgram, pivots: int, is_factored: bool = False) -> SolverAnswer:
    """A basis is far quicker to read from the simplex method's factor, but HiGHS crashes if it has none."""
    outcome = _outcome(highs)
    if outcome == "infeasible":
        _, found, ray = highs.getDualRay()
        return SolverAnswer(outcome, None, _checked(-np.asarray(ray), len(lp.low)) if found else None, None, pivots)
    solution = highs.getSolution()
    x = _checked(np.array(solution.col_value), len(lp.cost)) if solution.value_valid else None
    y = _checked(-np.array(solution.row_dual), len(lp.low)) if solution.dual_valid else None
    if x is None or y is None or not (last := highs.getBasis()).valid:
        return SolverAnswer(outcome, x, y, None, pivots)
    if not is_factored:
        statuses = np.array([status.value for status in last.col_status + last.row_status], np.int8)
        return SolverAnswer(outcome, x, y, statuses, pivots)
    basic = highs.getBasicVariables()[1]
    basis = _UPPER * np.concatenate([x == lp.upper, (y > 0) | (lp.low == -np.inf)]).view(np.int8)
    basis[np.where(basic < 0, len(x) - 1 - basic, basic)] = BASIC
    return SolverAnswer(outcome, x, y, basis, pivots)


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


def search_sub_mip(lp: LinearProgram, integer: Array, cutoff: float, clock: Clock) -> tuple[list[Array], float]:
    """The points above the cutoff that a shallow search finds, with the best last, and its work.

    A program is not searched if too much of it is free.
    """
    entries = int(np.count_nonzero((lp.lower < lp.upper)[lp.rows.indices]))
    if entries > _MOST_SUB_MIP_ENTRIES:
        return [], 0.0
    nodes = min(_SUB_MIP_NODE_ENTRIES // (entries + 1), _MOST_SUB_MIP_NODES)
    options = _MIP_OPTIONS | _SUB_MIP_OPTIONS | {"objective_bound": -cutoff, "mip_max_nodes": nodes}
    with suppress(NativeError):
        return on_thread(partial(_search_sub_mip, lp, integer, options), clock) or ([], 0.0)
    return [], 0.0


def _search_sub_mip(
    lp: LinearProgram, integer: Array, options: dict[str, Any], clock: Clock
) -> tuple[list[Array], float]:
    if (highs := _loaded(lp, None, integer, clock, options)) is None:
        return [], 0.0
    found: list[Array] = []
    _watch(highs, clock)
    highs.cbMipImprovingSolution.subscribe(lambda event: found.append(np.array(event.data_out.mip_solution)))
    with _scheduled_run(highs):
        nodes, pivots = max(int(highs.getInfoValue("mip_node_count")[1]), 0), _pivots(highs)
    work = 2e6 + 1e3 * len(lp.rows.data) + 1e6 * nodes + pivots * (3e4 + 20.0 * len(lp.rows.data))
    return [x for x in found if _checked(x, len(lp.cost)) is not None], work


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
    owns_scheduler = True
    try:
        owns_scheduler = _run(highs)
        yield
    finally:
        if owns_scheduler:
            _end_scheduler(highs)


def _run(highs: Any) -> bool:
    """Runs the solver. False if it had to borrow a scheduler with another number of threads."""
    if highs.run().name == "kError" and highs.getModelStatus().name == "kNotset":
        highs.setOptionValue("threads", 0)  # as many as the scheduler has
        is_borrowed = highs.run().name != "kError"
        highs.setOptionValue("threads", 1)
        return not is_borrowed
    return True


def _end_scheduler(highs: Any) -> None:
    if not _is_inside_highs():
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
    if clock.expired:
        return None
    pivots = min(_ITERATIONS_PER_LINE * (len(lp.cost) + len(lp.low) + 20), 2**31 - 1)
    highs = _new_highs(_OPTIONS | {"time_limit": float(clock.remaining), "simplex_iteration_limit": pivots} | options)
    return highs if _load(highs, lp, basis, integer) else None


def _new_highs(options: dict[str, Any]) -> Any:
    import highspy

    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    return highs


@cache
def _basis_types() -> tuple[Any, Array]:
    import highspy

    return highspy.HighsBasis, np.array([highspy.HighsBasisStatus(code) for code in range(5)], object)


def _load(highs: Any, lp: LinearProgram, basis: Array | None, integer: Array | None) -> bool:
    if not (np.isfinite(lp.cost).all() and np.isfinite(lp.rows.data).all()):
        return False
    columns, rows = len(lp.cost), len(lp.low)
    shape = (columns, rows, len(lp.rows.data), _ROWWISE, _MINIMISE, 0.0)
    matrix = (lp.rows.starts.astype(np.int32, copy=False), lp.rows.indices.astype(np.int32, copy=False), lp.rows.data)
    integrality = np.zeros(columns, np.int32) if integer is None else integer.astype(np.int32)
    if highs.passModel(*shape, -lp.cost, lp.lower, lp.upper, lp.low, lp.high, *matrix, integrality).name == "kError":
        return False
    if basis is not None and len(basis) == columns + rows:
        new_basis, kinds = _basis_types()
        start, statuses = new_basis(), kinds[basis].tolist()
        start.col_status, start.row_status = statuses[:columns], statuses[columns:]
        start.valid, start.alien = True, np.count_nonzero(basis == BASIC) != rows
        highs.setBasis(start)
    return True


def _checked(values: Array, length: int) -> Array | None:
    return values if len(values) == length and np.isfinite(values).all() else None

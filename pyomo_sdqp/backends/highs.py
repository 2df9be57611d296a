"""Calling HiGHS's simplex method on arrays. Its answers are suggestions, which the caller checks."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..runtime.arrays import Array, Compressed
from ..runtime.clock import Clock, until_expired

Outcome: TypeAlias = Literal["solved", "infeasible", "unbounded", "unknown"]
Trials: TypeAlias = tuple[Array, Array, Array]  # variables, with a lower and an upper bound for each

_OUTCOMES: dict[str, Outcome] = {"kOptimal": "solved", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",  # it leaves no ray
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_WATCHED_ENTRIES = 3000  # a smaller LP ends before Ctrl-C would be missed
_ITERATIONS_PER_LINE = 50  # for each row and column: ends a cycle
_MIP_OPTIONS: dict[str, Any] = {
    "solver": "choose",
    "presolve": "choose",
    "mip_rel_gap": 1e-7,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,  # a big M multiplies it
}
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


class Answer(NamedTuple):
    """A multiplier is positive where the high side binds. For an infeasible program, they are Farkas's."""

    outcome: Outcome
    x: Array | None = None
    multipliers: Array | None = None
    basis: Array | None = None  # a status for each column, then for each row
    iterations: int = 0


def solve_lp(lp: LinearProgram, clock: Clock, basis: Array | None = None) -> Answer:
    highs = _loaded(lp, clock, np.zeros(len(lp.cost), np.int32))
    if highs is None:
        return Answer("unknown")
    if basis is not None and len(basis) == len(lp.cost) + len(lp.low):
        _start_from(highs, basis, len(lp.cost))
    if len(lp.rows.data) > _WATCHED_ENTRIES:
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(clock.expired))
    highs.run()
    outcome = _OUTCOMES.get(highs.getModelStatus().name, "unknown")
    iterations = max(int(highs.getInfoValue("simplex_iteration_count")[1]), 0)
    if outcome == "infeasible":
        _, found, ray = highs.getDualRay()
        return Answer(outcome, None, _checked(-np.asarray(ray), len(lp.low)) if found else None, None, iterations)
    solution = highs.getSolution()
    x = _checked(np.array(solution.col_value), len(lp.cost)) if solution.value_valid else None
    multipliers = _checked(-np.array(solution.row_dual), len(lp.low)) if solution.dual_valid else None
    last = highs.getBasis()
    statuses = np.array([status.value for status in last.col_status + last.row_status], np.int8) if last.valid else None
    return Answer(outcome, x, multipliers, statuses, iterations)


def trial_falls(lp: LinearProgram, clock: Clock, basis: Array, trials: Trials) -> tuple[Array, int]:
    """Roughly how far the optimum falls with each trial's bounds on its variable, and the pivots that this took."""
    falls = np.zeros(len(trials[0]))
    highs = _loaded(lp, clock, np.zeros(len(lp.cost), np.int32))
    if highs is None or len(basis) != len(lp.cost) + len(lp.low):
        return falls, 0
    highs.setOptionValue("simplex_iteration_limit", _TRIAL_PIVOTS)
    _start_from(highs, basis, len(lp.cost))
    highs.run()
    start, value = highs.getBasis(), highs.getObjectiveValue()
    pivots = 0
    for k, (j, low, high) in enumerate(zip(*(part.tolist() for part in trials), strict=True)):
        if clock.expired:
            break
        highs.changeColBounds(j, low, high)
        highs.run()
        falls[k] = np.inf if highs.getModelStatus().name == "kInfeasible" else highs.getObjectiveValue() - value
        pivots += max(int(highs.getInfoValue("simplex_iteration_count")[1]), 0)
        highs.changeColBounds(j, lp.lower[j], lp.upper[j])
        highs.setBasis(start)
    return np.where(falls > 0, falls, 0.0), pivots


def solve_mip(lp: LinearProgram, integer: Array, clock: Clock, most_nodes: int) -> Answer:
    """The best point of a short search, even if the clock stops it."""
    points: list[Array | None] = [None]

    def keep(event: Any) -> None:
        points.append(_checked(np.array(event.data_out.mip_solution), len(lp.cost)))

    def solve(stopped: Callable[[], bool]) -> Answer:
        highs = _loaded(lp, clock, integer.astype(np.int32))
        if highs is None:
            return Answer("unknown")
        for name, value in (_MIP_OPTIONS | {"mip_max_nodes": most_nodes}).items():
            highs.setOptionValue(name, value)
        for callback in (highs.cbSimplexInterrupt, highs.cbMipInterrupt):
            callback.subscribe(lambda event: event.interrupt(stopped()))
        highs.cbMipImprovingSolution.subscribe(keep)
        highs.run()
        solution = highs.getSolution()
        x = _checked(np.array(solution.col_value), len(lp.cost)) if solution.value_valid else None
        return Answer(_OUTCOMES.get(highs.getModelStatus().name, "unknown"), x)

    try:
        answer: Answer = until_expired(solve, clock)
    except TimeoutError:
        return Answer("unknown", points[-1])
    return answer


def _loaded(lp: LinearProgram, clock: Clock, integer: Array) -> Any:
    """A new solver each time, so that no answer depends on an earlier call."""
    import highspy

    if clock.expired or not (np.isfinite(lp.cost).all() and np.isfinite(lp.rows.data).all()):
        return None
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    columns, rows = len(lp.cost), len(lp.low)
    highs.setOptionValue("time_limit", float(clock.remaining))
    highs.setOptionValue("simplex_iteration_limit", min(_ITERATIONS_PER_LINE * (columns + rows + 20), 2**31 - 1))
    shape = (columns, rows, len(lp.rows.data), _ROWWISE, _MINIMISE, 0.0)
    matrix = (lp.rows.starts.astype(np.int32), lp.rows.indices.astype(np.int32), lp.rows.data)
    status = highs.passModel(*shape, -lp.cost, lp.lower, lp.upper, lp.low, lp.high, *matrix, integer)
    return None if status == highspy.HighsStatus.kError else highs


def _start_from(highs: Any, statuses: Array, columns: int) -> None:
    import highspy

    kinds = [highspy.HighsBasisStatus(code) for code in range(5)]
    listed = [kinds[code] for code in statuses.tolist()]
    basis = highspy.HighsBasis()
    basis.col_status = listed[:columns]
    basis.row_status = listed[columns:]
    basis.valid = True
    highs.setBasis(basis)


def _checked(values: Array, length: int) -> Array | None:
    return values if len(values) == length and np.isfinite(values).all() else None

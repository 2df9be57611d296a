"""Calling HiGHS's simplex method on arrays. Its answers are suggestions, which the caller checks."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .arrays import Array, Compressed
from .clock import Clock

Outcome: TypeAlias = Literal["solved", "infeasible", "unbounded", "unknown"]

_OUTCOMES: dict[str, Outcome] = {"kOptimal": "solved", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # it leaves no ray
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_WATCHED_ENTRIES = 3000  # a smaller LP ends before Ctrl-C would be missed
_ITERATIONS_PER_LINE = 50  # for each row and column: ends a cycle
_MOST_MIP_NODES = 2000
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


def mixed_integer_point(lp: LinearProgram, integer: Array, clock: Clock) -> Array | None:
    """The best point of a short search."""
    highs = _loaded(lp, clock, integer.astype(np.int32))
    if highs is None:
        return None
    highs.setOptionValue("solver", "choose")
    highs.setOptionValue("presolve", "choose")
    highs.setOptionValue("mip_max_nodes", _MOST_MIP_NODES)
    for callback in (highs.cbSimplexInterrupt, highs.cbMipInterrupt):
        callback.subscribe(lambda event: event.interrupt(clock.expired))
    highs.run()
    solution = highs.getSolution()
    return _checked(np.array(solution.col_value), len(lp.cost)) if solution.value_valid else None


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

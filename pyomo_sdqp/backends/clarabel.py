"""Calling Clarabel: here, or in a child process if the problem or its factor is large.

Clarabel holds the GIL while it sets up, can stop only between iterations, and aborts its process when memory runs out.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..runtime.arrays import Array, Sparse
from ..runtime.clock import Clock
from ..runtime.native import NativeError, NativeMemoryError, can_start_child, in_child, send_interim, with_callbacks

_SUGGESTION_SETTINGS = {
    "max_iter": 100,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-11,
    "presolve_enable": False,
}
_WATCHED_ENTRIES = 3000  # a smaller problem ends before Ctrl-C would be missed
# Up to these sizes the set-up, or an iteration, takes under about half a second, as does starting a child.
_MOST_ENTRIES_HERE = 600_000
_MOST_BLOCK_ENTRIES_HERE = (70 * 71 // 2) ** 2  # a semidefinite cone of order n has a block of order n(n+1)/2
_MOST_FLOPS_HERE = 3e9
_BYTES_PER_BLOCK_ENTRY = 56  # measured at orders 60 to 150
_BYTES_PER_MATRIX_ENTRY = 400
_BYTES_PER_FACTOR_ENTRY = 16
_SLOWER_ITERATION = 1.3  # times the last one
_SOLUTION_FIELDS = ("x", "z", "s", "obj_val", "iterations", "solve_time")


class Cone(NamedTuple):
    """One of Clarabel's cones, which can't be pickled themselves."""

    kind: str
    rows: int
    arguments: tuple[Any, ...]


def zero_cone(rows: int) -> Cone:
    return Cone("ZeroConeT", rows, (rows,))


def nonnegative_cone(rows: int) -> Cone:
    return Cone("NonnegativeConeT", rows, (rows,))


def second_order_cone(rows: int) -> Cone:
    return Cone("SecondOrderConeT", rows, (rows,))


def semidefinite_cone(order: int) -> Cone:
    return Cone("PSDTriangleConeT", order * (order + 1) // 2, (order,))


class ConicProgram(NamedTuple):
    """Minimise ½xᵀPx + cost·x with sides − matrix·x in the cones. `hessian` is P's upper triangle. Both are CSC."""

    hessian: Sparse
    cost: Array
    matrix: Sparse
    sides: Array
    cones: list[Cone]


def suggest_conic(program: ConicProgram, clock: Clock) -> Any:
    """As `solve_conic` with tight tolerances, but None after a failure. A lack of memory has a status of its own."""
    numbers = (program.hessian.data, program.cost, program.matrix.data, program.sides)
    if clock.expired or not all(np.isfinite(part).all() for part in numbers):
        return None
    try:
        return solve_conic(program, _SUGGESTION_SETTINGS, clock)
    except NativeMemoryError:
        x, z = (np.full(len(part), np.nan) for part in (program.cost, program.sides))
        return SimpleNamespace(status="OutOfMemory", x=x, z=z, iterations=0)
    except NativeError:
        return None


def solve_conic(program: ConicProgram, settings: dict[str, Any], clock: Clock) -> Any:
    """Clarabel's solution; after a stop, its last iterate or None. Raises NativeError where it would abort."""
    entries = program.matrix.nnz + program.hessian.nnz
    blocks = sum(cone.rows**2 for cone in program.cones if cone.kind == "PSDTriangleConeT")
    if entries + blocks <= _WATCHED_ENTRIES:
        return _solve(program, settings, 0, clock)
    room = _BYTES_PER_BLOCK_ENTRY * blocks + _BYTES_PER_MATRIX_ENTRY * entries
    is_large = entries > _MOST_ENTRIES_HERE or blocks > _MOST_BLOCK_ENTRIES_HERE
    if not can_start_child():
        room += int(_BYTES_PER_FACTOR_ENTRY * _factor_size(program)[0])
    elif is_large or _factor_size(program)[1] > _MOST_FLOPS_HERE:
        return in_child(partial(_solve_for_parent, program, settings, room), clock)
    return with_callbacks(lambda own: _solve(program, settings, room, own, lambda: own.expired), clock)


def _factor_size(program: ConicProgram) -> tuple[float, float]:
    """The entries and the flops of the KKT matrix's factor. Clarabel's own ordering rarely needs more.

    They are those of its envelope in the reverse Cuthill–McKee order, with the densest rows last.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    count, size = program.matrix.shape
    lengths = [cone.rows for cone in program.cones]
    is_joint = np.repeat([cone.kind not in ("ZeroConeT", "NonnegativeConeT") for cone in program.cones], lengths)
    # A bound on one variable causes no fill-in.
    kept = np.flatnonzero(is_joint | (np.bincount(program.matrix.indices, minlength=count) > 1))
    order = size + len(kept)
    if order**3 / 3 <= _MOST_FLOPS_HERE:
        return order**2 / 2, order**3 / 3
    rows, hessian = program.matrix.tocsr()[kept].tocoo(), program.hessian.tocoo()
    joint = np.flatnonzero(is_joint[kept])
    hubs = order + np.repeat(np.arange(len(lengths)), lengths)[kept[joint]]  # one for each cone, which joins its rows
    order += len(lengths)
    left = np.concatenate([hessian.row, size + rows.row, size + joint])
    right = np.concatenate([hessian.col, rows.col, hubs])
    left, right = np.append(left, right).astype(np.int32), np.append(right, left).astype(np.int32)
    degree = np.bincount(left, minlength=order)
    is_dense = degree > 10 * degree.mean() + 10
    sparse = ~(is_dense[left] | is_dense[right])
    graph = sp.csr_array((np.ones(sparse.sum(), bool), (left[sparse], right[sparse])), shape=(order, order))
    sequence = reverse_cuthill_mckee(graph, symmetric_mode=True)
    position = np.empty(order, np.int64)
    position[sequence[np.argsort(is_dense[sequence], kind="stable")]] = np.arange(order)
    first = np.arange(order)
    np.minimum.at(first, position[left], position[right])
    heights = (np.cumsum(np.bincount(first, minlength=order)) - np.arange(order)).astype(float)
    return float(heights.sum()), float(heights @ heights)


def _solve_for_parent(program: ConicProgram, settings: dict[str, Any], room: int, clock: Clock) -> SimpleNamespace:
    """Solves in a child process. No iteration starts that would outlast the clock: a kill loses the iterate."""
    starts: list[float] = []

    def is_out_of_time() -> bool:
        starts.append(clock.elapsed)
        return clock.remaining <= (_SLOWER_ITERATION * (starts[-1] - starts[-2]) if len(starts) > 1 else 0)

    found = _solve(program, settings, room, clock, is_out_of_time)
    solution = SimpleNamespace(status=str(found.status), **{name: getattr(found, name) for name in _SOLUTION_FIELDS})
    if solution.status == "CallbackTerminated":
        send_interim(solution)
        clock.stop.wait(clock.remaining)  # callers tell a stop from a failure by their clock
    return solution


def _solve(
    program: ConicProgram, chosen: dict[str, Any], room: int, clock: Clock, stops: Callable[[], bool] | None = None
) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    for name, value in {"time_limit": clock.remaining, **chosen, "verbose": False, "max_threads": 1}.items():
        setattr(settings, name, value)
    cones = [getattr(clarabel, cone.kind)(*cone.arguments) for cone in program.cones]
    try:
        np.empty(room, np.uint8)  # touches no page, and raises where Clarabel would abort
        solver = clarabel.DefaultSolver(*program[:-1], cones, settings)
        if stops is not None and hasattr(solver, "set_termination_callback"):  # since Clarabel 0.11
            solver.set_termination_callback(lambda _: stops())
        return solver.solve()
    except MemoryError as error:
        raise NativeMemoryError("out of memory") from error
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's panics have no class that can be imported
            raise
        raise NativeError(str(error)) from error

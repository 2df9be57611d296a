"""Calling Clarabel on CVXPY's problem data: here, or in a child process if the problem is large.

Clarabel holds the GIL while it sets up, can stop only between iterations, and aborts its process when memory runs out.
A child can be killed at once, and dies alone. It runs this file as a script, so the file imports nothing from the
package, which would load Pyomo.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

# Up to these sizes the set-up takes about half a second, as does starting a child.
_LARGEST_ORDER_HERE = 70
_MOST_ENTRIES_HERE = 300_000
_BYTES_PER_HESSIAN_ENTRY = 56  # measured at orders 60 to 150; a cone of order n has (n(n+1)/2)² entries
_BYTES_PER_MATRIX_ENTRY = 400

_CONE_ARGUMENTS = ("α", "dim", "dim2")  # Clarabel's cones and solutions can't be pickled
_SOLUTION_FIELDS = ("x", "z", "s", "obj_val", "iterations", "solve_time")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_KILLED = -9  # as by a kernel that is short of memory


def call_clarabel(data: dict[str, Any], settings: dict[str, Any], stopped: Callable[[], bool]) -> Any:
    """Clarabel's solution. Ends early once `stopped`, and raises MemoryError where Clarabel would abort."""
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

    matrices = (data.get("P"), data["c"], data["A"], data["b"])
    cones = dims_to_solver_cones(data["dims"])
    orders = data["dims"].psd
    is_large = max(orders, default=0) > _LARGEST_ORDER_HERE or data["A"].nnz > _MOST_ENTRIES_HERE
    if is_large and _can_start_python():
        return _solve_in_child((matrices, [_described(cone) for cone in cones], settings), stopped)
    hessian_entries = sum((order * (order + 1) // 2) ** 2 for order in orders)
    needed = _BYTES_PER_HESSIAN_ENTRY * hessian_entries + _BYTES_PER_MATRIX_ENTRY * data["A"].nnz
    np.empty(needed, np.uint8)  # touches no page, and raises where Clarabel would abort
    solver = _solver(matrices, cones, settings)
    if hasattr(solver, "set_termination_callback"):  # since Clarabel 0.11
        solver.set_termination_callback(lambda _: stopped())
    return solver.solve()


def _solver(matrices: tuple[Any, ...], cones: list[Any], chosen: dict[str, Any]) -> Any:
    import clarabel

    p, c, a, b = matrices
    settings = clarabel.DefaultSettings()
    for name, value in {**chosen, "verbose": False}.items():
        setattr(settings, name, value)
    upper = sp.csc_array((len(c), len(c))) if p is None else sp.triu(p).tocsc()
    return clarabel.DefaultSolver(upper, c, a, b, cones, settings)


def _described(cone: Any) -> tuple[str, list[Any]]:
    return type(cone).__name__, [getattr(cone, name) for name in _CONE_ARGUMENTS if hasattr(cone, name)]


def _can_start_python() -> bool:
    """Not in a frozen or an embedded Python, whose executable is some other program."""
    is_python = os.path.basename(sys.executable or "").lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False) and os.path.isfile(__file__)


def _solve_in_child(job: Any, stopped: Callable[[], bool]) -> Any:
    with tempfile.TemporaryFile() as complaints, _start(complaints) as child, ThreadPoolExecutor(1, "sdqp") as courier:
        try:
            reply = courier.submit(_exchange, child, job)
            while not wait([reply], timeout=0.05).done:
                if stopped():
                    raise TimeoutError("it was stopped early")
        finally:
            child.kill()
        if reply.exception() is None:
            return SimpleNamespace(**reply.result())
        complaints.seek(0)
        raise _failure(child.wait(), complaints.read().decode(errors="replace"))


def _start(complaints: IO[bytes]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=complaints,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # Ctrl-C is for the parent to act on
    )


def _exchange(child: "subprocess.Popen[bytes]", job: Any) -> Any:
    assert child.stdin is not None and child.stdout is not None
    try:
        with open(child.stdin.fileno(), "wb", closefd=False) as pipe:  # if it breaks, no bytes wait in child.stdin
            pickle.dump(job, pipe)
        return pickle.load(child.stdout)
    except (BrokenPipeError, EOFError):
        child.wait()  # so that its own exit code is read, and not that of our kill
        raise


def _failure(code: int, complaint: str) -> Exception:
    if code == _KILLED or re.search("memory|alloc|failed to map", complaint, re.IGNORECASE):
        return MemoryError()
    return RuntimeError(" ".join([f"its process ended with code {code}", *complaint.strip().splitlines()[-1:]]))


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe is closed
    os._exit(1)


def _serve() -> None:
    import clarabel

    matrices, described, settings = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    cones = [getattr(clarabel, name)(*arguments) for name, arguments in described]
    solution = _solver(matrices, cones, settings).solve()
    reply = {name: getattr(solution, name) for name in _SOLUTION_FIELDS}
    pickle.dump(reply | {"status": str(solution.status)}, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()

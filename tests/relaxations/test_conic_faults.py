"""The conic engine when it is stopped, and when memory is short."""

import sys
import threading

import cvxpy as cp
import numpy as np
import pytest
from child import run_script
from support import dense_graph, symmetric

from pyomo_sdqp import Problem, maxcut, solve
from pyomo_sdqp.backends import clarabel as adapter
from pyomo_sdqp.backends.cvxpy import run_conic
from pyomo_sdqp.runtime import native
from pyomo_sdqp.runtime.clock import Clock

BARE = {"prove": False, "polish": False}
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="caps memory and signals processes")


@pytest.fixture
def children(monkeypatch):
    """Sends every problem to a child process, and lists those that were started."""
    started, start = [], native._start
    monkeypatch.setattr(adapter, "_MOST_ENTRIES_HERE", 0)
    monkeypatch.setattr(adapter, "_WATCHED_ENTRIES", 0)
    monkeypatch.setattr(native, "_start", lambda complaints: started.append(start(complaints)) or started[-1])
    return started


def test_a_child_gives_the_same_solution_for_every_cone(children, monkeypatch):
    x, z = cp.Variable(3), cp.Variable((2, 2), PSD=True)
    cones = [cp.norm(x) <= 3, cp.exp(x[0]) <= 2, cp.PowCone3D(x[0], x[1], x[2], 0.3), z[0, 1] == x[2]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 2) + cp.trace(z)), cones)
    run_conic(problem, "CLARABEL", Clock(), 1e-8)
    there = x.value, cones[1].dual_value
    problem.solve("CLARABEL")
    assert len(children) == 1
    assert there[0] == pytest.approx(x.value, abs=1e-9) and there[1] == pytest.approx(cones[1].dual_value, abs=1e-9)


def test_a_stop_leaves_no_child_and_no_thread(children):
    problem = maxcut(dense_graph(100))
    result = solve(problem, engine="conic", time_limit=1, **BARE)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("sdqp")]
    assert result.status == "time_limit" and result.bound >= solve(problem, prove=False).objective
    assert all(child.returncode is not None for child in children)


def test_a_child_that_fails_hands_over_to_the_other_engine(children, monkeypatch):
    monkeypatch.setattr("pyomo_sdqp.backends.cvxpy.semidefinite_cone", lambda _: adapter.Cone("NoSuchCone", 15, ()))
    result = solve(Problem(symmetric(5), rows=(np.ones(5), 1, 1)), engine="conic", **BARE)
    assert result.engine == "lowrank" and "NoSuchCone" in result.message


def test_the_default_engine_outlives_a_lack_of_memory(monkeypatch):
    monkeypatch.setattr(adapter, "_WATCHED_ENTRIES", 0)
    monkeypatch.setattr(adapter, "_BYTES_PER_BLOCK_ENTRY", 2**50)
    problem = Problem(symmetric(5), upper=2, lower=-2, convex=lambda u: [cp.sum(u**2) <= 1])
    result = solve(problem, **BARE)
    assert result.engine == "lowrank" and "ran out of memory" in result.message
    with pytest.raises(MemoryError, match="CLARABEL ran out of memory at order 5"):
        solve(problem, engine="conic")


@linux_only
def test_python_exits_cleanly_after_a_stop(tmp_path):
    printed = run_script(
        tmp_path,
        """
        import os, signal, threading, time
        from support import dense_graph
        import clarabel
        from pyomo_sdqp import maxcut
        from pyomo_sdqp import solve

        class Lingering:
            def __del__(self, sleep=time.sleep):
                sleep(1)  # a shutdown that lasts until the solver's thread wants the GIL again

        def interrupted(*arguments, build=clarabel.DefaultSolver):
            solver = build(*arguments)
            os.kill(os.getpid(), signal.SIGINT)
            return solver

        signal.signal(signal.SIGINT, signal.default_int_handler)
        clarabel.DefaultSolver, lingering = interrupted, Lingering()
        print(solve(maxcut(dense_graph(40)), engine="conic").status)
        """,
    )
    assert printed == ["interrupted"]


@linux_only
def test_the_largest_order_under_a_cap_of_four_gigabytes(tmp_path):
    printed = run_script(
        tmp_path,
        """
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
        from support import dense_graph
        from pyomo_sdqp import maxcut, solve
        from pyomo_sdqp.limits import MAX_CONIC_ORDER

        problem = maxcut(dense_graph(MAX_CONIC_ORDER))
        result = solve(problem, engine="conic", polish=False, threads=1)
        print(result.engine, result.relaxation_bound, sep="\\n")
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))  # which Clarabel passes sooner
        try:
            solve(problem, engine="conic", conic_solver="CLARABEL", threads=1)
        except MemoryError as error:
            print(error)
        """,
        OPENBLAS_NUM_THREADS="1",
    )
    bound = solve(maxcut(dense_graph(150)), **BARE).relaxation_bound
    assert printed[0] == "conic" and float(printed[1]) == pytest.approx(bound, rel=1e-4)
    assert "ran out of memory at order 150" in printed[2] and "conic_solver='SCS'" in printed[2]

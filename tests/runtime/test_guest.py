"""A solve shares its process: with the user's own HiGHS, signal handlers, memory and patience."""

import contextlib
import signal
import sys
import threading
import time

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from child import run_script
from clarabel import DefaultSolver
from scipy.optimize import linprog
from sized_models import one_machine, packing, portfolio, set_cover

from pyomo_sdqp import solve
from pyomo_sdqp.backends import clarabel, highs
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.relaxations.convex.linear_part import linear_part
from pyomo_sdqp.relaxations.convex.relaxation import ConvexBounder
from pyomo_sdqp.relaxations.convex.solvers import Suggester
from pyomo_sdqp.runtime import native
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.spectrum import spectrum
from pyomo_sdqp.verify.convex import curvature as convex_curvature
from pyomo_sdqp.verify.convex import form as convex_form

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="caps memory and signals processes")
with_clarabels_callback = pytest.mark.skipif(
    not hasattr(DefaultSolver, "set_termination_callback"), reason="needs Clarabel 0.11"
)


@pytest.fixture
def children(monkeypatch):
    """Those that were started. No child or thread may be left at the end."""
    started, start, threads = [], native._start, set(threading.enumerate())
    monkeypatch.setattr(native, "_start", lambda complaints: started.append(start(complaints)) or started[-1])
    yield started
    assert all(child.returncode is not None for child in started) and set(threading.enumerate()) <= threads


@pytest.fixture
def no_scheduler():
    highspy.Highs.resetGlobalScheduler(True)
    yield
    highspy.Highs.resetGlobalScheduler(True)


@contextlib.contextmanager
def handling(number, error):
    def handler(*_):
        raise error

    before = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


def users_highs_works(threads):
    theirs = highspy.Highs()
    theirs.silent()
    theirs.setOptionValue("threads", threads)
    theirs.maximize(theirs.addVariable(0, 3))
    return theirs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def mip_of(problem):
    program = canonicalize(problem).model
    return linear_part(program, np.ones(program.size)).maximising(program.objective.c), program.discrete


@pytest.mark.parametrize("problem", [packing(200), packing(1000), set_cover(40)])
@pytest.mark.parametrize("threads", [1, 4])
def test_the_users_highs_works_after_ours_and_ours_after_theirs(no_scheduler, problem, threads):
    first = solve(problem, threads=2)
    assert users_highs_works(threads) and linprog([1.0]).success
    second = solve(problem, threads=3)
    assert first.status == second.status == "optimal" and np.array_equal(first.x, second.x)
    assert users_highs_works(threads)


def test_a_callback_of_the_users_highs_may_solve(no_scheduler):
    theirs, rng, statuses = highspy.Highs(), np.random.default_rng(0), []
    theirs.silent()
    theirs.setOptionValue("threads", 1)
    x = theirs.addBinaries(20)
    for _ in range(3):
        theirs.addConstr((x * rng.integers(1, 99, 20)).sum() <= 500)
    theirs.cbMipImprovingSolution.subscribe(lambda _: statuses.append(solve(packing(200)).status))
    theirs.maximize((x * rng.integers(50, 99, 20)).sum())
    assert theirs.getModelStatus() == highspy.HighsModelStatus.kOptimal and set(statuses) == {"optimal"}


def test_highs_is_given_our_threads(monkeypatch):
    given, load = [], highs._loaded
    monkeypatch.setattr(highs, "_loaded", lambda *arguments: given.append(arguments[-1]) or load(*arguments))
    solve(set_cover(100), threads=3, prove=False)
    assert [options["threads"] for options in given if "mip_max_nodes" in options] == [3]


def test_a_mip_gives_one_point_for_any_threads_and_in_a_child(children, monkeypatch):
    mip = mip_of(set_cover(100))
    points = [highs.solve_mip(*mip, Clock(), 50, threads).x for threads in (1, 4)]
    monkeypatch.setattr(highs, "_MIP_SECONDS_HERE", 0.0)
    points.append(highs.solve_mip(*mip, Clock(), 50, 2).x)
    assert children and all(np.array_equal(points[0], point) for point in points) and points[0] is not None


@pytest.mark.parametrize("first_point", [False, True])
@pytest.mark.parametrize("big_m", [1e16, 1e17])
def test_a_huge_range_of_coefficients_does_not_crash_highs(big_m, first_point):
    """Told to keep the entries below 1e-9, HiGHS 1.16.1 ends with a segmentation fault."""
    lp, integer = mip_of(one_machine([3, 5, 4, 7, 2], big_m))
    assert 1e-12 < np.abs(lp.rows.data).min() < 1e-9
    assert highs.solve_mip(lp, integer, Clock(), 200, first_point=first_point).outcome == "unknown"


def test_a_big_m_of_1e16_leaves_a_true_bound():
    assert solve(one_machine([3, 5, 4, 7, 2], 1e16), node_limit=3).bound <= 2 + 5 + 9 + 14


def test_small_models_start_no_thread_and_no_child(children, monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    assert [solve(problem).status for problem in (packing(100), packing(100, curved=True))] == ["optimal"] * 2
    assert not children


def test_fill_in_and_not_size_sends_clarabel_to_a_child(children):
    banded = solve(packing(4000, curved=True, reach=3))
    assert banded.status == "optimal" and not children
    stopped = solve(packing(4000, curved=True), time_limit=0.5)
    assert children and stopped.status == "time_limit" and stopped.bound <= stopped.objective <= 0


@with_clarabels_callback
def test_a_child_hands_over_its_iterate_before_it_would_be_killed(monkeypatch):
    class SecondForEachIteration:
        seconds, stop = 0, threading.Event()
        remaining = property(lambda self: 4.5 - self.seconds)

        @property
        def elapsed(self):
            self.seconds += 1
            return self.seconds

    sent, clock, eye = [], SecondForEachIteration(), sp.eye_array(9, format="csc")
    clock.stop.set()  # so that nothing waits
    monkeypatch.setattr(clarabel, "send_interim", sent.append)
    program = clarabel.ConicProgram(eye, -np.arange(9.0), eye, np.full(9, 4.0), [clarabel.nonnegative_cone(9)])
    solution = clarabel._solve_for_parent(program, {}, 0, clock)
    assert sent == [solution] and clock.remaining == 0.5
    assert (solution.status, solution.iterations) == ("CallbackTerminated", 3) and solution.obj_val < 0


def test_the_message_says_that_memory_ran_out(monkeypatch):
    best = solve(packing(20, curved=True)).objective
    monkeypatch.setattr(clarabel, "_BYTES_PER_MATRIX_ENTRY", 2**50)
    monkeypatch.setattr(clarabel, "_WATCHED_ENTRIES", 0)
    result = solve(packing(20, curved=True), prove=False)
    assert result.bound <= best and result.x is not None and "Clarabel ran out of memory" in result.message


def test_the_factors_size_is_no_less_than_superlus():
    rng = np.random.default_rng(0)
    a = sp.csc_array(rng.random((800, 1600)) * (rng.random((800, 1600)) < 0.005))
    program = clarabel.ConicProgram(
        sp.eye_array(1600, format="csc"), np.ones(1600), a, np.ones(800), [clarabel.zero_cone(800)]
    )
    kkt = sp.block_array([[program.hessian, a.T], [a, -sp.eye_array(800)]], format="csc")
    true = sp.linalg.splu(kkt, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).L.nnz
    assert true <= clarabel._factor_size(program)[0] <= 10 * true


@linux_only
@pytest.mark.parametrize("error", [TimeoutError("mine"), KeyboardInterrupt(), Exception("mine")])
@pytest.mark.parametrize(
    "problem", [packing(1000), pytest.param(packing(1000, curved=True), marks=with_clarabels_callback), set_cover(100)]
)
def test_an_exception_from_the_users_handler_comes_out_of_a_backend(children, monkeypatch, problem, error):
    """The signal is sent from inside the solver's callback."""
    sent, expired = [], Clock.expired.fget

    def signalling(clock):
        if sys._getframe(1).f_code.co_name == "<lambda>" and "backends" in sys._getframe(1).f_code.co_filename:
            if not sent:
                sent.append(signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1))
            time.sleep(0.001)
        return expired(clock)

    monkeypatch.setattr(Clock, "expired", property(signalling))
    with handling(signal.SIGUSR1, error), pytest.raises(type(error)) as raised:
        solve(problem)
    assert raised.value is error


def test_an_exception_that_is_swallowed_stops_the_clock_and_comes_out_at_the_end():
    clock, error = Clock(), TimeoutError("mine")
    with handling(signal.SIGINT, error), pytest.raises(TimeoutError) as raised, clock.catching_interrupt():  # noqa: SIM117
        with contextlib.suppress(TimeoutError):
            signal.raise_signal(signal.SIGINT)
    assert raised.value is error and clock.expired


@linux_only
def test_an_exception_from_the_users_handler_kills_the_child(children, monkeypatch):
    monkeypatch.setattr(native, "_wait", lambda *_: signal.raise_signal(signal.SIGUSR1))
    with handling(signal.SIGUSR1, TimeoutError()), pytest.raises(TimeoutError):
        solve(packing(4000, curved=True))
    assert len(children) == 1


def test_a_large_spectrum_comes_from_a_child(children, monkeypatch):
    monkeypatch.setattr("pyomo_sdqp.runtime.spectrum._LARGEST_ORDER_HERE", {True: 1})
    values, axes = spectrum(np.array([[2.0, 1.0], [1.0, 2.0]]), Clock(), with_axes=True)
    assert children and values == pytest.approx([1, 3]) and axes**2 == pytest.approx(0.5)


@pytest.mark.parametrize("problem", [packing(20), packing(600), packing(600, True), portfolio(40), set_cover(100)])
def test_a_solve_with_no_time_still_has_a_point(problem):
    stopped, full = solve(problem, time_limit=1e-9), solve(problem, prove=False)
    sign = 1 if problem.sense == "max" else -1
    assert stopped.status == "time_limit" and stopped.x is not None
    assert sign * stopped.objective <= sign * full.bound and sign * full.objective <= sign * stopped.bound


@pytest.mark.parametrize("many", [0, 10**9])
def test_a_stop_ends_the_test_for_convexity_and_leaves_a_true_bound(monkeypatch, many):
    best = solve(portfolio(30)).objective
    program, clock = canonicalize(portfolio(30)).model, Clock(0)
    monkeypatch.setattr(convex_form, "GRACE", 0.0)
    monkeypatch.setattr(convex_form, "_MANY_PRODUCTS", many)
    monkeypatch.setattr(np.linalg, "cholesky", lambda _: pytest.fail("it went on"))
    monkeypatch.setattr(Suggester, "solve", lambda *_: pytest.fail("a solver's input was built"))
    with clock.catching_interrupt():
        bound = ConvexBounder(program).bound(program.lower, program.upper, -np.inf, clock).value
    assert -best <= bound < np.inf


@pytest.mark.parametrize("rank", [20, 60])
def test_a_bend_worked_out_in_steps_covers_the_matrix(monkeypatch, rank):
    factor = np.random.default_rng(rank).integers(-9, 10, (40, rank)).astype(float)
    q = -factor @ factor.T
    whole = convex_curvature.dense_curvature(q, 0 * q, Clock())
    monkeypatch.setattr("pyomo_sdqp.verify.convex.factors._STEP_FLOPS", 7 * 40**2)
    bend = convex_curvature.dense_curvature(q, 0 * q, Clock())
    assert bend == pytest.approx(whole, abs=1e-10) and np.linalg.eigvalsh(np.diag(bend) - q)[0] > -1e-11
    rough = convex_curvature.gershgorin_curvature(sp.csr_array(-q), sp.csr_array(0 * q))
    assert np.linalg.eigvalsh(np.diag(rough) + q)[0] > 0


@linux_only
@pytest.mark.long
def test_fill_in_under_a_cap_of_four_gigabytes(tmp_path):
    printed = run_script(
        tmp_path,
        """
        import resource
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
        from sized_models import packing
        from pyomo_sdqp import solve

        result = solve(packing(60_000, curved=True), time_limit=20, threads=2)
        print(result.bound <= result.objective <= 0)
        """,
    )
    assert printed == ["True"]

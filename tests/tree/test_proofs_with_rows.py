"""Proofs with rows on x: on threads, a process pool and Dask, and stopped by each limit."""

import itertools
import multiprocessing
import signal
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.runtime.clock import TIME
from pyomo_sdqp.tree.bounding import enumeration
from pyomo_sdqp.tree.model_node import ModelProcessor

SIZE = 18
PROOF = {"prove": True, "polish": False}


def knapsacks(quadratic):
    rng = np.random.default_rng(3)
    q = np.triu(rng.integers(-20, 20, (SIZE, SIZE)), 1) * quadratic
    weights = rng.integers(20, 100, (4, SIZE))
    c = weights.sum(axis=0) // 4 + rng.integers(0, 5, SIZE)
    room = weights.sum(axis=1) // 2
    points = (np.arange(2**SIZE)[:, None] >> np.arange(SIZE) & 1).astype(float)
    points = points[(points @ weights.T <= room).all(axis=1)]
    problem = Problem(q, c, sense="max", lower=0, upper=1, integer=True, linear=(weights, None, room))
    return problem, (np.einsum("ij,ij->i", points @ q, points) + points @ c).max()


@pytest.fixture(scope="module", params=[False, True], ids=["linear", "quadratic"])
def case(request):
    return knapsacks(request.param)


@pytest.fixture
def deep_tree(monkeypatch):
    monkeypatch.setattr(enumeration, "_MOST_POINTS", 2**11)


def assert_proven(case, executor):
    problem, optimum = case
    result = solve(problem, executor=executor, **PROOF)
    assert (result.status, result.objective, result.bound) == ("optimal", optimum, optimum) and result.nodes > 1
    assert "executor" not in result.message


def assert_true(result, optimum):
    assert optimum <= result.bound and (result.x is None or result.objective <= optimum)


def test_any_number_of_threads_gives_one_answer(case, deep_tree):
    problem, optimum = case
    one, three = (solve(problem, threads=threads, **PROOF) for threads in (1, 3))
    assert (one.status, one.objective, one.bound) == ("optimal", optimum, optimum)
    assert one.nodes == three.nodes > 2 and np.array_equal(one.x, three.x)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.long
def test_a_process_pool(case, pool):
    assert_proven(case, pool)


def test_dask(case):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(processes=False, **settings) as cluster, distributed.Client(cluster) as client:
        assert_proven(case, client.get_executor())


def test_a_node_limit(case, deep_tree):
    result = solve(case[0], node_limit=2, **PROOF)
    assert (result.status, result.nodes) == ("node_limit", 2)
    assert_true(result, case[1])


def after_two_nodes(monkeypatch, action):
    def visit(*arguments, original=ModelProcessor.process):
        if next(visits) == 2:
            action()
        return original(*arguments)

    visits = itertools.count()
    monkeypatch.setattr(ModelProcessor, "process", visit)


def test_time_that_runs_out_in_the_tree(case, deep_tree, monkeypatch):
    now = TIME.now
    after_two_nodes(monkeypatch, lambda: monkeypatch.setattr(TIME, "now", lambda: now() + 1000))
    result = solve(case[0], time_limit=1000, threads=1, **PROOF)
    assert result.status == "time_limit" and result.nodes <= 5  # the first two have sent two tasks each
    assert_true(result, case[1])


@pytest.mark.skipif(sys.platform == "win32", reason="a signal from a thread")
def test_ctrl_c_in_the_tree(case, deep_tree, monkeypatch):
    def press():
        handler = signal.getsignal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        while signal.getsignal(signal.SIGINT) is handler:
            pass

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    after_two_nodes(monkeypatch, press)
    try:
        result = solve(case[0], threads=1, **PROOF)
    finally:
        signal.signal(signal.SIGINT, before)
    assert result.message == "stopped by Ctrl-C" and result.nodes <= 3
    assert_true(result, case[1])

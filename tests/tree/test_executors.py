import multiprocessing
import os
import signal
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from support import dense_graph, symmetric

from pyomo_sdqp import Problem, maxcut, solve

PROBLEM = maxcut(dense_graph(90, seed=2))


@pytest.fixture(scope="module")
def optimum():
    return solve(PROBLEM, prove=True).objective


class Faulty(ThreadPoolExecutor):
    def __init__(self, fails):
        super().__init__(2)
        self.fails = fails

    def submit(self, function, task):
        return super().submit(lambda: 1 / 0 if self.fails(task) else function(task))


class Killing(Executor):
    """Passes tasks on, and kills one of the test's own workers at the fourth."""

    def __init__(self, executor, worker):
        self.executor, self.worker, self.count = executor, worker, 0

    def submit(self, function, task):
        future, self.count = self.executor.submit(function, task), self.count + 1
        if self.count == 4:
            os.kill(self.worker, signal.SIGKILL)
        return future


def test_failed_tasks_are_sent_again(optimum):
    with Faulty(lambda task: task.attempt == 1) as executor:
        result = solve(PROBLEM, prove=True, executor=executor)
    assert (result.status, result.objective, result.bound) == ("optimal", optimum, optimum)


def test_a_task_that_keeps_failing_leaves_a_true_bound(optimum):
    with Faulty(lambda task: task.node.depth == 2) as executor:
        result = solve(PROBLEM, prove=True, polish=False, executor=executor)
    assert result.status == "error" and "ZeroDivisionError" in result.message
    assert result.objective <= optimum < result.bound


def test_a_broken_process_pool_loses_no_node(optimum):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = solve(PROBLEM, prove=True, executor=Killing(pool, pool.submit(os.getpid).result()))
    assert (result.status, result.bound) == ("optimal", optimum) and "executor broke" in result.message


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker(optimum):
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        curved = Problem(np.eye(3) - np.ones((3, 3)) + 0.1 * symmetric(3), convex=lambda u: [cp.sum(u**2) <= 1])
        here, there = solve(curved, prove=True), solve(curved, prove=True, executor=client.get_executor())
        assert there.status == "optimal" and there.nodes > 1 and there.objective == pytest.approx(here.objective)
        executor = Killing(client.get_executor(), next(iter(client.run(os.getpid).values())))
        result = solve(PROBLEM, prove=True, polish=False, executor=executor)
    assert executor.count > 4
    assert (result.status, result.objective, result.bound) == ("optimal", optimum, optimum)

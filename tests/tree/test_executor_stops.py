"""Ctrl-C with workers, and an executor that is closed in mid-search: the point and the bound come back."""

import asyncio
import sys
from concurrent.futures import Executor, Future

import pytest
from child import run_script
from support import dense_graph

from pyomo_sdqp import maxcut, solve
from pyomo_sdqp.tree import queue as tree

PROBLEM = maxcut(dense_graph(90, seed=2))


@pytest.fixture(scope="module")
def optimum():
    return solve(PROBLEM, prove=True).objective


class Stub(Executor):
    def __init__(self, submit):
        self.submit = submit


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit, asyncio.CancelledError])
def test_what_ends_a_worker_does_not_end_the_caller(error, optimum):
    def submit(function, task):
        future = Future()
        future.set_exception(error())
        return future

    result = solve(PROBLEM, prove=True, executor=Stub(submit))
    assert result.status == "error" and error.__name__ in result.message
    assert result.objective <= optimum < result.bound


def test_a_closed_executor_whose_futures_stay_pending(optimum, monkeypatch):
    def submit(function, task):
        if task.most_nodes == 0:
            asked.append(task)
        if len(asked) > 2:
            raise RuntimeError("closed for good")
        return Future()

    asked = []
    monkeypatch.setattr(tree, "_PATIENCE", 0.01)
    result = solve(PROBLEM, prove=True, executor=Stub(submit))
    assert result.status == "error" and "takes no more tasks (RuntimeError: closed for good)" in result.message
    assert result.objective <= optimum < result.bound


def test_an_executor_that_takes_tasks_and_never_answers(optimum, monkeypatch):
    monkeypatch.setattr(tree, "_PATIENCE", 0.01)
    monkeypatch.setattr(tree, "_STALLED", 0.05)
    result = solve(PROBLEM, prove=True, executor=Stub(lambda *_: Future()))
    assert (result.status, result.objective) == ("optimal", optimum) and "silent" in result.message


@pytest.mark.parametrize("closed", ["cluster", "client"])
def test_dask_closed_in_mid_search(closed, optimum):
    distributed = pytest.importorskip("distributed")

    def submit(function, task):
        future = executor.submit(function, task)
        if task.node.depth == 2:
            (cluster if closed == "cluster" else client).close()
        return future

    settings = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(processes=False, **settings) as cluster, distributed.Client(cluster) as client:
        executor = client.get_executor()
        result = solve(PROBLEM, prove=True, executor=Stub(submit))
    assert (result.status == "error" and "closed" in result.message.lower()) or "silent" in result.message
    assert result.objective <= optimum <= result.bound


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_ctrl_c_with_a_spawned_pool(tmp_path, optimum):
    printed = run_script(
        tmp_path,
        """
        import multiprocessing, os, signal
        from concurrent.futures import ProcessPoolExecutor
        from support import dense_graph
        from pyomo_sdqp import maxcut, solve
        from pyomo_sdqp.tree.node import NodeProcessor

        def press_ctrl_c(*arguments, visit=NodeProcessor.process):
            NodeProcessor.process = visit
            os.killpg(0, signal.SIGINT)  # this script's own group, as its terminal would
            return visit(*arguments)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        if __name__ != "__main__":
            NodeProcessor.process = press_ctrl_c
        else:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                result = solve(maxcut(dense_graph(90, seed=2)), prove=True, executor=pool)
            print(result.message, result.objective, result.bound, sep="\\n")
        """,
    )
    assert printed[0] == "stopped by Ctrl-C" and float(printed[1]) <= optimum < float(printed[2])

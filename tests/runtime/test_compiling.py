"""The first run: one notice, a clock that waits, and a command that compiles everything."""

import importlib
import pkgutil
import time

import pytest
from child import run_script
from numba.core import event

import pyomo_sdqp
from pyomo_sdqp.cli import main
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.jit import KERNELS, cache, kernel, listener


@pytest.fixture
def new_kernel(monkeypatch):
    """Makes kernels that have no file, and so no cache."""
    for known in event._registered["numba:compile"]:
        if getattr(known, "kernels", None) is KERNELS:
            monkeypatch.setattr(known, "_told", False)
    monkeypatch.setattr(cache, "_source_digests", {})
    count = len(KERNELS)
    yield lambda: kernel(eval("lambda x: 2 * x"))
    del KERNELS[count:]


def test_the_user_is_told_once(new_kernel, caplog):
    assert new_kernel()(1.5) == new_kernel()(1.5) == 3
    assert [(record.name, record.message) for record in caplog.records] == [("pyomo.sdqp", listener.NOTICE)]


def test_the_clock_stands_still_while_compiling(new_kernel, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr("pyomo_sdqp.runtime.clock.TIME._state", (0.0, float("inf")))
    monkeypatch.setattr(listener, "_tell", lambda: now.__setitem__(0, 100.0))
    clock = Clock(5)
    new_kernel()(1.5)
    now[0] += 1
    assert (now[0], clock.remaining) == (101, 4)


def test_the_clock_stands_still_while_code_is_loaded(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr("pyomo_sdqp.runtime.clock.TIME._state", (0.0, float("inf")))
    monkeypatch.setattr(cache.FunctionCache, "load_overload", lambda *_: now.__setitem__(0, 100.0))
    clock = Clock(5)
    KERNELS[0]._cache.load_overload(None, None)
    assert (now[0], clock.remaining) == (100, 5)


def test_the_warm_up_reaches_every_kernel():
    for module in pkgutil.walk_packages(pyomo_sdqp.__path__, "pyomo_sdqp."):
        if not module.name.endswith(("__main__", "plot", "dimod")):
            importlib.import_module(module.name)
    assert main(["compile"]) == 0
    reached = [kernel for kernel in KERNELS if kernel.signatures]
    for caller in reached:  # a kernel that only others call comes out of the cache inside them
        named = map(caller.py_func.__globals__.get, caller.py_func.__code__.co_names)
        reached += [kernel for kernel in named if any(kernel is k for k in KERNELS) and kernel not in reached]
    assert len(reached) > 20 and set(reached) == set(KERNELS)


def test_the_command_fails_if_nothing_can_be_saved(new_kernel, capsys):
    new_kernel()(1.5)
    assert main(["compile"]) != 0 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.long
def test_from_an_empty_cache(tmp_path):
    folder = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first = """
        import contextlib, io, pyomo_sdqp, support
        from pyomo_sdqp.cli import main
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            print(pyomo_sdqp.solve(pyomo_sdqp.maxcut(support.dense_graph(30)), time_limit=4).status)
            main(["compile"])
        print(errors.getvalue().count("compiling"))
    """
    assert run_script(tmp_path, first, **folder) == ["optimal", "the cache of compiled code is complete", "1"]
    later = """
        import sys
        sys.path.append(".")
        from campaign.catalogue import answers
        from pyomo_sdqp.runtime.jit import KERNELS
        answers(1)
        print(sum(len(kernel.stats.cache_misses) for kernel in KERNELS))
    """
    assert run_script(tmp_path, later, **folder) == ["0"]

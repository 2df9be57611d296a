"""Reading a model looks at the clock. Here the clock ticks once a look, so no test depends on the machine's speed."""

import itertools
import math
import signal

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from support import cut_model, finish, solve, status, variables

from pyomo_sdqp.runtime.clock import TIME


def large_set():
    m = variables(1400, bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.x, sos=1)
    return finish(m, m.x[0])


def many_rows():
    m = variables(2, bounds=(0, 1))
    return finish(m, m.x[0], *(m.x[0] + k * m.x[1] <= k for k in range(1, 3000)))


def long_chain():
    m = variables(1, bounds=(0, 1))
    level = m.x[0]
    for _ in range(3000):
        level = 0.9 * (level + m.x[0])
    return finish(m, level)


@pytest.mark.parametrize("build", [large_set, many_rows, long_chain])
def test_the_time_limit_ends_the_reading(build, monkeypatch):
    m = build()
    ticks = itertools.count()
    monkeypatch.setattr(TIME, "now", lambda: next(ticks) / 30)
    results = solve(m, time_limit=2)
    assert status(results) == "maxTimeLimit" and "being read" in results.solver.message
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, math.inf)
    assert results.solver.time < 3 and m.x[0].value is None
    m.obj.sense = pyo.minimize
    results = SolverFactory("sdqp").solve(m, time_limit=2)
    assert (results.incumbent_objective, results.objective_bound) == (None, -math.inf)


@pytest.mark.parametrize("build", [large_set, many_rows, long_chain])
def test_ctrl_c_ends_the_reading(build, monkeypatch):
    def now():
        if (tick := next(ticks)) == 50:
            signal.raise_signal(signal.SIGINT)
        return tick / 1000

    m = build()
    ticks = itertools.count()
    monkeypatch.setattr(TIME, "now", now)
    results = solve(m)
    assert status(results) == "userInterrupt" and "being read" in results.solver.message
    assert next(ticks) < 70 and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_small_model_gets_a_point_under_any_limit():
    assert solve(cut_model(), time_limit=1e-9).problem.lower_bound >= 0

"""With default options: long piecewise-linear functions, and the work on large models that get no proof."""

import time
from functools import partial

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_sdqp

from .common import row, target, timed

_MOST_SECONDS = 10
_BREAKPOINTS = (300, 3000)
_SCIP_OPTIONS = {"time_limit": 20, "raise_exception_on_nonoptimal_result": False}


def _symmetric(rng, size, density=1.0, low=-100, high=100):
    q = np.triu(rng.integers(low, high + 1, (size, size)) * (rng.random((size, size)) < density), 1).astype(float)
    return q + q.T


def _packing(rng, size):
    weights, rows = rng.integers(1, 10, 4 * size) * 1.0, rng.integers(size // 2, size=4 * size)
    a = sp.csr_array((weights, (rows, np.repeat(np.arange(size), 4))), shape=(size // 2, size))
    return a, None, np.round(a @ rng.random(size)) + 1


def linear(rng, size):
    return pyomo_sdqp.Problem(
        sp.csr_array((size, size)), rng.integers(1, 20, size), lower=0, linear=_packing(rng, size)
    )


def set_cover(rng, size):
    places = (np.arange(5 * size) // 10, rng.integers(size, size=5 * size))
    a = (sp.csr_array((np.ones(5 * size), places), shape=(size // 2, size)) > 0) * 1.0
    return pyomo_sdqp.qubo(sp.diags_array(rng.integers(1, 100, size) * 1.0), linear=(a, 1, None))


def sparse_convex(rng, size):
    beside = np.full(size - 1, -0.4)
    q = sp.diags_array([beside, rng.uniform(1, 2, size), beside], offsets=[-1, 0, 1])
    return pyomo_sdqp.Problem(q, -rng.integers(1, 20, size), sense="min", lower=0, linear=_packing(rng, size))


def portfolio(rng, size):
    factors = 0.05 * rng.normal(size=(size, size // 10))
    q = 5 * factors @ factors.T / factors.shape[1] + np.diag(rng.uniform(0.005, 0.03, size))
    rows = (np.vstack([np.ones(size), rng.uniform(0.02, 0.15, size)]), [1, 0.1], [1, np.inf])
    return pyomo_sdqp.Problem(q, sense="min", lower=0, upper=1, linear=rows)


def assignment(rng, size):
    side = round(size**0.5)
    once = sp.vstack([sp.kron(sp.eye(side), np.ones((1, side))), sp.kron(np.ones((1, side)), sp.eye(side))])
    flow, distance = sp.csr_array(_symmetric(rng, side, 0.5, 0, 9)), sp.csr_array(_symmetric(rng, side, 1, 1, 9))
    return pyomo_sdqp.qubo(sp.kron(flow, distance), linear=(once, 1, 1))


def knapsack(rng, size):
    weights = rng.integers(1, 51, size)
    return pyomo_sdqp.qubo(_symmetric(rng, size, 0.5, 1, 100), sense="max", linear=(weights, None, weights.sum() // 3))


def cut_with_budgets(rng, size):
    a, (i, j) = rng.integers(1, 10, (3, size)), rng.integers(size, size=(2, 3 * size))
    half = sp.csr_array((np.ones((i != j).sum()), (i[i != j], j[i != j])), shape=(size, size))
    weights = ((half + half.T) > 0).astype(float)
    return pyomo_sdqp.qubo(weights - sp.diags_array(weights.sum(1)), linear=(a, None, a.sum(1) // 4))


def cardinality_as_a_penalty(rng, size):
    return pyomo_sdqp.qubo(_symmetric(rng, size, 0.1) + 2000 * (np.ones((size, size)) - 2 * (size // 4) * np.eye(size)))


# Each family's size, and the value that it reached with no bound on the work. The convex ones must be optimal.
FAMILIES = {
    linear: (2000, None),
    set_cover: (2000, 3844),
    sparse_convex: (2000, None),
    portfolio: (2000, None),
    assignment: (1444, 9708),
    knapsack: (2000, 33_112_298),
    cut_with_budgets: (2000, -3944),
    cardinality_as_a_penalty: (2000, -500_503_988),
}


def bounded_work(_):
    row("family", "variables", "CPU s", "status", "objective", "to match", "bound")
    slow, worse = [], []
    for family, (size, value) in FAMILIES.items():
        problem = family(np.random.default_rng(1), size)
        seconds, result = timed(partial(pyomo_sdqp.solve, problem, threads=1), clock=time.process_time)
        numbers = (f"{number:.10g}" if number is not None else "" for number in (result.objective, value, result.bound))
        row(family.__name__, size, seconds, result.status, *numbers)
        sense = 1 if problem.sense == "max" else -1
        slow += [family.__name__] * (seconds > _MOST_SECONDS)
        is_matched = None not in (value, result.objective) and sense * result.objective >= sense * value
        worse += [family.__name__] * (result.status != "optimal" and not is_matched)
    target(f"at most {_MOST_SECONDS} s each", f"over it: {', '.join(slow) or 'none'}", not slow)
    target("no worse a point", f"worse: {', '.join(worse) or 'none'}", not worse)


def _curves(count, breakpoints):
    """Minimise a sum of rough curves, whose arguments have a fixed sum."""
    rng = np.random.default_rng(1)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(count), bounds=(0, 10)), pyo.Var(range(count))
    places = np.linspace(0, 10, breakpoints)
    for i in range(count):
        heights = (np.sin((3 + i) * places) + 0.1 * places + 0.2 * rng.random(breakpoints)).tolist()
        curve = pyo.Piecewise(
            m.y[i], m.x[i], pw_pts=places.tolist(), f_rule=heights, pw_constr_type="EQ", warning_tol=-1.0
        )
        m.add_component(f"curve{i}", curve)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 4.321 * count)
    m.obj = pyo.Objective(expr=sum(m.y.values()))
    return m


def piecewise(arguments):
    row("curves", "breakpoints", "s", "nodes", "objective", "bound", "SCIP's s", "SCIP's objective")
    seconds = {}
    for count, breakpoints in [(1, size) for size in _BREAKPOINTS] + [(5, 300), (50, 20)]:
        model = _curves(count, breakpoints)
        seconds[count, breakpoints], ours = timed(partial(SolverFactory("sdqp").solve, model))
        peer = ["", ""]
        if not arguments.no_scip:
            spent, theirs = timed(partial(SolverFactory("scip_direct").solve, model, **_SCIP_OPTIONS))
            peer = [spent, theirs.incumbent_objective]
        found = (ours.extra_info.nodes, ours.incumbent_objective, ours.objective_bound)
        row(count, breakpoints, seconds[count, breakpoints], *found, *peer)
    short, long = (seconds[1, size] for size in _BREAKPOINTS)
    target("300 breakpoints in under a second", f"{short:.2f} s", short < 1)
    target("ten times as many in at most 15 times the time", f"{long / short:.1f} times", long <= 15 * short)

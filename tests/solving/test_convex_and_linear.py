"""Convex and linear models of hundreds of variables get their answer, with no local search."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.heuristics.multistart.finder import Finder


@pytest.fixture
def rng(monkeypatch):
    monkeypatch.delattr(Finder, "thorough")
    return np.random.default_rng(0)


def linear(c, rows, low, high, **rest):
    return Problem(sp.csr_array((len(c), len(c))), c, linear=(rows, low, high), **rest)


def margins(count, other):
    return np.vstack([np.kron(np.eye(count), np.ones(other)), np.kron(np.ones(count), np.eye(other))])


def assert_optimum(problem, value):
    result = solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(value, rel=1e-6)
    assert (result.bound - value) * (1 if problem.sense == "max" else -1) >= -1e-12 * abs(value)


def test_a_dense_lp_on_free_variables(rng):
    a, x = rng.normal(size=(200, 100)), rng.normal(size=100)
    binds = np.arange(200) < 100
    c = a.T @ (rng.random(200) * binds)
    assert_optimum(linear(c, a, None, a @ x + ~binds, sense="max", lower=-np.inf, upper=np.inf), c @ x)


def test_the_portfolio_of_least_variance(rng):
    factors = rng.normal(size=(200, 5))
    q, ones = factors @ factors.T + np.eye(200), np.ones(200)
    problem = Problem(q, sense="min", lower=-np.inf, upper=np.inf, linear=([ones], [1], [1]))
    assert_optimum(problem, 1 / (ones @ np.linalg.solve(q, ones)))


def test_an_assignment(rng):
    costs = rng.integers(1, 100, (20, 20))
    problem = linear(
        costs.ravel(), margins(20, 20), np.ones(40), np.ones(40), sense="min", lower=0, upper=1, integer=True
    )
    assert_optimum(problem, costs[linear_sum_assignment(costs)].sum())


def test_lot_sizing_with_a_big_m_against_its_recursion(rng):
    periods = 30
    demand, setup = rng.integers(20, 100, periods), rng.integers(150, 300, periods)
    least = [0]
    for end in range(1, periods + 1):
        least.append(min(least[t] + setup[t] + demand[t:end] @ np.arange(end - t) for t in range(end)))
    eye = np.eye(periods)
    rows = np.block([[eye, np.eye(periods, k=-1) - eye, 0 * eye], [eye, 0 * eye, -demand.sum() * eye]])
    is_setup = np.arange(3 * periods) >= 2 * periods
    costs = np.concatenate([np.zeros(periods), np.ones(periods), setup])
    sides = np.append(demand, np.full(periods, -np.inf)), np.append(demand, np.zeros(periods))
    upper = np.where(is_setup, 1, np.inf)
    assert_optimum(linear(costs, rows, *sides, sense="min", lower=0, upper=upper, integer=is_setup), least[-1])


def test_a_model_with_no_objective(rng):
    a = rng.normal(size=(50, 200))
    b = a @ rng.random(200)
    result = solve(linear(np.zeros(200), a, b, b, lower=0, upper=np.inf))
    assert result.status == "optimal" and result.x.min() >= 0 and a @ result.x == pytest.approx(b, abs=1e-7)


def test_more_pigeons_than_holes(rng):
    low = np.append(np.ones(15), np.full(14, -np.inf))
    result = solve(linear(np.zeros(210), margins(15, 14), low, np.ones(29), lower=0, upper=1, integer=True))
    assert result.status == "infeasible" and "linear[0]" in result.message


def test_an_infeasible_lp_names_its_rows(rng):
    a = rng.random((20, 200))
    a[7] = a[3] + a[11]
    low, high = np.full(20, -np.inf), np.full(20, 10.0)
    low[7], high[7] = 21, np.inf
    result = solve(linear(rng.random(200), a, low, high, lower=0, upper=np.inf))
    assert result.status == "infeasible" and "linear[7]" in result.message


@pytest.mark.parametrize("integer", [False, True])
def test_an_unbounded_model_names_its_ray(rng, integer):
    a = rng.integers(-9, 9, (30, 100))
    result = solve(linear(np.ones(100), a, None, np.full(30, 5), sense="max", lower=0, upper=np.inf, integer=integer))
    assert result.status == "unbounded" and "a path that moves x[" in result.message


def test_a_ray_from_a_point_on_a_curved_row():
    """y·x₀ grows with y wherever x₀ > 0, and the best point found lies on the ball, up to a rounding."""
    q = np.zeros((3, 3))
    q[0, 2], q[1, 2] = 1.1, 0.3
    ball = (np.diag([1e-9, 1e-9, 0]), np.array([1.1e-9, 0.3e-9, 0]), None, 0.07e-9)
    problem = Problem(q, sense="max", lower=[-0.3, 0, 0], upper=[0.4, np.inf, np.inf], quadratic=[ball])
    assert solve(problem).status == "unbounded"

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls
from support import finish, variables

from benchmarks.random_models import by_scip
from pyomo_sdqp import Problem, solve, to_pyomo
from pyomo_sdqp.modeling.detect import detect


def least_squares(rows, columns, **more):
    rng = np.random.default_rng(rows)
    a, b = rng.standard_normal((rows, columns)), rng.standard_normal(rows)
    return Problem(a.T @ a, -2 * a.T @ b, b @ b, sense="min", **more), a, b


@pytest.mark.parametrize("shape", [(30, 10), (300, 120)])
@pytest.mark.parametrize("bounds", [{}, {"lower": -1e6, "upper": 3e6}, {"lower": -1e9}])
def test_least_squares(shape, bounds):
    problem, a, b = least_squares(*shape, **bounds)
    optimum, result = np.sum((a @ np.linalg.lstsq(a, b)[0] - b) ** 2), solve(problem)
    assert result.status == "optimal"
    assert result.bound <= optimum + 1e-12 and result.objective == pytest.approx(optimum, abs=1e-7)


def test_normal_equations_that_are_singular_only_up_to_rounding_prove_nothing():
    problem, a, b = least_squares(5, 10)
    result = solve(problem)
    assert (result.status, result.bound) == ("feasible", -np.inf) and "sum of squares" in result.message
    assert np.abs(a @ result.x - b).max() < 1e-4


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_slope_beside_a_rounded_null_vector_is_no_ray(seed):
    a, b = np.random.default_rng(5 + seed).normal(size=(5, 10)), np.random.default_rng(seed).normal(size=5)
    assert solve(Problem(a.T @ a, -2 * a.T @ b, b @ b, sense="min"), prove=False, polish=False).status == "feasible"


def fit(a, b, **declaration):
    m = variables(a.shape[1], **declaration)
    residuals = [
        sum(float(v) * x for v, x in zip(row, m.x.values(), strict=True)) - float(t)
        for row, t in zip(a, b, strict=True)
    ]
    return detect(finish(m, sum(r**2 for r in residuals), sense=pyo.minimize)).problem


@pytest.mark.parametrize("shape", [(5, 10), (30, 45)])
def test_an_exact_fit_is_optimal_since_it_is_a_sum_of_squares(shape):
    result = solve(fit(*least_squares(*shape)[1:]))
    assert result.status == "optimal" and 0 <= result.bound <= result.objective < 1e-9


@pytest.mark.parametrize("columns", [4, 60])
def test_a_fit_with_a_repeated_column(columns):
    _, a, b = least_squares(80, columns)
    result = solve(fit(np.column_stack([a, 2 * a[:, 0]]), b))
    assert result.status == "optimal" and result.objective == pytest.approx(np.linalg.lstsq(a, b)[1][0])


@pytest.mark.parametrize("seed", range(20))
def test_a_small_nonnegative_fit_is_never_unbounded(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(-5, 6, (2, 3)) / 10, rng.integers(-3, 4, 2)
    result, optimum = solve(fit(a, b, bounds=(0, None))), nnls(a, b)[1] ** 2
    assert result.status in ("optimal", "feasible") and 0 <= result.bound <= optimum + 1e-12
    assert result.objective == pytest.approx(optimum, abs=1e-5)


def test_nonnegative_least_squares():
    problem, a, b = least_squares(30, 10, lower=0)
    result = solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(nnls(a, b)[1] ** 2)


def logs(u):
    return [cp.sum(cp.log(u)) >= 0]


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (Problem([[1, -1], [-1, 1]], [-2, 2], sense="min"), -1),
        (Problem([[0]], [-1], lower=2), -2),
        (Problem([[1, 3], [0, 1]], [-1, -1], lower=0, sense="min"), -0.25),
        (Problem([[2, 1], [1, 2]], sense="min", rows=([1, 1], 1, None)), 1),
        (Problem(np.diag([1, -2]), rows=([1, -1], None, 1)), 1),
        (Problem(np.diag([1, 2]), sense="min", convex=logs), 8**0.5),
        (Problem(np.zeros((3, 3))), 0),
    ],
)
def test_bounded_though_the_variables_are_not(problem, optimum):
    result = solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        Problem([[1, -1], [-1, 1]], [1, 1], sense="min"),
        Problem([[0]], [1e-12], lower=0),
        Problem([[0, 1], [0, 0]]),
        Problem([[0, 1], [0, 0]], lower=[-1, -np.inf], upper=[1, np.inf]),
        Problem(np.diag([1, -0.5]), rows=([1, -1], None, 1)),
        Problem(np.diag([1, 2]), convex=logs),
    ],
)
def test_unbounded(problem):
    assert solve(problem).status == "unbounded"


def test_a_row_over_unbounded_variables_keeps_its_coefficients():
    result = solve(Problem([[-5, 0], [0, -3]], [2, 1], lower=[0, 1], rows=([2, -1], None, 2)))
    assert result.status == "optimal" and result.x == pytest.approx([0.2, 1], abs=1e-3)


@pytest.mark.long
def test_random_free_variables_against_scip_in_a_wide_box():
    pytest.importorskip("pyscipopt")
    for seed in range(60):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 5))
        q = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 0.5) - np.diag(rng.integers(0, 4, n))
        c, lower = rng.integers(-2, 3, n), rng.choice([-np.inf, -np.inf, 0, 1], n)
        more = {"rows": (rng.integers(-1, 3, n), *[(None, 2), (1, None), (1, 1)][seed % 3])} if seed % 2 else {}
        more |= {"same_sign": [(0, 1)]} if rng.random() < 0.3 else {}
        result = solve(Problem(q, c, lower=lower, **more))
        near, far = (by_scip(to_pyomo(Problem(q, c, lower=np.maximum(lower, -r), upper=r, **more))) for r in (60, 200))
        assert (result.status == "infeasible") == (far is None), seed
        assert far is None or result.bound >= far - 1e-3 * (1 + abs(far)), seed
        assert result.status != "unbounded" or far > near + 0.01, seed


def test_an_unbounded_relaxation_is_not_an_unbounded_model():
    """Horn's matrix is copositive, so the optimum is 0; no semidefinite certificate shows it."""
    horn = np.array([np.roll([1, -1, 1, 1, -1], k) for k in range(5)])
    result = solve(Problem(-horn, lower=0, labels="abcde"))
    assert (result.status, result.bound, result.guarantee) == ("feasible", np.inf, "none")
    assert "relaxation is unbounded" in result.message and "a, b, c, d, e" in result.message


CONES = {
    "plain": lambda x, y, t: [x**2 + y**2 <= t**2, t >= 0],
    "equality": lambda x, y, t: [x**2 + y**2 == t**2, t >= 0],
    "either nappe": lambda x, y, t: [x**2 + y**2 <= t**2],
    "shifted": lambda x, y, t: [(x + 1) ** 2 + (y - 0.3 * x + 2) ** 2 <= t**2, t >= 0],
    "rotated": lambda x, y, t: [x**2 + 1 <= (t - y) * (t + y), t >= y, t >= -y],
}


@pytest.mark.parametrize("kind, domain", [*((kind, pyo.Reals) for kind in CONES), ("plain", pyo.Integers)])
def test_a_ray_inside_a_cone(kind, domain):
    m = variables(3, domain=domain)
    x, y, t = m.x.values()
    finish(m, 0.9 * x + 0.7 * y - t, *CONES[kind](x, y, t))
    assert pyo.SolverFactory("sdqp").solve(m).solver.termination_condition == "unbounded"

"""Large models with rows on the squares: a cheap presolve, a point at any stop, and sets with no interior."""

import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.backends.cvxpy import run_conic
from pyomo_sdqp.errors import ConicSolverError
from pyomo_sdqp.model import projection, squares
from pyomo_sdqp.paper import engines
from pyomo_sdqp.paper.exact_class import magnitudes
from pyomo_sdqp.paper.presolve import forced_zeros
from pyomo_sdqp.paper.presolve.lift import lift
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.solving import free_variables

SIZE = 1200
ONES = np.ones(SIZE)
HALF = 1.0 * (np.arange(SIZE) < SIZE // 2)
# Each allows Σu = SIZE and no more, at u = 1.
CONVEX = {
    "quartic": lambda u: [cp.sum(u**2) <= SIZE],
    "exponential": lambda u: [cp.sum(cp.exp(u)) <= SIZE * np.e],
    "squared sum": lambda u: [cp.sum(u) ** 2 <= SIZE**2],
}


def weights(size=SIZE):
    rng = np.random.default_rng(0)
    half = sp.csr_array((rng.uniform(0.1, 1, 3 * size), rng.integers(size, size=(2, 3 * size))), shape=(size, size))
    return sp.csr_array(half + half.T)


def top_eigenvalue(matrix):
    return sp.linalg.eigsh(matrix, 1, which="LA", v0=np.ones(matrix.shape[0]))[0][0]


def with_convex_row(name):
    """I less a Laplacian, so that the optimum is SIZE, at x = 1."""
    w = weights()
    return Problem(w + sp.diags(1 - w @ ONES), convex=CONVEX[name])


def squares_of(problem):
    return lift(problem, Clock()).form.squares


@pytest.fixture
def rank_one_only(monkeypatch):
    monkeypatch.setattr(magnitudes, "_LEAST_CURVED_SIZE", 0)
    monkeypatch.setattr(engines, "_relax_at_any_rank", lambda *_: pytest.fail("another engine was needed"))
    monkeypatch.setattr(squares, "_conic_point", lambda *_: pytest.fail("presolve needed a cone program"))


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_row_needs_no_cone_program(name, rank_one_only):
    result = solve(with_convex_row(name))
    assert result.status == "optimal" and result.bound >= SIZE and result.objective == pytest.approx(SIZE, rel=1e-6)


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_row_leaves_a_point_with_no_time_at_all(name, monkeypatch):
    monkeypatch.setattr(projection, "_newton", lambda *_: None)  # as when its grace has run out
    result = solve(with_convex_row(name), time_limit=1e-9)
    assert result.status == "time_limit" and result.bound >= SIZE
    assert CONVEX[name](cp.Constant(result.x**2 * (1 - 1e-9)))[0].value(tolerance=0)


def test_a_cone_program_is_not_built_if_that_would_outlast_the_limit(monkeypatch):
    monkeypatch.setattr(cp.Problem, "get_problem_data", lambda *_, **__: pytest.fail("it was built"))
    u = cp.Variable(10**7)
    with pytest.raises(ConicSolverError, match="no time"):
        run_conic(cp.Problem(cp.Minimize(cp.sum(u)), [u >= 0]), "CLARABEL", Clock(10))


def test_newtons_method_comes_back_from_far_outside_a_convex_row():
    point = projection.project(squares_of(with_convex_row("quartic")), 1e4 * ONES)
    assert point[:SIZE] == pytest.approx(ONES)


def test_a_row_on_one_sum_takes_memory_in_proportion_to_its_length():
    convex = squares_of(with_convex_row("squared sum")).convex
    tracemalloc.start()
    try:
        slopes = convex.tangents(ONES)[0]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert slopes.toarray()[0] == pytest.approx(2 * SIZE * ONES) and peak < 1000 * SIZE


@pytest.mark.parametrize("seed", range(20))
def test_one_rows_bound_is_that_of_its_linear_program(seed):
    rng = np.random.default_rng(seed)
    row, gains, lo = rng.uniform(-0.3, 1, 12), rng.random(12), rng.random(12) * (rng.random(12) < 0.3)
    hi = np.where((row > 0) & (rng.random(12) < 0.3), np.inf, lo + rng.random(12))
    side = row @ lo + 3 * rng.random()
    box = squares.SquareSet.box(lo, hi).with_rows(sp.csr_array(row[None]), np.array([side]))
    optimum = -linprog(-gains, row[None], [side], bounds=np.column_stack([lo, hi])).fun
    assert squares._largest_by_one_row(box, gains) == pytest.approx(optimum, rel=1e-9)


def test_a_lopsided_convex_row_gets_a_true_bound():
    """By Cauchy and Schwarz, Σu is at most √(Σ 1/cost)."""
    costs = np.geomspace(1e-3, 1e3, SIZE)
    lopsided = squares_of(Problem(weights(), convex=lambda u: [costs @ u**2 <= 1]))
    assert 1 <= squares.roughly_largest(lopsided, ONES, Clock()) / np.sqrt((1 / costs).sum()) <= 2


@pytest.mark.parametrize("rows", [(HALF, None, 1), (2 * HALF - 1, 0, 0)])
def test_a_long_ray_is_proven(rows, rank_one_only):
    assert solve(Problem(weights(), rows=rows)).status == "unbounded"


def test_a_search_for_a_ray_that_is_cut_short_goes_on_at_the_root(monkeypatch):
    monkeypatch.setattr(free_variables, "_TIME_SHARE", 0.0)
    assert solve(Problem(weights(10), rows=(HALF[595:605], None, 1)), time_limit=1000).status == "unbounded"


def test_outside_a_ball(rank_one_only):
    w = weights()
    result = solve(Problem(w - (top_eigenvalue(w) + 1) * sp.eye(SIZE), rows=(ONES, 1, None)), rel_gap=3e-8)
    assert result.status == "optimal" and result.bound >= -1 - 1e-12 and result.objective == pytest.approx(-1)


@pytest.mark.parametrize("scale", [1, 3, 1e9])
def test_squares_that_two_rows_force_to_zero(scale, rank_one_only):
    w = weights()
    optimum = top_eigenvalue(w[: SIZE // 2, : SIZE // 2])
    result = solve(Problem(w, rows=(np.array([ONES, scale * HALF]), [1, scale], [1, scale])))
    assert result.status == "optimal" and not result.x[SIZE // 2 :].any()
    assert result.bound >= optimum - 1e-12 and result.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(("room", "slack", "zeros"), [(0, 0, [4, 5]), (2.0**-52, 0, []), (0, 1e-15, []), (0.1, 0, [])])
def test_the_least_room_keeps_a_square(room, slack, zeros):
    a = sp.csr_array([[1.0, 1, 1, 1, 1, 1], [-1, -1, 0, 0, 0, 0], [0, 0, -1, -1, 0, 0]])
    rows = squares.SquareSet.box(np.zeros(6), np.ones(6)).with_rows(a, np.array([1 + room, -0.25, -0.75]))
    found = forced_zeros.forced_zeros(replace(rows, slack=np.full(3, slack)), Clock())
    assert np.flatnonzero(found).tolist() == zeros

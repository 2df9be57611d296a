import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh
from support import dense_graph, on_spins, symmetric

from benchmarks.common import random_weights
from pyomo_sdqp import Problem, boxqp, maxcut, solve
from pyomo_sdqp.errors import ConicSolverError
from pyomo_sdqp.relaxations import conic
from pyomo_sdqp.relaxations.low_rank import engine as lowrank

BARE = {"polish": False, "prove": False}
FAMILIES = {
    "spins": lambda q: on_spins(q, q[0]),
    "box": lambda q: boxqp(q, q[0]),
    "rings": lambda q: Problem(q - np.eye(14), square_lower=0.5, square_upper=2),
    "budgets": lambda q: Problem(q, square_upper=1, rows=(np.abs(q[:3]), [0, 3, 0], [4, 3, 5])),
    "signs": lambda q: Problem(q, square_upper=1, same_sign=[(0, 1), (1, 2)], opposite_sign=[(2, 3), (4, 5)]),
    "quartic": lambda q: Problem(q, convex=lambda u: [cp.sum(u**2) <= 1]),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_the_engines_agree(family, seed):
    problem = FAMILIES[family](symmetric(14, seed))
    first, second = (solve(problem, engine=engine, **BARE) for engine in ("conic", "lowrank"))
    assert (first.engine, second.engine) == ("conic", "lowrank")
    assert first.relaxation_bound == pytest.approx(second.relaxation_bound, rel=1.5e-4)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-8])
def test_the_tolerance_is_met(tolerance):
    """On a vertex-transitive graph the relaxation is n·λmax(L)/4."""
    graph = nx.circulant_graph(45, [1, 4, 9])
    value = 45 * nx.laplacian_spectrum(graph)[-1] / 4
    assert value <= solve(maxcut(graph), tolerance=tolerance, **BARE).relaxation_bound <= value * (1 + tolerance)


def test_the_rank_grows_when_it_must(monkeypatch):
    problem = maxcut(dense_graph(1500, density=0.2))
    expected = solve(problem, **BARE).relaxation_bound
    monkeypatch.setattr(lowrank, "_first_rank", lambda *_: 16)
    assert solve(problem, **BARE).relaxation_bound == pytest.approx(expected, rel=1e-4)


def test_threaded_sweeps_give_one_result():
    problem = maxcut(random_weights(40_000, 300_000))
    one, two = (solve(problem, tolerance=1e-2, threads=threads, **BARE) for threads in (1, 2))
    assert one.relaxation_bound == two.relaxation_bound and np.array_equal(one.x, two.x)


def test_a_sparse_sphere_is_an_eigenvalue():
    q = random_weights(2000, 8000, signed=True)
    result = solve(Problem(q, rows=(np.ones(2000), 1, 1)))
    assert result.status == "optimal" and result.objective == pytest.approx(eigsh(q, 1, which="LA")[0][0], rel=1e-6)


@pytest.mark.parametrize("engine", ["auto", "conic", "lowrank"])
def test_the_exact_class_on_a_path(engine):
    """A path's top eigenvalue is 2·cos(π/(n + 1)), whatever the signs of its edges."""
    q = sp.diags(np.random.default_rng(0).choice([-2.0, 2.0], 399), 1, shape=(400, 400))
    result = solve(Problem(q, rows=(np.ones(400), None, 1)), engine=engine)
    assert (result.status, result.guarantee) == ("optimal", "exact")
    assert result.objective == pytest.approx(2 * np.cos(np.pi / 401), rel=1e-6)


@pytest.mark.parametrize("engine", ["conic", "lowrank"])
def test_tight_relaxations_of_higher_rank(engine):
    axes = np.linalg.qr(symmetric(6))[0]
    q = axes @ np.diag([2, 2, 1, 0, -1, -1]) @ axes.T
    sphere = solve(Problem(q, rows=(np.ones(6), 1, 1)), engine=engine, prove=False)
    hard_case = solve(Problem(q, 0.2 * axes[:, 2], rows=(np.ones(6), None, 4)), engine=engine, prove=False)
    assert sphere.status == hard_case.status == "optimal"
    assert (sphere.objective, hard_case.objective) == pytest.approx((2, 8.01))


def test_an_inexact_conic_solver_still_gives_true_results(monkeypatch):
    run = conic.run_conic
    monkeypatch.setattr(conic, "run_conic", lambda problem, solver, clock, _: run(problem, solver, clock, 1e-1))
    q = symmetric(8)
    result = solve(Problem(q, rows=(np.ones(8), 1, 1)), engine="conic", **BARE)
    assert result.x @ result.x == pytest.approx(1, abs=1e-10) and result.bound >= np.linalg.eigvalsh(q)[-1]


def test_a_conic_failure_is_not_a_result(monkeypatch):
    def fail(*_):
        raise ConicSolverError("the conic solver failed")

    monkeypatch.setattr(conic, "run_conic", fail)
    result = solve(maxcut(nx.petersen_graph()), engine="conic")
    assert (result.objective, result.bound, result.engine) == (12, 12, "lowrank") and "failed" in result.message

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.common import random_weights
from pyomo_sdqp import Problem, solve

BARE = {"polish": False, "prove": False}
WEIGHTS = np.random.default_rng(1).uniform(0.1, 10, 40)
STEEP_ROWS = {
    "exponential": (40, lambda u: [cp.sum(cp.exp(u)) <= 80]),
    "uneven exponential": (20, lambda u: [cp.sum(cp.exp(cp.multiply(WEIGHTS[:20], u))) <= 400]),
    "logarithm": (40, lambda u: [cp.sum(cp.log(u)) >= -4, cp.sum(u) <= 40, u <= 4]),
    "high power": (20, lambda u: [cp.sum(u**8) <= 20]),
    "groups": (20, lambda u: [cp.sum(u[i : i + 5]) ** 2 <= 4 for i in range(0, 20, 5)]),
    "norm": (20, lambda u: [cp.norm(u, 2) <= 4]),
}


@pytest.mark.parametrize("family", STEEP_ROWS)
def test_tangents_reach_the_conic_bound(family):
    size, rows = STEEP_ROWS[family]
    problem = Problem(random_weights(size, 5 * size, signed=True), convex=rows)
    conic, lowrank = (solve(problem, engine=engine, **BARE).relaxation_bound for engine in ("conic", "lowrank"))
    assert lowrank == pytest.approx(conic, rel=1.5e-4)


def test_an_exponential_row_beyond_the_conic_engine():
    """With Q all but diagonal, the optimum has exp(uᵢ) in proportion to qᵢᵢ."""
    size, weak = 300, 1e-7 * random_weights(300, 1500, signed=True)
    gains = np.random.default_rng(0).uniform(1, 50, size)
    u = np.log(100 * size * gains / gains.sum())
    result = solve(Problem(np.diag(gains) + weak, convex=lambda u: [cp.sum(cp.exp(u)) <= 100 * size]), **BARE)
    assert result.relaxation_bound == pytest.approx(gains @ u, rel=1.1e-4)

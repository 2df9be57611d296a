"""The interior-point method, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_sdqp import Problem
from pyomo_sdqp.heuristics.local_solve.finishing import finish
from pyomo_sdqp.heuristics.local_solve.interior import COLD, interior_point
from pyomo_sdqp.heuristics.moves.structure import ModelStructure
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.runtime.clock import Clock


def structure_of(problem):
    return ModelStructure(canonicalize(problem).model)


def solved(problem, x, allowed=1e9):
    structure = structure_of(problem)
    return interior_point(structure.arrays, structure.kkt_pattern, np.array(x, float), COLD, allowed, Clock())


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_the_least_eigenvalue_is_reached_on_the_sphere_at_any_scale(scale):
    rng = np.random.default_rng(0)
    q = rng.standard_normal((30, 30))
    q += q.T
    sphere = (np.eye(30) / scale, np.zeros(30), 1 / scale, 1 / scale)
    x = solved(Problem(scale * q, quadratic=[sphere], sense="min"), rng.standard_normal(30)).x
    assert x @ x == pytest.approx(1, abs=1e-12)
    assert x @ q @ x == pytest.approx(np.linalg.eigvalsh(q)[0], rel=1e-9)


def test_dependent_equalities_do_no_harm():
    rng = np.random.default_rng(1)
    a = rng.integers(-3, 4, (4, 12)).astype(float)
    a = np.vstack([a, a[0] + a[1], a[2]])
    b = a @ rng.integers(-3, 4, 12)
    x = solved(Problem(np.eye(12), linear=(a, b, b), sense="min"), np.ones(12)).x
    assert x == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-8)


def test_variables_end_exactly_on_their_bounds():
    problem = Problem(np.zeros((4, 4)), [4, 3, 2, 1], lower=0, upper=1, linear=(np.ones(4), 1.5, 1.5), sense="max")
    x = solved(problem, np.zeros(4)).x
    assert x[[0, 2, 3]].tolist() == [1, 0, 0]
    assert x[1] == pytest.approx(0.5, abs=1e-13)


def test_disjoint_discs_are_given_up_early():
    discs = [(np.eye(2), [-2.0 * centre, 0], None, 1.0 - centre**2) for centre in (0, 3)]
    solution = solved(Problem(np.zeros((2, 2)), [0, 1], quadratic=discs), [1, 1])
    assert 1e-3 < solution.residual < np.inf
    assert solution.work < 2e6


@pytest.mark.parametrize("mu", [0.0, COLD])
def test_a_long_chain_of_products_is_followed(mu):
    """xₖ₊₁ = xₖ·(1 + uₖ) with Σu ≤ 1 grows most with equal rates."""
    count = 300
    size, rows = 2 * count + 1, []
    for k in range(count):
        q = sp.csr_array(([0.5, 0.5], ([k, count + 1 + k], [count + 1 + k, k])), shape=(size, size))
        rows.append((q, 1.0 * (np.arange(size) == k) - (np.arange(size) == k + 1), 0, 0))
    is_rate, is_first = np.arange(size) > count, np.arange(size) == 0
    gains = 1.0 * (np.arange(size) == count)
    ends = {"lower": 1.0 * is_first, "upper": np.where(is_rate | is_first, 1.0, 9.0)}
    problem = Problem(
        sp.csr_array((size, size)), gains, linear=(1.0 * is_rate, None, 1), quadratic=rows, sense="max", **ends
    )
    found = finish(structure_of(problem), np.random.default_rng(0).uniform(*ends.values()), 1.5e8, Clock(), mu=mu)
    assert found.point[count] == pytest.approx((1 + 1 / count) ** count, rel=1e-7)


def test_it_stops_when_its_work_is_spent():
    rng = np.random.default_rng(0)
    problem = Problem(rng.standard_normal((150, 150)), lower=0, upper=1, linear=(rng.random((20, 150)), 30, 30))
    assert 3e6 <= solved(problem, rng.random(150), 3e6).work < 3e7

"""Each theorem beside a near miss of its hypothesis."""

import numpy as np
import pytest
from support import Q1, all_values, dense_graph, on_spins, reduced, symmetric

from pyomo_sdqp import Problem, maxcut, qubo, solve
from pyomo_sdqp.paper.hyperplanes import expected_value, round_vectors
from pyomo_sdqp.paper.points import PointRepair
from pyomo_sdqp.runtime.clock import Clock

GW = "goemans-williamson"
TRIANGLE = np.ones((3, 3)) - np.eye(3)
LAPLACIAN = np.diag(dense_graph(8).sum(axis=1)) - dense_graph(8)
SWITCH = np.outer(*[[1, -1, 1, 1, -1, -1, 1, -1]] * 2)
GRAM = symmetric(8) @ symmetric(8)
BALL = {"rows": (np.ones(8), None, 3), "square_upper": 1}

CASES = {
    "3.1: nonnegative products": (Problem(TRIANGLE - 9 * np.eye(3), square_upper=2), "exact"),
    "3.1: one negative product": (on_spins(TRIANGLE * [[1, -1, 1], [-1, 1, 1], [1, 1, 1]]), "none"),
    "3.1: linear terms that agree": (on_spins(TRIANGLE, [-1, -1, -1]), "exact"),
    "3.1: linear terms that don't": (on_spins(TRIANGLE, [1, -1, 1]), "none"),
    "3.1: minimised": (on_spins(TRIANGLE, sense="min"), "none"),
    "4.2: switched": (on_spins(Q1), "exact"),
    "4.1: a cut": (maxcut(dense_graph(8)), GW),
    "4.1: a cut in binaries, with inexact weights": (qubo(0.1 * LAPLACIAN, "max"), GW),
    "4.1: a cut less a constant": (on_spins(LAPLACIAN, None, -0.01), "none"),
    "4.1: on a ball": (Problem(LAPLACIAN, **BALL), GW),
    "4.1: on a ball, not semidefinite": (Problem(-dense_graph(8), **BALL), "none"),
    "4.2: a switched cut": (on_spins(LAPLACIAN * SWITCH), GW),
    "Nesterov": (on_spins(GRAM), "nesterov"),
    "Nesterov: the diagonal written as a constant": (
        on_spins(GRAM - np.diag(GRAM.diagonal()), None, GRAM.trace()),
        "nesterov",
    ),
    "Nesterov: on a ball": (Problem(GRAM, **BALL), "nesterov"),
    "Nesterov: slightly indefinite": (Problem(GRAM - (np.linalg.eigvalsh(GRAM)[0] + 1e-3) * np.eye(8), **BALL), "none"),
    "5.1: the constraints agree with the signs": (Problem(Q1, square_upper=1, opposite_sign=[(0, 1)]), "exact"),
    "5.1: any sign under a constraint": (
        on_spins(TRIANGLE * [[1, -5, 1], [-5, 1, 1], [1, 1, 1]], same_sign=[(0, 1)]),
        "exact",
    ),
    "5.1: the constraints disagree": (Problem(TRIANGLE, square_upper=1, opposite_sign=[(0, 1)]), "none"),
    "5.2: a restricted cut": (on_spins(LAPLACIAN, opposite_sign=[(0, 1), (2, 3)]), GW),
    "5.2: magnitudes that may vanish": (Problem(LAPLACIAN, square_upper=1, opposite_sign=[(0, 1), (2, 3)]), "none"),
}


@pytest.mark.parametrize("name", CASES)
def test_the_guarantee_is_named_where_it_holds_and_then_met(name):
    problem, guarantee = CASES[name]
    result = solve(problem, polish=False, prove=False, samples=1)
    assert result.guarantee == guarantee
    if result.ratio:
        assert result.rounded_objective == pytest.approx(result.objective)
        assert result.objective >= result.ratio * result.relaxation_bound - 1e-5
        assert result.expected_objective >= result.ratio * result.relaxation_bound - 1e-3 * (1 + abs(result.bound))
        assert guarantee != "exact" or result.status == "optimal"


def test_drawing_goes_on_until_a_sample_meets_the_ratio():
    problem = maxcut(dense_graph(7, seed=1))
    results = [solve(problem, polish=False, prove=False, samples=1, seed=seed) for seed in range(60)]
    assert all(r.guarantee == GW and r.objective >= 0.87856 * r.relaxation_bound for r in results)
    assert any(len(r.sample_objectives) > 1 for r in results)


def test_the_arcsine_identity_by_sampling():
    rng = np.random.default_rng(0)
    form, vectors = reduced(Problem(symmetric(6) - 2 * np.eye(6), square_upper=1)).form, rng.standard_normal((6, 3)) / 4
    values = round_vectors(PointRepair(form), vectors, 40_000, rng, Clock()).values
    z = vectors @ vectors.T
    scales = np.sqrt(np.outer(z.diagonal(), z.diagonal()))
    by_formula = 2 / np.pi * np.sum(form.q.toarray() * scales * np.arcsin(np.clip(z / scales, -1, 1)))
    assert expected_value(form, vectors) == pytest.approx(by_formula)
    assert (
        abs(values.mean() - by_formula) < 4 * values.std() / 200 < 0.2 * abs(by_formula - np.sum(form.q.toarray() * z))
    )


def test_local_search_reaches_the_optimum_and_keeps_the_signs():
    for seed in range(5):
        problem = on_spins(symmetric(16, seed))
        assert solve(problem, prove=False, samples=1).objective == pytest.approx(all_values(problem).max())
        pairs = np.random.default_rng(seed).integers(120, size=(60, 2))
        result = solve(Problem(symmetric(120, seed), square_upper=1, same_sign=pairs))
        assert (result.x[pairs].prod(axis=1) >= 0).all() and result.objective > result.rounded_objective

"""Seeded random models against enumeration and SCIP."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import all_values, dense_graph, finish, on_spins, solve, status, symmetric, variables

import pyomo_sdqp
from benchmarks.random_models import by_enumeration, by_scip, judge, random_model


@pytest.mark.parametrize("options", [{}, {"prove": False, "polish": False, "samples": 1}, {"time_limit": 0}])
def test_discrete_models_against_enumeration(options):
    for seed in range(80):
        model = random_model(seed, "discrete", most=7)
        verdict = judge(model, by_enumeration(model), **options)
        assert not verdict.startswith("wrong") and (options or verdict == "proven"), (seed, verdict)


@pytest.mark.parametrize("family", ["separable", "mixed"])
def test_continuous_models_against_scip(family):
    pytest.importorskip("pyscipopt")
    for seed in range(60):
        model = random_model(seed, family)
        optimum = by_scip(model)
        assert judge(model, optimum, prove=True, polish=False, samples=1, time_limit=60) == "proven", seed
        for options in ({"prove": False}, {"time_limit": 0}):
            assert not (verdict := judge(model, optimum, **options)).startswith("wrong"), (seed, verdict)


@pytest.mark.parametrize("family", ["discrete", "mixed"])
def test_scale_changes_neither_class_nor_status(family):
    for seed in range(25):
        outcomes = set()
        for factor in (1, 1e9, 1e-9):
            model = random_model(seed, family)
            model.obj.expr = factor * model.obj.expr
            results = solve(model)
            outcomes.add((status(results), results.solver.guarantee))
        assert len(outcomes) == 1, seed


def test_order_and_spelling_change_nothing():
    edges = [(i, j, 0.1 * (1 + i + j)) for i, j in np.argwhere(np.triu(dense_graph(9))).tolist()]
    values = []
    for spelling in (
        lambda x, y: (x - y) ** 2,
        lambda x, y: x * (1 - y) + (1 - x) * y,
        lambda x, y: (1 - (2 * x - 1) * (2 * y - 1)) / 2,
        lambda x, y: x + y * y - 2 * y * x,
    ):
        for order in (edges, edges[::-1]):
            m = variables(9, domain=pyo.Binary)
            results = solve(finish(m, pyo.quicksum(w * spelling(m.x[i], m.x[j]) for i, j, w in order)))
            assert (status(results), results.solver.guarantee) == ("optimal", "goemans-williamson")
            values.append(pyo.value(m.obj))
    assert np.ptp(values) < 1e-9


def test_an_open_gap_is_not_called_optimal():
    result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(dense_graph(40)), prove=False)
    assert result.status == "feasible"
    assert result.gap == pytest.approx(1 - result.objective / result.bound) and result.gap > 0


def test_a_large_penalty_does_not_hide_the_small_terms():
    for seed in range(10):
        q = np.round(3 * symmetric(10, seed))
        q[:2, :2] -= 1e8 * np.array([[1, -1], [-1, 1]])
        problem = pyomo_sdqp.qubo(q, "max")
        result = pyomo_sdqp.solve(problem, polish=False, samples=1)
        assert result.bound >= all_values(problem).max()
        assert result.status != "optimal" or result.objective == all_values(problem).max()


def test_one_seed_gives_one_point_for_any_threads():
    for problem, options in (
        (pyomo_sdqp.maxcut(dense_graph(150)), {}),
        (pyomo_sdqp.maxcut(dense_graph(500, density=0.02)), {}),
        (pyomo_sdqp.boxqp(symmetric(80)), {}),
        (on_spins(symmetric(70)), {"prove": True, "polish": False}),
    ):
        first, *others = (pyomo_sdqp.solve(problem, seed=3, threads=threads, **options) for threads in (1, 2, 5))
        assert all(np.array_equal(first.x, r.x) and (first.bound, first.nodes) == (r.bound, r.nodes) for r in others)

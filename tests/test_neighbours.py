"""explain, to_pyomo, dimod and pictures."""

import unittest

import dimod
import dimod.testing
import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from support import Q1, cut_model, finish, solve, symmetric, variables

import pyomo_sdqp
from pyomo_sdqp import Problem, explain, plot
from pyomo_sdqp.dimod import SDQPSampler


def test_explain_names_the_readings_and_the_cycle():
    model = cut_model([(0, 1), (1, 2), (2, 0), (2, 3)])
    explanation = explain(model)
    assert (explanation.supported, explanation.guarantee, explanation.engine) == (True, "goemans-williamson", "lowrank")
    assert "unit: 4 read as" in str(explanation) and "4 spin" in str(explanation)
    cycle = " ".join(str(explanation).split()).partition("around the cycle")[2].partition("engine")[0]
    assert sorted(cycle.replace(",", "").split()) == ["x[0]", "x[1]", "x[2]"]
    assert model.x[0].value is None


def test_explain_never_raises_for_a_refused_model():
    m = variables(3, domain=pyo.Binary)
    explanation = explain(finish(m, m.x[0], sum(m.x.values()) == 1, m.x[0] * m.x[1] * m.x[2] <= 0.5))
    assert not explanation.supported and "rows[2]" in str(explanation) and "new variable" in str(explanation)
    assert "rows[1]" not in str(explanation)
    assert not explain(pyo.AbstractModel()).supported
    assert not explain(Problem(Q1, convex=lambda u: [u[0] * u[1] <= 1])).supported
    assert explain(Problem(Q1, lower=-1, upper=2, rows=([1, 1, 1], None, 9))).supported


def test_names_stay_text():
    problem = Problem(Q1, lower=1, upper=0, labels=["<script>\x1b[2J", "b", "c"])
    for shown in (explain(problem), pyomo_sdqp.solve(problem)):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()
        assert "<script>" in repr(shown) and "\x1b" not in repr(shown)


@pytest.mark.parametrize(
    "problem",
    [
        pyomo_sdqp.maxcut(nx.relabel_nodes(nx.petersen_graph(), str)),
        pyomo_sdqp.maxcut(nx.grid_2d_graph(2, 3)),
        pyomo_sdqp.qubo(symmetric(6)),
        Problem(Q1, [1, 0, 2], 5, lower=[0.5, -2, 0], upper=[2.5, 3, 1], two_valued=True, opposite_side=[(0, 2)]),
        Problem(Q1, sense="min", square_lower=0.25, rows=([1, 2, 3], 2, 4), same_sign=[(0, 2)]),
    ],
)
def test_to_pyomo_is_the_same_problem_for_scip(problem):
    pytest.importorskip("pyscipopt")
    from benchmarks.random_models import by_scip

    model, direct = pyomo_sdqp.to_pyomo(problem), pyomo_sdqp.solve(problem)
    assert by_scip(model) == pytest.approx(direct.objective, rel=1e-5)
    solve(model)
    assert pyo.value(model.obj) == pytest.approx(direct.objective, rel=1e-5)


@dimod.testing.load_sampler_bqm_tests(SDQPSampler)
class TestSampler(unittest.TestCase):
    def test_api(self):
        dimod.testing.assert_sampler_api(SDQPSampler())

    def test_bound_against_the_exact_solver(self):
        for vartype in ("SPIN", "BINARY"):
            model = dimod.generators.gnp_random_bqm(list("abcdefghij"), 0.8, vartype, random_state=1)
            model.scale(-1, ignored_variables="abc")
            samples, least = SDQPSampler().sample(model, seed=1), dimod.ExactSolver().sample(model).first.energy
            self.assertAlmostEqual(samples.first.energy, least)
            self.assertTrue(least - 1e-4 <= samples.info["bound"] <= least + 1e-12)


def test_pictures_show_the_result(tmp_path):
    result = pyomo_sdqp.solve(pyomo_sdqp.maxcut(nx.relabel_nodes(nx.petersen_graph(), {0: r"$\bad$"})))
    bound, incumbent = plot.progress(result).lines
    assert (bound.get_ydata()[-1], incumbent.get_ydata()[-1]) == (12, 12)
    marks = [line.get_xdata()[0] for line in plot.rounding(result).lines]
    assert np.allclose(marks, [0.87856 * 12.5, result.expected_objective, 12, 12.5], rtol=1e-3)
    assert [len(edges.get_segments()) for edges in plot.cut(result).collections[:2]] == [3, 12]
    plot.save(result, tmp_path / "run.png")
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(ValueError, match="two-valued"):
        plot.cut(pyomo_sdqp.solve(pyomo_sdqp.boxqp(Q1)))

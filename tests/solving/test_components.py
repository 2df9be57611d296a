"""Statistics, `disable`, and components that are one new file."""

import json
import pickle
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from support import all_values, cut_model, dense_graph, symmetric

from pyomo_sdqp import Problem, cli, cuts, explain, maxcut, qubo, solve
from pyomo_sdqp.cuts.separator import SEPARATORS
from pyomo_sdqp.runtime.components import REGISTRY, discover
from pyomo_sdqp.solving.component_names import component_names

KINDS = {"presolver", "relaxation", "separator", "heuristic", "branching"}


def cardinality(size=14):
    return qubo(np.round(9 * symmetric(size)), "max", linear=(np.ones(size), 5, 5))


def polytope():
    return Problem(symmetric(6), np.ones(6), lower=-1, upper=2, linear=(symmetric(6, 1)[:3], -1, 1))


def counts(result):
    return {name: {key: n for key, n in row.items() if key != "seconds"} for name, row in result.statistics.items()}


def test_each_kind_is_counted():
    result = solve(maxcut(dense_graph(70)), prove=True)
    assert {row["kind"] for row in result.statistics.values()} == KINDS
    assert all(row["calls"] > 0 and 0 <= row["seconds"] < 60 for row in result.statistics.values())
    assert result.statistics["hypermetric"]["cuts"] > 0
    assert 0 < result.statistics["variance"]["calls"] == (result.nodes - 1) / 2
    assert pickle.loads(pickle.dumps(result)).statistics == json.loads(json.dumps(result.statistics))


def test_the_counts_are_the_same_on_any_workers():
    problem, options = cardinality(), {"prove": True, "disable": "enumeration, semidefinite"}
    alone = solve(problem, threads=1, **options)
    with ThreadPoolExecutor(2) as pool:
        remote = solve(problem, executor=pool, **options)
    assert alone.nodes > 1 and counts(alone) == counts(solve(problem, threads=3, **options))
    assert remote.statistics["linear"]["calls"] > 1 and "semidefinite" not in remote.statistics


@pytest.mark.parametrize("name", sorted(name for name, may_be_off in component_names().items() if may_be_off))
def test_no_one_component_is_needed_for_a_true_answer(name):
    problem = cardinality(8)
    ends = (np.arange(2**8)[:, None] >> np.arange(8) & 1).sum(axis=1)
    result = solve(problem, prove=True, disable=[name, "enumeration"])
    assert (result.status, result.objective) == ("optimal", all_values(problem)[ends == 5].max())
    assert name not in result.statistics


@pytest.mark.parametrize("problem", [maxcut(dense_graph(10)), cardinality(8), polytope()])
def test_with_everything_off_the_bound_is_still_true(problem):
    best = solve(problem, prove=True)
    result = solve(problem, node_limit=50, disable=[name for name, off in component_names().items() if off])
    assert result.bound >= best.objective and (result.x is None or result.objective <= best.bound + 1e-6)


def test_the_papers_class_may_be_switched_off():
    problem = maxcut(dense_graph(16))
    result = solve(problem, prove=True, disable=["paper_class"])
    assert (result.status, result.objective, result.guarantee) == ("optimal", all_values(problem).max(), "none")


def test_an_unknown_or_a_required_name_only_warns():
    with pytest.warns(UserWarning, match="did you mean 'hypermetric'"):
        assert solve(cardinality(8), disable=["hypermetrik"]).status == "optimal"
    with pytest.warns(UserWarning, match="stays on"):
        assert solve(cardinality(8), disable=["spatial"]).status == "optimal"
    with pytest.raises(ValueError, match="disable"):
        solve(cardinality(8), disable=3)


def test_every_interface_takes_disable_and_gives_statistics(tmp_path, capsys):
    legacy = pyo.SolverFactory("sdqp").solve(cut_model(), options={"disable": ["paper_class"]}, tee=True).solver
    assert "fixed_variables" in legacy.component_statistics and "paper_class" not in legacy.component_statistics
    assert legacy.statistics.branch_and_bound.number_of_bounded_subproblems == legacy.nodes
    assert "fixed_variables" in capsys.readouterr().out
    statistics = SolverFactory("sdqp").solve(cut_model(), disable=["paper_class"]).extra_info.statistics
    assert statistics.keys() == legacy.component_statistics.keys()
    (path := tmp_path / "cycle.txt").write_text("3 3\n1 2 1\n2 3 1\n1 3 1\n")
    assert cli.main(["solve", str(path), "--json", "--tee", "--disable", "Paper_Class,rtl", "--disable", "obbt"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["guarantee"] == "none"
    assert "sdqp: warning: disable: no component is called 'rtl'" in printed.err and "fixed_variables" in printed.err


@pytest.mark.parametrize("problem", [maxcut(dense_graph(50)), cardinality(30), polytope()])
def test_explain_names_the_components_that_run(problem):
    said = str(explain(problem))
    ran = solve(problem, prove=True).statistics
    assert all(name in said for name, row in ran.items() if row["kind"] != "presolver")


@pytest.mark.parametrize("problem", [maxcut(dense_graph(50)), cardinality(30)])
def test_a_new_separator_is_one_file(problem, tmp_path, monkeypatch, request):
    source = """
        from ..verify.sdp.program import Rows
        from .separator import Separator, separator

        @separator("trivial")
        class Trivial(Separator):
            def separate(self, moments, active, least):
                return Rows.of([1], [0], [1], [1.0], 1.0)
    """
    name = f"trivial_{request.node.callspec.id}"
    (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
    expected = solve(problem, prove=True).objective
    monkeypatch.setattr(cuts, "__path__", [*cuts.__path__, str(tmp_path)])
    discover.cache_clear()
    try:
        result = solve(problem, prove=True)
    finally:
        REGISTRY.remove(SEPARATORS.pop("trivial").component)
        discover.cache_clear()
    assert result.statistics["trivial"]["cuts"] > 0 and (result.status, result.objective) == ("optimal", expected)


def test_a_gap_left_by_a_disabled_relaxation_says_so():
    problem = Problem(np.zeros((3, 3)), [1, 2, 3], lower=0, upper=3, linear=(1 + np.abs(symmetric(3)), None, 2))
    result = solve(problem, disable="convex, linear")
    assert result.status == "feasible" and result.message.endswith("switched off: convex, linear")

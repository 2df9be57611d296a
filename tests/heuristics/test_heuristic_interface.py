"""Heuristics as components: a new file, their names, their statistics, and solves without them."""

import importlib
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from pyomo_sdqp import Problem, boxqp, heuristics, maxcut, qubo, solve
from pyomo_sdqp.heuristics.names import heuristic_names
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.model.graph import Graph
from pyomo_sdqp.paper.form import Form
from pyomo_sdqp.runtime.components import REGISTRY, Statistics, discover
from pyomo_sdqp.solving.component_names import component_names


def weights(size, density=1.0):
    rng = np.random.default_rng(0)
    half = np.triu(rng.integers(-9, 10, (size, size)) * (rng.random((size, size)) < density), 1)
    return half + half.T


def box(size, **others):
    return Problem(weights(size) - 9 * np.eye(size), np.ones(size), lower=-2, upper=3, **others)


PROBLEMS = {
    "cut": lambda: maxcut(weights(24)),
    "sparse cut": lambda: maxcut(weights(60, 0.15)),
    "penalties": lambda: qubo(weights(16) + 200 * (np.ones((16, 16)) - 10 * np.eye(16))),
    "box": lambda: boxqp(weights(16) - 9 * np.eye(16), np.ones(16)),
    "cardinality": lambda: qubo(weights(14), linear=(np.ones(14), 5, 5)),
    "partition": lambda: qubo(weights(12), linear=(np.kron(np.eye(4), np.ones(3)), 1, 1)),
    "integers": lambda: box(6, integer=True, linear=(np.arange(1, 7), 7, 7)),
    "continuous": lambda: box(5, linear=(np.arange(1, 6), 2, 2)),
    "mixed": lambda: box(5, integer=np.arange(5) < 2, quadratic=[(np.eye(5), np.zeros(5), 6, 6)]),
}
NEW_FILE = """
from ..runtime.components import component

@component("heuristic", "random_points")
def random_points(structure, start, work, rng, clock):
    start[:] = 0
    points = [structure.rounded(structure.random_point(rng)) for _ in range(50)]
    return max(filter(structure.accepts, points), key=structure.value, default=None)
"""


def optional_heuristics():
    optional = component_names()
    return sorted({known.name for known in REGISTRY if known.kind == "heuristic" and optional[known.name]})


def used(result):
    """Those of this package that a solve called."""
    own = {known.name for known in REGISTRY if known.run.__module__.startswith(heuristics.__name__)}
    return {name: row for name, row in result.statistics.items() if name in own}


@pytest.fixture
def new_file(tmp_path, monkeypatch):
    (tmp_path / "random_points.py").write_text(NEW_FILE)
    monkeypatch.setattr(heuristics, "__path__", [*heuristics.__path__, str(tmp_path)])
    importlib.invalidate_caches()
    discover.cache_clear()
    yield
    REGISTRY[:] = [known for known in REGISTRY if known.name != "random_points"]
    sys.modules.pop(f"{heuristics.__name__}.random_points", None)
    discover.cache_clear()


@pytest.mark.parametrize("kind", ["cut", "box", "cardinality", "mixed"])
def test_a_new_file_runs_is_counted_and_can_be_disabled(new_file, kind):
    problem = PROBLEMS[kind]()
    with_it, without = solve(problem, rel_gap=1e-7), solve(problem, rel_gap=1e-7, disable=["random_points"])
    row = with_it.statistics["random_points"]
    assert row["kind"] == "heuristic" and row["calls"] > 0 and row["seconds"] > 0 and "improvements" in row
    assert "random_points" not in without.statistics
    assert with_it.objective == pytest.approx(without.objective, rel=1e-6)


def test_a_new_file_is_credited_with_its_points(new_file):
    others = [name for name in optional_heuristics() if name != "random_points"]
    result = solve(PROBLEMS["cardinality"](), disable=others, prove=False)
    assert result.statistics["random_points"]["improvements"] > 0


@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_optimum_is_proven_without_any_one_heuristic_or_all(kind):
    problem = PROBLEMS[kind]()
    usual = solve(problem, prove=True)
    assert used(usual) and all("improvements" in row for row in used(usual).values())

    for disable in [*([name] for name in used(usual) if name != "repair"), optional_heuristics()]:
        result = solve(problem, prove=True, disable=disable, time_limit=60)
        assert not set(disable) & set(result.statistics)
        assert result.status == "optimal" and result.objective == pytest.approx(usual.objective, rel=3e-4)


@pytest.mark.parametrize("kind", ["cardinality", "partition", "integers", "continuous", "mixed"])
def test_a_model_runs_the_named_heuristics(kind):
    problem = PROBLEMS[kind]()
    names, ran = set(heuristic_names(canonicalize(problem).model)), set(used(solve(problem, prove=False)))
    assert names - {"warm_chains", "mip_point", "repair", "sub_mip"} <= ran <= names


@pytest.mark.parametrize(("density", "method"), [(1.0, "annealing"), (0.1, "regions")])
def test_a_graph_runs_the_named_heuristics(density, method):
    problem = maxcut(weights(80, density))
    form = Form.of_graph(Graph.of_couplings(sp.csr_array(weights(80, density), dtype=float)))
    assert set(used(solve(problem, prove=False))) == {method} <= set(heuristic_names(form))
    assert ("regions" in heuristic_names(form)) == (method == "regions")
    with Statistics([method]).collecting():
        assert method not in heuristic_names(form)

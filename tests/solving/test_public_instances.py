import pyomo.environ as pyo
import pytest

import pyomo_sdqp
from benchmarks.sdplib import model_from_sdpa


@pytest.mark.parametrize("name", ["G1.txt", "G11.txt", "G14-utf16.txt", "G22.txt", "G32.txt", "G55.txt", "G70.txt"])
def test_gset_through_pyomo(data, name):
    model = pyomo_sdqp.to_pyomo(pyomo_sdqp.read(data[name]["path"]))
    results, recorded = pyo.SolverFactory("sdqp").solve(model), float(data[name]["relaxation"])
    assert recorded <= results.solver.relaxation_bound <= recorded * (1 + 1e-4)
    assert 0.99 * float(data[name]["value"]) <= pyo.value(model.obj) <= results.problem.upper_bound
    assert results.problem.upper_bound % 1 == 0


@pytest.mark.parametrize(
    "name",
    ["g05_60.0", "g05_80.0", "pm1s_100.0", "t2g10_5555", "be100.1.sparse", "spar040-100-1.in", "spar050-050-1.in"],
)
def test_published_optima_are_proven_without_local_search(data, name):
    result = pyomo_sdqp.solve(pyomo_sdqp.read(data[name]["path"]), prove=True, polish=False, samples=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(data[name]["value"]), rel=1e-6)


@pytest.mark.parametrize(
    "name", ["kcluster80_050_40_1", "jeu_100_75_1", "nug12", "sloane_1dc_128", "QPLIB_0018", "QPLIB_1157"]
)
def test_published_optima_under_constraints_are_proven_in_few_nodes(data, name):
    """A cardinality, a knapsack, an assignment, conflicts, a simplex, and quadratic constraints."""
    row = data[f"{name}.lp.gz"]
    result = pyomo_sdqp.solve(pyomo_sdqp.read(row["path"]), prove=True, node_limit=200)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(row["value"]), rel=1e-6)


def test_qplib(data):
    result = pyomo_sdqp.solve(pyomo_sdqp.read(data["QPLIB_3852.qplib"]["path"]))
    assert result.objective == 234 <= result.bound


@pytest.mark.parametrize("name", ["mcp100.dat-s", "mcp250-1.dat-s", "mcp500-1.dat-s", "qpG11.dat-s"])
def test_sdplib(data, name):
    results = pyo.SolverFactory("sdqp").solve(model_from_sdpa(data[name]["path"]))
    assert results.solver.relaxation_bound == pytest.approx(float(data[name]["relaxation"]), rel=1e-4)

"""What `explain` says of rows on x, against what a solve then does."""

import io

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from support import PETERSEN, finish, form, symmetric, variables

import pyomo_sdqp
from pyomo_sdqp import Problem, explain


def words(thing):
    return " ".join(str(explain(thing)).split())


def test_each_group_of_rows_has_its_reading():
    m = variables(8, domain=pyo.Binary)
    x = m.x
    m.budget = pyo.Constraint(expr=sum((i + 1) * x[i] for i in x) <= 17)
    m.apart = pyo.Constraint(range(3), rule=lambda m, i: x[i] + x[i + 1] <= 1)
    m.bent = pyo.Constraint(expr=x[0] * x[5] + x[4] * x[6] + x[7] <= 2)
    m.idle = pyo.Constraint(expr=sum(x.values()) <= 9)
    finish(m, form(symmetric(8), x)).pprint(before := io.StringIO())
    said = words(m)
    readings = {
        "budget": "1 read as a linear constraint",
        "apart": "3 read as a conflict",
        "idle": "1 read as redundant",
    }
    assert all(f"{group}: {reading}" in said for group, reading in readings.items())
    assert "bent: 1 read as a quadratic constraint" in said
    m.pprint(after := io.StringIO())
    assert before.getvalue() == after.getvalue()


def test_a_recognised_model_gets_the_guarantee_of_its_quadratic_form():
    m = variables(10, domain=pyo.Binary)
    m.t = pyo.Var()
    m.roof = pyo.Constraint(expr=m.t <= sum((m.x[i] - m.x[j]) ** 2 for i, j in PETERSEN))
    finish(m, m.t)
    assert explain(m).guarantee == pyo.SolverFactory("sdqp").solve(m).solver.guarantee == "goemans-williamson"
    assert "signs and squares alone" in words(m) and "epigraph" in words(m)


@pytest.mark.parametrize(
    "problem",
    [
        pyomo_sdqp.qubo(symmetric(40), linear=(np.ones(40), 9, 9)),
        Problem(-np.eye(30), np.arange(30), linear=(symmetric(30)[:5], None, 1), lower=-9, upper=9),
        Problem(np.zeros((30, 30)), np.arange(30), linear=(symmetric(30)[:5], None, 1), lower=-9, upper=9),
    ],
    ids=["cardinality", "convex", "linear"],
)
def test_the_engine_is_the_one_that_a_solve_uses(problem):
    result = pyomo_sdqp.solve(problem, prove=False)
    assert (explain(problem).engine, explain(problem).guarantee) == (result.engine, result.guarantee)


def test_a_contradiction_is_explained_by_its_rows():
    m = variables(3, domain=pyo.Binary)
    m.odd = pyo.Constraint(expr=2 * m.x[0] + 4 * m.x[1] + 2 * m.x[2] == 5)
    assert "meets odd" in words(finish(m, m.x[0] * m.x[1]))


def test_variables_that_nothing_bounds_are_named():
    problem = Problem(symmetric(3), lower=0, linear=([1, -2, 1], None, 1), labels="abc")
    assert "no bounds a, b, c" in words(problem)


def test_a_files_rows_are_grouped_by_their_names(tmp_path):
    rows = "".join(f" cap({k}): {k + 2} a + 3 b + c <= 4\n" for k in range(3))
    (path := tmp_path / "m.lp").write_text(f"max\n [ 2 a * b ] / 2 + c\nst\n{rows}end\n")
    assert "cap: 3 read as a linear constraint" in words(pyomo_sdqp.read(path))


def test_one_constraint_left_is_said_in_the_singular():
    problem = Problem(symmetric(3), lower=0, upper=1, linear=([1, 2, 3], None, 4))
    assert "left: 3 variables and 1 constraint guarantee" in words(problem)


@pytest.mark.parametrize(
    "problem",
    [
        pyomo_sdqp.maxcut(nx.gnm_random_graph(120, 240, seed=1)),
        Problem(np.zeros((30, 30)), np.arange(30), linear=(symmetric(30)[:9], None, 1), lower=0, upper=3, integer=True),
        Problem(symmetric(8), lower=0, upper=3, quadratic=[(symmetric(8, 1), np.ones(8), None, 2)]),
    ],
    ids=["sparse cut", "linear", "bilinear"],
)
def test_every_component_that_runs_is_listed(problem):
    ran = pyomo_sdqp.solve(problem, prove=True, node_limit=20).statistics
    assert len(ran) > 3 and not set(ran) - set(words(problem).replace(",", " ").split())

"""One model with linear rows, a quadratic row and integers, through every way in, against enumeration."""

import gzip
import itertools
import json
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunction
from support import Q1, dense_graph, finish, form, solve, status, symmetric, variables

import pyomo_sdqp
from pyomo_sdqp import Problem, UnsupportedModelError
from pyomo_sdqp.cli import main

NAMES = ["ash", "birch", "cedar"]
POINTS = [
    x
    for x in itertools.product(range(-3, 5), repeat=3)
    if 1 <= x[0] + 2 * x[1] - x[2] <= 4 and x[0] * x[2] + x[1] <= 5 and sum(x) == 3
]
BEST = max(POINTS, key=lambda x: form(Q1, x) + x[0])
VALUE = form(Q1, BEST) + BEST[0]

LP = """Maximize
 obj: ash + [ 4 ash^2 - 12 ash * birch + 20 ash * cedar + 2 birch^2 - 4 birch * cedar - 8 cedar^2 ] / 2
Subject To
 band_1: ash + 2 birch - cedar >= 1
 band_2: ash + 2 birch - cedar <= 4
 total: ash + birch + cedar = 3
 bent: birch + [ ash * cedar ] <= 5
Bounds
 -3 <= ash <= 4
 -3 <= birch <= 4
 -3 <= cedar <= 4
Generals
 ash birch cedar
End
"""
MPS = """NAME trees
OBJSENSE
    MAX
ROWS
 N obj
 G band
 E total
 L bent
COLUMNS
 M1 'MARKER' 'INTORG'
 ash obj 1 band 1
 ash total 1
 birch band 2 total 1
 birch bent 1
 cedar band -1 total 1
 M2 'MARKER' 'INTEND'
RHS
 rhs band 1 total 3
 rhs bent 5
RANGES
 rng band 3
BOUNDS
 LO bnd ash -3
 UP bnd ash 4
 LO bnd birch -3
 UP bnd birch 4
 LO bnd cedar -3
 UP bnd cedar 4
QUADOBJ
 ash ash 4
 ash birch -6
 ash cedar 10
 birch birch 2
 birch cedar -2
 cedar cedar -8
QCMATRIX bent
 ash cedar 0.5
 cedar ash 0.5
ENDATA
"""
QPLIB = """trees
QIQ
maximize
3 # variables
3 # rows
6 # products in the objective
1 1 4
2 1 -12
3 1 20
2 2 2
3 2 -4
3 3 -8
0 # the default slope
1
1 1
0 # the constant
1 # products in the rows
3 3 1 2
7 # linear terms in the rows
1 1 1
1 2 2
1 3 -1
2 1 1
2 2 1
2 3 1
3 2 1
1e30 # infinity
-1e30 # the default left side
2
1 1
2 3
4 # the default right side
2
2 3
3 5
-3 # the default lower bound
0
4 # the default upper bound
0
0 # starting values
0
0 # multipliers of the rows
0
0 # multipliers of the bounds
0
3 # names of variables
1 ash
2 birch
3 cedar
3 # names of rows
1 band
2 total
3 bent
"""
FILES = {"trees.lp": LP, "trees.mps": MPS, "trees.qplib": QPLIB}


def as_model():
    m = variables(3, domain=pyo.Integers, bounds=(-3, 4))
    x = m.x
    m.band = pyo.Constraint(expr=(1, x[0] + 2 * x[1] - x[2], 4))
    m.total = pyo.Constraint(expr=sum(x.values()) == 3)
    m.bent = pyo.Constraint(expr=x[0] * x[2] + x[1] <= 5)
    return finish(m, form(Q1, x) + x[0])


def as_problem(**changes):
    arguments = {
        "linear": ([[1, 2, -1], [1, 1, 1]], [1, 3], [4, 3]),
        "quadratic": [([[0, 0, 1], [0, 0, 0], [0, 0, 0]], [0, 1, 0], None, 5)],
    }
    return Problem(Q1, [1, 0, 0], lower=-3, upper=4, integer=True, labels=NAMES, **arguments | changes)


def test_the_legacy_interface():
    results = solve(m := as_model())
    assert (status(results), results.problem.lower_bound, results.problem.upper_bound) == ("optimal", VALUE, VALUE)
    assert tuple(x.value for x in m.x.values()) == BEST


def test_the_new_interface():
    results = SolverFactory("sdqp").solve(m := as_model(), load_solutions=False)
    assert (results.solution_status.name, results.incumbent_objective, m.x[0].value) == ("optimal", VALUE, None)
    assert tuple(results.solution_loader.get_vars(list(m.x.values())).values()) == BEST


def test_a_problem_and_its_export():
    result = pyomo_sdqp.solve(as_problem())
    assert (result.status, result.bound, result.values) == ("optimal", VALUE, dict(zip(NAMES, BEST, strict=True)))
    assert status(solve(m := pyomo_sdqp.to_pyomo(as_problem()))) == "optimal"
    assert tuple(m.x[name].value for name in NAMES) == BEST


def test_labelled_rows_go_by_their_labels():
    a = pd.DataFrame([[-1, 2, 1], [1, 1, 1]], ["band", "total"], NAMES[::-1])
    linear = (a, pd.Series({"total": 3, "band": 1}), [4, 3])
    problem = as_problem(linear=linear, quadratic=[({("cedar", "ash"): 1}, {"birch": 1}, None, 5)])
    assert tuple(pyomo_sdqp.solve(problem).x) == BEST


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_the_command(name, zipped, tmp_path, capsys):
    path = tmp_path / (name + ".gz" * zipped)
    path.write_bytes((gzip.compress if zipped else bytes)(FILES[name].encode()))
    assert main(["solve", str(path), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["bound"], answer["x"]) == ("optimal", VALUE, dict(zip(NAMES, BEST, strict=True)))
    assert main(["explain", str(path)]) == 0
    assert "bent: 1 read as a quadratic constraint" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("build", "values", "sign"),
    [(pyomo_sdqp.maxcut, (-1, 1), 1), (pyomo_sdqp.qubo, (0, 1), -1), (pyomo_sdqp.boxqp, (0, 1), 1)],
)
def test_the_builders_take_rows(build, values, sign):
    q = dense_graph(8) + 9 * np.eye(8)  # convex, so the box has its maximum at a vertex
    problem = build(q, linear=(np.ones(8), 4, 4))
    best = max(sign * problem.evaluate(x) for x in itertools.product(values, repeat=8) if sum(x) == 4)
    result = pyomo_sdqp.solve(problem)
    assert result.status == "optimal" and sign * result.objective == pytest.approx(best)


def needle():
    """No search finds a point of this in no time."""
    rng = np.random.default_rng(0)
    a, x = rng.integers(1, 1000, (4, 70)), rng.integers(2, size=70)
    return pyomo_sdqp.qubo(symmetric(70), linear=(a, a @ x, a @ x)), x


def test_a_warm_start_is_kept_when_there_is_no_time():
    problem, x = needle()
    assert pyomo_sdqp.solve(problem, time_limit=0).x is None
    assert (pyomo_sdqp.solve(problem, time_limit=0, warmstart=x).x == x).all()
    m = pyomo_sdqp.to_pyomo(problem)
    m.x.set_values(dict(enumerate(x.tolist())))
    assert solve(m, time_limit=0, warmstart=True).problem.upper_bound == pytest.approx(problem.evaluate(x))
    assert SolverFactory("sdqp").solve(m, time_limit=0, warmstart=True).solution_status.name == "feasible"


@pytest.mark.parametrize("start", [[4, 4, 4], [0.5, 1e9, -7], [math.nan, 0, 0]])
def test_a_warm_start_off_the_rows_does_no_harm(start):
    assert tuple(pyomo_sdqp.solve(as_problem(), warmstart=start).x) == BEST


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"linear": ([[1, 1, 1], [1, math.nan, 1]], 0, 1)}, "linear holds NaN.* row 1"),
        ({"linear": ([[1, 1, 1], [1, 2, 1]], [0, math.nan], 1)}, "linear rows' low holds NaN, at position 1"),
        ({"linear": ([[1, 1]], 0, 1)}, "linear has 2 columns for 3 variables"),
        ({"linear": ([[1, 1, 1], [1, 1]], 0, 1)}, "row 1 of linear has 2 columns"),
        ({"linear": ([[1, 1, 1]], [0, 0], 1)}, "linear rows' low must be .* length 1"),
        ({"linear": (pd.DataFrame([[1, 1, 1]], columns=["ash", "birch", "oak"]), 0, 1)}, "linear.*oak"),
        ({"quadratic": [(Q1, None, 0, 1), (Q1 * math.nan, None, 0, 1)]}, r"q of quadratic\[1\] holds NaN"),
        ({"quadratic": [(Q1, [1, 1], 0, 1)]}, r"c of quadratic\[0\]"),
        ({"quadratic": [(np.eye(2), None, 0, 1)]}, r"q of quadratic\[0\] has order 2"),
        ({"quadratic": [(Q1, None, 0, math.nan)]}, r"high of quadratic\[0\] holds NaN"),
        ({"quadratic": [({("ash", "oak"): 1}, None, 0, 1)]}, r"quadratic\[0\].*oak"),
        ({"quadratic": [(Q1, {"oak": 1}, 0, 1)]}, r"quadratic\[0\].*oak"),
        ({"quadratic": (Q1, None, 0, 1)}, r"quadratic\[0\] must be \(q, c, low, high\), in a list"),
    ],
)
def test_a_faulty_row_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        as_problem(**changes)


def test_a_faulty_row_of_a_model_is_named():
    m = as_model()
    m.faulty = pyo.Constraint([7], rule=lambda m, _: m.x[0] + math.nan * m.x[1] * m.x[2] <= 1)
    with pytest.raises(UnsupportedModelError, match=r"faulty\[7\]: has a NaN"):
        solve(m)


def test_a_disjunction_is_refused_before_bigm_and_solved_after():
    m = as_model()
    m.either = Disjunction(expr=[[m.x[0] + m.x[1] <= -1], [m.x[0] * m.x[1] >= 2]])
    with pytest.raises(UnsupportedModelError, match=r"gdp\.bigm"):
        solve(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    best = max(form(Q1, x) + x[0] for x in POINTS if x[0] + x[1] <= -1 or x[0] * x[1] >= 2)
    assert status(solve(m)) == "optimal" and pyo.value(m.obj) == best < VALUE

"""The matrix interface, the options, and stopping early."""

import _thread
import signal
import threading

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from support import all_values, dense_graph

import pyomo_sdqp
from pyomo_sdqp import Problem, maxcut, solve
from pyomo_sdqp.options import parse_options


def test_graph_labels_are_kept():
    graph = nx.MultiGraph([("a", (1, 2)), ("a", (1, 2)), ((1, 2), 7), (7, "a"), (7, 7)])
    result = solve(maxcut(graph))
    assert result.objective == 3
    assert result.values["a"] == -result.values[1, 2] and list(result.labels) == ["a", (1, 2), 7]


def test_qubo_counts_both_triangles_and_leaves_its_input_alone():
    q = sp.csr_array(np.random.default_rng(0).integers(-9, 9, (9, 9)).astype(float))
    before = q.copy()
    result = solve(pyomo_sdqp.qubo(q))
    assert result.objective == result.x @ q @ result.x == result.bound == all_values(pyomo_sdqp.qubo(q)).min()
    assert (q != before).nnz == 0


@pytest.mark.parametrize("size", [0, 1, 3])
def test_problems_with_no_terms(size):
    result = solve(Problem(np.zeros((size, size)), constant=3, lower=0, upper=1))
    assert (result.status, result.objective, len(result.x)) == ("optimal", 3, size)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Problem(np.ones((2, 3))), "square"),
        (lambda: Problem([[np.nan]]), "NaN"),
        (lambda: Problem([[1j]]), "real"),
        (lambda: Problem([[1]], [1, 2]), "length 1"),
        (lambda: Problem([[1]], sense="up"), "sense"),
        (lambda: Problem([[1]], two_valued=True), "finite"),
        (lambda: Problem([[1]], same_sign=[(0, 1)]), "indices"),
        (lambda: Problem([[1]], rows=([[1, 1]], 0, 1)), "columns"),
        (lambda: maxcut([[0, 1], [0, 0]]), "symmetric"),
        (lambda: maxcut(nx.DiGraph([(0, 1)])), "undirected"),
        (lambda: maxcut(sp.coo_array((10**9, 10**9))), "size limit"),
        (lambda: solve(maxcut(dense_graph(200)), engine="conic"), "size limit"),
        (lambda: solve(maxcut(dense_graph(9)), engine="conic", conic_solver="OSQP"), "OSQP"),
        (lambda: solve(maxcut(dense_graph(3)), tolerence=1), "did you mean 'tolerance'"),
        (lambda: solve(maxcut(dense_graph(3)), time_limit=-1), "time_limit"),
        (lambda: solve(maxcut(dense_graph(3)), seed=1.5), "seed"),
        (lambda: solve(maxcut(dense_graph(3)), warmstart=True), "point of length 3"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_other_solvers_spellings():
    options = parse_options({"TimeLimit": "3", "mipgap": 0.1, "Threads": 2, "polish": "false"})
    assert (options.time_limit, options.rel_gap, options.threads, options.polish) == (3, 0.1, 2, False)


def test_a_warm_start_is_the_first_incumbent():
    problem = maxcut(dense_graph(90))
    best, poor = solve(problem), {"polish": False, "samples": 1}
    assert solve(problem, **poor).objective < solve(problem, warmstart=best.x, **poor).objective == best.objective


def test_the_bound_is_true_with_no_time_at_all():
    problem = maxcut(dense_graph(400, density=0.05))
    full, stopped = solve(problem), solve(problem, time_limit=0)
    assert stopped.status == "time_limit"
    assert stopped.objective == problem.evaluate(stopped.x)
    assert stopped.relaxation_bound >= full.relaxation_bound * (1 - 1e-4)


@pytest.mark.parametrize("options", [{"prove": True}, {"polish_time": 600}])
def test_ctrl_c_returns_a_point_and_a_bound(options):
    problem = maxcut(dense_graph(200))
    best = solve(problem)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, _thread.interrupt_main).start()
    result = solve(problem, **options)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert result.status == "interrupted"
    assert problem.evaluate(result.x) == result.objective <= result.bound and best.objective <= result.bound


def test_silent_unless_asked(capsys):
    solve(maxcut(dense_graph(30)))
    assert capsys.readouterr() == ("", "")
    solve(maxcut(dense_graph(50)), tee=True)
    log = capsys.readouterr().out
    assert all(word in log for word in ("goemans-williamson", "Theorem", "nodes", "open", "incumbent", "optimal"))


def test_what_users_hold_is_pickled_under_its_released_name():
    problem = pyomo_sdqp.qubo([[-1, 2], [0, -3]])
    homes = [type(thing).__module__ for thing in (problem, pyomo_sdqp.solve(problem), pyomo_sdqp.explain(problem))]
    assert homes == ["pyomo_sdqp.problem", "pyomo_sdqp.result", "pyomo_sdqp.explanation"]


def test_a_problem_as_the_first_release_pickled_it():
    state = {name: value for name, value in vars(pyomo_sdqp.qubo([[-1]])).items() if not name.startswith("_")}
    problem = object.__new__(pyomo_sdqp.Problem)
    problem.__setstate__(state | {"_names": {}, "_contradiction": "no point meets a row"})
    assert pyomo_sdqp.solve(problem).message == "no point meets a row"

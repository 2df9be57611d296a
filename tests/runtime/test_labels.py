"""Matrices and vectors that carry labels."""

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from pyomo_sdqp import Problem, boxqp, maxcut, qubo, read, solve

NAMES = ["a", "b", "c"]
Q = np.array([[-5.0, 2, 4], [2, -3, 1], [4, 1, -8]])
FRAME = pd.DataFrame(Q, NAMES, NAMES)


@pytest.mark.parametrize("build", [qubo, maxcut, boxqp, Problem])
def test_the_order_of_columns_makes_no_difference(build):
    problem = build(FRAME[["c", "a", "b"]])
    assert problem.labels == ("a", "b", "c") and (problem.q != build(Q).q).nnz == 0


def test_a_frame_from_networkx_gives_the_cut_by_name():
    graph = nx.florentine_families_graph()
    result = solve(maxcut(nx.to_pandas_adjacency(graph).sort_index()))
    assert nx.cut_size(graph, [name for name, side in result.values.items() if side > 0]) == result.objective


@pytest.mark.parametrize(
    ("frame", "labels"),
    [
        (pd.DataFrame(Q), None),
        (pd.DataFrame(Q)[[2, 0, 1]], None),
        (pd.DataFrame(Q, columns=NAMES), ("a", "b", "c")),
        (pd.DataFrame(Q, index=NAMES), ("a", "b", "c")),
        (pd.DataFrame(Q, [7, 8, 9], ["7", "8", "9"])[["9", "7", "8"]], (7, 8, 9)),
    ],
)
def test_axes_without_labels_or_with_numbers_as_text(frame, labels):
    problem = qubo(frame)
    assert problem.labels == labels and (problem.q.toarray() == Q).all()


def test_series_follow_the_matrix():
    backwards = pd.Series({"c": 3.0, "b": 2.0, "a": 1.0})
    a = pd.DataFrame([[3, 2, 1], [6, 5, 4]], ["r", "s"], ["c", "b", "a"])
    rows = (a, None, pd.Series({"s": 20, "r": 10}))
    problem = Problem(FRAME, backwards, lower=-backwards, upper=backwards, two_valued=backwards > 2, rows=rows)
    assert problem.c.tolist() == problem.upper.tolist() == (-problem.lower).tolist() == [1, 2, 3]
    assert problem.two_valued.tolist() == [False, False, True]
    assert problem.rows[0].toarray().tolist() == [[1, 2, 3], [4, 5, 6]] and problem.rows[2].tolist() == [10, 20]


def test_series_beside_a_plain_matrix():
    problem = boxqp(Q, pd.Series({"a": 1, "b": 2, "c": 3}), upper=pd.Series({"c": 6, "a": 4, "b": 5}))
    assert problem.labels == ("a", "b", "c") and problem.upper.tolist() == [4, 5, 6]
    assert boxqp(Q, pd.Series([1, 2, 3]).sort_values(ascending=False)).c.tolist() == [1, 2, 3]
    assert boxqp(FRAME, pd.Series([1, 2, 3])).c.tolist() == [1, 2, 3]


def test_the_labels_argument_reorders_or_renames():
    assert Problem(FRAME, labels=["c", "b", "a"]).q.diagonal().tolist() == [-8, -3, -5]
    renamed = Problem(FRAME, pd.Series({"c": 3, "b": 2, "a": 1}), labels=["x", "y", "z"])
    assert renamed.labels == ("x", "y", "z") and renamed.c.tolist() == [1, 2, 3]


def test_a_warm_start_goes_by_its_labels():
    result = solve(qubo(FRAME), warmstart=pd.Series({"c": 1, "b": 1, "a": 0}), time_limit=1e-9)
    assert result.values == {"a": 0, "b": 1, "c": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FRAME.rename(columns={"c": "d"}),), "missing: 'c'; unknown: 'd'"),
        ((FRAME, pd.Series({"a": 1, "b": 2})), "labels of c .*missing: 'c'"),
        ((FRAME, pd.Series([1, 2, 3, 4], [*NAMES, "a"])), "repeated"),
        (({"a": 1},), r"pairs of labels, unlike 'a'"),
        (({("a", "b"): "2"},), "real numbers"),
        (({("a", "b"): np.nan},), "NaN"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Problem(*arguments)


@pytest.mark.parametrize("labels", [list("dcba"), [30, 4, 1, 2], [(0, 1), "x", 3, frozenset("y")]])
def test_dictionaries_as_dimod_reads_them(labels):
    rng = np.random.default_rng(0)
    terms = {(a, b): rng.integers(-9, 6) for a in labels for b in labels}
    result, bqm = solve(qubo(terms)), dimod.BQM.from_qubo(terms)
    assert result.objective == bqm.energy(result.values) == dimod.ExactSolver().sample(bqm).first.energy


def test_empty_and_sparse_dictionaries():
    assert qubo({}).size == 0 and qubo({(2, 0): 1}).labels == (0, 2)
    assert qubo(sp.dok_array(np.diag([0, 1.0, 0]))).size == 3


@pytest.mark.parametrize("first", [0, 1])
def test_a_pivot_table_of_one_triangle_never_goes_by_position(first, tmp_path):
    entries = pd.DataFrame([(0, 1, -2), (0, 2, -3), (1, 2, 5)], columns=["i", "j", "q"]) + [first, first, 0]
    table = entries.pivot(index="i", columns="j", values="q").fillna(0)
    table.to_csv(tmp_path / "pivot.csv")
    with pytest.raises(ValueError, match="columns and rows don't match"):
        qubo(table)
    with pytest.raises(ValueError, match="has no row of that name"):
        read(tmp_path / "pivot.csv", format="qubo")


def test_a_dictionary_as_a_warm_start():
    problem = qubo({("a", "b"): 2, ("b", "b"): -1})
    assert solve(problem, warmstart={"b": 0, "a": 1}).history[0][1] == 0
    with pytest.raises(ValueError, match="no value for 'b'"):
        solve(problem, warmstart={"a": 1})

"""Files that pandas, networkx, SciPy and dimod write, checked against those tools' own objects."""

import contextlib
import itertools
import warnings

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from dimod.serialization import coo

from pyomo_sdqp import FormatError, read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = ["Zoë", "Bo", "Cy", "Di", "Ed", "Flo", "Gus", "Hal", "Ivy"]


def graphs(weighted=True, sizes=(5, 6, 9), names=(range(9), range(1, 10), NAMES)):
    rng = np.random.default_rng(0)
    for size, labels in itertools.product(sizes, names):
        graph = nx.cycle_graph(rng.permutation(size).tolist())
        graph.add_edges_from(nx.gnp_random_graph(size, 0.4, seed=size).edges)
        for a, b in graph.edges if weighted else ():
            graph[a][b]["weight"] = float(rng.choice([-2.5, 0.125, 3, 7, 11]))
        yield nx.relabel_nodes(graph, dict(enumerate(labels)))


def assert_is(problem, graph, in_order=False):
    nodes = list(graph) if in_order else [{str(node): node for node in graph}[str(k)] for k in problem.labels]
    assert problem.size == len(graph) and problem.sense == "max"
    assert (-4 * problem.q.toarray() == nx.to_numpy_array(graph, nodes)).all()


def edges(graph, *names):
    frame = nx.to_pandas_edgelist(graph)
    return frame.set_axis([*names, "weight"][: frame.shape[1]], axis=1) if names else frame


EDGE_TABLES = {
    "default": lambda g: edges(g).to_csv(),
    "other names": lambda g: edges(g, "user", "friend").to_csv(),
    "named index": lambda g: edges(g).to_csv(index_label="index"),
    "id": lambda g: edges(g).to_csv(index_label="id"),
    "reset index": lambda g: edges(g, "user", "friend").reset_index().to_csv(index=False),
    "saved twice": lambda g: edges(g, "user", "friend").reset_index(names="Unnamed: 0").to_csv(),
    "shuffled": lambda g: edges(g, "user", "friend").sample(frac=1, random_state=0).to_csv(),
    "joined": lambda g: pd.concat([(e := edges(g, "a", "b"))[:3], e[3:].reset_index(drop=True)]).to_csv(),
    "tabs": lambda g: edges(g, "user", "friend").to_csv(sep="\t"),
    "blanks": lambda g: edges(g, "user", "friend").to_csv(sep=" "),
    "decimal commas": lambda g: edges(g).to_csv(sep=";", decimal=","),
    "quoted, as R does": lambda g: edges(g, "V1", "V2").rename(lambda k: str(k + 1)).to_csv(quoting=2),
    "R's write.table": lambda g: edges(g, "V1", "V2").rename(lambda k: str(k + 1)).to_csv(sep=" ", quoting=2)[3:],
    "numbered": lambda g: pd.DataFrame(edges(g).to_numpy(dtype=object)).to_csv(),
    "columns reversed": lambda g: edges(g).iloc[:, ::-1].to_csv(),
}


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("writer", EDGE_TABLES)
def test_edge_tables(reading, writer, weighted):
    for graph in graphs(weighted):
        assert_is(reading("g.csv", EDGE_TABLES[writer](graph)), graph)


@pytest.mark.parametrize("names", [[None, None], ["source", "target"]])
def test_a_series_by_pairs(reading, names):
    for graph in graphs():
        assert_is(
            reading("g.csv", pd.Series(nx.get_edge_attributes(graph, "weight")).rename_axis(names).to_csv()), graph
        )


@pytest.mark.parametrize("keywords", [{}, {"sep": ";", "decimal": ","}, {"float_format": "%.18e"}])
def test_a_column_of_floats(reading, keywords):
    for graph in graphs(names=[range(9)]):
        assert_is(reading("g.csv", edges(graph).astype({"target": float}).to_csv(index=False, **keywords)), graph)


def test_numbered_columns(reading):
    for graph in graphs():
        content = edges(graph).set_axis(range(3), axis=1).to_csv(index=False)
        assert_is(reading("g.csv", content, format="csv-header"), graph)
        assert_is(reading("g.csv", content, weight=2), graph)
        if "Bo" in graph:
            assert_is(reading("g.csv", content), graph)
    with pytest.warns(UserWarning, match="column numbers.*csv-header or csv-noheader"):
        assert reading("g.csv", "0,1,2\n1,2,5\n").size == reading("g.csv", "0,1,2\n1,2,5\n", format="csv-noheader").size


def test_choosing_the_weight(reading):
    for graph in graphs():
        plain = nx.Graph(list(graph.edges))
        table = edges(graph).rename(columns={"weight": "km"})
        with pytest.warns(UserWarning, match="'km' was taken as the weight.*--no-weight"):
            assert_is(reading("g.csv", table.to_csv(index=False)), graph)
        content = table.assign(year=2001, cost=1, remark="a, b").to_csv()
        assert_is(reading("g.csv", content, weight="km"), graph)
        assert_is(reading("g.csv", content, weight=False), plain)
        with pytest.warns(UserWarning, match="'cost' was taken as the weight, and not 'km', 'year'"):
            assert_is(reading("g.csv", content), plain)


MATRICES = {
    "labelled": lambda frame: frame.to_csv(),
    "named corner": lambda frame: frame.to_csv(index_label="node"),
    "columns in another order": lambda frame: frame.iloc[:, ::-1].to_csv(),
    "no index": lambda frame: frame.to_csv(index=False),
    "no header": lambda frame: frame.to_csv(header=False),
    "gaps": lambda frame: frame.where(frame != 0).to_csv(),
    "upper triangle": lambda frame: (frame * np.triu(np.ones(frame.shape))).to_csv(),
    "semicolons": lambda frame: frame.to_csv(sep=";", decimal=","),
    "tabs": lambda frame: frame.to_csv(sep="\t"),
    "printed": lambda frame: frame.to_string(),
    "R's write.table": lambda frame: frame.rename(str).rename(columns=str).to_csv(sep=" ", quoting=2)[3:],
}


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("writer", MATRICES)
def test_labelled_matrices(reading, writer, weighted):
    for graph in graphs(weighted, sizes=(4, 5, 9)):
        assert_is(reading("g.csv", MATRICES[writer](nx.to_pandas_adjacency(graph))), graph)


@pytest.mark.parametrize("size", [2, 3, 4, 7])
def test_bare_matrices(tmp_path, size):
    graph = next(graphs(sizes=[size]))
    for delimiter in " ,\t":
        np.savetxt(path := tmp_path / "g.txt", nx.to_numpy_array(graph), delimiter=delimiter)
        assert_is(read(path, "matrix"), graph, in_order=True)
        with warnings.catch_warnings(record=True, action="always") as told:
            assert_is(read(path), graph, in_order=True)
        assert ["give the format" in str(warning.message) for warning in told] == [True] * (size < 4)


def test_a_matrix_of_truth_values(reading):
    graph = next(graphs(weighted=False))
    assert_is(reading("g.csv", nx.to_pandas_adjacency(graph).astype(bool).to_csv()), graph)


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize("shape", [np.asarray, np.triu, lambda q: q + q.T])
def test_qubo_matrices(tmp_path, size, shape):
    q, path = shape(np.random.default_rng(size).integers(-9, 9, (size, size)) * 2), tmp_path / "q.mtx"
    for write in (
        lambda: np.savetxt(path, q, "%d", ","),
        lambda: pd.DataFrame(q).to_csv(path),
        lambda: pd.DataFrame(q, columns=NAMES[:size]).to_csv(path, index=False),
        lambda: scipy.io.mmwrite(path, q),
        lambda: scipy.io.mmwrite(path, sp.coo_array(q)),
    ):
        write()
        problem = read(path, "qubo")
        assert problem.sense == "min" and (2 * problem.q.toarray() == q + q.T).all()


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("field", ["real", "integer", "pattern", "array"])
def test_matrix_market(tmp_path, field, symmetry):
    for graph in graphs(weighted=field in ("real", "array"), names=[range(9)]):
        graph.add_node(99)
        matrix = nx.to_numpy_array(graph) if field == "array" else nx.to_scipy_sparse_array(graph)
        scipy.io.mmwrite(
            path := tmp_path / "g.mtx", matrix, "two\nlines", field.replace("array", "real"), None, symmetry
        )
        assert_is(read(path), graph, in_order=True)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
def test_networkx_edge_lists(tmp_path, delimiter):
    path, grid = tmp_path / "g.edgelist.gz", list(itertools.product(range(3), repeat=2))
    for graph in graphs(names=[range(9), NAMES, grid]):
        (_, _, first), (_, _, second), (_, _, third), *_ = graph.edges(data=True)
        first.clear()
        second.update(colour="it's {red}, #1", path=[1, (2, 3)], when=pd.Timestamp(0))
        third["weight"] = np.float64(-0.25)
        nx.write_edgelist(graph, path, delimiter=delimiter)
        assert_is(read(path), graph)


def test_networkx_attributes(reading):
    content = "a b {'km': 4}\nb c {'km': 2, 'road': 'A1'}\nc d {}\n"
    assert reading("g", content, weight="km").evaluate([1, -1, 1, -1]) == 7
    with pytest.warns(UserWarning, match="'km' is not used.*--weight"):
        assert reading("g", content).evaluate([1, -1, 1, -1]) == 3
    for weight, message in (("road", "line 2: .*finite number"), ("miles", "no edge has.*'km'")):
        with pytest.raises(FormatError, match=message):
            reading("g", content, weight=weight)


@pytest.mark.parametrize("data", [False, ["weight"]])
def test_networkx_lists_without_dictionaries(reading, data):
    for graph in graphs(bool(data), names=[range(9), NAMES, list(itertools.product(range(3), repeat=2))]):
        with warnings.catch_warnings(action="ignore"):
            assert_is(reading("g.edgelist", "\n".join(nx.generate_edgelist(graph, data=data))), graph)


def test_directed_graphs(reading):
    graph = nx.gnp_random_graph(8, 0.5, seed=0, directed=True)
    for content in (
        edges(graph).to_csv(),
        "\n".join(nx.generate_edgelist(graph)),
        nx.to_pandas_adjacency(graph).to_csv(),
    ):
        with pytest.warns(UserWarning, match="directed.*weight=False"):
            assert_is(reading("g", content), graph.to_undirected())
        assert_is(reading("g", content, weight=False), graph.to_undirected())


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_dimod_coo(reading, vartype):
    bqm = dimod.generators.randint(nx.relabel_nodes(nx.wheel_graph(5), {2: 40}), vartype, -9, 9, seed=0)
    for problem in (
        reading("model", coo.dumps(bqm, vartype_header=True)),
        reading("model", coo.dumps(bqm), format=f"coo-{vartype}"),
    ):
        assert problem.sense == "min" and (problem.lower == min(bqm.vartype.value)).all()
        for sample, energy in dimod.ExactSolver().sample(bqm).data(["sample", "energy"]):
            assert problem.evaluate([sample[label] for label in problem.labels]) == energy - bqm.offset
    with pytest.warns(UserWarning, match="coo-binary or coo-spin"):
        assert reading("model.coo", coo.dumps(bqm)).sense == "max"


@pytest.mark.parametrize("name", ["g.graph", "g.metis", "g.txt"])
@pytest.mark.parametrize(("code", "skipped"), [("", 0), ("001", 0), ("10", 1), ("011 2", 2), ("111", 2)])
def test_metis(reading, name, code, skipped):
    weighted = code[2:3] == "1"
    for graph in graphs(weighted, names=[range(2, 11)]):
        graph.add_nodes_from([1, len(graph) + 2])  # with no neighbours, so that their lines may be blank
        lines = [f"{len(graph)} {graph.number_of_edges()} {code}", "% a comment"]
        for node in sorted(graph):
            neighbours = [f"{k} {edge.get('weight', '')}" for k, edge in graph[node].items()]
            lines.append(" ".join(["5"] * skipped + neighbours))
        with pytest.warns(UserWarning, match="nodes' weights") if skipped else contextlib.nullcontext():
            assert_is(reading(name, "\n".join(lines)), graph)


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_a_header_that_savetxt_made_a_comment(tmp_path, delimiter):
    edges, header = [[2, 0, 1], [3, 1, 2], [7, 2, 3], [5, 3, 0]], delimiter.join(["weight", "source", "target"])
    np.savetxt(tmp_path / "edges.txt", edges, "%d", delimiter, header=header)
    assert read(tmp_path / "edges.txt").evaluate([1, -1, 1, -1]) == 17


def test_a_spreadsheets_totals_draw_a_warning(reading):
    with pytest.warns(UserWarning, match="line 4 looks like totals"):
        reading("g.csv", "index,source,target\n0,1,2\n1,2,3\nTotal,3,5\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (",A,B,C,D\nA,0,1,0,#N/A\nB,0,0,1,1\nC,0,0,0,1\nD,0,0,0,0\n", "line 2: expected numbers.*#N/A"),
        ("a,b,#DIV/0!\nb,c,#REF!\nc,d,#NAME?\n", "expected numbers as weights"),
        ("4 2\n1 2 #VALUE!\n3 4 #VALUE!\n", "line 2: expected numbers.*#VALUE!"),
    ],
)
def test_a_spreadsheets_failed_cell_is_no_remark(reading, content, cause):
    with pytest.raises(FormatError, match=cause):
        reading("g.txt", content)


def test_a_failed_cell_in_an_unused_column_does_no_harm(reading):
    problem = reading("g.csv", "source,target,km,note\na,b,1,#N/A\nb,c,2,#N/A\nc,d,4,x\n", weight="km")
    assert problem.evaluate([1, -1, 1, -1]) == 7


def test_row_numbers_dont_stand_in_for_an_empty_column_of_nodes(reading):
    with pytest.raises(FormatError, match="line 2: a node's name is empty, under 'target'"):
        reading("g.csv", "index,source,target\n0,5,\n1,6,\n2,7,\n")


@pytest.mark.parametrize("content", [",-1,0,2\n-1,2,3,0\n0,3,-4,1\n2,0,1,1\n", "0.5,1,0\n1,2,3\n0,3,-4\n2,0,1\n"])
def test_entries_that_pass_for_labels_draw_a_warning(reading, content):
    with pytest.warns(UserWarning, match="taken as the matrix's labels"):
        assert reading("q.csv", content, format="qubo").size == 3

"""The formats of benchmark collections, and files with more than one reading. Optima are worked out by hand."""

import json

import pytest

from pyomo_sdqp import FormatError, solve
from pyomo_sdqp.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
MTX = "%%MatrixMarket matrix coordinate real general\n"
HEXAGON = "6 6\n2 6\n1 3\n2 4\n3 5\n4 6\n5 1\n"  # in METIS; as an edge list, two triangles
TWO_INSTANCES = " 2\n 2 2\n 1 1 -1\n 1 2 3\n 3 2\n 1 1 4\n 2 3 5\n"
BOTH = "1,2,3\n2,3,1\n3,1,-9\n"


@pytest.mark.parametrize(
    ("name", "content", "keywords", "optimum"),
    [
        ("g", "c x\n" * 200 + "p col 4 3\ne 1 2\ne 2 3\ne 1 3\n", {}, 2),
        ("g.gr", "p tw 3 2\n1 2\n2 3\n", {}, 2),
        ("g.gr", "p sp 3 2\na 1 2 5\na 3 2 4\n", {}, 9),
        ("g.gr", "p sp 3 2\na 1 2 5\na 3 2 4\n", {"weight": False}, 2),
        ("g.col", "p edge 3 0\n", {}, 0),
        ("g.mtx", "%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n", {}, 2),
        ("g.mtx", MTX + "2 2 2\n1 2 0.30000001\n2 1 0.3\n", {}, pytest.approx(0.3)),
        ("out.g", "% bip unweighted\n% 4 2 2\n1 1\n1 2\n2 1\n2 2\n", {}, 4),
        ("out.g", "% sym positive\n1 2 3 1000000\n2 3 4 1000001\n", {}, 7),
        ("g.graph", "3 2\n1 2 5\n2 3 4\n", {}, 9),
        ("g.graph", "3 3\n1 2\n1 3\n3 2\n", {}, 2),
        ("g", HEXAGON, {"format": "metis"}, 6),
        ("g.graph", HEXAGON, {"format": "gset"}, 4),
        ("q", "p qubo unconstrained 9 2 1\n0 0 -3\n8 8 -2\nc couplers\n0 8 1.5\n", {}, -3.5),
        ("q", "p qubo 0 2 1 0\n1 1 -3\n", {"format": "qubo"}, -3),
        ("bqp.txt", TWO_INSTANCES, {"format": "orlib:1"}, 5),
        ("bqp.txt", TWO_INSTANCES, {"format": "orlib:2"}, 14),
        ("bqp.txt", "1\n2 2\n1 1 -1\n1 2 3\n", {"format": "qubo", "sense": "min"}, -1),
        ("m.coo", "# vartype=BINARY\n0 1 -1e-1\n1 0 -0.4\n", {}, -0.5),
        ("g.csv", BOTH, {"format": "csv"}, 4),
        ("g.csv", BOTH, {"format": "qubo"}, -9),
        ("g.csv", ",target,weight\na,b,2\nc,b,3\n", {}, 5),
        ("g.csv", "index,variable,value\na,b,2\nc,b,3\n", {}, 5),
        ("g.csv", "source,target,id\na,b,1\nc,b,2\n", {}, 2),
        ("g.csv", "source,target\n3,2\n1,2\n1,3\n", {}, 2),
        ("g.csv", "u,v,w,x\n0,2,0,0\n2,0,3,0\n0,3,0,4\n0,0,4,0\n", {}, 9),
        ("g.csv", "weight,target,source,\n2,a,b,0\n3,c,b,1\n", {}, 5),
        ("g.csv", "a,b,7,x\nb,a,1,y\n", {"weight": False}, 1),
        ("g.csv", "user,friend\na,b\nb,c\n", {"format": "csv-header"}, 2),
        ("g.csv", "1.1,1.10\n1.10,01\n01,1\n1,1.1\n", {}, 4),
        ("g.csv", "99999,1e+05\n100000,7\n7,99999\n", {}, 2),
    ],
)
def test_optimum(reading, name, content, keywords, optimum):
    assert solve(reading(name, content, **keywords)).objective == optimum


@pytest.mark.parametrize(
    ("name", "content", "caution", "optimum"),
    [
        ("g.col", "p edge 3 4\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n", "both directions", 2),
        ("g.col", "p edge 3 2\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n", "both directions", 2),
        ("g.col", "p edge 3 4\ne 1 2\ne 2 3\n", "announces 4", 2),
        ("g.clq", "p edge 2 1\nn 1 5\nn 2 6\ne 1 2\n", "about nodes", 1),
        ("g.graph", HEXAGON, "metis or gset", 6),
        ("g.txt", HEXAGON, "gset or metis", 4),
        ("bqp.txt", TWO_INSTANCES, "orlib:1 to orlib:2", 5),
        ("g.csv", BOTH, "csv, matrix or qubo", 4),
        ("g.mtx", MTX + "2 2 2\n1 1 -5\n1 2 3\n", "self-loops.*format qubo", 3),
        ("out.g", "% sym unweighted\n% 3 3 3\n1 2\n2 3\n", "announces 3", 2),
        ("g.csv", "0,a,b\n1,b,c\n2,c,a\n", "row numbers", 2),
        ("g.csv", "id,user,friend\n1,7,8\n2,8,9\n3,9,7\n", "row numbers", 2),
        ("g.csv", "0,7,1\n1,8,1\n2,7,1\n3,9,1\n", "counts the rows", 4),
        ("g.csv", "source,target,kind\na,b,friend\nb,c,foe\n", "not used .'kind'", 2),
        ("g.csv", "source,target\n1,2\n2,3\n3,NaN\n", "except 'NaN'", 3),
        ("g.csv", "0,1\n1,2\n2,3\n", "column numbers", 3),
    ],
)
def test_doubts_are_told(reading, name, content, caution, optimum):
    with pytest.warns(UserWarning, match=caution):
        problem = reading(name, content)
    assert solve(problem).objective == optimum


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        (MTX + "2 3 1\n1 2 1\n", {}, "line 2: .*square"),
        (MTX + "2 2 2\n1 2 1\n", {}, "truncated"),
        (MTX + "2 2 1\n1 2 3 7\n", {}, "line 3: expected 3 numbers"),
        (MTX + "2 2 1\n0 1 1\n", {}, "line 3: .*out of range"),
        (MTX + "2 2 2\n1 2 1\n2 1 5\n", {}, "line 4: .*not symmetric.*qubo.*weight=False"),
        (MTX.replace("real", "complex") + "2 2 1\n1 2 1 1\n", {}, "line 1: .*complex"),
        (MTX + "9999999999 9999999999 1\n1 2 1\n", {}, "size limit"),
        (MTX.replace("coordinate", "array") + "99999 99999\n1\n", {}, "size limit"),
        ("p edge 3 3\nc\ne 1 2\ne 2 3\n", {}, "line 4: .*truncated"),
        ("p edge 3 1\nc\ne 1 4\n", {}, "line 3: .*out of range"),
        ("p edge 3 9999999999\ne 1 2\n", {}, "size limit"),
        ("p qubo 0 2 2 0\n0 0 1\n0 1 1\n", {}, "line 1: .*diagonal"),
        ("p qubo 0 9999999999 1 0\n0 0 1\n", {}, "size limit"),
        ("p qubo 0 2 1 0\n0 0 1\n", {"weight": False}, "weight is for"),
        ("3 2\n2\n1 3\n1\n", {"format": "metis"}, "line 4: .*both ends"),
        ("3 2\n2\n1 3\n", {"format": "metis"}, "truncated"),
        ("9999999999 2\n2\n1\n", {"format": "metis"}, "size limit"),
        (TWO_INSTANCES, {"format": "orlib:3"}, "no number 3"),
        (TWO_INSTANCES[:-7], {}, "truncated"),
        ("1\n9999999999 1\n1 1 1\n", {}, "size limit"),
        ("0 1 2\n", {"format": "coo"}, "coo-binary or coo-spin"),
        ("# vartype=SPIN\n0 1 2\n", {"format": "coo-binary"}, "line 1: .*spin, not binary"),
        ("# vartype=SPIN\n0 1.5 2\n", {}, "line 2: .*whole numbers"),
        (",a,b,c\na,0,1,2\nb,1,0,x\nc,2,3,0\n", {}, "line 3: expected numbers"),
        (",a,b,c\na,0,1,2\nb,1,0,3\nd,2,3,0\n", {"format": "matrix"}, "'c' has no row"),
        ("0,1,1,0,1\n1,0,1,0,1\n1,1,0,0,1\n0,0,0,0,1\n", {}, "5 fields.*matrix"),
        (",".join("ABCDEFGHIJ") + "\n0,1,0,0,0,0,0,0,0,1" * 7, {}, "10 fields.*matrix"),
        ("0,0,0,0,0\n" * 4 + "0,0,n/a,0,0\n", {}, "line 5: expected numbers"),
        ("source,target\n0,\n1,2\n2,3\n", {}, "line 2: expected 2 fields"),
        ("w a b c\n\x1f\nb 1\n", {}, "line"),
        ("New York Boston {}\n", {}, "line 1: .*delimiter"),
        ("a b {}\nb c {'weight': 2\n", {}, "line 2: .*dictionary"),
        ("a b {'weight': print(2)}\n", {}, "finite number"),
        ("source,target,km\na,b,2\n", {"weight": "miles"}, "no column is named 'miles'.*'km'"),
        ("source,target,km\na,b,2\n", {"weight": "source"}, "two columns"),
        ("2 1\n1 2 3\n", {"weight": "km"}, "no column named"),
        ("a,b,2\nb,a,3\n", {}, "another value.*--no-weight"),
        ("graph [\n  node [\n", {}, "GML.*networkx"),
    ],
)
def test_faults(reading, content, keywords, message):
    with pytest.raises(FormatError, match=message):
        reading("file", content, **keywords)


def test_a_matrix_past_the_size_limit(reading, monkeypatch):
    monkeypatch.setattr("pyomo_sdqp.limits.MAX_TERMS", 100)
    with pytest.raises(FormatError, match="size limit"):
        reading("g.csv", ("0," * 19 + "0\n") * 20)


@pytest.mark.parametrize(("flags", "cut"), [(["--weight", "km"], 5), (["--weight=year"], 4003), (["--no-weight"], 2)])
def test_weights_from_the_command(tmp_path, capsys, flags, cut):
    (path := tmp_path / "g.csv").write_text("source,target,year,km\na,b,2001,2\nb,c,2002,3\n")
    assert main(["solve", str(path), "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == cut

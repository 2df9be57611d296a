import gzip
import warnings

import numpy as np
import pytest

from pyomo_sdqp import FormatError, UnsupportedModelError, solve
from pyomo_sdqp.formats import named_edges, plain_edges, text

QPLIB = """ball
QCQ
maximize
2 # variables
1 # constraints
2 # quadratic terms
1 1 2.0
2 1 5.0
0.0
1
2 0.5
1.5 # constant
2
1 1 1 2.0
1 2 2 2.0
0
1.0E+30 # infinity
-1.0E+30
0
4.0
0
-1.0E+30
0
1.0E+30
0
0.0
0
0.0
0
0.0
0
0
0
"""
# Each sample, and its objective at a point, worked out by hand.
SAMPLES = {
    "g.txt": ("4 4\n1 2 1.5\n2 3 -2\n3 4 1\n1 4 0.25\n", [1, -1, 1, 1], -0.5),
    "g.csv": ("source target weight\nÅsa Bo 1.5\nBo Cy -2\nCy Di 1\nÅsa Di 0.25\n", [1, -1, 1, 1], -0.5),
    "q.sparse": ("3 4\n1 1 -3\n1 2 2.5\n2 3 -1\n3 3 4\n", [1, 1, 0], 2),
    "b.in": ("2\n1.5 -2\n4 -1\n-1 0.5\n", [1, 1], 0.75),
    "p.qplib": (QPLIB, [1, 2], 8.5),
    "m.csv": ("node a b c\na 0 1.5 -2\nb 1.5 0 1\nc -2 1 0\n", [1, -1, -1], -0.5),
    "m.txt": ("0 1.5 0 0.25\n1.5 0 -2 0\n0 -2 0 1\n0.25 0 1 0\n", [1, -1, 1, 1], -0.5),
    "i.csv": ("index user friend weight\n0 a b 1.5\n1 b c -2\n2 c d 1\n", [1, -1, 1, 1], -0.5),
    "g.mtx": ("%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 -2\n", [1, -1, 1], -0.5),
    "g.col": ("c two edges\np edge 3 2\ne 1 2 1.5\nc and\ne 2 3 -2\n", [1, -1, 1], -0.5),
    "g.graph": ("3 2 1\n2 1.5\n1 1.5 3 -2\n2 -2\n", [1, -1, 1], -0.5),
    "out.g": ("% bip weighted\n1 1 1.5\n2 1 -2\n", [1, 1, -1], -0.5),
    "s.coo": ("# vartype=SPIN\n0 0 0.5\n0 4 2\n4 7 -1.25\n", [-1, 1, 1], -3.75),
    "q.qubo": ("c small\np qubo 0 3 2 1\n0 0 -1\n2 2 -2.5\n0 2 4\n", [1, 0, 1], 0.5),
    "bqp.txt": ("1\n2 3\n1 1 -1.5\n1 2 2\n2 2 3\n", [1, 1], 5.5),
}
FORMS = {
    "plain": lambda s: s.encode(),
    "utf-16": lambda s: s.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda s: s.encode("utf-16-be"),
    "byte-order mark": lambda s: s.encode("utf-8-sig"),
    "windows": lambda s: s.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda s: s.replace("\n", "\r").encode(),
    "tabs": lambda s: s.replace(" ", "\t").encode(),
    "commas": lambda s: s.replace(" ", ",").encode(),
    "semicolons and decimal commas": lambda s: s.replace(" ", ";").replace(".", ",").encode(),
    "tabs and decimal commas": lambda s: s.replace(" ", "\t").replace(".", ",").encode(),
    "trailing separators": lambda s: s.replace(" ", ";").replace("\n", ";;\n").encode(),
    "comments": lambda s: ("# made by hand\n" + s.replace("\n", "\n% so far so good\n", 2)).encode(),
    "title": lambda s: ("My second sample, final version 2\n" + s).encode(),
    "blank lines": lambda s: ("\n \n" + s.replace("\n", "\n\n")).encode(),
    "no last newline": lambda s: s.rstrip().encode(),
    "gzip": lambda s: gzip.compress(s.encode("utf-16")),
}


@pytest.mark.filterwarnings("ignore:.*(taken as a title|Windows-1252)")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", SAMPLES)
def test_files_as_people_save_them(reading, name, form):
    content, point, value = SAMPLES[name]
    clean, problem = reading(name, content), reading(name + ".gz" * (form == "gzip"), FORMS[form](content))
    assert problem.evaluate(point) == value and (problem.q != clean.q).nnz == 0
    assert list(problem.labels) == list(clean.labels) and problem.notes[:2] == clean.notes[:2]


def test_qplib_constraints(reading):
    result = solve(reading("p.qplib", QPLIB))
    angles = np.linspace(0, 2 * np.pi, 100_000)
    x, y = 2 * np.cos(angles), 2 * np.sin(angles)
    assert result.objective == pytest.approx((x * x + 2.5 * x * y + 0.5 * y + 1.5).max())
    ((q, _, _, high),) = reading("p.qplib", QPLIB.replace("1 2 2 2.0", "1 2 1 2.0")).quadratic
    assert q.toarray().tolist() == [[1, 0.5], [0.5, 0]] and high == 4


def test_a_qplib_binary_overrides_its_bounds(reading):
    content = "one\nLMB\nmaximize\n1\n1\n0\n0\n1e30\n2\n0\n5\n0\n2\n0\n" + "0\n" * 6
    with pytest.warns(UserWarning, match="overrides narrower bounds: variable 1"):
        problem = reading("p.qplib", content)
    assert (problem.lower[0], problem.upper[0], problem.two_valued[0]) == (0, 1, True)


@pytest.mark.parametrize(
    ("name", "content", "labels", "cut"),
    [
        ("g.txt", "3 2\n0 1 2\n1 2 3\n", [0, 1, 2], 5),
        ("g.txt", "4 2\n1 2\n2 3\n", [1, 2, 3, 4], 2),
        ("g.txt", "10 20 2\n30 20 3\n", [10, 20, 30], 5),
        ("g.csv", "1,2\n2,3\n3,4\n", [1, 2, 3, 4], 3),
        ("g.csv", "from,to\na,b\nb,c\n", ["a", "b", "c"], 2),
        ("g.csv", "u,v\nv,w\n", ["u", "v", "w"], 2),
        ("g.csv", "Weight,Source,Target\n2,a,b\n", ["a", "b"], 2),
        ("g.csv", '"Lee, Ann",b,2\nb,007,3\n', ["Lee, Ann", "b", "007"], 5),
        ("g.tsv", "New York\tSan José\t2\n", ["New York", "San José"], 2),
    ],
)
def test_edge_lists(reading, name, content, labels, cut):
    problem = reading(name, content)
    assert list(problem.labels) == labels and solve(problem).objective == cut


@pytest.mark.parametrize(
    ("content", "caution", "cut"),
    [
        ("2 2\n1 2 2\n1 2 3\n", "added up", 5),
        ("3 4\n1 2 2\n2 1 2\n2 3 1\n3 2 1\n", "both directions", 3),
        ("2 2\n1 1 9\n1 2 3\n", "self-loops", 3),
    ],
)
def test_repeats_and_loops_are_never_silent(reading, content, caution, cut):
    with pytest.warns(UserWarning, match=caution):
        problem = reading("g.txt", content, format="gset")
    assert solve(problem).objective == cut and caution in repr(problem)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.txt", "", "no data"),
        ("g.txt", "3 3\n1 2 1\n2 3 1\n", "line 3: .*announces 3 .*truncated"),
        ("g.txt", "3 1\n1 2 1\n2 3 1\n", "line 3: .*announces 1"),
        ("g.txt", "3 2\n1 2 1\n2 3", "line 3: expected 3 numbers"),
        ("g.txt", "3 2\n\n1 2 1\n2 4 1\n", "line 4: .*out of range"),
        ("g.txt", "3 2\n0 2 1\n2 3 1\n", "line 2: .*out of range"),
        ("g.txt", "3 2\n1 2 nan\n2 3 1\n", "line 2: .*NaN"),
        ("g.txt", "3 x\n1 2 1\n2 3 1\n", "line 1: expected numbers"),
        ("g.txt", "3 2\n1 2 1\n2 1 5\n", "line 3: .*another value"),
        ("g.txt", "3 3\n1 2 1\n2 1 1\n2 3 1\n", "line 3: .*listed once"),
        ("g.txt", "3 2\n1 1 1\n2 3 1\n", "line 2: .*give the format"),
        ("g.txt", "3 9\n1 2\n2 3\n", "line 1: .*give the format"),
        ("g.txt", "2 1\n1 2 1,000\n", "line 2: .*thousands"),
        ("g.txt", "9999999999 1\n1 2 1\n", "line 1: .*size limit"),
        ("g.txt", "p cnf 2 1\n1 2 0\n", "line 1: .*DIMACS graph"),
        ("g.txt", b"PK\x03\x04\x00\x01 and so on", "ZIP files are not read"),
        ("g.txt", b"1 2\x01\x02", "binary"),
        ("g.txt.gz", gzip.compress(b"2 1\n1 2 1\n", mtime=0)[:-6], "truncated"),
        ("g.csv", "a,b,1\nb,c\nc,d,1\n", "line 2: expected 3 fields"),
        ("g.csv", "a,b\nb,c,1\nc,d,1\n", "line 1: expected 3 fields"),
        ("g.csv", "a,b,1\nb,c,heavy\n", "line 2: expected numbers"),
        ("g.csv", "target,weight\na,1\nb,2\n", "line 1: .*not both"),
        ("g.csv", "é,b\n".encode() + b"b,\xe9\n", "line 2: .*not valid utf-8"),
        ("g.csv", "a,b,NaN\nb,c,1\n", "line 1: .*NaN"),
        ("b.in", "2\n1 2\n3 4\n", "line 3: .*truncated"),
        ("b.in", "1000000\n1 2\n", "line 1: .*size limit"),
        ("p.qplib", QPLIB[:70], "truncated|expected"),
        ("p.qplib", QPLIB.replace("2 1 5.0", "3 1 5.0"), "line 8: .*out of range"),
    ],
)
def test_faults_name_the_line_and_the_cause(reading, name, content, message):
    with pytest.raises(FormatError, match=message):
        reading(name, content)


def test_names_that_look_alike(reading):
    assert reading("g.csv", "\u00e9,b\ne\u0301,c\n").labels == ("\u00e9", "b", "c")
    with pytest.warns(UserWarning, match="'ann' and 'Ann' look alike"):
        assert reading("g.csv", "ann,b\nb,Ann\n").size == 3


def test_an_archive_past_the_limit(reading, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(FormatError, match="size limit"):
        reading("g.txt.gz", gzip.compress(b"1 2 1\n" * 10_000))


FUZZED = {name: sample[0] for name, sample in SAMPLES.items()} | {
    "g.edgelist": "a b {'weight': 1.5}\nb (1, 2) {}\nc a {'weight': np.int64(2), 'colour': 'red'}\n",
    "a.mtx": "%%MatrixMarket matrix array real general\n2 2\n0\n1.5\n1.5\n0\n",
    "m.qubo": "1 2 0\n0 -1.5 3\n4 0 1\n",
}


@pytest.mark.parametrize("name", FUZZED)
def test_fuzzing_gives_a_problem_or_our_error(reading, name):
    rng, outcomes = np.random.default_rng(0), set()
    pieces = [
        *(bytes([c]) for c in b' \t\n,;"#%.-e019\0\xff!'),
        b"nan",
        b"1e308",
        b"1e999",
        b"9" * 25,
        b"\xef\xbb\xbf",
        b"\xc2\xa0",
        b"",
    ]
    for _ in range(400):
        content = FORMS[rng.choice(list(FORMS))](FUZZED[name])
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(content) + 1)
            content = content[:at] + pieces[rng.integers(len(pieces))] + content[at + rng.choice([0, 1, 1, 3, 99]) :]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                assert np.isfinite(reading(rng.choice([name, "bare"]), content).q.data).all()
            outcomes.add("problem")
        except (FormatError, UnsupportedModelError) as error:
            assert "too large" not in str(error) or "NaN" in str(error), content  # no other ValueError hides there
            outcomes.add("error")
    assert outcomes == {"problem", "error"}


def test_the_fast_path_reads_as_the_general_one(reading, monkeypatch):
    def outcome(content):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                problem = reading("g.csv", content, format="csv")
            return problem.labels, problem.q.toarray().tolist(), problem.notes
        except FormatError as error:
            return str(error)

    def counted(*arguments):
        taken.append(plain_edges.plain_edges(*arguments))
        return taken[-1]

    rng, taken = np.random.default_rng(0), []
    names = ["a", "b", "7", "07", "c-d", "a_long_name_number_1", "a_long_name_number_2", "e", "f", "g"]
    for _ in range(600):
        header, row = [("", "{0},{1},{2}"), ("", "{0},{1}"), ("w,type,to,from\n", "{2},x,{0},{1}")][rng.integers(3)]
        lines = [row.format(*rng.choice(names, 2), rng.choice(["1", "-2.5", "1e2"])) for _ in range(rng.integers(1, 6))]
        content = (header + "\n".join(lines)).replace(",", rng.choice([",", ", ", ";", "\t", " ", "  "]))
        for at in rng.integers(len(content) + 1, size=rng.integers(3)):
            content = content[:at] + rng.choice(list(' \t\n,;"#_.d1\x0c\x1f')) + content[at + rng.integers(2) :]
        monkeypatch.setattr(named_edges, "plain_edges", counted)
        fast = outcome(content)
        monkeypatch.setattr(named_edges, "plain_edges", lambda *_: None)
        assert fast == outcome(content), content
    assert sum(edges is not None for edges in taken) > 200


def test_names_that_share_a_hash_stay_apart(reading, monkeypatch):
    monkeypatch.setattr(plain_edges, "_MIXER", np.uint64(0))
    assert reading("g.csv", "northern gate,southern gate\n").labels == ("northern gate", "southern gate")


@pytest.mark.parametrize("weight", ["0.9", "1e-1", "-2.5", "9" * 25])
def test_weights_that_are_no_machine_integers_stay_whole(reading, weight):
    assert reading("g.txt", f"3 2\n1 2 1\n2 3 {weight}\n").q[1, 2] == -float(weight) / 4


@pytest.mark.parametrize("form", ["plain", "tabs", "commas"])
@pytest.mark.parametrize(
    "names", [("x(a,b)", "x(a,c)"), ("x[1,2]", "x[1,000]"), ("a;b", "a#1"), ("inflow(1,,2)", "(0,1)"), ("y!", "é,1")]
)
def test_qplib_names_are_kept_as_written(reading, names, form):
    content = QPLIB.removesuffix("0\n0\n") + "2\n1 {}\n2 {} # the last\n1\n1 ball(1,2)\n".format(*names)
    problem = reading("p.qplib", FORMS[form](content.replace(" # the last", "" if form == "commas" else " # the last")))
    assert problem.labels == names and problem.evaluate([1, 2]) == 8.5

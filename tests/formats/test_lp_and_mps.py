"""The dialects of LP and MPS files, and their faults. Expected values are worked out by hand."""

import bz2
import gzip
import itertools
import json
import lzma
import math
import re
import warnings

import numpy as np
import pytest

from pyomo_sdqp import FormatError, explain, limits, solve
from pyomo_sdqp.cli import main
from pyomo_sdqp.formats import draft
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.problem import constraint_name, has_general_constraints

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
INF = math.inf
LP = r"""\ a remark
Maximize
 gain: 2 x - y + 0 z + [ 3 x * y - 4 é ^ 2 ] / 2 + 7
Subject To
 budget: x + 2 y + z <= 10.5 \ another
 band: -1 <= x - é <= 2
 curve: z + [ x * y + 2 y ^ 2 ] >= 1.5
Bounds
 -3 <= x <= 4
 y <= 6
 é free
Generals
 y
Binaries
 z
End
"""
MPS = """* a remark
NAME          sample
OBJSENSE
    MAX
ROWS
 N  gain
 L  budget
 G  band
 G  curve
COLUMNS
    x         gain                 2   budget               1
    x         band                 1
    M1        'MARKER'                 'INTORG'
    y         gain                -1   budget               2
    M2        'MARKER'                 'INTEND'
    z         budget               1   curve                1
    é         band                -1
RHS
    rhs       gain                -7   budget            10.5
    rhs       band                -1   curve              1.5
RANGES
    rng       band                 3
BOUNDS
 LO bnd       x                   -3
 UP bnd       x                    4
 UP bnd       y                    6
 BV bnd       z
 FR bnd       é
QUADOBJ
    x         y                  1.5
    é         é                   -4
QCMATRIX   curve
    x         y                  0.5
    y         x                  0.5
    y         y                    2
ENDATA
"""
SAMPLES = {"m.lp": LP, "m.mps": MPS}


def check_sample(problem, names=("x", "y", "z", "é"), rows=("budget", "band", "curve")):
    assert problem.labels == names and problem.sense == "max"
    assert problem.evaluate([1, 2, 1, 3]) == 2 - 2 + 3 - 18 + 7
    assert problem.lower.tolist() == [-3, 0, 0, -INF] and problem.upper.tolist() == [4, 6, 1, INF]
    assert canonicalize(problem).model.integer.tolist() == [False, True, True, False]
    a, low, high = problem.linear
    assert a.toarray().tolist() == [[1, 2, 1, 0], [1, 0, 0, -1]]
    assert (low.tolist(), high.tolist()) == ([-INF, -1], [10.5, 2])
    ((q, c, low, high),) = problem.quadratic
    assert q.toarray()[:2, :2].tolist() == [[0, 0.5], [0.5, 2]] and q.nnz == 3
    assert (c.tolist(), low, high) == ([0, 0, 1, 0], 1.5, INF)
    assert tuple(constraint_name(problem, *at) for at in [("linear", 0), ("linear", 1), ("quadratic", 0)]) == rows


def changed(name, old, new):
    assert old in SAMPLES[name]
    return SAMPLES[name].replace(old, new)


def allowed(problem, points):
    internal = canonicalize(problem).model
    return [point for point in points if internal.accepts(np.array(point, float, ndmin=1))]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda s: s.replace("\n", "\r\n").encode("utf-16"),
        lambda s: s.replace("\n", "\r").encode("utf-8-sig"),
        lambda s: gzip.compress(s.encode()),
        lambda s: f"```text\n{s}```".encode(),
        lambda s: bz2.compress(s.encode()),
        lambda s: lzma.compress(s.encode()),
        lambda s: re.sub(" +", "\t", s).encode(),
        lambda s: re.sub("^ +", "", s, flags=re.M).encode(),
        lambda s: re.sub("^", "  ", s.partition("\n")[2], flags=re.M).encode(),
        lambda s: s.replace("\n", " \n\n# so far\n").encode(),
        lambda s: s.replace("-", "−").rstrip().encode(),
        lambda s: re.sub(r"\b[A-Z]\w{2,}", lambda word: word[0].swapcase(), s).encode(),
    ],
)
def test_however_it_is_saved_and_named(reading, name, save):
    for file in (name, "model.txt"):
        problem = reading(file, save(SAMPLES[name]))
        check_sample(problem)
        assert problem.notes[0].startswith(f"format {name[2:]} ")


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("m.lp", "Maximize\n", "MAXIMISE "),
        ("m.lp", "Subject To", "s.t."),
        ("m.lp", "Subject To", "Subject to:"),
        ("m.lp", " curve", "Lazy Constraints\n curve"),
        ("m.lp", "2 x - y + 0 z", "x+1e0x+-1 * y+0z"),
        ("m.lp", "+ [ 3 x * y - 4 é ^ 2 ] / 2 + 7", "-[-3y*x]/2+3+[-2é*é-2 é ^2\n]/2\n+4"),
        ("m.lp", "x + 2 y + z <= 10.5", "x + y + 1 + y + z =< 11.5"),
        ("m.lp", "x + 2 y + z <= 10.5", "10.5 > x + 2 y + z"),
        ("m.lp", "x + 2 y + z <= 10.5", "-1e30 <= x + 2 y + z < + 1.05E+1"),
        ("m.lp", "-1 <= x - é <= 2", "2 >= x - é => -1"),
        ("m.lp", "[ x * y + 2 y ^ 2 ]", "[ 2 x * y + 4 y ^ 2 ] / 2"),
        ("m.lp", "[ x * y + 2 y ^ 2 ]", "x*y + 2 y^2"),
        ("m.lp", "é free", "-Infinity <= é <= 1e20"),
        ("m.lp", "-3 <= x <= 4", "4 >= x x >= -3"),
        ("m.lp", "Generals\n y\nBinaries\n z", "bin z\nsemi\ngen y"),
        ("m.lp", "End", "SOS\nEnd\n\\ done"),
        ("m.mps", "OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE\nOBJNAME gain"),
        ("m.mps", "NAME          sample\n", ""),
        ("m.mps", " G  curve", "LAZYCONS\n G  curve"),
        ("m.mps", " G  band", " E  band"),
        ("m.mps", "band                 3", "band                -3"),
        ("m.mps", "    rhs   ", "          "),
        ("m.mps", " bnd ", "     "),
        ("m.mps", "10.5", "1.05D1 $ a remark"),
        ("m.mps", " BV bnd       z", " BV bnd z 1"),
        ("m.mps", " BV bnd       z", " UI bnd z 1"),
        ("m.mps", " FR bnd       é", " MI bnd é\n UP bnd é 1e30"),
        ("m.mps", "QUADOBJ\n", "QMATRIX\n y x 1.5\n"),
        ("m.mps", "QUADOBJ\n", "QSECTION gain\n"),
        ("m.mps", " G  curve", "LAZYCONS 2\n G  curve"),
        ("m.mps", " G  curve", "DELAYEDROWS\n G  curve"),
        ("m.mps", "    x         band  ", " x band 0 gain 0\n x band "),
        ("m.mps", "ENDATA", "ENDATA\nIMPORTANCES\nx 2"),
        ("m.lp", " curve", "Lazy Constraints 3\n curve"),
        ("m.lp", " curve", "Delayed rows\n curve"),
        ("m.lp", "Generals", "Integers"),
    ],
)
def test_spellings(reading, name, old, new):
    check_sample(reading(name, changed(name, old, new)))


@pytest.mark.parametrize(
    "name", ["x(1_2)", "x[1,-2]", "f(a-b)", "e1", "E", "inf1", "nancy", "_", "#1", "%a", "a.b#2", "bin", "end", "free"]
)
def test_names_are_kept(reading, name):
    for file, content in SAMPLES.items():
        check_sample(reading(file, re.sub(r"\by\b", name, content)), ("x", name, "z", "é"))


def test_rows_named_like_sections(reading):
    content = LP.replace(" budget:", "bounds:\n").replace(" band:", "end :").replace(" curve: ", " ")
    check_sample(reading("m.lp", content), rows=("bounds", "end", "the row on line 8"))


def test_fixed_columns_let_names_hold_blanks(reading):
    content = MPS.replace("budget", "my row").replace(" x   ", " x 1 ")
    check_sample(reading("m.mps", content), ("x 1", "y", "z", "é"), ("my row", "band", "curve"))


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [("G", -0.7, (0.1, 0.8)), ("L", 0.7, (-0.6, 0.1)), ("E", 0.7, (0.1, 0.8)), ("E", -0.7, (-0.6, 0.1))],
)
def test_ranges_add_in_decimals(reading, kind, width, sides):
    content = f"ROWS\n {kind} r\nCOLUMNS\n x r 1\n y r -1\nRHS\n r 0.1\nRANGES\n r {width}\nENDATA"
    _, low, high = reading("m.mps", content).linear
    assert (low[0], high[0]) == sides


def test_small_and_large_numbers_are_kept(reading):
    problem = reading("m.lp", "min\n 1e16 x + x - 1e16 x + 1e-30 y\nst\n 1e-12 x - 1e25 y >= 1e-13\nend")
    assert problem.linear[0].data.tolist() == [1e-12, -1e25]
    assert problem.evaluate([1, 0]) == 1 and problem.evaluate([0, 1]) == 1e-30


def test_long_runs_of_products(reading):
    q = np.random.default_rng(0).integers(-99, 99, (40, 40)) / 8
    terms = [f"{'+-'[int(a < 0)]}{' ' * (i % 2)}{abs(a)} x{i} * x{j}" for (i, j), a in np.ndenumerate(q)]
    content = "min\n[\n" + "\n".join(terms) + " ] / 2\nend"
    assert np.array_equal(reading("m.lp", content).q.toarray(), (q + q.T) / 4)
    for fault, cause in (("+ 1e999 x1 * x2", "infinite"), ("+ 1 x1 * x2 * x3", "at most two")):
        with pytest.raises(FormatError, match=f"line 903: .*{cause}"):
            reading("m.lp", content.replace(terms[900], fault))


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("min\n x\nbounds\n 2 <= x <= 3\nsemi-continuous\n x\nend", [0, 2, 2.5, 3]),
        ("min\n x\nbounds\n x >= 2\nsemis\n x\ngeneral\n x\nend", [0, 2, 3, 4]),
        ("min\n x\nbounds\n -2 <= x <= -1\nsemi\n x\nend", [-2, -1, 0]),
        ("min\n x\nbounds\n x <= 3\nSemi Continuous\n x > 2\nend", [0, 2, 2.5, 3]),
        ("min\n x\nbounds\n x <= 3\nSemi Integers\n x > 1.5\nend", [0, 2, 3]),
        ("min\n x\nbounds\n x >= 1\nbinary\n x\nend", [1]),
        ("ROWS\n N o\nCOLUMNS\n x o 1\nBOUNDS\n SC b x 3\n LO b x 2\nENDATA", [0, 2, 2.5, 3]),
        ("ROWS\n N o\nCOLUMNS\n x o 1\nBOUNDS\n LO b x 1.5\n SI b x 3\nENDATA", [0, 2, 3]),
        ("ROWS\n N o\nCOLUMNS\n m 'MARKER' 'INTORG'\n x o 1\nBOUNDS\n LO b x 2\nENDATA", [2, 3, 4]),
    ],
)
def test_a_variables_values(reading, content, values):
    assert allowed(reading("m", content), [-3, -2, -1, -0.5, 0, 1, 1.5, 2, 2.5, 3, 4]) == values


@pytest.mark.parametrize(
    "content",
    [
        "min\n a + b + c + s1\nsos\n set: S2 :: a : 3 b:1\n c:4 s1:2\nend",
        "min\n a + b + c + s1\nst\n set: 3 a + b + 4 c + 2 s1 = S2\nend",
        "ROWS\n N o\nCOLUMNS\n a o 1\n b o 1\n c o 1\n s1 o 1\nSETS\n S2 s\n s a 3\n s b 1\n s c 4\n s s1 2\nENDATA",
        "ROWS\n N o\nCOLUMNS\n a o 1\n b o 1\n c o 1\n s1 o 1\nSOS\n S2 SOS set 1\n a 3\n b:1\n set c 4\n s1 2\nENDATA",
    ],
)
def test_a_set_goes_by_its_weights(reading, content):
    points = allowed(reading("m", content), itertools.product([0, 1], repeat=4))
    assert [point for point in points if sum(point) > 1] == [(0, 1, 0, 1), (1, 0, 0, 1), (1, 0, 1, 0)]


@pytest.mark.parametrize(
    ("name", "old", "new", "warning", "outcome"),
    [
        ("m.lp", "-3 <= x <= 4", "x <= -1", "stays 0.*: x", lambda p: solve(p).status == "infeasible"),
        ("m.lp", "y <= 6", "y <= 6 y <= 7", "later one counts: y", lambda p: p.upper[1] == 7),
        ("m.lp", "x <= 4", "x <= 3e20", r"infinite: 3e\+20", lambda p: p.upper[0] == INF),
        ("m.lp", "Binaries", "Binares", "in no row.*: Binares", lambda p: p.integer[2]),
        ("m.lp", "+ 7", "+ x/2 + sqrt(x)", r"not as formulas: x/2, sqrt\(x\)", lambda p: p.size == 6),
        ("m.lp", "+ 7", "+ Bounds", "Bounds on line 8 taken as a section", lambda p: p.lower[0] == -3),
        ("m.mps", " UP bnd       y                    6\n", "", "are binary: y", lambda p: p.upper[1] == 1),
        ("m.mps", " FR bnd       é", " UP bnd é -1", "takes away.*: é", lambda p: p.lower[3] == -INF),
        ("m.mps", " L  budget", " N  budget", "free: budget", lambda p: len(p.linear[1]) == 1),
        ("m.mps", "QUADOBJ\n", "QUADOBJ\n y x 1.5\n", "both triangles", lambda p: p.q[0, 1] == 0.75),
        ("m.mps", "QUADOBJ\n", "QUADOBJ\n w w 2\n", "new variables.*: w", lambda p: p.q[4, 4] == 1),
        (
            "m.mps",
            "0.5\n    y         x                  0.5",
            "1",
            "not symmetric for curve",
            lambda p: not check_sample(p),
        ),
        ("m.mps", "ENDATA", "ENDATA\nby Ann", "after ENDATA, from line 37", lambda p: not check_sample(p)),
        ("m.lp", "End", "End\nby Ann", "after End, from line 17", lambda p: not check_sample(p)),
        ("m.lp", " y <= 6\n é free\nGenerals", "Integers", "binary to CPLEX.*: y", lambda p: p.upper[1] == INF),
        (
            "m.lp",
            "\\ a remark",
            "\\* Problem: *\\\n\\* constant term = 5 *\\",
            "GLPK.* of 5",
            lambda p: not check_sample(p),
        ),
        ("m.mps", "* a remark", "* Problem:\n* Class: LP", "GLPK", lambda p: p.evaluate([0] * 4) == 7),
        ("m.mps", MPS[: MPS.index("ROWS")], "*SENSE:Maximize\n", "PuLP", lambda p: p.sense == "max"),
    ],
)
def test_doubts_give_a_warning(reading, name, old, new, warning, outcome):
    with pytest.warns(UserWarning, match=warning):
        problem = reading(name, changed(name, old, new))
    assert outcome(problem)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("m.lp", "band: -1 <=", "band: z = 1 ->", "line 6: band is an indicator"),
        ("m.lp", "End", "General Constraints\n g: x = MAX ( y , z )\nEnd", "line 16: general constraints"),
        ("m.lp", "-1 <= x - é <= 2", "x = ABS ( y )", "line 6: general constraints"),
        ("m.lp", "End", "PWLObj\n x: (0, 0) (1, 1)\nEnd", "line 16: piecewise"),
        ("m.lp", "Maximize", "Maximize multi-objectives", "line 2: several objectives"),
        ("m.lp", "Subject To", "Minimize\n x\nSubject To", "line 4: several objectives"),
        ("m.lp", "Subject To\n", "", "line 4: expected Subject To"),
        ("m.lp", "Maximize\n gain:", "max: x;", "line 2: .*lp_solve"),
        ("m.lp", "Maximize", "Maximze", "line 2: expected Minimize or Maximize"),
        ("m.lp", " / 2", "", "line 3: .*no / 2"),
        ("m.lp", " / 2", " / 4", "line 3: .*not by 4"),
        ("m.lp", "é ^ 2", "é ^ 3", "line 3: é has the exponent 3"),
        ("m.lp", "3 x * y", "3 x", "line 3: expected a product"),
        ("m.lp", "2 x", "2,5 x", "line 3: expected .*',5 x"),
        ("m.lp", "2 x", "nan x", "line 3: .*NaN"),
        ("m.lp", "2 x", "1e308 x + 1e308 x", "objective are too large"),
        ("m.lp", "2 y +", "1e308 y + 1e308 y +", "line 5: .*budget are too large"),
        ("m.lp", "2 y + z", "2 (y + z)", "line 5: .*parenthesis"),
        ("m.lp", "2 y + z", "2 y z", "line 5: expected .*'z <= 10.5'"),
        ("m.lp", "+ z <=", "+ <=", "line 5: expected a term"),
        ("m.lp", "10.5", "10,5", "line 5: expected a number"),
        ("m.lp", "10.5", "10.5 - x", "line 5: .*only one number"),
        ("m.lp", "é <= 2", "é >= 2", "line 6: a range needs"),
        ("m.lp", "y <= 6", "y + x <= 6", "line 10: expected <="),
        ("m.lp", " z\nEnd", " z, x\nEnd", "line 15: z, would be a new variable"),
        ("m.lp", "End", "SOS\n s: S2:: x:1 y:1\nEnd", "line 17: .*equal weights"),
        ("m.lp", "End", "SOS\n s: S1:: x:1 x:2\nEnd", "line 17: .*twice"),
        ("m.lp", "End", "SOS\n s: S3:: x:1 y:2\nEnd", "line 17: .*S3"),
        ("m.lp", "End", "End\n x <= 1", "line 17: expected nothing after End"),
        ("m.mps", "ENDATA", "INDICATORS\n IF band z 1\nENDATA", "line 36: indicator"),
        ("m.mps", "ENDATA", "GENCONS\nENDATA", "line 36: general constraints"),
        ("m.mps", "ENDATA", "CSECTION k 0 QUAD\n x\nENDATA", "line 36: cones"),
        ("m.mps", "ENDATA", "BRANCH\nENDATA", "line 36: expected a section.*BRANCH"),
        ("m.mps", "ENDATA", "ENDATA\nQMATRIX\n x x 1", "line 37: .*after ENDATA"),
        ("m.mps", "    MAX", "    MOST", "line 4: expected MIN or MAX"),
        ("m.mps", "ROWS", "OBJNAME band\nROWS", "line 5: .*band is no row of type N"),
        ("m.mps", " N  gain", " N  gain 2 1 0 0", "line 6: several objectives"),
        ("m.mps", " G  band", " G  budget", "line 8: two rows"),
        ("m.mps", "x         band", "x         bend", "line 12: the row bend"),
        ("m.mps", "x         band", "x         gain", "line 12: x has two entries"),
        ("m.mps", "'INTORG'", "'SOSORG'", "line 13: .*SOSORG"),
        ("m.mps", "10.5", "10,5", "line 19: .*'10,5'"),
        ("m.mps", "10.5", "1_0", "line 19: .*'1_0'"),
        ("m.mps", "10.5", "nan", "line 19: .*NaN"),
        ("m.mps", "rhs       band", "other     band", "line 20: .*several vectors"),
        ("m.mps", "rhs       band", "rhs       gain", "line 20: .*two entries"),
        ("m.mps", "rng       band", "rng       gain", "line 22: .*no range"),
        ("m.mps", " BV bnd       z", " BV bnd       w", "line 27: the column w"),
        ("m.mps", " BV", " XX", "line 27: .*XX"),
        ("m.mps", "QUADOBJ", "QMATRIX", "line 30: .*x, y has no equal"),
        ("m.mps", "QUADOBJ", "QUADOBJ\n y x 1", "line 30: .*y, x has no equal"),
        ("m.mps", "ENDATA", "QMATRIX\n x x 1\nENDATA", "line 36: .*second section"),
    ],
)
def test_faults_name_the_line_and_the_cause(reading, name, old, new, message):
    with pytest.raises(FormatError, match=message):
        reading(name, changed(name, old, new))


@pytest.mark.parametrize("name", SAMPLES)
def test_no_truncated_file_is_read(reading, name):
    content = SAMPLES[name].rstrip()
    for end in range(len(content)):
        with pytest.raises(FormatError):
            reading(name, content[:end])


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_with_its_line(reading, name):
    rng = np.random.default_rng(1)
    words = re.findall(r"\s+|\S+", SAMPLES[name])
    spare = [*words, "", "1e400", "-inf", "$", "*", "[", ":", "S1", "SOS", "\x1b"]
    messages = []
    for _ in range(300):
        damaged = list(words)
        damaged[rng.integers(len(words))] = spare[rng.integers(len(spare))]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                reading(name, "".join(damaged))
        except FormatError as error:
            messages.append(str(error))
    assert len(messages) > 100 and all(", line " in message and message.isprintable() for message in messages)


@pytest.mark.parametrize("row", ["x + y >= inf", "x + y <= -1e30", "0 x >= 1", "3 <= 2"])
def test_a_row_that_nothing_meets(reading, row):
    result = solve(reading("m.lp", f"min\n x + y\nst\n never: {row}\nend"))
    assert result.status == "infeasible" and "never" in result.message


def test_size_limits(reading, monkeypatch):
    members = " ".join(f"x{i}:{i}" for i in range(8000))
    assert "8000 variables, 0 quadratic terms, 1 constraint" in repr(
        reading("m.lp", f"min\n x0\nsos\n s: S1:: {members}\nend")
    )
    for owner, limit in ((limits, "MAX_VARIABLES"), (limits, "MAX_TERMS"), (draft, "MAX_ROWS")):
        with monkeypatch.context() as patch:
            patch.setattr(owner, limit, 2)
            for name, content in SAMPLES.items():
                with pytest.raises(FormatError, match="size limit of 2"):
                    reading(name, content)


@pytest.mark.parametrize("name", SAMPLES)
def test_sense_and_format_may_be_given(reading, name):
    problem = reading("model.csv", SAMPLES[name], format=name[2:].upper(), sense="min")
    assert problem.sense == "min" and problem.evaluate([1, 2, 1, 3]) == -8


@pytest.mark.parametrize("name", ["g.lp", "g.mps", "g.txt"])
@pytest.mark.parametrize("edges", ["3 2\n1 2 1e+0\n2 3 1\n", "max bob\nbob end\n", "Maximize\n3 2\n1 2 1\n2 3 1\n"])
def test_a_graph_stays_a_graph(reading, name, edges):
    assert reading(name, edges).evaluate([1, -1, 1]) == 2


def test_rows_on_the_squares_stay_in_the_papers_class(reading, tmp_path, capsys):
    problem = reading("ball.lp", "max\n [ 2 u * v ] / 2\nst\n [ u^2 + v^2 ] <= 8\n [ u*v ] >= 0\nbounds\n u free\nend")
    assert not has_general_constraints(problem) and "exact" in str(explain(problem))
    assert main(["solve", str(tmp_path / "ball.lp"), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["x"] == pytest.approx({"u": 2, "v": 2}, rel=1e-3) and answer["bound"] == pytest.approx(4, rel=1e-3)

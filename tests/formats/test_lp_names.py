"""Words such as a-b, which are one name to Gurobi and two terms to CPLEX."""

import pytest

from pyomo_sdqp import FormatError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BANNER = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
BARE = "Maximize\n  2 {0} + 3 {1}\nSubject To\n R0: {0} + 3 {1} <= 10\n R1: 3 {0} + {1} <= 12\nBounds\nEnd\n"
FULL = """Maximize
  {0} + 3 {1} + [ 2 {0} * {1} + 4 {1} ^2 ] / 2
Subject To
 c-1: - {0} + 3 {1} <= 10
Bounds
 -1 <= {0} <= 4
 {1} free
Generals
 {0}
Semi-continuous
SOS
 s0:  S2 :: {0}:1 {1}:2
End
"""
NAMES = [("arc_1-2", "arc_2-3"), ("2020_a", "A->B"), ("NY-LA", "NY-SF"), ("x+", "x-"), ("1st", "2nd"), ("a*b", "u^2")]


@pytest.mark.parametrize("names", [*NAMES, ("[p]", "-q"), ("k[1", "i=1"), ("1-2", "2-3")])
def test_names_that_the_bounds_confirm(reading, names):
    problem = reading("m.lp", FULL.format(*names))
    assert problem.labels == names and problem.evaluate([2, 3]) == 2 + 9 + 6 + 18
    assert problem.linear[0].toarray().tolist() == [[-1, 3]] and problem.upper[0] == 4


@pytest.mark.parametrize("names", NAMES)
def test_names_under_gurobis_banner_or_format(reading, names):
    for problem in (
        reading("m.lp", BANNER + BARE.format(*names)),
        reading("m", BARE.format(*names), format="lp-gurobi"),
    ):
        assert problem.labels == names and problem.linear[0].toarray().tolist() == [[1, 3], [3, 1]]


def test_numbered_names_need_no_banner(reading):
    problem = reading("m.lp", BARE.format("arc_1-2", "arc_1-3"))
    assert problem.labels == ("arc_1-2", "arc_1-3") and "taken as names" in problem.notes[2]
    signs_on_numbers = "max\n obj: +2 a_1-2 +3 a_1-3\nst\n c: +1 a_1-2 +3 a_1-3 <= +10\nend"
    assert reading("m.lp", signs_on_numbers).labels == ("a_1-2", "a_1-3")


@pytest.mark.parametrize(
    ("content", "labels", "split"),
    [
        (BARE.format("NY-LA", "NY-SF"), ("NY-LA", "NY-SF"), ("NY", "LA", "SF")),
        (BARE.format("t", "t-1"), ("t", "t-1"), ("t",)),
        (BARE.format("a", "a-b"), ("a", "b"), ("a", "b")),
        (BANNER + BARE.format("a", "a-b"), ("a", "a-b"), ("a", "b")),
        (BANNER + BARE.format("a", "b").replace("3 a + b", "3a+b"), ("a", "b"), ("a", "b")),
        ("Maximize\n  1a + 2a\nSubject To\n R0: 1a + 2a <= 1\nBounds\nEnd", ("a",), ("a",)),
    ],
)
def test_two_readings_are_told_and_settled(reading, content, labels, split):
    with pytest.warns(UserWarning, match="give the format, lp-cplex or lp-gurobi"):
        assert reading("m.lp", content).labels == labels
    assert reading("m.lp", content, format="lp-cplex").labels == split


@pytest.mark.parametrize("objective", ["2x+3y", "2x + 3y", "2 x + 3 y", "+2 x +3 y", "2*x + 3*y"])
@pytest.mark.parametrize("row", ["x+3y<=10", "x+3y <= 10", "x + 3y <= 10", "x +3y<= 10", "x+3y-10 <= 0"])
def test_people_leave_out_blanks(reading, objective, row):
    problem = reading("m.lp", f"max\n obj: {objective}\nst\n a: {row}\nend")
    assert problem.labels == ("x", "y") and problem.evaluate([1, 10]) == 32
    assert problem.linear[0].toarray().tolist() == [[1, 3]] and problem.linear[2].tolist() == [10]


@pytest.mark.parametrize("term", ["x^3", "2 x*y*z", "2,5x", "2(x+z)", "1/2x"])
def test_a_faulty_term_is_not_taken_for_a_name(reading, term):
    with pytest.raises(FormatError, match="line 2: .*lp-gurobi"):
        reading("m.lp", f"max\n {term} + w\nst\n {term} + w <= 1\nend")


def test_a_fault_further_on_is_the_one_named(reading):
    with pytest.raises(FormatError, match="line 5: .*found 'A->B <= 12'"):
        reading("m.lp", BARE.format("2020_a", "A->B").replace("+ A->B <= 12", "A->B <= 12"))


def test_numbers_as_names_are_told(reading):
    with pytest.warns(UserWarning, match="objective, R0 taken as constants"):
        reading("m.lp", BANNER + "Maximize\n  1 + y\nSubject To\n R0: 1 + y <= 4\nBounds\nEnd")


@pytest.mark.parametrize(("dialect", "upper"), [("lp-cplex", 1), ("lp-gurobi", float("inf"))])
def test_the_format_settles_integers(reading, dialect, upper):
    assert reading("m.lp", "max\n y\nIntegers\n y\nend", format=dialect).upper[0] == upper


def test_what_scip_writes(reading, tmp_path):
    model = pytest.importorskip("pyscipopt").Model()
    a, b = (model.addVar(name) for name in ("arc_1-2", "2020_a"))
    model.addCons(a * a + a * b + b <= 4)
    model.setObjective(a + 2 * b + 3)
    model.writeProblem(str(tmp_path / "scip.lp"), verbose=False)
    problem = reading("m.lp", (tmp_path / "scip.lp").read_text())
    assert problem.labels == ("arc_1-2", "2020_a") and problem.evaluate([1, 1]) == 6
    assert problem.quadratic[0][0].toarray().tolist() == [[1, 0.5], [0.5, 0]]

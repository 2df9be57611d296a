"""Nothing that is printed or logged raises on a console with a narrow encoding."""

import contextlib
import io
import logging

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from support import Q1, cut_model, finish, variables

import pyomo_sdqp
from pyomo_sdqp import Problem, explain

NAME, ESCAPED = "節点", r"\u7bc0\u70b9"


def console(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)


def shown(stream):
    return stream.buffer.getvalue().decode(stream.encoding)


def named_model(row):
    model = variables(2, bounds=(-1, 1))
    model.name = NAME
    model.add_component(NAME, pyo.Constraint(expr=row(model.x)))
    return finish(model, model.x[0] * model.x[1])


def infeasible_model():
    return named_model(lambda x: x[0] ** 2 + x[1] ** 2 >= 3)


def infeasible_problem():
    return Problem(Q1, lower=1, upper=0, labels=[NAME, "b", "c"])


def refusal():
    with pytest.raises(pyomo_sdqp.UnsupportedModelError) as caught:
        pyo.SolverFactory("sdqp").solve(named_model(lambda x: abs(x[0]) + abs(x[1]) <= 1))
    return caught.value


def problem_with_a_note():
    problem = Problem(Q1)
    problem.notes.append(NAME)
    return problem


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
@pytest.mark.parametrize(
    "show",
    [
        lambda: print(explain(infeasible_problem())),
        lambda: print(pyomo_sdqp.solve(infeasible_problem())),
        lambda: print(problem_with_a_note()),
        lambda: print(refusal()),
        lambda: pyomo_sdqp.solve(infeasible_problem(), tee=True),
        lambda: pyo.SolverFactory("sdqp").solve(infeasible_model()).write(),
        lambda: SolverFactory("sdqp").solve(infeasible_model(), tee=True),
    ],
)
def test_a_name_is_escaped_only_where_it_must_be(show, encoding):
    with contextlib.redirect_stdout(console(encoding)) as stream:
        show()
    assert (NAME if encoding == "utf-8" else ESCAPED) in shown(stream)


def test_our_own_words_suit_any_stream():
    assert str(explain(cut_model())).isascii()
    assert str(explain(Problem(Q1, square_lower=1, square_upper=2))).isascii()
    with contextlib.redirect_stdout(console("ascii")):
        assert "x^2" in str(refusal())


def test_each_stream_gets_what_it_can_hold():
    narrow, wide, logged = console("ascii"), console("utf-8"), console("cp1252")
    logger = logging.Logger("solver", logging.INFO)
    logger.addHandler(logging.StreamHandler(logged))
    with contextlib.redirect_stdout(console("cp1252")):
        SolverFactory("sdqp").solve(infeasible_model(), tee=[narrow, wide, logger])
        assert NAME in explain(infeasible_problem())._repr_html_()
    assert ESCAPED in shown(narrow) and ESCAPED in shown(logged) and NAME in shown(wide)

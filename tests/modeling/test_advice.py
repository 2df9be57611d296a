"""The advice in a refusal, when followed, gives the optimum of the model that was refused."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunction
from support import finish, solve, status, variables

import pyomo_sdqp


def refusal(model):
    with pytest.raises(pyomo_sdqp.UnsupportedModelError) as caught:
        solve(model)
    return str(caught.value)


@pytest.mark.parametrize(
    ("body", "named"),
    [
        (lambda x, y, z: x * y * z + x, {"a*b"}),
        (lambda x, y, z: x**3 + y, {"a*b"}),
        (lambda x, y, z: abs(x - y) + z, {"abs(e)"}),
        (lambda x, y, z: pyo.sqrt((x - 1) ** 2 + y * z) + y, {"sqrt(e)"}),
        (lambda x, y, z: x / (y + 3) + z / 2, {"a/b"}),
        (lambda x, y, z: x * abs(y) + (z + 2) ** -0.5, {"a*b", "abs(e)", "sqrt(e)", "a/b"}),
        (lambda x, y, z: pyo.sin(x) + y * z * x, set()),
        (lambda x, y, z: (x + 2) ** 0.3 + y, set()),
    ],
)
def test_the_advice_names_the_steps_for_that_very_expression(body, named):
    for as_row in (True, False):
        m = variables(3, bounds=(-1, 1))
        expression = body(*m.x.values())
        message = refusal(finish(m, m.x[0], expression <= 1) if as_row else finish(m, expression))
        assert {step for step in ("a*b", "abs(e)", "sqrt(e)", "a/b") if step in message} == named
        assert ("so write" in message) == bool(named)


def test_the_advice_for_a_magnitude_keeps_the_optimum():
    m = variables(2, bounds=(-1, 2))
    x, y = m.x.values()
    assert "p - n == e and p*n == 0" in refusal(finish(m, -(x**2) - y**2, abs(x - y) + x >= 1))
    m.p, m.n = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.rows[1] = m.p + m.n + x >= 1
    m.split, m.apart = pyo.Constraint(expr=m.p - m.n == x - y), pyo.Constraint(expr=m.p * m.n == 0)
    assert solve(m).problem.lower_bound == pytest.approx(-1 / 5, rel=1e-5)  # the distance to 2x − y = 1


def test_a_row_with_a_huge_square_is_told_to_name_its_sum():
    m = variables(1100, domain=pyo.Binary)
    message = refusal(finish(m, m.x[0], (sum(m.x.values()) - 3) ** 2 <= 4))
    assert "1,000,000 terms" in message and "each long sum" in message


def test_disjunctions_are_sent_to_bigm():
    m = variables(1, bounds=(0, 3))
    m.either = Disjunction(expr=[[m.x[0] <= 1], [m.x[0] >= 2]])
    message = refusal(finish(m, m.x[0]))
    assert "gdp.bigm" in message and "eactivate" not in message
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.obj.expr = -((m.x[0] - 1.25) ** 2)
    assert status(solve(m)) == "optimal" and m.x[0].value == pytest.approx(1)


def test_a_continuous_set_is_only_a_set():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=[0, 1, 2])
    m.x = pyo.Var(m.t, bounds=(-1, 2))
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1] + m.x[2])
    assert status(solve(m)) == "optimal" and pyo.value(m.obj) == -3

"""The advice in a refusal, when followed, gives the optimum of the model that was refused."""

import itertools
import re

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


def cost(x):
    return x[0] * x[1] - 2 * x[0] + 3 * x[1] - 4 * x[2]


@pytest.mark.parametrize("sides", [(None, 3), (None, 1), (1, None), (3, None), (0, 1), (1, 1)])
def test_the_penalty_for_a_linear_row_keeps_the_optimum(sides):
    low, high = sides
    m = variables(3, domain=pyo.Binary)
    row = m.x[0] + m.x[1] + 2 * m.x[2] if high == 3 else sum(m.x.values())
    message = refusal(finish(m, cost(m.x), (low, row, high), sense=pyo.minimize))
    m.rows.deactivate()
    m.s = pyo.Var(bounds=sides if "between" in message else (0, None))
    names = {"M": 1000, "row": row, "s": m.s, "rhs": high if low is None else low}
    m.obj.expr += eval(re.search(r"M\*\(.*\)\*\*2", message)[0], names)
    solve(m)
    found, values = pyo.value(cost(m.x)), []
    for point in itertools.product((0, 1), repeat=3):
        m.x.set_values(dict(enumerate(point)))
        if (low or 0) <= pyo.value(row) <= (high or 9):
            values.append(cost(point))
    assert found == min(values)


@pytest.mark.parametrize("banned", list(itertools.product((-1, 2), repeat=2)))
def test_the_penalty_for_a_pair_is_positive_only_where_the_row_fails(banned):
    m = variables(2, domain=pyo.Set(initialize=[-1, 2]))
    row = sum((x - value) ** 2 for x, value in zip(m.x.values(), banned, strict=True)) >= 1
    penalty = re.search(r"M\*.*", refusal(finish(m, m.x[0], row)))[0]
    for point in itertools.product((-1, 2), repeat=2):
        assert eval(penalty, {"M": 1, "x": point}) == 9 * (point == banned)


def test_disjunctions_are_sent_to_bigm():
    m = variables(1, bounds=(0, 3))
    m.either = Disjunction(expr=[[m.x[0] <= 1], [m.x[0] >= 2]])
    message = refusal(finish(m, m.x[0]))
    assert "gdp.bigm" in message and "eactivate" not in message


def test_a_continuous_set_is_only_a_set():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(initialize=[0, 1, 2])
    m.x = pyo.Var(m.t, bounds=(-1, 2))
    m.obj = pyo.Objective(expr=m.x[0] * m.x[1] + m.x[2])
    assert status(solve(m)) == "optimal" and pyo.value(m.obj) == -3

"""Whatever has a meaning in a Pyomo model is used, or refused by name."""

import pyomo.core.base.constraint
import pyomo.core.base.objective
import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from support import finish, solve, status, variables

from pyomo_sdqp import UnsupportedModelError


def square():
    m = variables(2, bounds=(0, 3))
    return finish(m, 2 * m.x[0] + m.x[1])


def transformed(m, *names):
    for name in names:
        pyo.TransformationFactory(name).apply_to(m)
    return m


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
@pytest.mark.parametrize(
    ("condition", "optimum"),
    [
        (lambda x, y: complements(x >= 0, y >= 0), 6),
        (lambda x, y: complements(x + y >= 1, 2 * y >= 1), 6.5),
        (lambda x, y: complements(y <= 2, x >= 1), 8),
    ],
)
def test_complementarity_is_refused_with_advice_that_solves_it(condition, optimum, transformation, indexed):
    def build():
        m = square()
        pair = condition(*m.x.values())
        m.pair = Complementarity([1], rule=lambda m, _: pair) if indexed else Complementarity(expr=pair)
        return m

    with pytest.raises(UnsupportedModelError, match=rf"pair.*: .*mpec.simple_nonlinear.* in place of {transformation}"):
        solve(transformed(build(), transformation).clone())
    assert solve(transformed(build(), "mpec.simple_nonlinear")).problem.lower_bound == pytest.approx(optimum)


def test_complementarity_inside_a_transformed_disjunct():
    def build(transformation):
        m = square()
        m.first, m.second = Disjunct(), Disjunct()
        m.first.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
        m.second.row = pyo.Constraint(expr=m.x[0] <= 1)
        m.either = Disjunction(expr=[m.first, m.second])
        pyo.TransformationFactory("gdp.bigm").apply_to(transformed(m, transformation), bigM=20)
        return m

    with pytest.raises(UnsupportedModelError, match="first.pair: is a complementarity"):
        solve(build("mpec.standard_form"))
    assert solve(build("mpec.simple_nonlinear")).problem.lower_bound == pytest.approx(6)


def test_a_deactivated_condition_is_left_out():
    m = square()
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    transformed(m, "mpec.nl").pair.deactivate()
    assert solve(m).problem.lower_bound == 9


def sos_suffix(m):
    m.sos = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sos[m.x] = 1


def boolean_as_number(m):
    m.flag = pyo.BooleanVar()
    m.rows.add(m.x[0] <= pyo.Expr_if(m.flag, 1, 2))


def semicontinuous(m):
    m.levels = pyo.RangeSet(0, 0) | pyo.RangeSet(1, 2, 0)
    m.x[0].domain = m.levels


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.deactivate(), "is deactivated"),
        (lambda m: setattr(m, "cap", pyomo.kernel.constraint(m.x[0] <= 1)), "cap: is from pyomo.kernel"),
        (lambda m: m.rows.add(m.x[0] <= pyomo.kernel.variable(ub=1)), "is no Var"),
        (lambda m: m.rows.add(pyo.inequality(m.x[1], m.x[0], 1)), r"rows\[1\]: .*two inequalities"),
        (sos_suffix, "sos: .*SOSConstraint"),
        (boolean_as_number, "flag: is a BooleanVar"),
        (semicontinuous, r"x\[0\]: has the domain levels.*each gap"),
    ],
)
def test_what_is_not_read_is_named(edit, words):
    edit(m := square())
    with pytest.raises(UnsupportedModelError, match=words):
        solve(m)


def test_templatized_components_solve_and_stay_templates(monkeypatch):
    monkeypatch.setattr(pyomo.core.base.constraint, "TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr(pyomo.core.base.objective, "TEMPLATIZE_OBJECTIVES", True)
    m = pyo.ConcreteModel()
    m.i = pyo.RangeSet(4)
    m.x, m.cap = pyo.Var(m.i, bounds=(0, 9)), pyo.Param(m.i, initialize={1: 1, 2: 2, 3: 3, 4: 4}, mutable=True)
    m.each = pyo.Constraint(m.i, rule=lambda m, i: m.x[i] <= m.cap[i])
    m.ranged = pyo.Constraint(m.i, rule=lambda m, i: (1, m.x[i], 3.5))
    m.total = pyo.Constraint(rule=lambda m: sum(m.x[i] for i in m.i) <= 8)
    m.obj = pyo.Objective(rule=lambda m: sum(m.x[i] ** 2 for i in m.i), sense=pyo.maximize)
    m.x[1].fix(1)
    parts = [m.obj, m.total, *m.each.values(), *m.ranged.values()]
    kinds = list(map(type, parts))
    assert all(hasattr(part, "template_expr") for part in (m.obj, m.total, m.each[1]))
    results = solve(m)
    assert status(results) == "optimal" and results.problem.lower_bound == pytest.approx(2 + 2.5**2 + 3.5**2)
    relax = pyo.TransformationFactory("sdqp.relax")
    token = relax.apply_to(m)
    assert solve(m).problem.lower_bound == pytest.approx(results.problem.lower_bound)
    relax.apply_to(m, reverse=token)
    assert list(map(type, parts)) == kinds


def test_a_template_keeps_the_data_that_it_was_built_with(monkeypatch):
    monkeypatch.setattr(pyomo.core.base.constraint, "TEMPLATIZE_CONSTRAINTS", True)
    m = square()
    m.i, m.j = pyo.RangeSet(0, 1), pyo.RangeSet(2)
    for cap in (2, 5):
        m.add_component(f"cap{cap}", pyo.Constraint(m.i, m.j, rule=lambda m, i, j: j * m.x[i] <= cap))  # noqa: B023
    assert hasattr(m.cap2[0, 1], "template_expr") and solve(m).problem.lower_bound == 3


def test_a_template_at_an_index_where_it_is_trivial_or_undefined(monkeypatch):
    monkeypatch.setattr(pyomo.core.base.constraint, "TEMPLATIZE_CONSTRAINTS", True)
    m = square()
    m.i = pyo.RangeSet(0, 1)
    m.group = pyo.Set(m.i, initialize={0: [], 1: [0, 1]})
    m.skipped = pyo.Constraint(m.i, rule=lambda m, i: pyo.Constraint.Skip)
    m.most = pyo.Constraint(m.i, rule=lambda m, i: sum(m.x[j] for j in m.group[i]) <= 2)
    assert solve(m).problem.lower_bound == 4
    m.least = pyo.Constraint(m.i, rule=lambda m, i: sum(m.x[j] for j in m.group[i]) >= 1)
    assert status(solve(m)) == "infeasible"
    m.next = pyo.Constraint(m.i, rule=lambda m, i: m.x[i + 1] <= 1)
    with pytest.raises(UnsupportedModelError, match=r"next\[1\]: has a template that fails"):
        solve(m)

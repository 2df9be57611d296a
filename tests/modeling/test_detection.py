import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.repn import generate_standard_repn
from support import Q1, cut_model, finish, form, solve, spins, status, variables

from pyomo_sdqp import UnsupportedModelError
from pyomo_sdqp.modeling.detect import detect


def random_expression(m, rng, degree, depth=4):
    def below(degree):
        return random_expression(m, rng, degree, depth - 1)

    if depth == 0 or rng.random() < 0.1:
        return (
            m.x[int(rng.integers(6))]
            if degree
            else [m.p, m.fixed, 2.5, np.float64(-3), pyo.exp(m.fixed)][rng.integers(5)]
        )
    shapes = [
        lambda: below(degree) + below(rng.integers(degree + 1)),
        lambda: 1 - below(degree),
        lambda: below(0) * below(degree),
        lambda: below(degree) / (m.p + m.fixed),
        lambda: below(degree // 2) * below(degree - degree // 2),
        lambda: below(degree // 2) ** 2,
        lambda: pyo.quicksum(below(degree) for _ in range(5)),
    ]
    return shapes[rng.integers(len(shapes))]()


def test_the_reader_agrees_with_pyomo():
    for seed in range(150):
        rng, m = np.random.default_rng(seed), variables(6, bounds=(-1, 1))
        m.p, m.fixed = pyo.Param(initialize=1.5, mutable=True), pyo.Var()
        m.fixed.fix(0.7)
        m.named = pyo.Expression(expr=random_expression(m, rng, 2))
        detected = detect(finish(m, 2 * m.named + m.x[0]))
        for variable in m.x.values():
            variable.value = rng.uniform(-1, 1)
        expected = pyo.value(generate_standard_repn(m.obj.expr).to_expression())
        assert detected.problem.evaluate([v.value for v in detected.variables]) == pytest.approx(expected, rel=1e-8)


def test_deep_expressions():
    m, expression = variables(2, bounds=(0, 1)), 0
    m.one = pyo.Param(initialize=1, mutable=True)
    for _ in range(5000):
        expression = m.one * (expression + m.x[0] * m.x[1])
    assert solve(finish(m, expression)).problem.lower_bound == 5000


@pytest.mark.parametrize(
    ("declaration", "row", "least", "most"),
    [
        ({}, lambda x: x * (1 - x) == 0, 0, 1),
        ({}, lambda x: 3 * x**2 == 6, -(2**0.5), 2**0.5),
        ({}, lambda x: (x - 1) ** 2 <= 4, -1, 3),
        ({}, lambda x: (-4, -2 * x, 6), -3, 2),
        ({}, lambda x: abs(x) <= 2, -2, 2),
        ({}, lambda x: abs(x - 1) <= 2, -1, 3),
        ({}, lambda x: x**4 <= 16, -2, 2),
        ({}, lambda x: pyo.exp(x**2) <= math.e, -1, 1),
        ({"bounds": (0, 5)}, lambda x: x**2 >= 4, 2, 5),
        ({"bounds": (-(2**0.5), 2**0.5)}, lambda x: x**2 == 2, -(2**0.5), 2**0.5),
        ({"domain": pyo.Integers, "bounds": (-1, 1)}, lambda x: x**2 == 1, -1, 1),
        ({"domain": pyo.Integers}, lambda x: (2.5, x, 4.5), 3, 4),
        ({"domain": pyo.RangeSet(-1, 1, 2)}, lambda x: x <= 5, -1, 1),
    ],
)
def test_a_variables_own_set(declaration, row, least, most):
    for sense, expected in ((pyo.minimize, least), (pyo.maximize, most)):
        m = variables(1, **declaration)
        solve(finish(m, m.x[0], row(m.x[0]), sense=sense))
        assert m.x[0].value == pytest.approx(expected)


@pytest.mark.parametrize(
    ("binary", "row", "same"),
    [
        (False, lambda x, y: x == y, True),
        (False, lambda x, y: x == -y, False),
        (False, lambda x, y: x * y == -1, False),
        (False, lambda x, y: -2 * x * y <= 0, True),
        (False, lambda x, y: (x - y) ** 2 <= 1, True),
        (True, lambda x, y: x == y, True),
        (True, lambda x, y: x + y == 1, False),
    ],
)
def test_forms_of_sign_constraints(binary, row, same):
    m = variables(2, domain=pyo.Binary) if binary else spins(2)
    solve(finish(m, (1 if same else -1) * (m.x[0] - m.x[1]) ** 2, row(m.x[0], m.x[1])))
    assert (m.x[0].value == m.x[1].value) == same


@pytest.mark.parametrize(
    ("row", "optimum"),
    [
        (lambda x, y: x**4 + y**4 <= 2, 2),
        (lambda x, y: (abs(x) ** 3 + abs(y) ** 3) ** (1 / 3) <= 2 ** (1 / 3), 2),
        (lambda x, y: abs(x) ** math.pi + abs(y) ** math.pi <= 2, 2),
        (lambda x, y: pyo.sqrt(x**2 + y**2) <= 2, 4),
        (lambda x, y: (x**2 + y**2) ** 2 + x * x * x * x + y**4 <= 6, 2),
        (lambda x, y: pyo.exp(x**2) + pyo.exp(y**2) <= 2 * math.e, 2),
        (lambda x, y: abs(x) + abs(y) >= 1, -0.5),
        (lambda x, y: pyo.log(x**2) + pyo.log(y**2) >= 0, -2),
        (lambda x, y: 1 / x**2 + 1 / y**2 <= 2, -2),
    ],
)
def test_rows_that_are_convex_in_the_squares(row, optimum):
    m = variables(2)
    x, y = m.x.values()
    results = solve(finish(m, 2 * x * y if optimum > 0 else -(x**2) - y**2, row(x, y)))
    assert (status(results), results.solver.guarantee) == ("optimal", "exact")
    assert pyo.value(m.obj) == pytest.approx(optimum, rel=2e-6) and results.problem.upper_bound >= optimum - 1e-12


@pytest.mark.parametrize("power", [2, 4, 6])
def test_an_even_power_leaves_its_base_any_sign(power):
    m = variables(2, bounds=(-2, 2))
    x, y = m.x.values()
    results = solve(finish(m, y**2 - x**2, (x**2 - y**2) ** power + x**2 <= 1))
    assert results.problem.lower_bound == pytest.approx(1, rel=1e-5) and results.problem.upper_bound >= 1


def test_a_lopsided_bound_is_kept_where_it_can_bind():
    m = variables(3, bounds=(-1.5, 4))
    m.radius = pyo.Param(initialize=1, mutable=True)
    finish(m, form(Q1, m.x), sum(x**2 for x in m.x.values()) == m.radius**2)
    assert solve(m).problem.lower_bound == pytest.approx(np.linalg.eigvalsh(Q1)[-1])
    m.radius = 4  # the top eigenvector now breaks a lower bound, with either sign
    found = solve(m).problem.lower_bound
    assert min(x.value for x in m.x.values()) >= -1.5 and found < 16 * np.linalg.eigvalsh(Q1)[-1] - 1e-3
    points = np.random.default_rng(0).standard_normal((20_000, 3))
    points *= 4 / np.linalg.norm(points, axis=1, keepdims=True)
    points = points[(points >= -1.5).all(axis=1)]
    assert found >= np.einsum("ij,ij->i", points @ Q1, points).max() - 1e-4


def test_blocks_inactive_parts_and_changes():
    m = cut_model()
    m.unused, m.part = pyo.Var(initialize=7), pyo.Block()
    m.part.tie = pyo.Constraint(expr=m.x[0] == m.x[1])
    m.part.other = pyo.Constraint(expr=m.x[2] == m.x[3])
    assert solve(m).problem.lower_bound == 2
    assert m.unused.stale and m.unused.value == 7 and not m.x[0].stale
    m.part.deactivate()
    assert solve(m).problem.lower_bound == 4
    for i in range(5):
        m.x[i].fix(1)
    assert solve(m).problem.lower_bound == 0
    m.x[0].fix(0.5)
    assert status(solve(m)) == "infeasible"


def test_an_abstract_model():
    m = pyo.AbstractModel()
    m.n = pyo.Param()
    m.x = pyo.Var(pyo.RangeSet(m.n), domain=pyo.Binary)
    m.obj = pyo.Objective(rule=lambda m: (sum(m.x.values()) - 2.25) ** 2)
    with pytest.raises(UnsupportedModelError, match="create_instance"):
        solve(m)
    assert solve(m.create_instance({None: {"n": {None: 5}}})).problem.upper_bound == 0.0625


def test_a_contradiction_through_a_chain_names_its_rows():
    m = variables(3, domain=pyo.Binary)
    results = solve(finish(m, m.x[0], m.x[1] == m.x[2], m.x[0] == m.x[1], m.x[0] == 1, m.x[2] <= 0))
    assert status(results) == "infeasible" and all(f"rows[{k}]" in results.solver.message for k in (1, 2, 3, 4))


def test_every_offender_is_named_and_the_model_is_left_alone():
    m = variables(4, bounds=(-1, 1), initialize=0.25)
    x = m.x
    m.wide, m.unset, m.flag = pyo.Var(domain=pyo.Integers, bounds=(0, 5)), pyo.Var(), pyo.BooleanVar()
    m.unset.fix(None)
    m.empty = pyo.Param(mutable=True)
    m.budget = pyo.Constraint(expr=x[0] + x[1] + m.wide <= 1)
    m.diamond = pyo.Constraint(expr=abs(x[0]) + abs(x[1]) <= 1)
    m.wave = pyo.Constraint(expr=pyo.sin(x[0]) <= 0.1)
    m.hyperbola = pyo.Constraint(expr=x[0] * x[1] >= 0.5)
    m.cubic = pyo.Constraint(expr=x[0] ** 3 + x[1] ** 4 <= 0.5)
    m.not_a_number = pyo.Constraint(expr=math.nan * x[0] <= 1)
    m.by_param = pyo.Constraint(expr=m.empty * x[0] <= 1)
    m.by_fixed = pyo.Constraint(expr=m.unset * x[0] <= 1)
    m.sos = pyo.SOSConstraint(var=x, sos=2, weights=dict.fromkeys(x, 1))
    m.either = Disjunction(expr=[[x[0] <= 0], [x[1] <= 0]])
    m.logic = pyo.LogicalConstraint(expr=m.flag.implies(~m.flag))
    with pytest.raises(UnsupportedModelError) as refusal:
        solve(finish(m, x[0] * x[1] * x[2]))
    names = "obj diamond wave cubic not_a_number by_param by_fixed sos either logic"
    assert [name for name in names.split() if f"- {name}:" not in str(refusal.value)] == []
    assert [name for name in ("wide", "budget", "hyperbola") if name in str(refusal.value)] == []
    assert "empty, which has no value" in str(refusal.value) and "unset, which has no value" in str(refusal.value)
    assert all(v.value == 0.25 for v in x.values()) and m.budget.active


def test_objectives_that_are_refused():
    m = spins(2)
    with pytest.raises(UnsupportedModelError, match="obj: has a NaN or infinite"):
        solve(finish(m, math.inf * m.x[0] * m.x[1]))
    m.second = pyo.Objective(expr=m.x[0])
    with pytest.raises(UnsupportedModelError, match="obj, second: several"):
        solve(m)


def test_offenders_are_capped():
    m = variables(300, bounds=(-1, 1))
    with pytest.raises(UnsupportedModelError, match="and 279 more"):
        solve(finish(m, m.x[0], *(m.x[i] + m.x[i + 1] ** 3 <= 1 for i in range(299))))


def test_a_huge_square_is_refused_before_it_is_expanded():
    m = variables(100_000, domain=pyo.Binary)
    with pytest.raises(UnsupportedModelError, match="obj.*size limit"):
        solve(finish(m, sum(m.x.values()) ** 2))

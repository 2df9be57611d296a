"""Small models whose answers come from closed forms, from the paper, or from SCIP."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import CYCLE, PETERSEN, Q1, cut_model, finish, form, solve, spins, status, variables

from benchmarks.random_models import violation

CASES = {}


def case(optimum, relaxation=None, guarantee=None):
    return lambda build: CASES.setdefault(build.__name__, (build, optimum, relaxation, guarantee))


def squares(m):
    return sum(x**2 for x in m.x.values())


@case(4, (25 + 5 * math.sqrt(5)) / 8, "goemans-williamson")
def five_cycle():
    return cut_model()


@case(12, 12.5, "goemans-williamson")
def petersen_in_binaries():
    m = variables(10, domain=pyo.Binary)
    return finish(m, sum(m.x[i] + m.x[j] - 2 * m.x[i] * m.x[j] for i, j in PETERSEN))


@case(-12, -12.5, "goemans-williamson")
def negated_cut_built_in_place():
    m = variables(10, domain=pyo.Binary)
    finish(m, 0, m.x[3] <= 1, sense=pyo.minimize)
    for i, j in PETERSEN:
        m.obj.expr += -((m.x[i] - m.x[j]) ** 2)
    return m


@case(17, 17, "exact")
def q1_on_spins():
    return finish(m := spins(3), form(Q1, m.x))


@case(17, 17, "exact")
def q1_on_a_box():
    return finish(m := variables(3, bounds=(-1, 1)), form(Q1, m.x))


@case(12, 8 + 4 * math.sqrt(2), "nesterov")
def frustrated_square():
    return finish(m := spins(4), sum((m.x[i] + s * m.x[(i + 1) % 4]) ** 2 for i, s in enumerate([1, 1, 1, -1])))


@case(0)
def perfect_partition():
    m = variables(6, domain=pyo.Binary)
    return finish(m, sum(s * (2 * m.x[i] - 1) for i, s in enumerate([3, 1, 4, 2, 2, 8])) ** 2, sense=pyo.minimize)


@case(2)
def restricted_cut():
    m = cut_model()
    m.together = pyo.Constraint([0, 2], rule=lambda m, i: m.x[i] * m.x[i + 1] >= 0)
    return m


@case(-63)
def lopsided_box_as_rows():
    m = variables(3)
    rows = [2 * m.x[i] >= -1 - i for i in range(3)] + [m.x[i] <= 3 - i for i in range(3)]
    return finish(m, form(Q1, m.x) + m.x[0] - 2 * m.x[1], *rows, sense=pyo.minimize)


@case(-21)
def rings_and_a_fixed_variable():
    m = variables(3)
    m.outer = pyo.Param(initialize=4, mutable=True)
    m.x[2].fix(0.5)
    return finish(m, form(Q1, m.x), *((1, m.x[i] * m.x[i], m.outer) for i in (0, 1)), sense=pyo.minimize)


@case(np.linalg.eigvalsh(Q1)[-1], guarantee="exact")
def sphere():
    return finish(m := variables(3), form(Q1, m.x), squares(m) == 1)


@case(36, guarantee="exact")
def linear_program_in_squares():
    m = variables(2)
    u, v = m.x[0] ** 2, m.x[1] ** 2
    return finish(m, 3 * u + 5 * v, u <= 4, 2 * v <= 12, 3 * u + 2 * v <= 18)


@case(10.596308, guarantee="exact")
def quartic_ball():
    return finish(m := variables(3), form(Q1, m.x), sum(x**4 for x in m.x.values()) <= 1)


@case(-30.738839)
def trust_region():
    m = variables(3)
    return finish(m, form(Q1, m.x) + m.x[0] + 2 * m.x[1] - m.x[2], squares(m) <= 4, sense=pyo.minimize)


@case(1, guarantee="none")
def a_zero_lets_two_signs_differ():
    m = variables(3, bounds=(-1, 1))
    return finish(m, -m.x[0] * m.x[2], m.x[0] * m.x[1] >= 0, m.x[1] * m.x[2] >= 0)


@case(2, guarantee="none")
def a_zero_resolves_a_contradictory_cycle():
    m = variables(3, bounds=(-1, 1))
    return finish(m, squares(m), m.x[0] * m.x[1] >= 0, m.x[1] * m.x[2] >= 0, m.x[0] * m.x[2] <= 0)


@case(math.sqrt(34) - 1)
def nonnegative_unit_vector():
    return finish(m := variables(3, domain=pyo.NonNegativeReals), form(Q1, m.x), squares(m) == 1)


@case(3)
def convex_with_free_and_one_sided_variables():
    m = variables(2)
    return finish(m, squares(m) + m.x[0] * m.x[1], m.x[0] >= 2, sense=pyo.minimize)


@case(3)
def complementarity():
    m = variables(2, bounds=(0, 1))
    return finish(m, 2 * m.x[0] + 3 * m.x[1] + 9 * m.x[0] * m.x[1], m.x[0] * m.x[1] == 0)


@pytest.mark.parametrize("engine", ["auto", "lowrank", "conic"])
@pytest.mark.parametrize("name", CASES)
def test_known_answer(name, engine):
    build, optimum, relaxation, guarantee = CASES[name]
    model = build()
    results = solve(model, engine=engine)
    assert status(results) == "optimal"
    assert violation(model) < 1e-8
    assert pyo.value(model.obj) == pytest.approx(optimum, rel=2e-6, abs=1e-6)
    slack = 2e-7 * abs(optimum) + 1e-12
    assert results.problem.lower_bound - slack <= optimum <= results.problem.upper_bound + slack
    assert relaxation is None or results.solver.relaxation_bound == pytest.approx(relaxation, rel=1e-4)
    assert guarantee in (None, results.solver.guarantee)


def test_contradictory_signs_name_one_cycle():
    model = cut_model(PETERSEN)
    model.apart = pyo.Constraint([*CYCLE, (0, 5)], rule=lambda m, i, j: m.x[i] * m.x[j] <= 0)
    results = solve(model)
    assert status(results) == "infeasible"
    assert all(f"apart[{i},{j}]" in results.solver.message for i, j in CYCLE)
    assert "apart[0,5]" not in results.solver.message
    assert model.x[0].value is None


def test_empty_set_of_squares_names_its_row():
    results = solve(finish(m := variables(3, bounds=(-1, 1)), form(Q1, m.x), squares(m) == 4))
    assert status(results) == "infeasible"
    assert "rows[1]" in results.solver.message


def test_unbounded_names_the_ray():
    m = variables(2)
    results = solve(finish(m, m.x[0] * m.x[1] + m.x[1] ** 2, (-1, m.x[0], 1)))
    assert status(results) == "unbounded"
    assert "x[1]" in results.solver.message

"""Models whose plain relaxation is infinite or far off: complementarity, a big M, and squares of integers."""

import itertools
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.presolve.big_m import with_smaller_big_ms
from pyomo_sdqp.relaxations.convex.relaxation import ConvexBounder
from pyomo_sdqp.runtime.clock import Clock


def model_of(size, domain=pyo.NonNegativeReals):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), domain=domain)
    model.rows = pyo.ConstraintList()
    return model


def assert_least(model, cost, value, node_limit=400, **options):
    model.cost = pyo.Objective(expr=cost)
    results = pyo.SolverFactory("sdqp").solve(model, options={"prove": True, "node_limit": node_limit} | options)
    assert str(results.solver.termination_condition) == "optimal"
    assert pyo.value(model.cost) == pytest.approx(value, rel=1e-6)
    assert results.problem.lower_bound <= value + 1e-9 * abs(value)


@pytest.mark.parametrize("spelling", ["product", "at most", "sos", "sum", "bracket"])
def test_complementarity_bounds_what_the_linear_rows_do_not(spelling):
    model = model_of(4)
    x, y, u, v = model.x.values()
    for row in (x - y <= 3, y - x <= 4, u - v <= 1, v - u <= 2):
        model.rows.add(row)
    if spelling == "sos":
        model.sets = pyo.SOSConstraint([0, 1], var=model.x, index={0: [0, 1], 1: [2, 3]}, sos=1)
    for row in {
        "product": [x * y == 0, u * v == 0],
        "at most": [x * y <= 0, -3 * u * v >= 0],
        "sum": [x * y + 2 * u * v == 0],
        "bracket": [x * (y + u - 1) == 0, y + u >= 1, u * v == 0],
    }.get(spelling, []):
        model.rows.add(row)
    assert_least(model, -x - y - u - v, -7 if spelling == "bracket" else -6)


def test_many_complementary_pairs_need_no_leaf_for_each_choice():
    model = model_of(60)
    for x, y in zip(*[iter(model.x.values())] * 2, strict=True):
        for row in (x * y == 0, x - y <= 3, y - x <= 4):
            model.rows.add(row)
    assert_least(model, -sum(model.x.values()), -120, node_limit=5)


def test_a_sign_row_that_other_branches_settle_forces_no_zero():
    """Either branch of u·v = 0 makes x positive, and then x·y ≥ 0 says nothing."""
    model = model_of(4)
    u, v, x, y = model.x.values()
    x.domain = pyo.Reals
    for row in (u * v == 0, x * y >= 0, x >= 1 - u + v, x >= 1 - v + u, u + v >= 1, y <= x, x <= 5):
        model.rows.add(row)
    assert_least(model, u * u + v * v - x - y, -9)


@pytest.mark.parametrize("slacks", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_bilevel_model_by_its_kkt_system(seed, slacks):
    """The follower minimises ½|y|² − xᵀy over a·y ≤ b. The leader is paid for the multipliers too."""
    rng = np.random.default_rng(seed)
    a = np.vstack([np.eye(2), -np.eye(2), rng.integers(1, 4, (1, 2))])
    b = rng.integers(1, 5, 5).astype(float)
    cost = np.concatenate([rng.integers(-5, 6, 4), -rng.integers(1, 4, 5), np.zeros(5)])
    equal = np.block(
        [[-np.eye(2), np.eye(2), a.T, np.zeros((2, 5))], [np.zeros((5, 2)), a, np.zeros((5, 5)), np.eye(5)]]
    )
    box = [(-6, 6)] * 2 + [(None, None)] * 2
    values = []
    for ends in itertools.product([(0, None), (None, 0)], repeat=5):
        bounds = box + [(0, end[side]) for side in (0, 1) for end in ends]
        found = linprog(cost, A_eq=equal, b_eq=np.append([0, 0], b), bounds=bounds)
        values += [found.fun] if found.status == 0 else []
    model = model_of(14 if slacks else 9, pyo.Reals)
    z = list(model.x.values())
    for variable, ends in zip(z, box + [(0, None)] * 10, strict=False):
        variable.bounds = ends
    for k in range(2):
        model.rows.add(pyo.quicksum(c * v for c, v in zip(equal[k].tolist(), z, strict=False)) == 0)
    for k in range(5):
        room = b[k] - a[k, 0] * z[2] - a[k, 1] * z[3]
        model.rows.add(room == z[9 + k] if slacks else room >= 0)
        model.rows.add(z[4 + k] * (z[9 + k] if slacks else room) == 0)
    assert_least(model, pyo.quicksum(c * v for c, v in zip(cost.tolist(), z, strict=False)), min(values))


def facilities(big):
    """Three sites serve a demand of 10. The best opens the first two, which serve 6 and 4: 9 + 18 + 26."""
    model = model_of(3)
    model.open = pyo.Var(range(3), domain=pyo.Binary)
    model.rows.add(sum(model.x.values()) >= 10)
    for i in range(3):
        model.rows.add(model.x[i] <= big * model.open[i])
    sites = zip([4, 5, 30], [1, 3, 2], model.x.values(), model.open.values(), strict=True)
    return model, sum(rent * z + dual * x + 0.5 * x**2 for rent, dual, x, z in sites)


@pytest.mark.parametrize("big", [1e3, 1e8, 1e12])
@pytest.mark.parametrize("shrinks", [True, False])
def test_the_size_of_a_big_m_does_not_matter(big, shrinks):
    assert_least(*facilities(big), 53, node_limit=30, disable=["big_m_tightening"] * (not shrinks))


@pytest.mark.parametrize("seed", range(20))
def test_a_smaller_big_m_admits_the_same_points(seed):
    rng = np.random.default_rng(seed)
    row = np.append(rng.integers(1, 4, 2) * rng.choice([-1, 1], 2), rng.choice([-1e9, 1e9], 2))
    side = float(row[2:] @ rng.integers(0, 2, 2) + rng.integers(-1, 2))
    sides = (side, None) if seed % 2 else (None, side)
    integer = np.array([False, False, True, True])
    upper = np.where(integer, 1, np.inf)
    problem = Problem(np.zeros((4, 4)), np.ones(4), linear=(row[None], *sides), integer=integer, lower=0, upper=upper)
    program = canonicalize(problem).model
    before, after = (
        each.rows.exact_row(0) for each in (program, with_smaller_big_ms(program, program.lower, np.minimum(upper, 3)))
    )
    for x in itertools.product([0, Fraction(1, 2), 1, 3], [0, Fraction(1, 3), 2, 3], [0, 1], [0, 1]):
        holds = [each.low <= sum(a * x[i] for i, a in each.linear.items()) <= each.high for each in (before, after)]
        assert holds[0] == holds[1]


def test_a_big_m_shrinks_to_the_box():
    rows = (np.array([[1, 2, -1e9]]), None, 0)
    integer, upper = np.array([False, False, True]), np.array([np.inf, np.inf, 1])
    program = canonicalize(
        Problem(np.zeros((3, 3)), np.ones(3), linear=rows, integer=integer, lower=0, upper=upper)
    ).model
    row = with_smaller_big_ms(program, program.lower, np.minimum(upper, 3)).rows.exact_row(0)
    assert row.linear == {0: 1, 1: 2, 2: -9} and row.high == 0


@pytest.mark.parametrize("upper", [10, np.inf])
def test_an_apportionment_needs_no_branching(upper):
    rng = np.random.default_rng(0)
    weights, targets = rng.uniform(1, 3, 100), rng.uniform(0, 9, 100)
    seats = round(targets.sum()) + 9
    x = np.zeros(100)
    for _ in range(seats):
        x[np.argmin(weights * (2 * (x - targets) + 1))] += 1
    rows = (np.ones((1, 100)), seats, seats)
    problem = Problem(
        np.diag(weights), -2 * weights * targets, sense="min", linear=rows, integer=x >= 0, lower=0, upper=upper
    )
    result = solve(problem, prove=False, rel_gap=1e-9)
    assert result.status == "optimal" and np.array_equal(result.x, x)


@pytest.mark.parametrize("seed", range(30))
def test_secants_keep_every_integer_point_under_the_bound(seed):
    rng = np.random.default_rng(seed)
    q, c, a = -np.diag(rng.uniform(0.1, 3, 4)), rng.normal(0, 6, 4), rng.integers(-3, 4, (2, 4)).astype(float)
    q[2, 3] = q[3, 2] = 0.05 * (seed % 2)
    high = rng.integers(0, 4, 2).astype(float)
    problem = Problem(q, c, sense="max", linear=(a, None, high), integer=np.ones(4, bool), lower=-2, upper=5)
    points = np.array(list(itertools.product(range(-2, 6), repeat=4)), float)
    points = points[(points @ a.T <= high).all(axis=1)]
    values = ((points @ q) * points).sum(axis=1) + points @ c
    program = canonicalize(problem).model
    found = ConvexBounder(program).bound(program.lower, program.upper, values.max() - 2, Clock())
    good = points[values > values.max() - 2]
    assert found.value >= values.max() and (found.lower <= good).all() and (good <= found.upper).all()


def test_no_ray_is_named_where_only_a_curve_is_unbounded():
    model = model_of(2, pyo.Reals)
    model.rows.add(model.x[1] >= model.x[0] ** 2)
    model.cost = pyo.Objective(expr=model.x[0])
    solver = pyo.SolverFactory("sdqp").solve(model).solver
    assert str(solver.termination_condition) == "unbounded"
    assert "ray" not in solver.message and "moves x[0]" in solver.message

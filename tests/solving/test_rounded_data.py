"""Decimal and computed data: what holds but for their rounding is taken to hold."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, solve, status, variables

import pyomo_sdqp
from campaign.decimal_twins import judge_twin
from pyomo_sdqp import Problem


def linear(c, a, low, high, **more):
    return pyomo_sdqp.solve(Problem(np.zeros((len(c), len(c))), c, linear=(a, low, high), **more))


@pytest.mark.parametrize("bounds", [{"lower": 0, "upper": 1}, {"lower": 0}, {}])
@pytest.mark.parametrize("as_inequalities", [False, True])
def test_a_markov_chain_has_its_stationary_distribution(bounds, as_inequalities):
    for size in range(2, 9):
        rng = np.random.default_rng(size)
        steps = (1 + rng.multinomial(20 - size, np.ones(size) / size, size)) / 20
        a, sides = np.vstack([steps.T - np.eye(size), np.ones(size)]), np.eye(size + 1)[-1]
        rows = (np.vstack([a, -a]), None, np.append(sides, -sides)) if as_inequalities else (a, sides, sides)
        result = linear(np.eye(size)[0], *rows, **bounds)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(np.linalg.matrix_power(steps, 200)[0, 0], rel=1e-5)


@pytest.mark.parametrize("factor", [0.1, 0.7, 1 / 3, 1e-9, 1.1e9])
@pytest.mark.parametrize("upper", [100, None])
def test_a_constraint_and_its_multiple_are_one(factor, upper):
    m = variables(2, bounds=(0, upper))
    x, y = m.x.values()
    results = solve(finish(m, x, x == 3 * y, factor * x == 3 * factor * y, x + y <= 120))
    assert status(results) == "optimal" and x.value == pytest.approx(90)


def test_a_closed_input_output_table_balances():
    for size in range(3, 8):
        shares = np.random.default_rng(size).integers(1, 30, (size, size)) * 1.0
        shares /= shares.sum(axis=0)
        output = np.linalg.matrix_power(shares, 200)[:, 0]
        result = linear(np.ones(size), shares - np.eye(size), 0, 0, lower=0, upper=500)
        assert result.status == "optimal" and result.objective == pytest.approx(500 / output.max(), rel=1e-5)


def test_decimal_twins_keep_the_optimum_of_whole_models():
    assert not {seed: fault for seed in range(40) if (fault := judge_twin(seed))}


def test_a_real_contradiction_is_still_proven():
    result = linear([1, 0], [[0.1, 0.2], [0.3, 0.6]], [0.3, 0.9001], [0.3, 0.9001], lower=0, upper=10)
    assert result.status == "infeasible"


def test_whole_data_that_barely_contradict_say_how_small_the_miss_is():
    result = linear([1, 0], [[1e7, 1e7], [1e7, 1e7]], [1e7 + 1, -np.inf], [np.inf, 1e7], lower=0, upper=1)
    assert result.status == "infeasible" and "misses by only" in result.message


def test_a_model_infeasible_within_the_tolerance_gets_a_point_that_says_so():
    m = variables(2, bounds=(0, 1))
    x, y = m.x.values()
    results = solve(finish(m, x, x**2 + y**2 == 1, x + y >= 1.41421357), polish=False)
    assert status(results) == "optimal" and "misses by" in results.solver.message
    assert abs(x.value**2 + y.value**2 - 1) <= 1e-7 and x.value + y.value >= 1.41421357 - 1.5e-7


@pytest.mark.parametrize("factor", [0.1, 0.3, 0.7, 1.1, 1 / 3])
def test_a_ray_made_of_rounding_is_no_ray(factor):
    c = np.array([1.0, 3.0, 7.0])
    result = linear(c, [np.round(factor * c, 15)], None, 5 * factor)
    assert (
        result.status in ("optimal", "feasible") and result.objective == pytest.approx(5) and result.bound >= 5 - 1e-9
    )


def test_a_small_gain_on_whole_data_is_still_a_ray():
    assert linear([1e12 + 1, -1e12], [[1, -1]], 0, 0).status == "unbounded"


def test_substitution_keeps_a_singular_objective_bounded():
    m = variables(3)
    x, y, z = m.x.values()
    y.setlb(0)
    results = solve(finish(m, (x - y) ** 2 + x + 3 * z, 3 * x + y - 3 * z == 1, sense=pyo.minimize))
    assert status(results) == "optimal" and m.obj() == pytest.approx(-5)


def test_noise_far_along_a_flat_ray_picks_no_point():
    m = variables(6, bounds=(0, None))
    x = m.x
    balance = 3 * x[0] + 4 * x[1] - 2 * x[2] - 4 * x[3] - x[5] == -1
    rows = (3 * x[0] - x[1] - x[4] == 1, x[2] * x[4] == 0, balance, x[3] * x[5] == 0)
    results = solve(finish(m, 2 * x[1] + 4 * x[2] + 6 * x[3], *rows, sense=pyo.minimize))
    assert status(results) == "optimal" and m.obj() == pytest.approx(0, abs=1e-9)


def test_a_vertex_that_only_rounding_leaves_out_keeps_its_integers():
    a = [[0, 0.32, 0.56, 0.32], [0.32, 0.32, 0.72, 0], [16, 8 / 3, 0, 0]]
    box = {"lower": [1000, 0, -8, -8], "upper": [1001, 3, 2, 1], "integer": [True, True, False, False]}
    result = linear([7, -3, -1, 3], a, [0.18, -np.inf, -np.inf], [0.18, 319.82, 48008 / 3], **box)
    assert result.status == "optimal" and result.x == pytest.approx([1000, 0, -0.25, 1], abs=1e-12)


def test_a_bound_that_moves_into_a_side_keeps_its_rounding():
    a = [[1.6, 0, 24 * 0.1, 56 * 0.1], [0, -3.2, 56 * 0.1, 0], [-16.8, -12, 0, -4.8]]
    box = {"lower": [0, 0, -2000, -6], "upper": [1, 1, 2000, 1.25], "integer": [True, True, False, False]}
    result = linear([-3, 8, -7, 5], a, [-np.inf, -10.5, -6], [2.5, -10.5, -6], **box)
    assert result.status == "optimal" and result.x == pytest.approx([0, 0, -1.875, 1.25])


@pytest.mark.parametrize("upper", [100, None])
def test_the_tail_of_a_discounted_sum_does_not_spoil_an_lp(upper):
    weights = 0.5 ** np.arange(500)
    result = linear(np.ones(500), [weights, weights[::-1]], 1.5, None, sense="min", lower=0, upper=upper)
    assert (result.status, result.objective) == ("optimal", pytest.approx(3))


def test_a_product_that_a_binary_switches_off_leaves_a_discrete_constraint():
    m = variables(3, domain=pyo.Binary)
    m.y = pyo.Var(bounds=(1, 2))
    a, b, z = m.x.values()
    results = solve(finish(m, a + b + m.y, 0.1 * a + 0.2 * b + z * m.y <= 0.3))
    assert status(results) == "optimal" and m.obj() == 4


@pytest.mark.parametrize("total", [1, 1e4, 1e6, 8e7, 1e12])
@pytest.mark.parametrize("digits", [4, 5, 6])
def test_rare_transitions_keep_the_rounding_of_the_terms_as_written(total, digits):
    for size in (2, 3, 4):
        counts = np.random.default_rng(size).integers(1, 10, (size, size)) * (1 - np.eye(size))
        rates = counts - np.diag(counts.sum(axis=1))
        steps = ((10**digits * np.eye(size) + rates) / 10**digits).tolist()
        m = variables(size, bounds=(0, None))
        balances = [m.x[j] == sum(steps[i][j] * m.x[i] for i in m.x) for j in m.x]
        results = solve(finish(m, m.x[0], *balances, sum(m.x.values()) == total))
        share = np.linalg.matrix_power(np.eye(size) + rates / 40, 500)[0, 0]
        assert status(results) == "optimal" and m.x[0].value == pytest.approx(total * share, rel=1e-5)


def test_an_objective_that_is_constant_on_a_plane_keeps_its_value():
    a, sides = [[1, 0.3, -1.8, -1.9], [0.2, -1.2, 2.8, 2.2]], [-1.8, -0.9]
    result = linear([0.74, -1.29, 2.46, 1.6900000000000002], a, sides, sides, sense="min")
    assert result.objective == pytest.approx(-1.98)


def test_equalities_that_need_all_their_tolerance_get_a_point():
    steps = np.array([[0.9991, 0.0007, 0.0002], [0.0003, 0.9993, 0.0004], [0.0005, 0.0003, 0.9992]])
    sides = [0, 0, 0, 1e6]
    result = linear([1, 0, 0], np.vstack([steps.T - np.eye(3), np.ones(3)]), sides, sides, sense="min", lower=0)
    assert result.status == "optimal" and result.objective == pytest.approx(11e6 / 37)


def test_a_variable_that_rounding_pins_at_zero_may_still_move():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(-0.0004, 0.0004)), pyo.Var(bounds=(6e4, 6e4)), pyo.Var(bounds=(4e6, 4e6))
    m.u, m.v = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.squares = pyo.Constraint(expr=5 * m.x**2 + 7 * m.y**2 + 4e7 * m.z**2 <= 6.400000000252e20)  # 33,792 are left
    m.general = pyo.Constraint(expr=m.u + 2 * m.v <= 1)
    m.goal = pyo.Objective(expr=1000 * m.x + m.u * m.v, sense=pyo.maximize)
    assert pyo.SolverFactory("sdqp").solve(m).problem.upper_bound >= 0.525

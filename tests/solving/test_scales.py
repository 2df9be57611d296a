"""Scales and degeneracy that invite a false status or a wrong bound. Each answer is a closed form."""

import itertools
import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from support import all_values, finish, form, on_spins, symmetric, variables

import pyomo_sdqp
from pyomo_sdqp import Problem, solve
from pyomo_sdqp.modeling.detect import detect


def solved(model, **options):
    return solve(detect(model).problem, **options)


def evenly_split(count, digits):
    """Numbers of which the first half weighs as much as the second."""
    sizes = np.random.default_rng(count).integers(10 ** (digits - 1), 10**digits, count)
    sizes[-1] += sizes[: count // 2].sum() - sizes[count // 2 :].sum()
    return np.abs(sizes)


@pytest.mark.parametrize(("count", "digits"), [(12, 6), (25, 6), (25, 7), (40, 6)])
@pytest.mark.parametrize("as_model", [False, True])
def test_a_partition_is_optimal_only_at_zero(count, digits, as_model):
    sizes, m = evenly_split(count, digits), variables(count, domain=pyo.Binary)
    finish(m, sum(int(size) * (2 * m.x[k] - 1) for k, size in enumerate(sizes)) ** 2, sense=pyo.minimize)
    result = solved(m) if as_model else solve(on_spins(np.outer(sizes, sizes), sense="min"))
    assert result.bound <= 0 and result.objective == int(sizes @ (2 * result.x - 1 if as_model else result.x)) ** 2
    assert result.status == "feasible" or result.objective == 0
    assert count > 12 or result.status == "optimal"


def test_a_tiny_square_is_not_taken_for_zero():
    bounds = {"lower": [-1e-7, -np.inf], "upper": [1e-7, np.inf]}
    result = solve(Problem(np.diag([0, 1.0]), [1e7, 0], **bounds, rows=([[1, 1]], None, 1)))
    assert result.status == "optimal" and result.bound >= 2 - 1e-14 and result.objective == pytest.approx(2)


def test_unit_boxes_in_a_huge_ball():
    n = 500
    q, bound = sp.diags_array(np.append(np.zeros(n), -1)), np.append(np.ones(n), np.inf)
    result = solve(Problem(q, np.isfinite(bound), lower=-bound, upper=bound, rows=(np.ones(n + 1), None, 1e12)))
    assert (result.status, result.objective) == ("optimal", n)


@pytest.mark.parametrize("square", [2, 3, 0.1, 1e9 + 7])
def test_a_rounded_root_does_not_keep_a_variable_from_zero(square):
    m = variables(4)
    a, b, c, s = m.x.values()
    rows = (a**2 <= 1, c**2 <= 1, s**2 == square, b**2 + s**2 == square, a * b >= 0, b * c >= 0)
    result = solved(finish(m, -a * c, *rows))
    assert result.status == "optimal" and result.bound >= 1 and result.objective == pytest.approx(1)


@pytest.mark.parametrize("width", [1e3, 1e5])
def test_contradictory_rows_on_a_wide_box(width):
    rows = ([[1, -1], [1, -1]], [1, -np.inf], [np.inf, 0])
    assert solve(Problem(np.zeros((2, 2)), [1, 1], lower=-width, upper=width, rows=rows)).x is None


@pytest.mark.parametrize("far", [1e4, 1e7 + 0.1, 1e11])
def test_a_box_far_from_the_origin(far):
    m = variables(2, bounds=(far - 1, far + 1))
    x, y = m.x.values()
    result = solved(finish(m, 0.1 * (x - far) * (y - far) + 0.3 * (x - y)))
    ends = [Fraction(far + side) - Fraction(far) for side in (-1, 1)]
    optimum = max(Fraction(0.1) * s * t + Fraction(0.3) * (s - t) for s in ends for t in ends)
    assert result.status == "optimal" and result.objective == float(optimum) and result.bound >= optimum


def test_a_narrow_interval_is_not_a_point():
    m = variables(1, bounds=(1e9, 1e9 + 1e-4))
    assert solved(finish(m, m.x[0] - 1e9)).objective == (1e9 + 1e-4) - 1e9


@pytest.mark.parametrize(
    ("row", "best"),
    [
        (lambda x, y: 0.1 * x + 0.2 * y <= 0.3, 2),
        (lambda x, y: 0.1 * x + 0.2 * x <= 0.3, 2),
        (lambda x, y: x <= 1 - 1e-10, 1),
        (lambda x, y: 10**13 * x <= 10**13 - 1, 1),
        (lambda x, y: 10**13 * x + y <= 10**13 - 1, 1),
    ],
)
def test_rows_on_binaries_allow_for_decimals_and_nothing_more(row, best):
    m = variables(2, domain=pyo.Binary)
    result = solved(finish(m, m.x[0] + m.x[1], row(*m.x.values())))
    assert (result.status, result.objective, result.bound) == ("optimal", best, best)


def test_a_small_slope_or_curvature_is_not_flat():
    m = variables(3)
    x, y, z = m.x.values()
    assert solved(finish(m, -((x - y) ** 2) + 2e6 * (x - y) + 0.001 * z)).status == "unbounded"
    m.obj.expr = -1e14 * (x - y) ** 2 + y**2
    assert solved(m).bound == math.inf


@pytest.mark.parametrize(
    ("convex", "unbounded"),
    [
        (lambda u: [u[0] ** 2 <= u[1]], False),
        (lambda u: [cp.exp(u[0]) <= u[1] + 5], False),
        (lambda u: [cp.norm(cp.hstack([u[0], 1])) <= 2 * u[1]], True),
        (lambda u: [cp.sqrt(u[0]) + cp.log(u[1] + 1) >= 1], True),
    ],
)
def test_a_ray_must_stay_inside_the_convex_rows(convex, unbounded):
    assert (solve(Problem([[-1, 2], [2, -1]], convex=convex)).status == "unbounded") == unbounded


def test_a_ray_along_an_equality_with_irrational_slope():
    assert solve(Problem([[0, 1], [1, 0]], rows=([[0.1, -0.3]], 1, 1))).status == "unbounded"


ZERO_GAPS = {
    "spins": lambda: on_spins(symmetric(26)),
    "ties": lambda: on_spins(np.kron(np.eye(15), [[0, 1], [1, 0]]) * np.pi ** np.arange(30) ** 0.1 + 0.1),
    "box": lambda: pyomo_sdqp.boxqp(symmetric(6), np.arange(6) / 7),
    "valley": lambda: pyomo_sdqp.boxqp(np.full((4, 4), -0.1), np.full(4, 0.3)),
    "sphere": lambda: Problem(symmetric(4), rows=(np.ones(4), 1, 1)),
    "repeated": lambda: Problem(np.eye(4) / 3, rows=(np.ones(4), None, 0.7)),
}


@pytest.mark.parametrize("name", ZERO_GAPS)
def test_a_search_for_no_gap_at_all_ends_and_blames_rounding(name):
    result = solve(ZERO_GAPS[name](), rel_gap=0, abs_gap=0, prove=True, node_limit=5000)
    assert result.status == "feasible" and "rounding alone" in result.message
    assert 0 < result.gap == (result.bound - result.objective) / result.bound < 1e-7


def test_whole_data_are_proven_with_no_gap_at_all():
    problem = on_spins(np.round(1e6 * symmetric(14)))
    result = solve(problem, rel_gap=0, abs_gap=0)
    assert (result.status, result.bound, result.gap) == ("optimal", all_values(problem).max(), 0)


def test_a_light_cut_keeps_its_digits():
    weights = np.array([[0, 1e15 + 0.125, 0.3], [0, 0, 0.4], [0, 0, 0]])
    assert pyomo_sdqp.maxcut(weights + weights.T).evaluate([1, 1, -1]) == 0.3 + 0.4


def test_a_small_negative_eigenvalue_forfeits_nesterov():
    factor = np.random.default_rng(1).standard_normal((6, 3))
    for shift, named in ((0, "nesterov"), (1e-11, "none")):
        assert (
            pyomo_sdqp.explain(Problem(factor @ factor.T - shift * np.eye(6), rows=(np.ones(6), None, 1))).guarantee
            == named
        )


def test_a_proof_is_tried_by_default_on_64_binaries():
    assert "tried by default" in str(pyomo_sdqp.explain(pyomo_sdqp.qubo(symmetric(64))))
    assert "on request" in str(pyomo_sdqp.explain(pyomo_sdqp.qubo(symmetric(65))))


@pytest.mark.parametrize("routine", ["eigh", "eigvalsh", "lstsq"])
@pytest.mark.parametrize("bounded", [True, False])
def test_a_failure_in_lapack_costs_only_quality(monkeypatch, routine, bounded):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("did not converge")

    q = symmetric(5) - 9 * np.eye(5) * (not bounded)
    problem = Problem(q, np.ones(5), rows=(np.ones(5), None, 1) if bounded else None)
    optimum = solve(problem).objective
    monkeypatch.setattr(np.linalg, routine, fail)
    result = solve(problem, node_limit=3)
    assert result.status != "error" and result.bound >= optimum


def test_presolve_looks_at_the_clock(monkeypatch):
    """A linear program on dense rows may take minutes, so none is started after a stop."""
    monkeypatch.setattr("highspy.Highs", None)
    rows = np.random.default_rng(0).random((20, 2000))
    result = solve(Problem(sp.eye_array(2000), lower=-1, upper=1, rows=(rows, None, 100)), time_limit=1e-9)
    assert result.status == "time_limit" and result.objective <= result.bound and (rows @ result.x**2 < 100.001).all()


@pytest.mark.parametrize("penalty", [1e4, 1e6, 1e9])
@pytest.mark.parametrize("as_model", [False, True])
def test_a_penalty_on_every_pair_does_not_swallow_the_costs(penalty, as_model):
    costs, m = np.triu(np.random.default_rng(0).random((14, 14)).round(2) + 0.01, 1), variables(14, domain=pyo.Binary)
    finish(m, form(costs, m.x) + penalty * (sum(m.x.values()) - 5) ** 2, sense=pyo.minimize)
    summed = Problem(costs + penalty, -10 * penalty, 25 * penalty, sense="min", lower=0, upper=1, two_valued=True)
    result = solved(m) if as_model else solve(summed)
    least = min(costs[np.ix_(chosen, chosen)].sum() for chosen in itertools.combinations(range(14), 5))
    assert result.objective == pytest.approx(least, abs=1e-4) and result.bound <= result.objective
    assert result.status == "optimal" or penalty > 1e6


@pytest.mark.parametrize("level", [20, 1e3, 1e6])
def test_a_line_through_calendar_years(level):
    noise = np.random.default_rng(0).standard_normal(20)
    heights, m = (level + np.arange(20) / 2 + noise).round(2).tolist(), variables(2)
    fit = sum((m.x[0] + m.x[1] * (2000 + t) - y) ** 2 for t, y in enumerate(heights))
    result = solved(finish(m, fit, sense=pyo.minimize))
    t, y = np.array([k - Fraction(19, 2) for k in range(20)]), np.array([*map(Fraction, heights)])
    least = y @ y - y.sum() ** 2 / 20 - (t @ y) ** 2 / (t @ t)
    assert result.status == "optimal" and result.bound <= least


def test_a_binary_fit_with_little_noise():
    rng, m = np.random.default_rng(0), variables(30, domain=pyo.Binary)
    a, truth = rng.standard_normal((60, 30)), rng.integers(2, size=30)
    b = (a @ truth + 1e-5 * rng.standard_normal(60)).tolist()
    fit = sum((sum(v * m.x[j] for j, v in enumerate(row)) - t) ** 2 for row, t in zip(a.tolist(), b, strict=True))
    result = solved(finish(m, fit, sense=pyo.minimize))
    assert result.status == "optimal" and (result.x == truth).all()


@pytest.mark.parametrize("centre", [10**6, 10**8])
def test_a_square_in_a_row_keeps_its_side_far_from_the_origin(centre):
    m = variables(1, domain=pyo.Integers, bounds=(centre, centre + 1))
    assert solved(finish(m, m.x[0], (m.x[0] - centre) ** 2 >= 1, sense=pyo.minimize)).objective == centre + 1
    m = variables(1, domain=pyo.Integers)
    assert solved(finish(m, m.x[0], (m.x[0] - centre - 0.5) ** 2 <= 0.3)).objective == centre + 1
    m = variables(1)
    assert solved(finish(m, m.x[0], (m.x[0] - centre) ** 2 <= -1)).status == "infeasible"


def test_a_row_that_only_far_points_meet():
    m = variables(2)
    x, y = m.x.values()
    result = solved(finish(m, x**2 + y**2, abs(x) + abs(y) >= 1e4, sense=pyo.minimize))
    assert result.objective == pytest.approx(5e7) and result.bound <= 5e7


@pytest.mark.parametrize("scale", [1e-10, 1, 1e9])
def test_a_convex_row_on_known_squares_at_any_scale(scale):
    def status(side):
        return solve(on_spins(symmetric(3), convex=lambda u: [0.1 * scale * cp.sum(u**2) <= side * scale])).status

    assert status(0.3) == "optimal" and status(0.2) == "infeasible"

"""Models far from the origin have the answers of their copies beside it."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_sdqp
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.presolve.chain import presolve_stages
from pyomo_sdqp.runtime.clock import Clock

PLACES = [(5e5, 5e6, 10), (500000.3, -5000000.7, 1), (1e5, 1e5, 1), (1e3, 1e3, 0.1), (48.85, 2.35, 1e-3)]
NOW = 1.7e9


def problem_of(size, write, **domain):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), **domain)
    objective, *rows = write(*model.x.values())
    model.cost = pyo.Objective(expr=objective)
    model.rows = pyo.ConstraintList()
    for row in rows:
        model.rows.add(row)
    return detect(model).problem


def solved(size, write, **domain):
    return pyomo_sdqp.solve(problem_of(size, write, **domain), node_limit=300)


def assert_proven(result, value):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-5)
    assert result.bound <= value + 1e-9 * abs(value)


@pytest.mark.parametrize(("a", "b", "r"), PLACES)
def test_a_far_disc(a, b, r):
    result = solved(2, lambda x, y: (x + y - a - b, (x - a) ** 2 + (y - b) ** 2 <= r * r))
    assert_proven(result, -r * math.sqrt(2))
    assert math.dist(result.x, (a, b)) <= r * (1 + 1e-7)


@pytest.mark.parametrize(("a", "b", "r"), PLACES)
def test_keeping_out_of_a_far_disc(a, b, r):
    def write(x, y):
        box = (x >= a, y >= b, x <= a + 5 * r, y <= b + 5 * r)
        return x + y - a - b, (x - a) ** 2 + (y - b) ** 2 >= r * r, *box

    result = solved(2, write)
    assert_proven(result, r)
    assert math.dist(result.x, (a, b)) >= r * (1 - 1e-7)


@pytest.mark.parametrize(("a", "b", "r"), PLACES)
def test_far_discs_that_do_not_meet(a, b, r):
    def write(x, y):
        return x, (x - a) ** 2 + (y - b) ** 2 <= r * r, (x - a - 1.5 * r) ** 2 + (y - b - 1.5 * r) ** 2 <= r * r

    assert solved(2, write).status == "infeasible"


def test_the_smallest_circle_on_a_map():
    def write(x, y, t):
        return t, *(t >= (x - 5e5 - u) ** 2 + (y - 5e6 - v) ** 2 for u, v in [(0, 0), (20, 0), (9, 3)])

    assert_proven(solved(3, write), 100)


def test_the_point_of_a_far_disc_that_is_nearest_the_origin():
    result = solved(2, lambda x, y: (x * x + y * y, (x - 3e6) ** 2 + (y - 4e6) ** 2 <= 100))
    assert_proven(result, (5e6 - 10) ** 2)
    assert math.dist(result.x, (3e6, 4e6)) <= 10 + 1e-6


def test_a_far_disc_as_matrices():
    disc = (np.eye(2), [-1e6, -1e7], None, 100 - 5e5**2 - 5e6**2)
    problem = pyomo_sdqp.Problem(np.zeros((2, 2)), [1, 1], -5.5e6, sense="min", quadratic=[disc])
    assert_proven(pyomo_sdqp.solve(problem), -math.sqrt(200))


def test_timestamps_kept_apart_by_a_square():
    result = solved(2, lambda x, y: (y - NOW, (y - x) ** 2 >= 3600, y >= x), bounds=(NOW, NOW + 100))
    assert_proven(result, 60)
    assert np.ptp(result.x) >= 60 - 1e-5


@pytest.mark.parametrize("bounds", [(NOW, NOW + 1e4), (NOW, None), (0, 2e9), (None, None)])
def test_timestamps_kept_apart_by_linear_rows(bounds):
    def write(x, y, z):
        return (z - x) ** 2 + (x - NOW - 5) ** 2, y - x >= 60, z - y >= 0.5

    result = solved(3, write, bounds=bounds)
    assert_proven(result, 60.5**2)
    assert np.ptp(result.x) >= 60.5 - 1e-5


def test_far_decimals_still_add_up():
    def write(x, y):
        return (x - y) ** 2, x >= 1e9 + 0.1, y >= 1e9 + 0.2, x + y <= 2e9 + 0.3

    assert solved(2, write).objective == pytest.approx(0.01, abs=1e-6)
    result = solved(2, lambda x, y: (-x * y, 0.1 * x + 0.2 * y <= 3e5), domain=pyo.Integers, bounds=(1e6, 1e6 + 3))
    assert result.x.tolist() == [1e6, 1e6]


@pytest.mark.parametrize(("width", "side", "value"), [(1, 0.5, 1), (5, 1.5, 2)])
def test_far_integers_keep_out_of_a_disc(width, side, value):
    def write(x, y):
        return x + y - 2e7, (x - 1e7) ** 2 + (y - 1e7) ** 2 >= side

    assert_proven(solved(2, write, domain=pyo.Integers, bounds=(1e7, 1e7 + width)), value)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_no_point_inside_a_disc_is_accepted_where_no_centre_serves(domain):
    def write(x, y):
        return x + y, *((x - c) ** 2 + (y - c) ** 2 >= 1.5 for c in (1e6, 9e6))

    internal = canonicalize(problem_of(2, write, domain=domain)).model
    for c, lenient in itertools.product((1e6, 9e6), (False, True)):
        assert not internal.accepts(np.array([c, c]), lenient)
        assert not internal.accepts(np.array([c + 1, c]), lenient)
        assert internal.accepts(np.array([c + 1, c + 1]), lenient)


@pytest.mark.parametrize(("size", "offset", "lower"), [(2, 1e4, None), (5, 1e4, None), (5, 1e6, 0)])
def test_far_integer_least_squares(size, offset, lower):
    rng = np.random.default_rng(size)
    a = rng.normal(size=(size + 3, size))
    b = a @ (offset + rng.uniform(-1, 1, size)) + 0.3 * rng.normal(size=size + 3)

    def write(*x):
        return (sum((sum(w * v for w, v in zip(row, x, strict=True)) - side) ** 2 for row, side in pairs),)

    pairs = list(zip(a.tolist(), b.tolist(), strict=True))
    grid = offset + np.array(list(itertools.product(range(-3, 4), repeat=size)))
    result = solved(size, write, domain=pyo.Integers, bounds=(lower, None))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(((grid @ a.T - b) ** 2).sum(axis=1).min(), rel=1e-6)


def test_a_point_is_carried_to_the_centred_model_and_back():
    problem = problem_of(2, lambda x, y: (x * y + 0.1 * x * x, (y - x) ** 2 + x >= NOW + 50), bounds=(NOW, NOW + 100))
    *_, simplified = presolve_stages(canonicalize(problem), Clock())
    x = NOW + np.array([3.0, 70.0])
    carried = simplified.carry(x)
    assert carried.tolist() == [3, 70]
    assert simplified.postsolve(carried).tolist() == x.tolist()
    assert simplified.canonical.objective.evaluate(carried) == problem.evaluate(x)


def test_a_row_on_two_binaries_at_the_edge_of_its_tolerance():
    for step in range(-6, 7):
        side = (0.1 + 0.7) * (1 - 1e-12) + step * 2.0**-53

        def write(x, y, side=side):
            return -x - y, 0.1 * x + 0.7 * y <= side

        terms = Fraction(0.1) + Fraction(0.7)
        result = solved(2, write, domain=pyo.Binary)
        assert result.objective == -1 or terms - Fraction(side) <= terms / 10**12
        assert result.bound <= -2 or terms - Fraction(side) > terms / 10**12

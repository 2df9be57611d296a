"""Tangents of convex rows are true for every atom, whatever CVXPY's gradients say."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, status, variables

from pyomo_sdqp import Problem, UnsupportedModelError, solve
from pyomo_sdqp.model import tape
from pyomo_sdqp.model.convex_rows import ConvexRows

WEIGHTS = np.arange(1.0, 5.0)


def matrix(u):
    return cp.reshape(u, (2, 2), order="F")


FUNCTIONS = {
    "norm inf": lambda u: cp.square(cp.norm(u - 1, "inf")),
    "norm inf on an axis": lambda u: WEIGHTS[:2] @ cp.norm_inf(matrix(u) - 1, axis=0),
    "scaled maxima": lambda u: 2 * cp.max(u) + cp.norm(u - 1, "inf") / 3,
    "minimum": lambda u: u[0] - 3 * cp.min(u - 1),
    "maximum beside a vector": lambda u: cp.maximum(cp.max(u), 3 * u[:2]) + u[2:],
    "maxima on an axis": lambda u: cp.max(matrix(u), axis=1),
    "maxima on an axis beside a vector": lambda u: cp.max(matrix(u), axis=1) + u[:2],
    "absolute value of a curve": lambda u: cp.abs(-(u**2)),
    "broadcast maximum": lambda u: cp.sum(cp.maximum(u[:2], matrix(u))),
    "broadcast divergence": lambda u: cp.kl_div(u[0], u[1:]),
    "running maximum": lambda u: cp.cummax(u),
    "squares on an axis": lambda u: cp.sum_squares(matrix(u) - 1, axis=0),
    "broadcast product": lambda u: cp.multiply(np.array([[1, 2], [3, 4]]), u[:2]),
    "a power that is no fraction": lambda u: cp.power(u, 1.23456789),
    "mean": lambda u: -cp.geo_mean(u),
}


def tangent_excess(function):
    """How far the tangents rise above the rows at other points, and how far they fall short at their own."""
    rows, rng = ConvexRows.build(lambda u: [function(u) <= 1], 4, str), np.random.default_rng(0)
    points = [*rng.uniform(0.1, 3, (6, 4)), np.ones(4)]
    written, values = function(rows.variable) - 1, []
    for point in points:
        rows.variable.value = point
        values.append(np.hstack([row.value for row in rows.expressions]))
        assert max(values[-1].max(), 0) == pytest.approx(max(np.max(written.value), 0), abs=1e-12)
    above = short = 0.0
    for point, value in zip(points, values, strict=True):
        a, b = rows.tangents(point)
        given = (abs(a).sum(axis=1) > 0) | (b != 0)  # the others are 0 ≤ 0
        above = max(above, *((a @ v - b - at)[given].max(initial=0) for v, at in zip(points, values, strict=True)))
        short = max(short, np.abs(a @ point - b - value).max())
    return above, short


@pytest.mark.parametrize("name", FUNCTIONS)
def test_tangents_touch_and_stay_below(name):
    assert tangent_excess(FUNCTIONS[name]) == pytest.approx((0, 0), abs=1e-11)


@pytest.mark.parametrize("factor", [0.0, 0.999, 1.001, -1.0])
def test_a_wrong_gradient_is_not_used(monkeypatch, factor):
    slopes = tape._slopes
    monkeypatch.setattr(tape, "_slopes", lambda *arguments: factor * slopes(*arguments))
    assert tangent_excess(lambda u: WEIGHTS @ cp.exp(2 * u[::-1] - 3)) == pytest.approx((0, 0), abs=1e-10)
    above, short = tangent_excess(lambda u: cp.log_sum_exp(u))
    assert above == 0 and short > 0


@pytest.mark.parametrize("engine", ["auto", "lowrank"])
@pytest.mark.parametrize(
    ("row", "maximum"),
    [
        (lambda u: cp.norm(u, "inf") <= 4, 36),
        (lambda u: cp.norm(u - 2, "inf") <= 1, 27),
        (lambda u: cp.max(u) / 2 <= 2, 36),
        (lambda u: cp.pos(u - 4) <= 0, 36),
    ],
)
def test_rows_with_kinks_are_solved(row, maximum, engine):
    result = solve(Problem(np.ones((3, 3)), convex=lambda u: [row(u)]), engine=engine)
    assert result.status == "optimal" and result.objective == pytest.approx(maximum, rel=1e-6)
    assert result.bound >= maximum


def test_a_row_without_a_gradient_is_refused_by_name():
    with pytest.raises(UnsupportedModelError, match=r"convex\[1\]: CVXPY gives no gradient.*cummax"):
        solve(Problem(np.eye(4), convex=lambda u: [u <= 3, cp.cummax(matrix(u), axis=1) <= 1]))


def test_a_square_keeps_both_sides_of_its_base():
    m = variables(2, bounds=(-2, 2))
    x, y = m.x.values()
    finish(m, x**2 + y**2, (x**2 - 1) ** 2 + (y**2 - 1) ** 2 <= 0.5, sense=pyo.minimize)
    results = pyo.SolverFactory("sdqp").solve(m)
    assert status(results) == "optimal" and results.problem.lower_bound <= 1
    assert pyo.value(m.obj) == pytest.approx(1, rel=1e-5)

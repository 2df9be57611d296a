import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from support import all_values, on_spins, reduced, symmetric

from pyomo_sdqp import Problem, UnsupportedModelError, qubo, solve
from pyomo_sdqp.model.projection import project
from pyomo_sdqp.model.square_set import SquareSet
from pyomo_sdqp.model.tape import Tape
from pyomo_sdqp.paper.as_model import model_of
from pyomo_sdqp.paper.form import Form
from pyomo_sdqp.paper.lattice import find_lattice


@pytest.mark.parametrize("factor", [1, 0.1, 1e-9, 7e9])
def test_every_value_lies_on_the_lattice(factor):
    for seed in range(10):
        problem = qubo(factor * np.random.default_rng(seed).integers(-6, 7, (7, 7)), "max")
        small = reduced(problem)
        step = find_lattice(small.form).step * small.unit
        steps = all_values(problem) / step
        assert step >= factor * (1 - 1e-9) and np.allclose(steps, np.rint(steps), atol=1e-6)


def test_real_coefficients_have_no_lattice():
    assert find_lattice(reduced(on_spins(symmetric(8))).form).step == 0


def test_signs_merge_only_between_fixed_magnitudes():
    chain = {"same_sign": [(0, 1), (1, 2)], "opposite_sign": [(2, 3)]}
    assert reduced(on_spins(symmetric(5), **chain)).form.size == 2
    assert reduced(Problem(symmetric(5), lower=-1, upper=1, **chain)).form.size == 5


def test_rings_make_a_cycle_of_signs_contradictory():
    cycle = {"same_sign": [(0, 1), (1, 2)], "opposite_sign": [(0, 2)], "square_upper": 1}
    assert solve(Problem(np.eye(3), square_lower=0.01, **cycle)).status == "infeasible"
    assert solve(Problem(np.eye(3), rows=([1, 1, 1], 2.5, None), **cycle)).status == "infeasible"
    assert solve(Problem(np.eye(3), rows=([1, 1, 1], 1.5, None), **cycle)).status == "optimal"


@pytest.mark.parametrize(
    "empty",
    [
        {"rows": ([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], 1, None)},
        {"convex": lambda u: [cp.sum(u**2) <= 1, cp.sum(cp.sqrt(u)) >= 3]},
        {"rows": ([0, 0, 0], 1, 2)},
    ],
)
def test_empty_sets(empty):
    assert solve(Problem(symmetric(3), **empty)).status == "infeasible"


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
def test_extreme_scales_of_the_variables(size):
    q = symmetric(6)
    on_sphere = solve(Problem(q, rows=(np.ones(6), size**2, size**2)))
    in_ball = solve(Problem(np.diag([1, 2, 3]), convex=lambda u: [cp.sum(u**2) <= size**2]))
    assert on_sphere.status == in_ball.status == "optimal"
    assert on_sphere.objective / size**2 == pytest.approx(np.linalg.eigvalsh(q)[-1])
    assert in_ball.objective / size == pytest.approx(14**0.5)


def test_projection_lands_on_the_rows():
    rng = np.random.default_rng(0)
    a = rng.random((3, 30))
    squares = reduced(
        Problem(symmetric(30), square_upper=1, rows=(a, a.sum(axis=1) / 2, a.sum(axis=1) / 2))
    ).form.squares
    u = project(squares, rng.random(30))
    assert np.allclose(squares.a @ u, squares.b, rtol=1e-12) and ((u >= 0) & (u <= 1)).all()


@pytest.mark.parametrize("size", [4, 200])
def test_the_tape_agrees_with_cvxpy(size):
    u, point = cp.Variable(size, nonneg=True), np.random.default_rng(0).uniform(0.5, 2, size)
    rows = [
        cp.sum(cp.exp(u**1.5 / 3)) - 2,
        cp.norm(u[:3] - 1) + cp.inv_pos(u[3]),
        -cp.log(1 + cp.sqrt(u[:2])),
        cp.max(u),
        cp.exp(cp.exp(u[1]) + cp.exp(u[2:4])) + cp.exp(u[0]) + cp.max(u[:2]),
        (u[0] ** 2 + u[1] ** 1.5) ** 2 + cp.sum(u[2:]) ** 2,
    ]
    values, slopes = Tape(rows, u).evaluate(point)
    u.value = point
    assert np.allclose(values, np.hstack([row.value for row in rows]))
    assert np.allclose(slopes @ np.eye(size), np.vstack([row.grad[u].toarray().T for row in rows]))


def test_what_a_problem_may_not_hold():
    with pytest.raises(UnsupportedModelError, match=r"convex\[0\].*not convex"):
        solve(Problem(symmetric(3), convex=lambda u: [cp.sum(cp.sqrt(u)) <= 1]))


def test_binaries_in_a_row_on_the_squares():
    problem = Problem(np.ones((3, 3)) + symmetric(3), lower=0, upper=1, two_valued=True, rows=([1, 1, 1], None, 2))
    result = solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(all_values(problem)[:-1].max())
    assert all_values(problem)[-1] > result.bound


def test_far_magnitudes_that_agree_in_sign_stay_in_the_model():
    squares = SquareSet.box(np.zeros(2), np.full(2, 1e180))
    model = model_of(Form(sp.csr_array(np.eye(2)), 0.0, squares, np.array([[0, 1, 1]])))
    assert model.covers(np.full(2, 0.9e90))

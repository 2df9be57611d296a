"""Exact arithmetic, and objectives evaluated as they were written."""

import pickle
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, solve, status, variables

import pyomo_sdqp
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.problem import written_objective
from pyomo_sdqp.runtime.exact import (
    Rationals,
    divided,
    fraction,
    null_vectors,
    shortened,
    shortening_error,
    times,
    total,
)


def test_rounded_numbers_remember_their_value():
    rng, number, truth = np.random.default_rng(0), 1.0, Fraction(1)
    for a, b, c in rng.standard_normal((30, 3)).tolist():
        number = total([times(number, a), divided(b, 3), c])
        truth = truth * Fraction(a) + Fraction(b) / 3 + Fraction(c)
        assert fraction(pickle.loads(pickle.dumps(number))) == truth and number == float(truth)


def test_shortened_numbers_bound_their_error():
    rng, number, truth = np.random.default_rng(0), 1.0, Fraction(1)
    for a, b, c in rng.uniform(0.5, 1.5, (200, 3)).tolist():
        number = shortened(total([times(number, a), divided(number, -4 * b), c]))
        truth = truth * (Fraction(a) - 1 / Fraction(4 * b)) + Fraction(c)
        assert abs(fraction(number) - truth) <= shortening_error(number) < 2.0**-200 and number == float(truth)
    assert fraction(number) != truth and not Rationals.of([number]).exact
    assert abs(fraction(inverse := divided(1.0, number)) - 1 / truth) <= shortening_error(inverse)


def test_rationals_hold_floats_of_any_size():
    values = np.array([0, 1e-300, -0.1, 3, 1e300])
    exact = Rationals.of(values)
    assert (exact * exact).sum() == sum(Fraction(v) ** 2 for v in values) and (exact.floats() == values).all()


def test_a_denominator_that_grows_too_long_is_given_up():
    fractions = [Fraction(1, 2**50 + k) for k in range(200)]
    rough = Rationals.of(fractions)
    assert not rough.exact and abs(rough.sum() / sum(fractions) - 1) < 1e-70


@pytest.mark.parametrize("seed", range(10))
def test_null_vectors_span_the_null_space(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 3, (5, 3)) @ rng.integers(-2, 3, (3, 6))
    basis = null_vectors(matrix)
    assert len(basis) == 6 - np.linalg.matrix_rank(matrix)
    assert all(vector[column] > 0 and not (matrix @ vector).any() for column, vector in basis.items())


def test_a_matrix_objective_is_evaluated_without_cancellation():
    q, x = np.array([[1, 0.1], [-2.1, 1]]), [1e9 + 0.25, 1e9]
    truth = sum(Fraction(q[i, j]) * Fraction(x[i]) * Fraction(x[j]) for i in range(2) for j in range(2))
    problem = pyomo_sdqp.Problem(q)
    assert problem.evaluate(x) == float(truth)
    problem.q.data[:] = 0
    assert problem.evaluate(x) == 0


def test_a_model_objective_is_kept_as_written():
    def objective(x, y, number):
        residual = number(0.1) * x - number(0.3) * y + number(1e7 + 0.1)
        return residual**2 / 3 + number(0.7) * (number(0.2) * (x - y) * (x + 1) - number(1.1) * x * y)

    m = variables(2)
    problem = detect(finish(m, objective(*m.x.values(), float))).problem
    x = np.array([-1e8, 0.3])
    truth = objective(*map(Fraction, x), Fraction)
    written = written_objective(problem)
    assert written.value(x) == truth == written.polynomial.at(Rationals.of(np.append(x, 1)))
    assert problem.evaluate(x) == float(truth)


SWITCHED_OFF = [
    lambda p, x, y: x * y * y * p,
    lambda p, x, y: p * abs(x),
    lambda p, x, y: p * x * pyo.exp(y),
    lambda p, x, y: pyo.sin(y) * (p * x),
    lambda p, x, y: (p * x) ** 3,
    lambda p, x, y: pyo.sin(p * x),
    lambda p, x, y: p * x / (y + 5),
    lambda p, x, y: x**4 * (p * y + p),
]


@pytest.mark.parametrize("term", SWITCHED_OFF)
def test_a_term_times_a_zero_param_is_absent(term):
    m = variables(2, bounds=(-1, 2))
    m.p, m.count = pyo.Param(mutable=True, initialize=0), pyo.Var(domain=pyo.Integers, bounds=(3, 9))
    x, y = m.x.values()
    nothing = term(m.p, x, y) + term(m.p, m.count, m.count)
    finish(m, x * y + nothing, x + nothing <= 1.5, y**4 + nothing <= 1, sense=pyo.minimize)
    assert status(solve(m)) == "optimal" and pyo.value(m.obj) == pytest.approx(-1.5) and m.count.value in range(3, 10)

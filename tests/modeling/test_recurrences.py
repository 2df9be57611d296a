"""Recurrences share subexpressions and nest deeply. The same recurrence on Fractions gives the truth."""

import decimal
import random
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, solve, status, variables

from pyomo_sdqp import UnsupportedModelError, get_relaxation
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.problem import general_constraints, written_objective


def series(step, inputs, model=None):
    """With a model, each period is one of its named Expressions."""
    values = [0, 0]
    if model is not None:
        model.e = pyo.Expression(range(len(inputs)))
    for i, given in enumerate(inputs):
        values.append(step(values[-1], values[-2], given))
        if model is not None:
            model.e[i] = values[-1]
            values[-1] = model.e[i]
    return values[2:]


def two_lags(last, before, given):
    return 0.5 * last + 0.3 * before + given


def decay(last, _, given):
    return 0.999 * (last + given)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("step", "periods"), [(two_lags, 40), (two_lags, 1500), (decay, 2000)])
def test_a_long_recurrence_in_the_objective_and_in_a_row(step, periods, named):
    m = variables(periods, bounds=(-1, 1))
    m.x[0].fix(1)
    m.y = pyo.Var()
    e = series(step, list(m.x.values()), m if named else None)
    truth = series(step, [1.0] * periods)
    results = solve(finish(m, sum(e) + m.y, m.y <= e[-1]) if periods < 100 else finish(m, sum(e)))
    assert status(results) == "optimal"
    assert results.problem.lower_bound == pytest.approx(sum(truth) + truth[-1] * (periods < 100), rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_random_shared_expressions_are_read_exactly(seed):
    def objective(x, number, parameter):
        rng = random.Random(seed)
        linear, constants = [own + x[0] for own in x[1:]], [parameter + 0, parameter * parameter]
        for _ in range(30):
            a, b, c = rng.choices(linear[-4:], k=3)
            constants.append(constants[-1] / 2 - constants[-2] / 4 + parameter)
            linear.append(number(rng.random()) * a - b / 3 + c * constants[-1] + rng.choice(x) + number(0.1))
        return linear[-1] * linear[-2] + sum(linear) - linear[-5] ** 2

    m = variables(4)
    m.p = pyo.Var(initialize=0.3)
    m.p.fix()
    detected = detect(finish(m, objective(list(m.x.values()), float, m.p)))
    x = np.random.default_rng(seed).normal(size=4)
    truth = objective(list(map(Fraction, x)), Fraction, Fraction(0.3))
    value = written_objective(detected.problem).value(x[[v.index() for v in detected.variables]])
    assert abs(value - truth) <= abs(truth) / 2**200


def test_a_long_chain_is_evaluated_without_cancellation():
    periods = 300
    m = variables(periods)
    x = np.random.default_rng(0).normal(size=periods) * 1e12
    last = series(lambda e, _, given: Fraction(0.999) * (e + given), list(map(Fraction, x)))[-1]
    detected = detect(finish(m, series(decay, list(m.x.values()))[-1] - float(last)))
    point = x[[v.index() for v in detected.variables]]
    assert detected.problem.evaluate(point) == float(last - Fraction(float(last))) != 0
    assert not written_objective(detected.problem).polynomial.weight.exact  # so no exact proof rests on it


def test_what_a_constraint_loses_to_shortening_is_charged_to_its_sides():
    periods = 200
    m = variables(periods, bounds=(-1e6, 1e6))
    detected = detect(finish(m, m.x[0], series(decay, list(m.x.values()))[-1] <= 1))
    row = general_constraints(detected.problem).exact_row(0)
    truth = [Fraction(0.999) ** (periods - v.index()) for v in detected.variables]
    assert 0 < 10**6 * sum(abs(a - truth[i]) for i, a in row.linear.items()) <= row.side_error < 1e-80


@pytest.mark.parametrize("fixed", [0, 300, 599])
def test_an_oscillator_whose_paths_cancel(fixed):
    """One path's factor is 1.9⁶⁰⁰, though the sum over all paths is small."""

    def last(inputs, number=float, model=None):
        return series(lambda last, before, given: number(1.9) * last - number(0.95) * before + given, inputs, model)[-1]

    m = variables(600, bounds=(-1, 1))
    x = [i % 3 / 2 for i in range(600)]
    for i in range(fixed):
        m.x[i].fix(x[i])
    detected = detect(finish(m, last(list(m.x.values()), model=m)))
    value = detected.problem.evaluate([x[v.index()] for v in detected.variables])
    assert value == pytest.approx(float(last(list(map(Fraction, x)), Fraction)), rel=1e-12)
    assert status(solve(m)) == "optimal"


def test_chaos_in_fixed_variables_is_refused_once_its_value_is_lost():
    def logistic(periods):
        m = variables(2, bounds=(0, 1))
        m.x[0].fix(0.3)
        level = m.x[0]
        for _ in range(periods):
            level = 3.9 * level * (1 - level)
        return finish(m, level * m.x[1])

    with decimal.localcontext(prec=200):
        truth = decimal.Decimal.from_float(0.3)
        for _ in range(80):
            truth = decimal.Decimal.from_float(3.9) * truth * (1 - truth)
    assert detect(logistic(80)).problem.evaluate([1]) == float(truth)
    with pytest.raises(UnsupportedModelError, match="lost to rounding"):
        solve(logistic(600))


@pytest.mark.parametrize("named", [True, False])
def test_a_recurrence_of_params_as_coefficient_side_and_bound(named):
    m = variables(3, bounds=(0, None))
    m.p = pyo.Param(mutable=True, initialize=1)
    level = series(two_lags, [m.p] * 1500, m if named else None)[-1]  # 5
    x, y, z = m.x.values()
    z.setub(5 if named else level)
    results = solve(finish(m, level * x + y + z, x <= level, (0, y, level)))
    assert results.problem.lower_bound == pytest.approx(35)


def test_a_deep_chain_with_its_constant_factor_last():
    m = variables(1200, bounds=(0, 1))
    m.rate = pyo.Expression(expr=0.75)
    e = series(lambda last, _, given: last * m.rate + given, list(m.x.values()))
    assert solve(finish(m, e[-1])).problem.lower_bound == pytest.approx(4)


def test_a_recurrence_in_a_row_that_is_convex_in_the_squares():
    m = variables(40, bounds=(-1, 1))
    last = series(two_lags, [x**4 for x in m.x.values()], m)[-1]
    assert solve(finish(m, m.x[39] ** 2, last <= 0.25)).problem.lower_bound == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("as_row", [True, False])
@pytest.mark.parametrize(
    ("step", "periods", "words"),
    [
        (lambda last, before, x: two_lags(last, before, x**3), 300, r"t == a\*b"),
        (lambda last, before, x: two_lags(last, before, pyo.sin(x)), 1500, "function sin"),
        (lambda last, _, x: 3 * last * (1 - last) + x, 60, r"t == a\*b"),
        (lambda last, _, x: 3 * last * (1 - last) + x, 1500, "too deeply"),
        (lambda last, before, x: pyo.exp(last / 9) + pyo.exp(before / 9) + x**2, 100, "function exp"),
    ],
)
def test_a_recurrence_outside_the_class_is_refused(step, periods, words, as_row):
    m = variables(periods, bounds=(-1, 1))
    last = series(step, list(m.x.values()))[-1]
    with pytest.raises(UnsupportedModelError, match=words):
        solve(finish(m, m.x[0], last <= 1) if as_row else finish(m, last))


def test_a_recurrence_that_is_switched_off_or_has_no_value():
    m = variables(80, bounds=(-1, 1))
    m.off, m.unset = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True)
    last = series(two_lags, [pyo.sin(x) for x in m.x.values()])[-1]
    assert solve(finish(m, m.x[0] + m.off * last)).problem.lower_bound == 1
    m.obj.expr = m.x[0] * series(two_lags, [m.unset] * 80)[-1]
    with pytest.raises(UnsupportedModelError, match="unset, which has no value"):
        solve(m)
    m.unset.value = -1
    m.obj.expr = m.x[0] * pyo.log(series(two_lags, [m.unset] * 80)[-1])
    with pytest.raises(UnsupportedModelError, match="not a real number"):
        solve(m)


def test_a_recurrence_under_the_relaxation_or_written_into_it():
    m = variables(60, bounds=(-1, 1))
    finish(m, series(two_lags, list(m.x.values()), m)[-1])
    pyo.TransformationFactory("sdqp.relax").apply_to(m)
    assert solve(m).problem.lower_bound == pytest.approx(series(two_lags, [1.0] * 60)[-1])
    block = get_relaxation(m)
    block.rows.add(series(two_lags, [pyo.sin(block.Z[0, 0])] * 80)[-1] <= 1)
    with pytest.raises(UnsupportedModelError, match="was edited"):
        solve(m)

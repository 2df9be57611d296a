"""A row that is accepted must allow exactly the points that Pyomo's own evaluation allows."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, variables

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.errors import RefusalError
from pyomo_sdqp.model.projection import contains
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.paper.presolve.lift import lift
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.verdicts import InfeasibleError


def random_function(x, rng, depth):
    if depth == 0:
        v = x[int(rng.integers(3))]
        return [v**2, v * v, v**4, abs(v), abs(v) ** 3, 1 / v**2, (2 * v) ** 2.0][rng.integers(7)]
    a, b = (random_function(x, rng, int(rng.integers(depth))) for _ in range(2))
    power = float(rng.choice([2, 3, 4, 6, 0.5, 1.5, -1, -2]))
    return [
        a + b,
        a - b,
        a + b - 1,
        (a - b) ** power,
        (a + b) ** power,
        -2 * a,
        pyo.exp(a - b),
        pyo.log(a + b),
        abs(a - b),
    ][rng.integers(9)]


def allowed(model, x):
    for variable, value in zip(model.x.values(), x, strict=True):
        variable.value = float(value)
    row = model.rows[1]
    try:
        return bool(min(row.lslack(), row.uslack()) >= 0)
    except OverflowError:
        return None
    except (ValueError, TypeError, ZeroDivisionError):  # outside a root's or a logarithm's domain
        return False


def test_random_rows(caplog):
    compared = 0
    for seed in range(1000):
        rng, m = np.random.default_rng(seed), variables(3, bounds=(-1.5, 1.5))
        body, level = random_function(m.x, rng, 3), float(rng.uniform(-1, 3))
        finish(m, sum(m.x.values()), body <= level if rng.random() < 0.6 else body >= level)
        try:
            lifted = lift(detect(m).problem, Clock())
        except RefusalError:
            continue
        except InfeasibleError:
            lifted = None
        for x in rng.uniform(-1.5, 1.5, (15, 3)):
            inside = lifted is not None and contains(lifted.form.squares, lifted.carry(x) ** 2)
            assert allowed(m, x) in (inside, None), (seed, str(m.rows[1].expr), x)
        compared += 1
    assert compared > 100


def test_a_root_must_exist_even_in_a_row_that_always_holds():
    m = variables(2, bounds=(-1, 1))
    finish(m, m.x[1] ** 2 - 2 * m.x[0] ** 2, pyo.exp((m.x[0] ** 2 - m.x[1] ** 2) ** 1.5) >= -1)
    assert pyo.SolverFactory("sdqp").solve(m).problem.upper_bound == pytest.approx(0, abs=1e-5)


def test_a_float_exponent_does_not_restrict_a_square():
    result = solve(Problem(np.diag([-1, 1]), square_upper=4, convex=lambda u: [cp.power(u[0] - u[1], 2.0) <= 1]))
    assert result.objective == pytest.approx(1, rel=1e-5)

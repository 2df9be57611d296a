"""No big M loosens a constraint, whatever its size."""

import itertools

import pyomo.environ as pyo
import pytest
from support import finish, solve, status, variables

import pyomo_sdqp

BIG = [1e4, 1e9, 1e12, 1e13, 1e16]


@pytest.mark.parametrize("big", BIG)
def test_a_switch_is_not_redundant(big):
    m = variables(1, bounds=(0, 5))
    m.z = pyo.Var(domain=pyo.Binary)
    assert status(solve(finish(m, m.x[0] / 5 + 2 * m.z, m.x[0] <= big * (1 - m.z)))) == "optimal"
    assert (m.x[0].value, m.z.value) == (0, 1)


@pytest.mark.parametrize("big", BIG)
@pytest.mark.parametrize("upper", [100, None])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_jobs_do_not_overlap(big, upper, domain):
    m = variables(3, bounds=(0, upper), domain=domain)
    length, pairs = [4, 8, 6], list(itertools.combinations(range(3), 2))  # even, so that M − length is a float
    m.z = pyo.Var(pairs, domain=pyo.Binary)
    before = [m.x[i] + length[i] <= m.x[j] + big * (1 - m.z[i, j]) for i, j in pairs]
    after = [m.x[j] + length[j] <= m.x[i] + big * m.z[i, j] for i, j in pairs]
    assert status(solve(finish(m, sum(m.x.values()), *before, *after, sense=pyo.minimize))) == "optimal"
    assert [x.value for x in m.x.values()] == pytest.approx([0, 10, 4], abs=1e-5)


@pytest.mark.parametrize("big", [1e9, 1e13])
def test_decimals_on_integers_are_not_loosened(big):
    m = variables(2, bounds=(0, 50), domain=pyo.Integers)
    m.z = pyo.Var(domain=pyo.Binary)
    solve(finish(m, m.x[0] + m.x[1] + 1000 * m.z, 0.1 * m.x[0] + 0.2 * m.x[1] <= 0.3 + big * (1 - m.z)))
    assert m.obj() == 1003


@pytest.mark.parametrize("end", [2e12 + 0.5, 2e12 + 0.75, 3 - 1e-13])
def test_an_integer_keeps_its_bound(end):
    m = variables(1, domain=pyo.Integers, bounds=(0, end))
    solve(finish(m, m.x[0]))
    by_matrix = pyomo_sdqp.solve(pyomo_sdqp.Problem([[0]], [1], lower=0, upper=end, integer=True))
    assert m.x[0].value == by_matrix.objective == end // 1


def test_large_terms_that_nothing_switches_off_keep_their_rounding():
    a, x = [386514.9527999477, 7.590173461789972e-05, 1160400.9616097512], [1000, 1, -1]
    side = sum(p * q for p, q in zip(a, x, strict=True))
    box = {"lower": [1000, 0, -2], "upper": [1001, 1, -1], "integer": True}
    result = pyomo_sdqp.solve(pyomo_sdqp.Problem([[0] * 3] * 3, [1, 1, 1], linear=(a, side, side), **box))
    assert (result.status, result.x.tolist()) == ("optimal", x)

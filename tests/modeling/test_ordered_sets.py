"""SOS constraints allow exactly the points of their definition."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, solve, status, variables

from pyomo_sdqp import UnsupportedModelError
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.verdicts import InfeasibleError


def allowed_points(m, values):
    detected = detect(m)
    try:
        internal = canonicalize(detected.problem).model
    except InfeasibleError:
        return set()
    order = [variable.index() for variable in detected.variables]
    points = itertools.product(*([x.value] if x.fixed else values for x in m.x.values()))
    return {point for point in points if internal.accepts(np.array(point, float)[order])}


def by_definition(m, values, level, weights):
    def fits(point):
        places = np.flatnonzero(np.array(point)[np.argsort(weights)])
        return not len(places) or places[-1] - places[0] < level

    return set(filter(fits, itertools.product(*([x.value] if x.fixed else values for x in m.x.values()))))


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("fixed", [{}, {1: 0}, {2: 1}, {0: 1, 3: 1}, {1: 1, 2: 1}])
@pytest.mark.parametrize(
    ("declaration", "values"),
    [({"domain": pyo.Binary}, (0, 1)), ({"bounds": (0, 2)}, (0, 0.5)), ({"bounds": (-1, 2)}, (-1, 0, 2))],
)
def test_a_set_allows_the_points_of_its_definition(level, fixed, declaration, values):
    m, weights = variables(5, **declaration), [3, 9, 1, 4.5, 7]
    m.sos = pyo.SOSConstraint(var=m.x, sos=level, weights=dict(enumerate(weights)))
    for i, value in fixed.items():
        m.x[i].fix(value)
    assert allowed_points(finish(m, sum(m.x.values())), values) == by_definition(m, values, level, weights)


@pytest.mark.parametrize(("number", "level"), [(4, 1), (-4, 2)])
def test_suffixes_declare_sets(number, level):
    m, weights = variables(4, bounds=(0, 1)), [2, 0, 3, 1]
    m.sosno, m.ref = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno.set_value(m.x, number, expand=False)
    m.ref.update(zip(m.x.values(), weights, strict=True))
    assert allowed_points(finish(m, sum(m.x.values())), (0, 1)) == by_definition(m, (0, 1), level, weights)


def test_sets_that_have_no_clear_meaning_are_refused():
    m = variables(3, bounds=(0, 1))
    m.sosno = pyo.Suffix()
    m.sosno[m.x] = -1
    with pytest.raises(UnsupportedModelError, match="sosno is not exported"):
        solve(finish(m, m.x[0]))
    m.sosno.direction = pyo.Suffix.EXPORT
    with pytest.raises(UnsupportedModelError, match=r"sosno: gives x\[0\] no weight"):
        solve(m)


def test_a_huge_set_is_solved_but_not_written_as_pairs():
    m = variables(20_000, bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.x, sos=1)
    assert solve(finish(m, m.x[0] + 2 * m.x[9999]), polish=False).problem.lower_bound == 2
    with pytest.raises(UnsupportedModelError, match="sos: .*199,990,000 pairs.*size limit"):
        pyo.TransformationFactory("sdqp.relax").apply_to(m)


def test_a_set_is_solved_relaxed_and_given_back():
    m = variables(4, bounds=(-1, 1))
    m.sos = pyo.SOSConstraint(var=m.x, sos=2)
    finish(m, 3 * m.x[0] - m.x[1] + 2 * m.x[2] - 2.5 * m.x[3])
    relax = pyo.TransformationFactory("sdqp.relax")
    token = relax.apply_to(m)
    assert not m.sos.active
    assert status(solve(m)) == "optimal" and [x.value for x in m.x.values()] == [0, 0, 1, -1]
    relax.apply_to(m, reverse=token)
    assert m.sos.active
    m.sos.deactivate()
    assert solve(m).problem.lower_bound == 8.5


def test_a_piecewise_linear_function():
    m = variables(2, bounds=(0, 4))
    m.curve = pyo.Piecewise(m.x[1], m.x[0], pw_pts=[0, 1, 2, 3, 4], f_rule=[0, 3, 1, 4, 0], pw_constr_type="EQ")
    assert status(solve(finish(m, m.x[1] - (m.x[0] - 1.5) ** 2))) == "optimal"
    assert pyo.value(m.obj) == pytest.approx(2.75, rel=1e-5)


def test_a_set_with_a_fixed_member_and_one_that_an_equality_defines():
    m = variables(4, bounds=lambda _, i: [(-0.7, 0.35), (0, None), (0, 0), (-0.1, 0)][i])
    c, b, a, d = m.x.values()
    m.sos = pyo.SOSConstraint(rule=lambda _: [c, b, a], sos=1)
    rows = b + 0.1 * a <= 25.3, -0.35 * b - d == 0, 0.3 * c + 0.35 * a + d <= 0.7
    assert status(solve(finish(m, 0.35 * a + 0.35 * b + 0.7 * c + 0.7 * d, *rows))) == "optimal"
    assert pyo.value(m.obj) == pytest.approx(0.245)


def test_an_infeasible_model_names_its_set_once():
    m = variables(4, bounds=lambda _, i: [(-1, None), (-1.3, 1), (-0.7, 1.3), (-25, 25)][i])
    b, c, a, d = m.x.values()
    b.domain = c.domain = pyo.Integers
    m.window = pyo.SOSConstraint(var=m.x, sos=1)
    rows = b + 0.1 * d <= 25.3, 0.35 * a + 12.7 * d == 0.7 * c, b + 2 * a == 2.5, a - 12.7 * c - b <= 1
    results = solve(finish(m, 2 * b + 0.7 * c - 0.3 * a - 0.7 * d, *rows), prove=True)
    assert status(results) == "infeasible" and results.solver.message.count("window") == 1


def test_members_that_propagation_contracts_toward_zero_do_not_set_the_scale():
    m = variables(4, bounds=lambda _, i: [(None, None), (-0.3, 0.1), (-12.7, 0), (0, 12.7)][i])
    d, a, c, b = m.x.values()
    b.domain = pyo.Integers
    m.sos = pyo.SOSConstraint(rule=lambda _: [d, a, c], sos=1)
    rows = (-25.3, d + 0.1 * a, 25.3), 0.3 * a == 2.5 * c, 0.3 * c + 2.5 * a == 0, 0.35 * a + 1.3 * d - 2 * b <= 0.1
    assert status(solve(finish(m, 0.3 * a - 0.3 * b - 1.3 * c - 12.7 * d, *rows), prove=True)) == "optimal"
    assert pyo.value(m.obj) == pytest.approx(12.7 * 25.3)

"""What presolve hands on to the paper's class."""

from fractions import Fraction

import pytest
from exact_reference import FREE, INF, build, is_in_class, simplified

from pyomo_sdqp import solve
from pyomo_sdqp.paper.presolve.lift import lift_canonical
from pyomo_sdqp.runtime.clock import Clock


def ellipse(factor):
    """Maximise x² + z² under y² + 2z² ≤ 1, with x = factor·y. Only x is left of the two."""
    rows = [(0, {0: 1, 1: -factor}, 0), (-INF, {(1, 1): 1, (2, 2): 2}, 1)]
    return build([FREE] * 3, {(0, 0): 1, (2, 2): 1}, *rows)


@pytest.mark.parametrize(("factor", "is_rounded"), [(2, False), (3, True)])
def test_a_coefficient_that_presolve_rounds_is_charged_to_its_row(factor, is_rounded):
    result = simplified(ellipse(factor))
    assert result.canonical.model.size == 2
    assert lift_canonical(result.canonical, Clock()).form.squares.slack.any() == is_rounded
    assert Fraction(solve(ellipse(factor)).bound) >= factor**2


def test_a_bound_that_a_constraint_implies_does_not_keep_a_model_out_of_the_class():
    ball = (-INF, {(0, 0): 1, (1, 1): 1}, 1)
    result = simplified(build([(-2, 5, "real")] * 2, {(0, 1): 1}, ball))
    assert is_in_class(result) and result.canonical is result.original

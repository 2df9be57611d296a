"""Sign constraints as a signed graph."""

import itertools

import numpy as np
import pytest

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.model.signs import distinct_pairs


@pytest.mark.parametrize("count", [0, 500])
def test_distinct_pairs_are_sorted_and_keep_both_signs(count):
    rng = np.random.default_rng(0)
    pairs = np.column_stack([rng.integers(0, 12, (count, 2)) * 400_000, rng.choice([-1, 1], count)]).astype(np.int32)
    truth = sorted({(min(i, j), max(i, j), sign) for i, j, sign in pairs.tolist() if i != j})
    assert list(map(tuple, distinct_pairs(pairs).tolist())) == truth


@pytest.mark.parametrize("ends", [(-1, 1), (-2, 5), (-0.1, 0.7), (-1e9, 3)])
@pytest.mark.parametrize("forced", [False, True])
def test_ties_hold_at_any_ends(ends, forced):
    """If `forced`, a sign constraint with a positive variable leaves x₀ only its upper end."""
    q = np.random.default_rng(1).normal(size=(5, 5))
    lower, upper = [ends[0], 0, ends[0], ends[0], 1], [ends[1], 1, ends[1], ends[1], 1]
    ties = {"same_side": [(1, 0), (3, 3)], "opposite_side": [(1, 2)], "same_sign": [(0, 4)] * forced}
    problem = Problem(q, lower=lower, upper=upper, two_valued=True, **ties)
    sides = [(a, a, 1 - a, b, 0) for a, b in itertools.product([1] if forced else [0, 1], [0, 1])]
    result = solve(problem, rel_gap=1e-9)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(max(problem.evaluate(np.where(own, upper, lower)) for own in sides))
    assert solve(Problem(q, lower=lower, upper=upper, two_valued=True, opposite_side=[(2, 2)])).status == "infeasible"

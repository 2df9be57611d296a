"""Which equalities take a variable's place in a quadratic objective."""

import numpy as np
from exact_reference import BINARY, FREE, UNIT, build, is_in_class, simplified


def test_a_chain_of_dynamics_stays_sparse():
    steps = 60
    rows = [(0, {t + 1: 1, t: -1, steps + 1 + t: -0.1}, 0) for t in range(steps)]
    variables = [FREE] * (steps + 1) + [UNIT] * steps
    result = simplified(build(variables, {(i, i): 1 for i in range(len(variables))}, *rows))
    assert np.diff(result.canonical.objective.q.indptr).max() <= 16


def test_a_budget_on_coupled_free_variables_stays_a_row():
    objective = {(i, j): 1 + i * j for i in range(20) for j in range(i, 20)}
    problem = build([FREE] * 20, objective, (1, dict.fromkeys(range(20), 1), 1))
    result = simplified(problem)
    assert result.canonical is result.original


def test_residuals_of_binaries_leave_no_row():
    rows = [(r, {i: (i * r) % 5 - 2.5 for i in range(20)} | {20 + r: 1}, r) for r in range(3)]
    problem = build([BINARY] * 20 + [FREE] * 3, {(20 + r, 20 + r): 1 for r in range(3)}, *rows, sense="min")
    assert is_in_class(simplified(problem))

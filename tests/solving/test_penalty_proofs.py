"""A model with large penalties is proven by default, as the model with constraints that it is."""

import itertools

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from support import finish, variables


def test_an_assignment_written_as_penalties():
    size, rng = 6, np.random.default_rng(1)
    flow = np.triu(rng.integers(4, size=(size, size)), 1)
    distance = abs(np.arange(size)[:, None] - np.arange(size))
    m = variables(size**2, domain=pyo.Binary)
    x = np.array(list(m.x.values())).reshape(size, size)
    weights = np.kron(flow, distance)
    cost = sum(int(weights[i, j]) * m.x[i] * m.x[j] for i, j in np.argwhere(weights).tolist())
    finish(m, cost + 700 * sum((sum(line) - 1) ** 2 for line in (*x, *x.T)), sense=pyo.minimize)
    best = min((flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(size)))
    results = SolverFactory("sdqp").solve(m)
    assert results.incumbent_objective == results.objective_bound == best == pyo.value(m.obj)
    assert results.extra_info.statistics["exact_penalties"]["changes"] == 2 * size

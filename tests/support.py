"""Small models, and answers found without the solver."""

import itertools

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp
from pyomo_sdqp.paper.presolve.chain import presolve
from pyomo_sdqp.paper.presolve.lift import lift
from pyomo_sdqp.runtime.clock import Clock

Q1 = np.array([[2, -3, 5], [-3, 1, -1], [5, -1, -4]])  # section 4 of the paper
CYCLE = [(i, (i + 1) % 5) for i in range(5)]
PETERSEN = CYCLE + [(i, i + 5) for i in range(5)] + [(5 + i, 5 + (i + 2) % 5) for i in range(5)]


def variables(n, **declaration):
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(n), **declaration), pyo.ConstraintList()
    return model


def spins(n):
    model = variables(n)
    model.unit = pyo.Constraint(range(n), rule=lambda m, i: m.x[i] ** 2 == 1)
    return model


def finish(model, objective, *rows, sense=pyo.maximize):
    for row in rows:
        model.rows.add(row)
    model.obj = pyo.Objective(expr=objective, sense=sense)
    return model


def form(q, x):
    return sum(float(q[i][j]) * x[i] * x[j] for i in range(len(q)) for j in range(len(q)))


def cut_model(edges=CYCLE):
    model = spins(1 + max(map(max, edges)))
    return finish(model, sum((1 - model.x[i] * model.x[j]) / 2 for i, j in edges))


def solve(model, **options):
    return pyo.SolverFactory("sdqp").solve(model, options=options)


def status(results):
    return str(results.solver.termination_condition)


def symmetric(n, seed=0):
    a = np.random.default_rng(seed).standard_normal((n, n))
    return (a + a.T) / 2


def dense_graph(n, seed=0, density=0.5):
    upper = np.triu(np.random.default_rng(seed).random((n, n)) < density, 1) * 1.0
    return upper + upper.T


def on_spins(q, c=None, constant=0.0, **more):
    return pyomo_sdqp.Problem(q, c, constant, lower=-1, upper=1, two_valued=True, **more)


def all_values(problem):
    """The objective at every point of a two-valued problem."""
    ends = np.array(list(itertools.product((0, 1), repeat=problem.size)))
    x = problem.lower + ends * (problem.upper - problem.lower)
    return np.einsum("ij,ij->i", x @ problem.q.toarray(), x) + x @ problem.c + problem.constant


def box_maximum(q, c):
    """Over [−1, 1]ⁿ, from the stationary point of every face."""
    best = -np.inf
    for face in itertools.product((-1.0, 0.0, 1.0), repeat=len(c)):
        x = np.array(face)
        free = x == 0
        x[free] = np.linalg.solve(q[np.ix_(free, free)], -(q @ x + c / 2)[free])
        best = max(best, x @ q @ x + c @ x) if np.abs(x).max() <= 1 else best
    return best


def reduced(problem):
    return presolve(lift(problem, Clock()), Clock())

"""A model with no objective asks for a point. It is reported as Pyomo's own solvers report it."""

import math

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from support import solve, spins, status


def opposed(count):
    m = spins(3)
    for i in range(count):
        m.rows.add(m.x[i] == -m.x[(i + 1) % 3])
    return m


def test_the_legacy_interface():
    m = opposed(2)
    results = pyo.SolverFactory("sdqp").solve(m, load_solutions=False)
    m.solutions.load_from(results)
    assert status(results) == "optimal" and m.x[0].value == -m.x[1].value == m.x[2].value
    problem = results.problem
    assert (problem.number_of_objectives, problem.lower_bound, problem.upper_bound) == (0, -math.inf, math.inf)
    assert status(solve(opposed(3))) == "infeasible"


def test_the_new_interface():
    m = opposed(2)
    results = SolverFactory("sdqp").solve(m)
    assert results.solution_status == SolutionStatus.optimal and m.x[0].value == -m.x[1].value
    assert results.incumbent_objective is None and results.objective_bound is None


def test_the_transformation():
    m, relax = opposed(2), pyo.TransformationFactory("sdqp.relax")
    token = relax.apply_to(m)
    assert status(solve(m)) == "optimal" and m.x[0].value == -m.x[1].value
    relax.apply_to(m, reverse=token)
    assert not list(m.component_data_objects(pyo.Objective)) and m.rows[1].active


def test_an_empty_model():
    assert status(solve(pyo.ConcreteModel())) == "optimal"

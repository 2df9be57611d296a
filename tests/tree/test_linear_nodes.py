"""Trees of LP nodes on bilinear models, and the proofs that the defaults finish."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sdqp import Problem, maxcut, solve
from pyomo_sdqp.model.box import Box
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.options import Options
from pyomo_sdqp.relaxations.node_plan import NodePlan
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.tree.goal import model_goal
from pyomo_sdqp.tree.model_node import ModelProcessor
from pyomo_sdqp.tree.node import Node
from pyomo_sdqp.tree.queue import Tree, TreeContext
from pyomo_sdqp.verify.bound import NO_BOUND
from pyomo_sdqp.verify.certified import certified


def products(size, *terms):
    q = np.zeros((size, size))
    for weight, i, j in terms:
        q[i, j] = weight
    return q


def heat_exchangers():
    """Hock and Schittkowski's problem 106, whose optimum is 7049.248."""
    unit = np.eye(8)
    quadratic = [
        (products(8, (1, 0, 5)), -833.33252 * unit[3] - 100 * unit[0], -83333.333, None),
        (products(8, (1, 1, 6), (-1, 1, 3)), 1250 * (unit[3] - unit[4]), 0, None),
        (products(8, (1, 2, 7), (-1, 2, 4)), 2500 * unit[4], 1250000, None),
    ]
    linear = [0.0025 * (unit[3] + unit[5]), 0.0025 * (unit[4] + unit[6] - unit[3]), 0.01 * (unit[7] - unit[4])]
    box = {"lower": [100, 1000, 1000] + [10] * 5, "upper": [10000] * 3 + [1000] * 5}
    constraints = {"linear": (np.array(linear), None, 1), "quadratic": quadratic}
    return Problem(np.zeros((8, 8)), unit[:3].sum(axis=0), sense="min", **box, **constraints)


def test_a_bilinear_model_is_proven_by_default_and_alike_on_any_threads():
    results = [solve(heat_exchangers(), threads=threads) for threads in (1, 3)]
    assert results[0].status == "optimal" and results[0].objective == pytest.approx(7049.248, abs=0.01)
    assert results[0].bound <= 7049.2481 and results[0].statistics["obbt"]["changes"] > 0
    assert len({(result.nodes, result.bound, result.objective) for result in results}) == 1


@pytest.mark.parametrize("disable", ["obbt", "reliability", "linear_rlt, minor"])
def test_the_tree_needs_none_of_its_helpers(disable):
    result = solve(heat_exchangers(), prove=True, rel_gap=0.02, disable=disable + ", semidefinite")
    assert result.status == "optimal" and 0.98 * 7049.248 <= result.bound <= 7049.2481


@pytest.mark.long
def test_lp_nodes_run_in_other_processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        result = solve(heat_exchangers(), prove=True, executor=pool, disable="obbt, semidefinite")
    assert result.status == "optimal" and result.nodes > 50 and result.bound <= 7049.2481


def test_factors_with_no_bounds_are_branched_on():
    """The best b is 0.8a/(s + 1.5) along a curve in a alone."""
    m = pyo.ConcreteModel()
    m.s, m.a, m.b = (pyo.Var(bounds=(0, None)) for _ in range(3))
    m.first = pyo.Constraint(expr=m.s * (5000 - m.a) == 0.7 * m.a + 3e-4 * m.a**2)
    m.second = pyo.Constraint(expr=0.8 * m.a == m.b * (m.s + 1.5))
    m.goal = pyo.Objective(expr=m.b, sense=pyo.maximize)
    a = np.linspace(1, 4999, 500_000)
    best = (0.8 * a / ((0.7 * a + 3e-4 * a**2) / (5000 - a) + 1.5)).max()
    results = pyo.SolverFactory("sdqp").solve(m)
    assert str(results.solver.termination_condition) == "optimal"
    assert best <= results.problem.upper_bound <= best * (1 + 2e-6)


def test_a_sparse_graph_of_any_size_is_proven_by_default():
    """A ring's best cut has every edge, or all but the lightest if the ring is odd."""
    rings = nx.disjoint_union_all(map(nx.cycle_graph, (101, 200, 333)))
    for weight, edge in zip(itertools.cycle((2, 3, 5)), rings.edges):
        rings.edges[edge]["weight"] = weight
    result = solve(maxcut(rings))
    assert (result.status, result.objective) == ("optimal", rings.size("weight") - 4)


def test_a_tree_shows_that_too_many_bilinear_equalities_have_no_solution():
    """Five variables can't meet six equalities in general position."""
    rng = np.random.default_rng(1)
    rows = [(np.triu(rng.normal(size=(5, 5)).round(1), 1), rng.normal(size=5).round(1), 1.5, 1.5) for _ in range(6)]
    result = solve(Problem(-np.eye(5), np.ones(5), lower=-2, upper=3, quadratic=rows), prove=True, polish=False)
    assert result.status == "infeasible" and result.statistics["spatial"]["calls"] > 0


def test_a_trees_bound_covers_what_its_root_leaves_out():
    problem = Problem(products(2, (1, 0, 1)), lower=0, upper=3, linear=([1, 1], None, 5))
    model = canonicalize(problem).model
    processor = ModelProcessor(
        model, model_goal(problem, model, Options(), NO_BOUND), NodePlan(("linear",), leader="linear")
    )
    corner, context = Node(NO_BOUND, Box(np.zeros(2), np.ones(2))), TreeContext(Options(), Clock(), 50, np.inf)
    tree = Tree(processor, corner, processor.new_incumbent(), context, left_out=certified(6.25, "by hand"))
    assert tree.search(lambda _: None).bound == 6.25


@pytest.mark.parametrize("demand, profit", [(100, 400), (600, 600)])
def test_haverlys_pools_need_no_bound_on_the_quality(demand, profit):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(7), bounds=(0, None))
    a, b, px, py, cx, cy, p = m.v.values()
    rules = [a + b == px + py, p * (px + py) == 3 * a + b, px + cx <= demand, py + cy <= 200]
    rules += [p * px + 2 * cx <= 2.5 * (px + cx), p * py + 2 * cy <= 1.5 * (py + cy)]
    m.rules = pyo.Constraint(range(6), rule=lambda m, k: rules[k])
    m.goal = pyo.Objective(expr=9 * (px + cx) + 15 * (py + cy) - 6 * a - 16 * b - 10 * (cx + cy), sense=pyo.maximize)
    results = pyo.SolverFactory("sdqp").solve(m, options={"disable": "obbt"})
    assert str(results.solver.termination_condition) == "optimal"
    assert profit <= results.problem.upper_bound <= profit * (1 + 2e-6)

"""Whatever is suggested to `verify`, its bounds stay true and its rays are real."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from convex_models import program_of

from pyomo_sdqp import Problem
from pyomo_sdqp.cuts.cycle_lp.lp import CycleLp
from pyomo_sdqp.cuts.cycle_lp.pool import CyclePool
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.model.graph import Graph
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team
from pyomo_sdqp.verify.convex.box_bound import BoxBound
from pyomo_sdqp.verify.convex.certificate import Linearization
from pyomo_sdqp.verify.convex.envelopes import relax_box
from pyomo_sdqp.verify.convex.form import convex_form
from pyomo_sdqp.verify.exact_solve import Budget
from pyomo_sdqp.verify.graph.cycles import cycle_bound
from pyomo_sdqp.verify.graph.dynamic_programme import DynamicProgramme
from pyomo_sdqp.verify.level_set import LevelSet, curved_box
from pyomo_sdqp.verify.ray import RayVerifier
from pyomo_sdqp.verify.sdp.dual import Dual
from pyomo_sdqp.verify.sdp.program import NO_ROWS, Sdp


def graph_and_optimum(seed, size=8):
    upper = np.triu(np.random.default_rng(seed).integers(-3, 4, (size, size)), 1).astype(float)
    graph = Graph.of_couplings(sp.csr_array(upper + upper.T))
    return graph, max(graph.value(np.array(spins)) for spins in itertools.product((-1, 1), repeat=size))


@pytest.mark.parametrize("seed", range(5))
def test_a_false_cycle_is_not_used(seed):
    graph, optimum = graph_and_optimum(seed)
    lp, rng = CycleLp(graph, CyclePool(), np.sign(graph.weights)), np.random.default_rng(seed)
    lp.separate(rng, Clock())
    lp.improve(Clock())
    cycles, duals = lp.pool
    assert optimum <= cycle_bound(graph, cycles, duals).bound < graph.abs_sum
    for field, step in itertools.product(("signs", "edges"), range(len(cycles.edges))):
        values = getattr(cycles, field).copy()
        values[step] = -values[step] if field == "signs" else (values[step] + 1) % len(graph.weights)
        assert cycle_bound(graph, cycles._replace(**{field: values}), duals).bound >= graph.abs_sum


@pytest.mark.parametrize("seed", range(5))
def test_any_order_gives_the_optimum(seed):
    graph, optimum = graph_and_optimum(seed)
    order = np.random.default_rng(seed).permutation(graph.size)
    assert 0 <= DynamicProgramme(graph, order, Team(), Clock()).bound() - optimum < 1e-9


@pytest.mark.parametrize("guess", [1.0, 1e-3, 0.0, -1.0, np.nan])
def test_any_ratios_give_a_bound(guess):
    """The optimum is 2, at Z = 1."""
    ones = np.ones(2)
    dual = Dual(Sdp(sp.csr_array(1 - np.eye(2)), 0 * ones, 0.0, ones, ones, NO_ROWS, 2.0), ones[:, None])
    with np.errstate(all="ignore"):
        assert dual.dominant_with(np.array([guess])) >= 2
        assert dual.dominant_at(np.array([1, guess])) >= 2


def test_a_bound_is_no_farkas_proof_and_a_farkas_proof_is_no_bound():
    model = program_of(None, [1], lower=-2, upper=-1)
    form = convex_form(model)
    node = relax_box(form, model.lower, model.upper)
    found = BoxBound(form, model.lower, model.upper)
    with np.errstate(all="ignore"):
        on_objective, on_zero = (Linearization(node, None, flag).proof(np.empty(0)) for flag in (True, False))
    found.accept(on_zero, -np.inf)
    assert on_objective.value < 0 and not found.accept_farkas(on_objective) and found.value == np.inf


def test_a_negative_multiplier_bounds_no_variable():
    model = program_of([[1]], [0], lower=0)
    level = LevelSet(model.objective, model.coefficient_error, 0.0, True)
    upper = curved_box(model, level, 1e6, None, lambda *_: iter([sp.csr_array([[-2.0]])]), Clock())[1]
    assert upper[0] == np.inf


@pytest.mark.parametrize(("upper", "is_ray"), [(np.inf, True), (5, False)])
def test_a_straight_ray_keeps_to_the_bounds(upper, is_ray):
    model = program_of(None, [1], lower=0, upper=upper)
    verifier = RayVerifier(model, np.ones(1), Budget(1e9, Clock()))
    assert verifier.proves(np.zeros(1), [1]) == is_ray


@pytest.mark.parametrize(("start", "is_ray"), [([1.0, 0.0], True), ([0.0, 1.0], False)])
def test_a_path_on_the_squares_needs_a_feasible_start(start, is_ray):
    model = canonicalize(Problem(np.eye(2), rows=([1, -2], 1, 1))).model
    assert RayVerifier(model, np.ones(2), Budget(1e9, Clock())).proves_path(np.array(start), [7, 5]) == is_ray


@pytest.mark.parametrize(
    ("changes", "d", "is_ray"),
    [
        ({}, [1, 1], True),
        ({}, [1, 0], False),
        ({"opposite_sign": [(0, 1)]}, [1, 1], False),
        ({"upper": [np.inf, 9]}, [1, 1], False),
        ({"integer": True}, [1, 1], False),
        ({"linear": ([0, 1], None, 9)}, [1, 1], False),
    ],
)
def test_a_path_on_a_hyperbola_keeps_the_other_constraints(changes, d, is_ray):
    model = canonicalize(Problem(np.zeros((2, 2)), [1, 0], rows=([1, -1], 1, 1), **changes)).model
    assert RayVerifier(model, np.ones(2), Budget(1e9, Clock())).proves_path(np.array([1.0, 0.0]), d) == is_ray

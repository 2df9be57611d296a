"""Second-order cones in many spellings, against closed forms, planted optima and Clarabel."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from convex_models import INF, program_of, root_bound

import pyomo_sdqp
from benchmarks import convex as families
from campaign.cones import judge_cones
from pyomo_sdqp.relaxations.convex.relaxation import ConvexBounder
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.verify.convex.certificate import Linearization
from pyomo_sdqp.verify.convex.curvature import block_curvature
from pyomo_sdqp.verify.convex.envelopes import relax_box

SQUARE = [(0, 0), (2, 0), (0, 2), (2, 2)]


def weber(sites, scale=1, is_equality=False, domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(range(2), domain=domain), pyo.Var(range(len(sites)), domain=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for d, (a, b) in zip(m.d.values(), sites, strict=True):
        square = scale * ((m.x[0] - a) ** 2 + (m.x[1] - b) ** 2)
        m.rows.add(square == scale * d**2 if is_equality else scale * d**2 >= square)
    m.cost = pyo.Objective(expr=sum(m.d.values()))
    return m


def assert_proven(m, optimum, has_tree=False):
    results = pyo.SolverFactory("sdqp").solve(m)
    assert results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound <= optimum * (1 + 1e-15) and pyo.value(m.cost) == pytest.approx(optimum, 1e-6)
    assert has_tree or "semidefinite" not in results.solver.component_statistics


@pytest.mark.parametrize(("shift", "scale"), [(0, 1), (0.3, 0.1), (1e5, 1e9), (-77.7, 1e-9)])
@pytest.mark.parametrize("is_equality", [False, True])
def test_an_optimum_at_an_apex_on_free_variables(shift, scale, is_equality):
    sites = [(a + shift, b + shift) for a, b in [*SQUARE, (1, 1)]]
    assert_proven(weber(sites, scale, is_equality), sum(math.dist(site, sites[-1]) for site in sites))


def test_free_integers():
    sites = [(0.3, 4.1), (5.2, 0.4), (6.6, 6.1), (2.5, 1.5)]
    best = min(sum(math.dist(x, site) for site in sites) for x in itertools.product(range(8), repeat=2))
    assert_proven(weber(sites, domain=pyo.Integers), best, has_tree=True)


def test_distances_between_free_points():
    """Steiner's tree of a square."""
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(range(2), range(2)), pyo.Var(range(5), domain=pyo.NonNegativeReals)
    first, second = ([m.x[k, 0], m.x[k, 1]] for k in range(2))
    links = [*zip([first, first, second, second], SQUARE, strict=True), (first, second)]
    m.rows = pyo.ConstraintList()
    for d, (one, other) in zip(m.d.values(), links, strict=True):
        m.rows.add((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2 <= d**2)
    m.cost = pyo.Objective(expr=sum(m.d.values()))
    assert_proven(m, 2 + 2 * math.sqrt(3))


@pytest.mark.parametrize(
    ("q", "c", "side", "arguments", "is_cone"),
    [
        (np.diag([-1, 1, 1]), None, 0, {"lower": [0, -INF, -INF]}, True),
        (np.diag([-1, 1, 1]), None, 0, {"upper": [-2, INF, INF]}, True),
        (np.diag([-1, 1, 1]), None, -1, {"lower": [-0.5, -INF, -INF]}, True),
        ([[0, -1, 0], [0, 0, 0], [0, 0, 1]], None, -3, {"lower": [0, 0, -INF]}, True),
        ([[0, -1, 1], [0, 0, 1], [0, 0, 0]], None, 0, {"lower": 0, "linear": ([1, 0, -1], 0, None)}, True),
        ([[-1, -2, 0], [0, -1, 0], [0, 0, 1]], None, 0, {"linear": ([1, 1, 0], 0, None)}, True),
        ([[0, -1, 1], [0, 0, 1], [0, 0, 0]], None, 0, {"lower": 0}, False),
        ([[0, -1, 0], [0, 0, 0], [0, 0, 1]], None, 0, {"lower": [0, -1, -INF]}, False),
        (np.diag([-1, 1, 1]), None, 0, {"lower": [-1e-3, -INF, -INF]}, False),
        (np.diag([-1, 1, 1]), None, 1e-3, {"lower": 0}, False),
        (np.diag([-1, -1e-6, 1]), None, 0, {"lower": 0}, False),
        (np.diag([-1, 0, 1]), [0, 1, 0], 0, {"lower": 0}, False),
    ],
)
def test_what_is_a_cone(q, c, side, arguments, is_cone):
    model = program_of(None, np.zeros(3), quadratic=[(np.array(q, float), c, None, side)], **arguments)
    assert ConvexBounder(model).exact == is_cone


@pytest.mark.parametrize(("least", "cost", "optimum"), [(0, 1, 0), (3, 1, 3 * math.sqrt(2)), (0, -1, -1)])
def test_an_equality_whose_other_side_may_bind(least, cost, optimum):
    """t is the length of x ≥ 0. With t ≥ 3 and x ≤ 3/√2 both x are at that bound, and a rising t needs x to follow."""
    top = 3 / math.sqrt(2) * (1 + 1e-12) if least else math.sqrt(0.5)
    costs = [0, 1, 1] if least else [cost, 0, 0]
    row = (np.diag([1.0, -1, -1]), None, 0, 0)
    problem = pyomo_sdqp.Problem(
        np.zeros((3, 3)), costs, sense="min", lower=[least, 0, 0], upper=[9, top, top], quadratic=[row]
    )
    result = pyomo_sdqp.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, abs=1e-5)


def test_a_cone_that_misses_a_half_space_is_infeasible():
    rows = {"linear": ([-1, 1, 1], None, -1e-3), "quadratic": [(np.diag([-1.0, 4, 4]), None, None, 0)]}
    assert root_bound(program_of(None, [-1, 0, 0], lower=[0, -INF, -INF], **rows)).value < INF
    rows["linear"] = ([-1, 1, 1], 1e-3, None)
    assert root_bound(program_of(None, [-1, 0, 0], lower=[0, -INF, -INF], **rows)).value == -INF


def test_multipliers_outside_the_dual_cone_give_no_bound():
    """The largest x − t/2 over |x| ≤ t ≤ 1 is 1/2. The first multipliers would cancel both costs."""
    model = program_of(None, [-0.5, 1], lower=[0, -1], upper=1, quadratic=[(np.diag([-1.0, 1]), None, None, 0)])
    with np.errstate(all="ignore"):
        linearized = Linearization(relax_box(ConvexBounder(model).form, model.lower, model.upper), None, True)
        y = np.array([-0.5, linearized.node.slopes.value[1]])
        assert linearized.proof(y).value == INF and 0.5 <= linearized.proof(linearized.usable(y)).value < 0.51


def test_the_campaigns_cones():
    assert not {seed: wrong for seed in (*range(1, 9), 31, 158, 197, 988) if (wrong := judge_cones(seed)[1])}


@pytest.mark.parametrize("family", families.FAMILIES)
def test_large_models_need_one_relaxation(family):
    problem, arguments = family(np.random.default_rng(0), 520 if "dense" not in family.__name__ else 120)
    result, value = pyomo_sdqp.solve(problem), families.by_clarabel(arguments)
    assert result.status == "optimal" and result.statistics["convex"]["calls"] == 1
    assert result.objective == pytest.approx(value, 2e-6, 1e-8)


@pytest.mark.parametrize("is_dense", [False, True])
@pytest.mark.parametrize("least", [0.1, 0.0, -1e-6])
def test_a_large_blocks_curvature_is_true(is_dense, least):
    """The square of a cycle's Laplacian is singular, and far from diagonally dominant."""
    ring = np.roll(np.eye(510), 1, axis=1)
    laplacian = 2 * np.eye(510) - ring - ring.T
    matrix = laplacian @ laplacian + is_dense * (np.eye(510) * 510 - 1) / 512 + least * np.eye(510)
    curvature = block_curvature(sp.csr_array(-matrix), sp.csr_array((510, 510)), Clock())
    if least < 0:
        assert curvature is None
    else:
        assert curvature.mean() >= -least and curvature.max() <= (-least / 1e4 if least else 1e-10)


def test_a_ray_of_optima_along_a_cones_edge():
    """5t − 3x − 4y is zero all along (5, 3, 4). The only multipliers lie on the dual cone's edge."""
    row = (np.diag([-1.0, 1, 1]), None, None, 0)
    assert 0 <= root_bound(program_of(None, [-5, 3, 4], lower=[0, -INF, -INF], quadratic=[row])).value < 1e-9


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_rounded_constant_costs_nothing_away_from_the_apex(scale):
    """The distance from a far point to a plane, in a dense norm that is multiplied out in floats."""
    rng = np.random.default_rng(0)
    root, centre, normal = rng.normal(size=(20, 12)), np.append(0, rng.uniform(50, 90, 12)), rng.normal(size=12)
    q = scale * sp.block_diag([[[-1]], root.T @ root]).toarray()
    row, plane = (q, -2 * q @ centre, None, -centre @ q @ centre), (np.append(0, normal), normal @ centre[1:] + 1, None)
    model = program_of(None, -np.eye(13)[0], lower=np.append(0, np.full(12, -INF)), linear=plane, quadratic=[row])
    distance = 1 / math.sqrt(normal @ np.linalg.solve(root.T @ root, normal))
    assert -root_bound(model).value == pytest.approx(distance, 1e-6)

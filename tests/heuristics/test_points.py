"""The searches that keep constraints, against enumeration, closed forms and SCIP."""

import itertools
import math
import threading
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from odd_models import BOXES, odd_model
from scipy.optimize import linear_sum_assignment

import pyomo_sdqp
from pyomo_sdqp import Problem
from pyomo_sdqp.heuristics.interface import heuristics_for
from pyomo_sdqp.heuristics.local_solve.finishing import finish
from pyomo_sdqp.heuristics.moves.structure import ModelStructure
from pyomo_sdqp.heuristics.multistart.effort import Effort, effort_for
from pyomo_sdqp.heuristics.multistart.finder import Finder
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.components import Statistics
from pyomo_sdqp.runtime.threads import Team

SIZE = 16
CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=SIZE)))
GROUPS = np.kron(np.eye(4), np.ones(4))


def edges(rng, size=SIZE, density=0.25):
    pairs = [pair for pair in itertools.combinations(range(size), 2) if rng.random() < density]
    return np.array([np.isin(np.arange(size), pair) for pair in pairs], float)


FAMILIES = {
    "cardinality": (lambda rng: (np.ones((1, SIZE)), 6, 6), "tabu_flips"),
    "knapsacks": (lambda rng: (rng.integers(1, 30, (2, SIZE)), -np.inf, 90), "tabu_flips"),
    "partition": (lambda rng: (GROUPS, 1, 1), "packing_annealing"),
    "assignment": (lambda rng: (np.vstack([GROUPS, np.tile(np.eye(4), 4)]), 1, 1), "tabu_exchanges"),
    "stable set": (lambda rng: (edges(rng), -np.inf, 1), "packing_annealing"),
    "cover": (lambda rng: (edges(rng), 1, np.inf), "packing_annealing"),
}


def binary_model(q, rows):
    return canonicalize(Problem(q, lower=0, upper=1, two_valued=True, linear=rows, sense="max")).model


def offers(canonical, how="usual", seed=0, threads=1, clock=None):
    points = []
    team = Team(threads)
    Finder(canonical).thorough(how, [], None, np.random.default_rng(seed), team, clock or Clock(), points.append)
    team.close()
    return points


def spread_points():
    """Three points of the unit square, as far apart as can be. The squared distance is 8 − 4√3."""
    rows = []
    for i, j in itertools.combinations(range(3), 2):
        differences = np.eye(7)[[i, i + 3]] - np.eye(7)[[j, j + 3]]
        rows.append((differences.T @ differences, -np.eye(7)[6], 0, None))
    return Problem(np.zeros((7, 7)), np.eye(7)[6], lower=0, upper=[1] * 6 + [2], quadratic=rows, sense="max")


def hard_assignment(size=18):
    rng = np.random.default_rng(0)
    rows = np.vstack([np.kron(np.eye(size), np.ones(size)), np.tile(np.eye(size), size)])
    return np.kron(*rng.integers(100, size=(2, size, size))), (rows, 1, 1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_each_search_reaches_the_enumerated_optimum(family, seed):
    rng = np.random.default_rng(seed)
    make_rows, special = FAMILIES[family]
    a, low, high = make_rows(rng)
    q = rng.integers(-9, 10, (SIZE, SIZE))
    activities = CORNERS @ a.T
    allowed = CORNERS[((low <= activities) & (activities <= high)).all(axis=1)]
    structure = ModelStructure(binary_model(q, (a, low, high)))
    assert special in [search.name for search in heuristics_for(structure)]
    for search in heuristics_for(structure):
        points = [search(structure, structure.random_point(rng), 2e6, rng, Clock()) for _ in range(3)]
        assert all((allowed == x).all(axis=1).any() for x in points)
        assert max(x @ q @ x for x in points) == ((allowed @ q) * allowed).sum(axis=1).max()


def test_conflicts_beside_a_cover_are_no_packing():
    rows = np.array([[1, 1, 0, 0], [0, 1, 1, 1]])
    assert ModelStructure(binary_model(np.eye(4), (rows, [-np.inf, 1], [1, np.inf]))).packing is None


@pytest.mark.parametrize("seed", range(20))
def test_odd_models_get_a_feasible_point_near_scips_optimum(seed):
    pytest.importorskip("pyscipopt")
    model = odd_model(seed)
    x = offers(model.model())[-1]
    for kind, own in zip(model.kinds, x, strict=True):
        assert BOXES[kind][0] <= own <= BOXES[kind][1]
    for q, c, low, high in model.rows:
        tolerance = 1e-7 * (1 + np.abs(q).max() + np.abs(c).max())
        assert low - tolerance <= x @ q @ x + c @ x <= high + tolerance
    if (optimum := model.optimum()) is not None:
        assert x @ model.q @ x + model.c @ x >= optimum - 0.005 * (1 + abs(optimum))


@pytest.mark.parametrize("seed", range(10))
def test_repair_fixes_any_point_whatever_the_rows_scales(seed):
    model = odd_model(seed)
    rng = np.random.default_rng(seed)
    canonical = model.model(2.0 ** rng.integers(-30, 31, len(model.rows)))
    x = Finder(canonical).make_feasible(rng.uniform(canonical.lower, canonical.upper), Clock())
    assert x is not None and model.model().accepts(x, lenient=True)


def test_rows_that_nothing_meets_give_no_point():
    canonical = binary_model(np.eye(6), (2 * np.arange(1, 7), 13, 13))
    assert not offers(canonical)
    assert Finder(canonical).quick(np.full(6, 0.5), np.random.default_rng(0), Clock()).point is None


def test_a_rough_point_is_refined_to_its_local_optimum():
    rough = np.array([0, 1, 0.26, 0, 0.27, 1, 1.0])
    refined = Finder(canonicalize(spread_points()).model).refine(rough, Clock()).point
    assert refined[6] == pytest.approx(8 - 4 * math.sqrt(3), rel=1e-7)


def test_a_local_solve_that_runs_out_of_work_ends_soon_with_a_point():
    rng = np.random.default_rng(0)
    size = 200
    a = rng.integers(1, 9, (60, size)) * (rng.random((60, size)) < 0.15)
    activity = a @ np.full(size, 0.5)
    problem = Problem(rng.standard_normal((size, size)), lower=0, upper=1, linear=(a, activity - 5, activity + 5))
    found = finish(ModelStructure(canonicalize(problem).model), rng.random(size), 2e7, Clock())
    assert np.abs(a @ found.point - activity).max() <= 5 + 1e-6
    assert found.work < 6e8  # sixty dense steps take twice that


def test_a_large_assignment_is_searched_by_exchanges():
    size = 60
    costs = np.random.default_rng(0).random((size, size))
    rows = sp.vstack([sp.kron(sp.eye(size), np.ones((1, size))), sp.kron(np.ones((1, size)), sp.eye(size))])
    canonical = binary_model(sp.diags(costs.ravel()), (rows, 1, 1))
    assert [search.name for search in heuristics_for(ModelStructure(canonical))] == ["tabu_exchanges"]
    x = offers(canonical, "brief")[-1]
    assert costs.ravel() @ x >= 0.98 * costs[linear_sum_assignment(costs, maximize=True)].sum()


@pytest.mark.parametrize("seed", range(4))
def test_a_solve_ends_at_a_local_optimum_of_the_continuous_variables(seed):
    result = pyomo_sdqp.solve(spread_points(), seed=seed, prove=False)
    assert result.objective == pytest.approx(8 - 4 * math.sqrt(3), rel=1e-7)


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_the_points_are_the_same_on_any_number_of_threads(seed, monkeypatch):
    monkeypatch.setattr(f"{Finder.__module__}.effort_for", lambda *_: Effort(4e7, 1e8, 9))
    canonical = odd_model(seed).model() if seed else binary_model(*hard_assignment())
    alone, together = (offers(canonical, threads=count) for count in (1, 3))
    assert alone and np.array_equal(alone, together)


@pytest.mark.parametrize("seed", range(5))
def test_an_unlimited_search_ends_when_it_is_stopped(seed):
    stop = threading.Event()
    finder = Finder(odd_model(seed).model())
    finder.thorough("unlimited", [], None, np.random.default_rng(0), Team(), Clock(None, stop), lambda _: stop.set())
    assert stop.is_set()


def test_searches_that_agree_stop_early_and_others_use_a_time_limit():
    def jobs(canonical, how):
        with Statistics().collecting() as statistics:
            offers(canonical, how)
        return sum(row["calls"] for row in statistics.table.values())

    easy = binary_model(np.diag(np.arange(60.0)), (np.ones(60), 5, 5))
    assert jobs(easy, "patient") <= 12
    plan = effort_for("patient", ModelStructure(easy))
    assert plan.left(plan.least, 0, plan.confirmations) == 0 < plan.left(plan.least, 0, 1)
    assert plan.left(plan.most, 0, 1) == 0 < plan.left(plan.most, plan.most, 1)  # a late improvement puts the end off
    assert plan.most > 2 * effort_for("usual", ModelStructure(easy)).most


def test_a_large_torus_is_cut_in_halves_with_no_dense_matrix():
    side = 70
    ring = sp.csr_array(np.roll(np.eye(side), 1, axis=1))
    half = sp.kron(ring, sp.eye(side)) + sp.kron(sp.eye(side), ring)
    canonical = canonicalize(pyomo_sdqp.maxcut(half + half.T, linear=(np.ones(side**2), 0, 0))).model
    tracemalloc.start()
    x = offers(canonical, "brief")[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert x.sum() == 0 and canonical.value(x) >= 0.97 * 2 * side**2  # a chessboard cuts every edge
    assert peak < side**4


def products_above(least, corner=0.0, sign=1, pairs=1):
    """Minimise the distances from a corner of a unit box, where their product in each pair is at least `least`."""
    size = 2 * pairs
    rows = []
    for i in range(pairs):
        x, y = np.eye(size)[2 * i : 2 * i + 2]
        rows.append(((np.outer(x, y) + np.outer(y, x)) / 2, -corner * (x + y), least - corner**2, None))
    lower, upper = sorted([corner, corner + sign])
    return Problem(np.zeros((size, size)), np.full(size, sign), lower=lower, upper=upper, quadratic=rows, sense="min")


@pytest.mark.parametrize("least", [1e-3, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("corner, sign, pairs", [(0, 1, 1), (0, -1, 1), (1, -1, 1), (0, 1, 12)])
def test_a_local_solve_is_not_stuck_where_a_row_is_flat(least, corner, sign, pairs):
    structure = ModelStructure(canonicalize(products_above(least, corner, sign, pairs)).model)
    for distances in (np.ones(2 * pairs), np.random.default_rng(0).random(2 * pairs)):
        x = finish(structure, corner + sign * distances, 2e8, Clock()).point
        assert np.abs(x - corner) == pytest.approx(math.sqrt(least), rel=1e-4)


def test_a_point_stays_outside_a_small_ball_at_a_corner():
    ball = (np.eye(2), np.zeros(2), 1e-8, None)
    problem = Problem(np.zeros((2, 2)), [1, 1], lower=0, upper=1, quadratic=[ball], sense="min")
    assert offers(canonicalize(problem).model)[-1].sum() == pytest.approx(1e-4, rel=1e-6)


def test_a_small_product_is_solved_to_optimality():
    result = pyomo_sdqp.solve(products_above(1e-4))
    assert result.status == "optimal" and result.objective == pytest.approx(0.02, rel=1e-5)


@pytest.mark.parametrize("size, is_even, is_equality", [(200, True, True), (2000, True, True), (300, False, False)])
def test_an_allocation_ends_where_no_exchange_gains(size, is_even, is_equality):
    """Handing out units one by one is optimal for separable convex costs."""
    weights = np.ones(size) if is_even else np.random.default_rng(0).uniform(1, 3, size)
    total = 3 * size + 7
    row = (np.ones(size), total, total if is_equality else np.inf)
    problem = Problem(sp.diags(weights), lower=0, upper=10, integer=True, linear=row, sense="min")
    optimum = np.sort(np.outer(weights, 2 * np.arange(10) + 1), axis=None)[:total].sum()
    x = offers(canonicalize(problem).model, "brief")[-1]
    assert weights @ x**2 == pytest.approx(optimum, rel=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_no_pair_of_unit_steps_improves_a_refined_point(seed):
    rng = np.random.default_rng(seed)
    rows = (np.vstack([np.ones(12), rng.integers(1, 5, 12)]), [36, -np.inf], [36, 150])
    canonical = canonicalize(Problem(rng.standard_normal((12, 12)), lower=0, upper=6, integer=True, linear=rows)).model
    rough = np.full(12, 3.0)
    x = Finder(canonical).refine(rough, Clock()).point
    assert canonical.accepts(x) and canonical.value(x) > canonical.value(rough)
    neighbours = [x + up - down for up, down in itertools.permutations(np.eye(12), 2)]
    assert max(canonical.value(y) for y in neighbours if canonical.accepts(y)) <= canonical.value(x) + 1e-9


@pytest.mark.parametrize("limit", [{}, {"time_limit": 600}])
def test_the_long_search_runs_only_if_a_cheap_tree_leaves_the_gap_open(limit):
    def local_solves(**options):
        result = pyomo_sdqp.solve(spread_points(), node_limit=2, **limit, **options)
        return result.status, result.statistics["local_solve"]["calls"]

    (closed, few), (still_open, many) = local_solves(rel_gap=0.5), local_solves()
    assert closed == "optimal" != still_open and few < many

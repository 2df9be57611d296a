"""Branch and cut with its helpers switched off, so that a wrong cut or pruning has nowhere to hide."""

import itertools

import networkx as nx
import numpy as np
import pytest
from support import all_values, box_maximum, dense_graph, on_spins, symmetric

from pyomo_sdqp import boxqp, maxcut, qubo, solve
from pyomo_sdqp.cuts import hypermetric
from pyomo_sdqp.cuts import hypermetric_search as cuts
from pyomo_sdqp.tree import queue as tree
from pyomo_sdqp.tree.spins import cut_loop as low_rank_bounder
from pyomo_sdqp.verify import enumeration

UNAIDED = {"prove": True, "polish": False, "samples": 1}


def test_cuts_hold_at_every_vertex_and_cut_off_the_point():
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((10, 3))
    vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    z, found = vectors @ vectors.T, cuts.NO_CUTS
    for _ in range(4):
        found = np.concatenate([found, cuts.separate(z, found, 200, 200, 0.01, rng)])
    assert set(np.count_nonzero(found, axis=1)) == {3, 5, 7}
    rows = cuts.cut_rows(found)
    assert (np.bincount(rows.row_of_entry, rows.coefficient * z[rows.left, rows.right]) > rows.rhs).all()
    merged = cuts.cut_rows(cuts.renumbered(found, rng.integers(6, size=10), rng.choice([-1, 1], 10)))
    for x, own in itertools.product(np.array(list(itertools.product((-1, 1), repeat=10))), (rows, merged)):
        assert (np.bincount(own.row_of_entry, own.coefficient * x[own.left] * x[own.right]) <= own.rhs).all()


def test_the_first_triangle_is_the_most_violated_of_all():
    rng = np.random.default_rng(0)
    triples = np.array(list(itertools.combinations(range(20), 3))).T
    signs = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    for rank in (2, 3, 5):
        vectors = rng.standard_normal((20, rank))
        vectors /= np.linalg.norm(vectors, axis=1)[:, None]
        z = vectors @ vectors.T
        rows = cuts.cut_rows(cuts.separate(z, cuts.NO_CUTS, 50, 0, 0.01, rng)[:1])
        deepest = (-signs @ z[triples, np.roll(triples, 1, axis=0)]).max()
        assert rows.coefficient @ z[rows.left, rows.right] == pytest.approx(deepest, abs=1e-3)


@pytest.mark.parametrize(("size", "whole"), [(290, True), (310, True), (310, False)])
def test_a_root_far_from_a_proof_is_cut_until_that_stalls(monkeypatch, size, whole):
    """On either side of the order at which the couplings become sparse, and of that for neighbourhoods."""
    if not whole:
        monkeypatch.setattr(hypermetric, "MOST_ORDER", 200)
    monkeypatch.setattr(low_rank_bounder, "_MOST_ROUNDS", 3)  # keeps the test short
    upper = np.triu(np.random.default_rng(0).random((size, size)) < 20 / size, 1) * 1.0
    result = solve(maxcut(upper + upper.T), prove=True, node_limit=1)
    assert 0.3 < (result.relaxation_bound - result.bound) / (result.relaxation_bound - result.objective) < 0.7


@pytest.mark.parametrize("with_cuts", [True, False])
def test_spins_against_enumeration(with_cuts):
    disable = ["enumeration"] + ["hypermetric"] * (not with_cuts)
    nodes = 0
    for seed in range(12):
        for problem in (
            maxcut(dense_graph(14, seed)),
            on_spins(symmetric(13, seed), np.ones(13)),
            qubo(np.round(9 * symmetric(13, seed)), "max"),
        ):
            result, optimum = solve(problem, disable=disable, **UNAIDED), all_values(problem).max()
            assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=1e-6)
            assert result.bound >= optimum - 1e-10
            nodes += result.nodes
    assert nodes > (10 if with_cuts else 100)


@pytest.mark.parametrize("with_cuts", [True, False])
def test_boxes_against_their_faces(with_cuts):
    disable = ["hypermetric"] * (not with_cuts)
    for seed in range(12):
        q, c = symmetric(6, seed) - np.eye(6), symmetric(6, seed + 99)[0]
        result, optimum = solve(boxqp(q, c, -1, 1), disable=disable, **UNAIDED), box_maximum(q, c)
        assert result.status == "optimal" and result.objective - 1e-12 <= optimum <= result.bound + 1e-12


def test_a_box_too_large_for_a_dense_matrix_still_gets_cuts(monkeypatch):
    for module in ("tree.relaxing", "solving.schedule"):
        monkeypatch.setattr(f"pyomo_sdqp.{module}.MAX_LIFTED_ORDER", 1)
    for seed in range(4):
        q, c = symmetric(7, seed) - np.eye(7), symmetric(7, seed + 99)[0]
        result, optimum = solve(boxqp(q, c, -1, 1), node_limit=3, **UNAIDED), box_maximum(q, c)
        assert optimum - 1e-12 <= result.bound < (optimum + result.relaxation_bound) / 2 + 1e-4


def test_enumeration_is_exact():
    for size in (1, 2, 9):
        q = symmetric(size) - np.diag(symmetric(size).diagonal())
        t, value = enumeration.best_spins(q)
        assert t[0] == 1 and value == pytest.approx(t @ q @ t) == all_values(on_spins(q)).max()


def test_components_are_proven_one_by_one():
    result = solve(maxcut(nx.disjoint_union_all([nx.petersen_graph()] * 25)), **UNAIDED)
    assert (result.status, result.objective, result.bound) == ("optimal", 300, 300) and result.nodes <= 25


def test_components_that_share_linear_terms():
    blocks = [qubo(np.round(9 * symmetric(9, seed))) for seed in range(6)]
    from scipy.sparse import block_diag

    result = solve(qubo(block_diag([block.q for block in blocks])), **UNAIDED)
    assert result.objective == result.bound == sum(all_values(block).min() for block in blocks)


@pytest.fixture(scope="module")
def hard():
    problem = maxcut(dense_graph(90, seed=2))
    result = solve(problem, prove=True)
    assert result.status == "optimal" and result.nodes > 5
    return problem, result.objective


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"node_limit": 0}, "node_limit"),
        ({"node_limit": 3}, "node_limit"),
        ({"rel_gap": 0.015}, "optimal"),
        ({"abs_gap": 15}, "optimal"),
    ],
)
def test_limits_leave_a_true_bound(hard, limit, status):
    problem, optimum = hard
    result = solve(problem, **UNAIDED, **limit)
    assert result.status == status and result.objective <= optimum < result.bound
    assert result.nodes <= limit.get("node_limit", np.inf)
    assert result.gap <= limit.get("rel_gap", 1) and result.bound - result.objective <= limit.get("abs_gap", np.inf)


def test_nodes_that_wait_without_a_warm_start(hard, monkeypatch):
    monkeypatch.setattr(tree, "_WARM_BYTES", -1)
    assert solve(hard[0], prove=True, rel_gap=0.002).bound >= hard[1]


def test_a_problem_too_large_to_finish_gets_a_tighter_bound():
    result = solve(maxcut(dense_graph(400, density=0.01)), prove=True, time_limit=3)
    assert result.status == "time_limit" and result.objective <= result.bound < result.relaxation_bound - 2


def test_auto_proves_small_problems_only():
    assert solve(on_spins(symmetric(30))).status == solve(boxqp(symmetric(30))).status == "optimal"
    assert solve(on_spins(symmetric(100))).nodes == 0

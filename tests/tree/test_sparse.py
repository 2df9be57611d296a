"""Sparse graphs: the reductions, the cycle LP, its tree and elimination, against exact optima."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from support import dense_graph, reduced

from campaign import sparse
from campaign.models import Draw
from pyomo_sdqp import maxcut, solve
from pyomo_sdqp.model.graph import Graph
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team
from pyomo_sdqp.tree.spins import blocks as parts
from pyomo_sdqp.tree.spins.elimination import Elimination, EliminationPlan
from pyomo_sdqp.tree.spins.structure import is_sparse


def torus(sides, seed=0):
    """With weights of ±1."""
    index = np.arange(np.prod(sides)).reshape(sides)
    heads = np.concatenate([np.roll(index, 1, axis).ravel() for axis in range(len(sides))])
    weights = np.random.default_rng(seed).choice([-1.0, 1.0], len(heads))
    half = sp.csr_array((weights, (np.tile(index.ravel(), len(sides)), heads)))
    return half + half.T


def test_the_exact_optimum_is_that_of_every_point():
    rng = np.random.default_rng(0)
    terms = [(int(i), int(j), Fraction(rng.standard_normal())) for i, j in rng.integers(8, size=(16, 2))]
    for ends in ((-1, 1), (0, 1)):
        points = itertools.product(ends, repeat=8)
        best = max(sum(w * x[i] * (1 if i == j else x[j]) for i, j, w in terms) for x in points)
        assert sparse.maximum(8, terms, ends) == best


@pytest.mark.parametrize(("check", "count"), list(zip(sparse.CHECKS, (60, 20, 10, 25, 1, 8), strict=True)))
def test_against_exact_optima(check, count):
    assert [(seed, wrong) for seed in range(count) for wrong in check(Draw(seed))] == []


def test_a_torus_is_proven_and_keeps_the_bound_of_its_relaxation():
    problem = maxcut(torus((16, 16)))
    plain, proven = solve(problem), solve(problem, prove=True, node_limit=20)
    assert proven.status == "optimal" and proven.objective >= plain.objective
    assert proven.relaxation_bound == plain.relaxation_bound > 1.05 * proven.bound
    assert proven.guarantee == plain.guarantee


def test_a_dense_block_beside_a_sparse_one():
    blocks = [torus((12, 12)), dense_graph(40)]
    apart = [solve(maxcut(block), prove=True) for block in blocks]
    problem = maxcut(sp.block_diag(blocks))
    result = solve(problem, prove=True)
    assert is_sparse(reduced(problem).form) and not is_sparse(reduced(maxcut(blocks[1])).form)
    assert result.status == "optimal" and result.objective == sum(own.objective for own in apart)


def tournament(teams, seed=0):
    """Each game meets its two teams' next games. Between two rounds, the frontier is half the teams and one more."""
    rng = np.random.default_rng(seed)
    last = teams - 1
    names = rng.permutation(last * teams // 2).reshape(last, -1)
    games = np.empty((last, teams), int)
    for day, turn in enumerate(rng.permutation(last)):
        games[day, last] = names[day, 0]
        for k in range(teams // 2):
            games[day, [(turn + k) % last, (turn - k) % last]] = names[day, k]
    weights = rng.choice([-1.0, 1.0], games[1:].size)
    half = sp.csr_array((weights, (games[:-1].ravel(), games[1:].ravel())), (names.size,) * 2)
    return half + half.T


def test_the_order_follows_hidden_layers():
    plan = EliminationPlan.of(reduced(maxcut(tournament(30))).form.as_graph(), Clock())
    assert plan.order.widths.max() <= 17 and plan.counts.dtype == np.int16
    assert EliminationPlan.of(reduced(maxcut(torus((7, 7, 7)))).form.as_graph(), Clock()) is None


@pytest.mark.parametrize("whole", [True, False])
def test_wide_tables_on_several_threads_agree_with_enumeration(whole):
    rng = np.random.default_rng(0)
    size = 22
    upper = np.triu(rng.integers(1, 9, (size, size)) * rng.choice([-1.0, 1.0], (size, size)), 1)
    upper *= 1 if whole else rng.random((size, size))
    graph = Graph(size, *np.array(np.nonzero(upper), np.int32), upper[upper != 0])
    halves = np.array(list(itertools.product((-1.0, 1.0), repeat=size // 2)))
    (first, across), (_, second) = (np.hsplit(rows, 2) for rows in np.vsplit(upper, 2))
    own = [((halves @ block) * halves).sum(axis=1) for block in (first, second)]
    best = (own[0][:, None] + halves @ across @ halves.T + own[1]).max()
    with closing(Team(3)) as team:
        elimination = Elimination(EliminationPlan.of(graph, Clock()), team, Clock())
        assert (elimination.bound(), graph.value(elimination.point())) == pytest.approx((best, best), rel=1e-13)
    stopped = Elimination(EliminationPlan.of(graph, Clock()), Team(), Clock(0))
    assert stopped.bound() is None and stopped.point() is None


def test_elimination_and_the_tree_agree_alone_and_in_turn(monkeypatch):
    problem = maxcut(tournament(24, seed=1))
    at_once = solve(problem, prove=True, polish=False)
    monkeypatch.setattr(parts, "_QUICK_WORK", 0)
    in_turn = solve(problem, prove=True, polish=False)
    monkeypatch.setattr(parts, "_TRIAL_SHARE", np.inf)
    by_tree = solve(problem, prove=True)
    assert {(result.status, result.objective) for result in (at_once, in_turn)} == {("optimal", by_tree.bound)}
    assert at_once.nodes == in_turn.nodes == 1 < by_tree.nodes


def test_a_full_band_is_proven_at_the_root():
    size = 150
    rng = np.random.default_rng(0)
    band = sp.diags_array([rng.choice([-1.0, 1.0], size - k) for k in range(1, 9)], offsets=range(1, 9)).tocoo()
    problem = maxcut(band + band.T)
    result = solve(problem, prove=True, node_limit=1)
    terms = [(i, j, -Fraction(w)) for i, j, w in zip(band.row, band.col, band.data, strict=True)]
    assert not is_sparse(reduced(problem).form)
    assert result.status == "optimal" and result.objective == (band.sum() + sparse.maximum(size, terms)) / 2


class Pickling(ThreadPoolExecutor):
    def submit(self, function, task):
        return super().submit(lambda: pickle.loads(pickle.dumps(function(pickle.loads(pickle.dumps(task))))))


def test_the_tree_is_the_same_on_any_workers():
    problem = maxcut(torus((7, 7, 7), seed=1))
    with Pickling(2) as executor:
        ways = [{"threads": 1}, {"threads": 3}, {"executor": executor}]
        results = [solve(problem, prove=True, node_limit=5, **way) for way in ways]
    assert len({(result.bound, result.nodes, result.x.tobytes()) for result in results}) == 1
    assert results[0].nodes == 5


@pytest.mark.long
def test_the_tree_is_the_same_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    problem = maxcut(tournament(24, seed=1))
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(processes=True, **settings) as cluster, distributed.Client(cluster) as client:
        there = solve(problem, prove=True, disable=["elimination"], executor=client.get_executor())
        tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    here = solve(problem, prove=True, disable=["elimination"])
    assert there.status == "optimal" and (there.objective, there.bound) == (here.objective, here.bound)
    assert tasks >= 2 and there.nodes == here.nodes


def test_a_long_strip_goes_straight_to_elimination_and_gets_its_very_optimum(monkeypatch):
    rounds = []
    monkeypatch.setattr(parts.Cutting, "_round", rounds.append)
    rng = np.random.default_rng(0)
    size = 700
    steps = (1, 3, 4)
    diagonals = [rng.choice([-1, 1], size - step) * (1e9 + rng.integers(3, size=size - step)) for step in steps]
    upper = sp.diags_array(diagonals, offsets=steps).tocoo()
    products = sparse.optimum(Graph(size, upper.row, upper.col, -upper.data))
    result = solve(maxcut(upper + upper.T), prove=True, polish=False, rel_gap=0, abs_gap=0)
    assert result.objective == (Fraction(upper.data.sum()) + products) / 2 <= result.bound
    assert not rounds

"""Sparse graphs: the reductions, the cycle LP and its tree, against exact optima."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from support import dense_graph, reduced

from campaign import sparse
from campaign.models import Draw
from pyomo_sdqp import maxcut, solve
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.search.cycle_cuts import CycleCuts
from pyomo_sdqp.search.family import Legacy
from pyomo_sdqp.search.region import Region
from pyomo_sdqp.search.sparse.choice import is_sparse
from pyomo_sdqp.search.subproblem import Subproblem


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


@pytest.mark.parametrize(("check", "count"), list(zip(sparse.CHECKS, (60, 20, 10, 8), strict=True)))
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


def test_cycles_as_rows_hold_at_every_point_of_a_node_and_of_its_child():
    rng = np.random.default_rng(0)
    form = reduced(maxcut(torus((20, 20)))).form
    region, legacy = Region.whole(form), Legacy()
    for _ in range(2):
        sub = Subproblem(form, region)
        family = CycleCuts(SimpleNamespace(form=form, sub=sub, rng=rng, clock=Clock()), legacy)
        angles = rng.uniform(0, 7, sub.size)
        family.separate(np.column_stack([np.cos(angles), np.sin(angles)]), family.first_prices, 0.01)
        prices = family.renew(family.first_prices)
        rows = family.rows
        assert len(prices) == len(rows) > len(legacy.prices) + 20
        for t in rng.choice([-1.0, 1.0], (200, sub.size)):
            sums = np.bincount(rows.row_of_entry, rows.coefficient * t[rows.left] * t[rows.right])
            assert (sums <= rows.rhs).all()
        legacy = family.legacy(np.ones(len(rows)))
        for i in rng.choice(sub.free, 40, replace=False):
            region = region.narrowed(i, *[rng.choice([-1.0, 1.0])] * 2)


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

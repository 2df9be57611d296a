"""QUBOs whose rows are penalties, against optima that are found without them."""

import itertools
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp

import pyomo_sdqp
from pyomo_sdqp.heuristics.spins.penalties import search_with_penalties
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team

PENALTIES = [1e3, 1e6]


def penalised(terms, a, b, penalty):
    """The QUBO, and what its value lacks of the terms' value where the rows hold."""
    return pyomo_sdqp.qubo(terms + penalty * (a.T @ a - 2 * np.diag(a.T @ b))), penalty * (b @ b)


def one_hot_rows(count, width):
    return np.kron(np.eye(count), np.ones(width))


def chain_of_choices(count, width, seed):
    """Each group's choice costs something with the next group's, so dynamic programming gives the optimum."""
    costs = np.random.default_rng(seed).integers(-100, 101, (count - 1, width, width))
    terms = np.pad(sp.block_diag(costs).toarray(), ((0, width), (width, 0)))
    least = np.zeros(width)
    for cost in costs:
        least = (least[:, None] + cost).min(axis=0)
    return terms, least.min()


@pytest.mark.parametrize("penalty", PENALTIES)
def test_a_cardinality_penalty_gives_the_best_subset(penalty):
    terms = np.triu(np.random.default_rng(1).integers(-100, 101, (70, 70)))
    subsets = np.array(list(itertools.combinations(range(70), 3)))
    best = terms[subsets[:, :, None], subsets[:, None, :]].sum(axis=(1, 2)).min()
    problem, offset = penalised(terms, np.ones((1, 70)), np.array([3.0]), penalty)
    assert pyomo_sdqp.solve(problem, prove=False).objective + offset == best


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(("count", "width"), [(10, 10), (20, 5), (30, 2)])
def test_one_hot_penalties_give_the_best_choices(count, width, penalty):
    terms, best = chain_of_choices(count, width, count)
    problem, offset = penalised(terms, one_hot_rows(count, width), np.ones(count), penalty)
    assert pyomo_sdqp.solve(problem, prove=False).objective + offset == best


@pytest.mark.parametrize("penalty", PENALTIES)
def test_assignment_penalties_give_the_best_permutation(penalty):
    costs = np.random.default_rng(2).integers(-100, 101, (10, 10))
    rows = np.vstack([one_hot_rows(10, 10), np.tile(np.eye(10), 10)])
    problem, offset = penalised(np.diag(costs.ravel()), rows, np.ones(20), penalty)
    assert pyomo_sdqp.solve(problem, prove=False).objective + offset == costs[linear_sum_assignment(costs)].sum()


def test_a_gap_that_the_penalty_closes_does_not_end_the_search():
    terms, best = chain_of_choices(20, 5, 3)
    problem, offset = penalised(terms, one_hot_rows(20, 5), np.ones(20), 1e6)
    result = pyomo_sdqp.solve(problem, rel_gap=0.5)
    assert (result.status, result.objective + offset) == ("optimal", best)


def test_one_seed_gives_one_point_on_any_number_of_threads():
    rng = np.random.default_rng(4)
    weights = rng.integers(1, 30, (1, 80)).astype(float)
    problem, _ = penalised(np.triu(rng.integers(-100, 1, (80, 80))), weights, np.array([400.0]), 1e3)
    one, three = (pyomo_sdqp.solve(problem, seed=5, threads=threads, prove=False).x for threads in (1, 3))
    assert np.array_equal(one, three)


def test_a_timed_search_ends_with_its_clock_and_reaches_the_optimum():
    terms, best = chain_of_choices(8, 5, 6)
    problem, offset = penalised(terms, one_hot_rows(8, 5), np.ones(8), 1e5)
    assert pyomo_sdqp.solve(problem, polish_time=0.3, prove=False).objective + offset == best


def test_a_stopped_search_returns_its_start():
    stop = threading.Event()
    stop.set()
    start = np.ones(6, np.int8)
    found = search_with_penalties(
        sp.csr_array(np.eye(6) - 1), start, True, np.random.default_rng(0), Team(1), Clock(stop=stop)
    )
    assert np.array_equal(found, start)


@pytest.mark.parametrize("draw", ["standard_normal", "random"])
def test_graphs_without_penalties_are_spared_the_search(draw):
    rng = np.random.default_rng(7)
    half = np.triu(getattr(rng, draw)((90, 90)) * (rng.random((90, 90)) < 0.2), 1)
    statistics = pyomo_sdqp.solve(pyomo_sdqp.maxcut(half + half.T), prove=False).statistics
    assert "regions" in statistics and not {"penalty_tabu", "ejection_chains"} & set(statistics)


def test_a_large_penalty_model_is_relaxed_only_once():
    terms = np.triu(np.random.default_rng(8).integers(-100, 101, (320, 320)))
    problem, _ = penalised(terms, np.ones((1, 320)), np.array([60.0]), 1e6)
    result = pyomo_sdqp.solve(problem, rel_gap=1e-9)
    assert result.x.sum() == 60
    assert result.statistics["semidefinite"]["calls"] == 1


@pytest.mark.parametrize("seed", range(2))
def test_overlapping_rows_give_the_best_latin_square(seed):
    cells = np.indices((5, 5, 5)).reshape(3, -1)
    rows = np.vstack([np.eye(25)[5 * cells[axis] + cells[axis - 1]].T for axis in range(3)])
    costs = np.random.default_rng(seed).integers(100, size=125)
    best = milp(costs, constraints=LinearConstraint(rows, 1, 1), integrality=np.ones(125)).fun
    problem, offset = penalised(np.diag(costs), rows, np.ones(75), 1e5)
    assert pyomo_sdqp.solve(problem, prove=False).objective + offset == round(best)

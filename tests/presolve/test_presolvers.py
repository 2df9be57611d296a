"""Presolvers show in the statistics, and a solve keeps its promises with any of them switched off."""

import itertools
import random

import numpy as np
import pytest
import scipy.sparse as sp
from exact_reference import BINARY, INF, POSITIVE, UNIT, build, check
from support import symmetric
from test_random_models import check_both_ways, curved_model, random_model

from campaign import judge, models
from campaign.row_judge import random_row_model, row_fault
from campaign.row_truth import find_row_truth
from campaign.truth import find_truth
from pyomo_sdqp import Problem, maxcut, solve
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.paper.presolve import chain as paper_chain
from pyomo_sdqp.presolve import chain
from pyomo_sdqp.presolve.big_m import with_smaller_big_ms
from pyomo_sdqp.presolve.graph import chain as graph_chain
from pyomo_sdqp.reformulate.counts import with_counts
from pyomo_sdqp.runtime.components import REGISTRY, Statistics
from pyomo_sdqp.solving.component_names import component_names

CAN_BE_DISABLED = component_names()
OPTIONAL = sorted({known.name for known in REGISTRY if known.kind == "presolver" and CAN_BE_DISABLED[known.name]})


def some_of(names, seed):
    rng = random.Random(seed)
    share = rng.choice([0.1, 0.5, 1])
    return [name for name in names if rng.random() < share]


def test_the_statistics_name_each_presolver_and_count_its_changes():
    rows = [(-INF, {0: 1, 1: 2, 2: 3}, 4), (-INF, {0: 2, 1: 4, 2: 6}, 7)]
    problem = build([UNIT] * 3, {(0, 1): 1, (1, 2): 2, 0: 1}, *rows)
    on, off = (solve(problem, disable=names) for names in ([], ["parallel_rows"]))
    assert set(chain.presolver_names()) <= set(on.statistics)
    assert on.statistics["parallel_rows"]["kind"] == "presolver" and on.statistics["parallel_rows"]["changes"] > 0
    assert on.statistics["forcing_rows"]["changes"] == 0 and "parallel_rows" not in off.statistics
    assert on.status == off.status == "optimal" and on.objective == pytest.approx(off.objective)


def test_the_presolvers_of_the_papers_class_are_counted_too():
    problem = Problem(symmetric(3), lower=-1, upper=1, rows=([1, 0, 0], None, 0.25))
    on, off = (solve(problem, disable=names) for names in ([], ["singleton_rows"]))
    assert set(paper_chain.presolver_names()) <= set(on.statistics)
    assert on.statistics["singleton_rows"]["changes"] == 2 and "singleton_rows" not in off.statistics
    assert on.objective == pytest.approx(off.objective)


def test_only_required_presolvers_are_listed_when_all_are_disabled():
    with Statistics(OPTIONAL + paper_chain.presolver_names()).collecting():
        assert chain.presolver_names() == ["redundant_rows"]
        assert "scaling" in paper_chain.presolver_names() and "dual_fixing" not in paper_chain.presolver_names()


@pytest.mark.parametrize("disabled", [False, True])
def test_big_m_tightening_and_reformulations_can_be_switched_off(disabled):
    switched = canonicalize(build([POSITIVE, BINARY], {0: 1}, (-INF, {0: 1, (0, 1): 1, 1: -1e9}, 0))).model
    weights = (np.arange(1, 21), None, 50)
    knapsack = canonicalize(Problem(symmetric(20), lower=0, upper=1, integer=True, linear=weights)).model
    with Statistics(OPTIONAL * disabled).collecting() as statistics:
        row = with_smaller_big_ms(switched, switched.lower, np.array([3.0, 1.0])).rows.exact_row(0)
        assert with_counts(knapsack).size == (20 if disabled else 21)
    assert (row.linear[1], row.high) == (-1e9 if disabled else -6, 0)
    changes = {name: entry["changes"] for name, entry in statistics.table.items()}
    assert changes == ({} if disabled else {"big_m_tightening": 1, "knapsack_counts": 1})


def test_a_sparse_cut_is_proven_without_its_graph_reductions():
    rng = np.random.default_rng(0)
    upper = sp.triu(rng.choice([-1.0, 1, 2], (90, 90)) * (rng.random((90, 90)) < 0.05), 1)
    problem = maxcut(upper + upper.T)
    names = [reduction.name for reduction in graph_chain.REDUCTIONS]
    best = solve(problem, prove=True)
    assert best.statistics["dominating_edges"]["changes"] > 0
    for disabled in [*itertools.combinations(names, 2), names]:
        result = solve(problem, prove=True, disable=disabled)
        assert (result.status, result.objective) == ("optimal", best.objective)
        assert not set(disabled) & set(result.statistics)


@pytest.mark.parametrize("count", [80, pytest.param(2000, marks=pytest.mark.long)])
def test_any_subset_of_the_reductions_keeps_the_optimum(count):
    for seed in range(count):
        with Statistics(some_of(OPTIONAL, seed)).collecting():
            check(random_model(seed, (1, 0.1, 1e9, 1e-9, 1 / 3)), same=False)
            check_both_ways(curved_model(seed))


@pytest.mark.parametrize("count", [20, pytest.param(1000, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("draw", "truth", "fault"),
    [(models.random_model, find_truth, judge.fault), (random_row_model, find_row_truth, row_fault)],
)
def test_a_solve_keeps_its_promises_with_any_subset_disabled(draw, truth, fault, count):
    for seed in range(count):
        model, options = draw(seed), {"disable": some_of(OPTIONAL, seed)}
        assert fault(model, options, judge.answer(model, options), truth(model)) is None, seed

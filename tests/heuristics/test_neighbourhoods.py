"""Dives, sub-MIPs and the search through neighbourhoods, against enumeration and closed forms."""

import itertools

import numpy as np
import pytest

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.heuristics.moves.structure import ModelStructure
from pyomo_sdqp.heuristics.multistart.finder import Finder
from pyomo_sdqp.heuristics.neighbourhoods.search import NeighbourhoodSearch, box_methods
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.components import Statistics

JOBS, SERVERS = 7, 3
METHODS = ["dive", "sub_mip"]


def queues(seed):
    """Each job goes to one server, whose delay d meets d·(capacity − load) = load. Also the least total cost."""
    rng = np.random.default_rng(seed)
    sizes, costs = rng.uniform(1, 3, JOBS), rng.uniform(0, 4, (SERVERS, JOBS))
    capacity, count = 0.45 * sizes.sum(), SERVERS * JOBS
    rows = []
    for s in range(SERVERS):
        load = np.append(np.kron(np.eye(SERVERS)[s], sizes), np.zeros(SERVERS))
        delay = np.eye(count + SERVERS)[count + s]
        rows.append((-np.outer(delay, load), capacity * delay - load, 0, 0))
    problem = Problem(
        np.zeros((count + SERVERS,) * 2),
        np.append(costs.ravel(), np.ones(SERVERS)),
        lower=0,
        upper=np.append(np.ones(count), np.full(SERVERS, 50)),
        integer=np.arange(count + SERVERS) < count,
        linear=(np.hstack([np.tile(np.eye(JOBS), SERVERS), np.zeros((JOBS, SERVERS))]), 1, 1),
        quadratic=rows,
        sense="min",
    )
    choices = np.eye(SERVERS)[np.array(list(itertools.product(range(SERVERS), repeat=JOBS)))]
    loads = sizes @ choices
    totals = (choices * costs.T).sum(axis=(1, 2)) + (loads / (capacity - loads)).sum(axis=1)
    return problem, totals[(loads <= capacity * 50 / 51).all(axis=1)].min()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(2))
def test_each_method_alone_reaches_the_enumerated_optimum(method, seed):
    problem, least = queues(seed)
    model = canonicalize(problem).model
    best = None
    with Statistics(set(METHODS) - {method}).collecting():
        search = NeighbourhoodSearch(ModelStructure(model), [], np.random.default_rng(0), Clock())
        assert [known.name for known in search.methods] == [method]
        for _ in range(100):
            if (point := search.step(best).point) is not None:
                assert model.accepts(point) and (best is None or model.value(point) > model.value(best))
                best = point
                if -model.value(best) < least + 1e-7:
                    break
    assert -model.value(best) == pytest.approx(least, rel=1e-7)


def test_exploring_repeats_keeps_near_its_work_and_returns_only_better_points():
    problem, least = queues(2)
    model = canonicalize(problem).model

    def explore(best):
        return Finder(model).explore(np.zeros(model.size), best, 1.5e8, np.random.default_rng(0), Clock())

    found, again = explore(None), explore(None)
    assert -model.value(found.point) == pytest.approx(least, rel=1e-7)
    assert np.array_equal(found.point, again.point) and 1e8 < found.work == again.work < 4e8
    assert explore(found.point).point is None


def test_a_default_solve_dives():
    problem, least = queues(3)
    result = solve(problem, prove=False)
    assert result.objective == pytest.approx(least, rel=1e-7)
    assert result.statistics["dive"]["calls"] > 0


def test_binary_and_continuous_models_have_no_boxes_to_search():
    for integer in (True, False):
        problem = Problem(np.ones((4, 4)), lower=0, upper=1, integer=integer, linear=(np.arange(4), 2, 4))
        assert box_methods(ModelStructure(canonicalize(problem).model)) == []

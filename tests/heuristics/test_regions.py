"""The search for spins, against enumeration and against ground states found by dynamic programming."""

import itertools
import threading

import numpy as np
import pytest
import scipy.sparse as sp

import pyomo_sdqp
from pyomo_sdqp.heuristics.spins import regions
from pyomo_sdqp.heuristics.spins import search as spins
from pyomo_sdqp.model.graph import Graph
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.threads import Team

WORK = 2e7


def patterns(size):
    return np.array(list(itertools.product((-1, 1), repeat=size)), np.int8)


def band(size, offsets, power, seed):
    """Gaussian couplings that fall off with the offset. Offsets 1 and w make a lattice wound round a tube."""
    rng = np.random.default_rng(seed)
    half = sp.diags_array([rng.standard_normal(size - k) / k**power for k in offsets], offsets=offsets)
    return (half + half.T).tocsr()


def banded_optimum(couplings, width):
    """The largest sᵀCs, from the best value for each setting of the last `width` spins."""
    padded = np.pad(couplings.toarray(), (width, 0))
    settings = patterns(width)
    values = np.zeros(len(settings))
    for i in range(width, len(padded)):
        fields = 2 * settings @ padded[i, i - width : i]
        values = np.column_stack([values - fields, values + fields]).reshape(2, -1).max(axis=0)
    return values.max()


def value(couplings, point):
    assert set(point.tolist()) <= {-1, 1}
    return point @ (couplings @ point)


def search(couplings, work=WORK, threads=1, clock=None):
    team = Team(threads)
    starts = [np.ones(couplings.shape[0], np.int8)]
    point = spins.best_spins(couplings, starts, work, np.random.default_rng(0), team, clock or Clock())
    team.close()
    return point


def test_the_judge_agrees_with_enumeration():
    couplings = band(12, [1, 2, 4], 0, 0)
    assert banded_optimum(couplings, 4) == pytest.approx(max(value(couplings, own) for own in patterns(12)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("offsets", "power"), [(range(1, 11), 1.5), (range(1, 11), 3), ([1, 10], 0), ([1, 3, 9], 0)])
def test_ground_states_of_chains_and_lattices(offsets, power, seed):
    couplings = band(500, list(offsets), power, seed)
    assert value(couplings, search(couplings)) == pytest.approx(banded_optimum(couplings, 10), rel=1e-12)


def test_the_defaults_find_the_ground_state_of_a_lattice_with_a_field():
    couplings = band(300, [1, 10], 0, 0)
    # x = (1 + s)/2 turns this QUBO back into sᵀCs, less the sum of C.
    q = 4 * couplings - sp.diags_array(4 * couplings.sum(axis=1))
    result = pyomo_sdqp.solve(pyomo_sdqp.qubo(-q), prove=False)
    assert couplings.sum() - result.objective == pytest.approx(banded_optimum(couplings, 10), rel=1e-9)


@pytest.mark.parametrize("scale", [1e-6, 1e-200])
def test_a_light_part_is_solved_beside_a_heavy_one(scale):
    heavy = band(200, [1], 0, 0)
    light = band(100, [1, 2, 3, 4, 5], 0, 1)
    point = search(sp.block_diag([heavy, scale * light], format="csr"))
    assert value(heavy, point[:200]) == pytest.approx(abs(heavy).sum())
    assert value(light, point[200:]) == pytest.approx(banded_optimum(light, 5))


@pytest.mark.parametrize("seed", range(20))
def test_mixing_two_points_is_as_good_as_any_choice_of_their_pieces(seed):
    rng = np.random.default_rng(seed)
    couplings = band(40, [1, 2, 5], 0, seed)
    couplings.data = np.sign(couplings.data)
    first = rng.choice(np.int8([-1, 1]), 40)
    differs = np.arange(40) // 5 % 2 == 1
    population = np.array([first, np.where(differs, -first, first)])
    mixed = regions.mix(Graph.of_couplings(couplings), population, 50, rng, Clock())
    assert value(couplings, mixed) >= max(value(couplings, first * np.repeat(own, 5)) for own in patterns(8))


def test_one_seed_gives_one_point_on_any_number_of_threads():
    couplings = band(2000, [1, 13, 170], 0, 0)
    assert np.array_equal(search(couplings, 5e6), search(couplings, 5e6, threads=3))


class StopAfter(threading.Event):
    """Is set once the clock has been read so many times."""

    def __init__(self, looks):
        super().__init__()
        self.left = looks

    def is_set(self):
        self.left -= 1
        return self.left < 0


def test_a_timed_search_goes_on_until_it_is_stopped():
    stop = StopAfter(400)
    couplings = band(200, [1, 3, 9], 0, 0)
    point = search(couplings, None, clock=Clock(600, stop))
    assert stop.left < 0
    assert value(couplings, point) == pytest.approx(banded_optimum(couplings, 9), rel=1e-12)


@pytest.mark.parametrize("looks", [1, 3, 6, 10, 15, 25, 40])
def test_a_search_that_is_stopped_at_any_moment_soon_gives_spins(looks):
    stop = StopAfter(looks)
    point = search(band(400, [1, 3, 9], 0, 0), clock=Clock(stop=stop))
    assert np.array_equal(np.abs(point), np.ones(400))
    assert -30 < stop.left < 0


def test_a_timed_search_that_finishes_early_is_not_stopped_by_the_limit():
    rng = np.random.default_rng(0)
    size = 400
    tree = sp.csr_array((rng.standard_normal(size - 1), (np.arange(1, size), np.arange(size - 1) // 2)), (size, size))
    problem = pyomo_sdqp.Problem(tree, rng.standard_normal(size), lower=-1, upper=1, two_valued=True)
    assert pyomo_sdqp.solve(problem, time_limit=500, polish_time=1000, prove=False).status == "feasible"

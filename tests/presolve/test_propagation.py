"""Propagation and conflicts, against enumeration."""

import itertools

import numpy as np
from row_programs import discrete_programs, inside, random_box

from campaign.row_families import RowDraw
from pyomo_sdqp import Problem
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.model.conflicts import find_conflicts
from pyomo_sdqp.presolve.propagation import Propagator


def test_no_feasible_point_leaves_the_box():
    rng = np.random.default_rng(0)
    tightened = emptied = 0
    for internal, points in discrete_programs(["integers", "spins", "decimals", "hair", "discrete-quadratic"], 25):
        propagator = Propagator(internal)
        for _ in range(6):
            lower, upper = random_box(internal, rng)
            kept = points[inside(points, lower, upper)]
            box = propagator.tighten(lower, upper)
            assert not len(kept) if box.empty else inside(kept, box.lower, box.upper).all()
            emptied += box.empty
            tightened += not box.empty and (box.upper - box.lower < upper - lower).any()
    assert emptied > 30 and tightened > 30


def test_a_continuous_point_on_its_rows_stays_in():
    tightened = 0
    for seed in range(150):
        draw = RowDraw(seed)
        model = draw.start((3, ("plain", "far", "tiny", "wide", "half", "free")))
        x = np.array(model.samples[0])
        for terms in ((0,), (1,)), ((0, 0), (0,), (2,)), ((1, 2), (0,)), ((1, 1), (2, 2), (1,)):
            row = draw.through(model, {term: draw.plain() for term in terms}, equal=0)
            model.constraints.append(row)
        internal = canonicalize(model.problem()).model
        held = draw.rng.random(3) < 0.5
        lower, upper = np.where(held, x, internal.lower), np.where(held, x, internal.upper)
        box = Propagator(internal).tighten(lower, upper)
        assert not box.empty and inside(x[None], box.lower, box.upper).all(), seed
        tightened += (box.lower > lower).any() or (box.upper < upper).any()
    assert tightened > 50


def test_the_rows_behind_an_empty_box_are_named():
    rows = [[1, -1, 0, 0, 0], [0, 0, 0, 1, 1], [0, 1, -1, 0, 0], [1, 0, 1, 0, 0]]
    problem = Problem(np.zeros((5, 5)), lower=0, upper=1, integer=True, linear=(rows, None, [0, 1, 0, 1]))
    internal = canonicalize(problem).model
    box = Propagator(internal).tighten(np.eye(5)[0], internal.upper)
    assert box.empty and box.rows.tolist() == [0, 2, 3]


def test_no_feasible_point_has_both_ends_of_a_conflict():
    found = 0
    for internal, points in discrete_programs(["binaries", "spins", "decimals", "hair", "parallel"], 25):
        at_end = np.stack([points == internal.lower, points == internal.upper], axis=2).reshape(-1, 2 * internal.size)
        for first, second in find_conflicts(internal, internal.lower, internal.upper):
            assert not (at_end[:, first] & at_end[:, second]).any()
            found += 1
    assert found > 50


def test_every_conflict_of_a_knapsack_is_found():
    weights = np.random.default_rng(0).integers(1, 30, 25)
    problem = Problem(np.zeros((25, 25)), lower=0, upper=1, integer=True, linear=([weights], None, [35]))
    internal = canonicalize(problem).model
    expected = [[2 * i + 1, 2 * j + 1] for i, j in itertools.combinations(range(25), 2) if weights[i] + weights[j] > 35]
    assert find_conflicts(internal, internal.lower, internal.upper).tolist() == expected

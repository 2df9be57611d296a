"""The LP's envelopes, cuts and bounds keep every feasible point, in exact arithmetic, whatever point they are given."""

from collections import Counter
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest
from row_programs import discrete_programs, inside, random_box

from campaign.judge import answer
from campaign.lp_trees import tree_faults
from campaign.row_families import RowDraw
from campaign.row_judge import row_fault
from campaign.row_settings import optional_presolvers
from campaign.row_truth import find_row_truth
from pyomo_sdqp import Problem, solve
from pyomo_sdqp.backends.highs import Simplex
from pyomo_sdqp.cuts import linear
from pyomo_sdqp.cuts.linear.separation import Separation
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.presolve.obbt_products import tightened_factors
from pyomo_sdqp.relaxations.convex.relaxation import ConvexBounder
from pyomo_sdqp.relaxations.linear.bounder import LinearBounder
from pyomo_sdqp.relaxations.linear.node_lp import NodeLp
from pyomo_sdqp.runtime.arrays import Compressed
from pyomo_sdqp.runtime.clock import Clock
from pyomo_sdqp.runtime.components import discover
from pyomo_sdqp.verify.linear.mir import shifted, write_roundings
from pyomo_sdqp.verify.linear.safe_bound import objective_bound
from pyomo_sdqp.verify.linear.writer import cut_writer, written

exact = np.vectorize(Fraction, otypes=[object])


def lifted(bounder, points):
    form = bounder.form.lifted
    return np.hstack([points, points[:, form.left] * points[:, form.right]])


def rooms(bounder, starts, columns, values, high, points):
    """For each row, the least room that any point has under its side. The nearest are worked out in fractions."""
    z = lifted(bounder, points)
    for r in np.flatnonzero(np.isfinite(high)):
        own = slice(starts[r], starts[r + 1])
        nearest = lifted(bounder, exact(points[np.argsort(z[:, columns[own]] @ values[own])[-4:]]))
        yield Fraction(high[r]) - max(nearest[:, columns[own]] @ exact(values[own]))


def mixed_model(rng):
    """Decimal data, and feasible points on a grid that holds the corners: two integers, a switch and two intervals."""
    q, row = np.round(rng.normal(size=(2, 5, 5)), 1)
    a = np.vstack([np.round(rng.uniform(-1, 3, (2, 5)), 1), [0, 0, -2.5, 1, 0]])
    lower, upper = np.array([-2, 0, 0, 0, -0.7]), np.array([4, 5, 1, 2.5, 1.3])
    curved = (row @ row.T if rng.random() < 0.5 else row, a[0], None, 9.3)
    constraints = {"linear": (a, None, [3.05, 4.15, 0]), "quadratic": [curved]}
    problem = Problem(q - np.eye(5), a[1], lower=lower, upper=upper, integer=np.arange(5) < 3, **constraints)
    points = np.reshape(np.meshgrid(*map(np.linspace, lower, upper, (7, 6, 2, 6, 5))), (5, -1)).T
    holds = (points @ a.T <= [3.049, 4.149, 0]).all(axis=1) & (
        ((points @ curved[0] + a[0]) * points).sum(axis=1) < 9.299
    )
    return canonicalize(problem).model, points[holds]


def test_envelopes_cuts_and_tightened_boxes_keep_every_point():
    rng = np.random.default_rng(0)
    found = dict.fromkeys([known.name for known in discover(linear.__name__)], 0)
    for _ in range(20):
        model, points = mixed_model(rng)
        bounder, values = LinearBounder(model, ConvexBounder(model).form), np.array([model.value(x) for x in points])
        with closing(Simplex()) as simplex:
            lp = NodeLp(bounder, model.lower, model.upper, None, simplex, Clock())
            for _ in range(3):
                lp.solve(-np.inf)
                assert lp.bound >= values.max()
                separation = Separation(lp)
                for name, cuts in [(known.name, known(separation)) for known in discover(linear.__name__)]:
                    if cuts is not None:
                        assert min(rooms(bounder, *cuts, points)) >= 0, name
                        found[name] += len(cuts.high)
                        lp.add(cuts)
            lp.solve(cutoff := np.quantile(values, 0.97))
            (starts, *entries), first = lp.program.rows, len(model.rows)
            assert min(rooms(bounder, starts[first:], *entries, lp.program.high[first:], points)) >= 0
            for box in filter(None, [lp.narrowing, tightened_factors(lp, np.ones(5), cutoff, np.inf)]):
                assert (values[~inside(points, box.lower, box.upper)] <= box.outside).all()
    assert min(found.values()) >= 5, found


def test_any_multipliers_give_a_true_bound_and_cuts_that_keep_every_point():
    rng = np.random.default_rng(0)
    tight = 0
    kinds = ["integers", "binaries", "decimals", "hair", "parallel", "discrete-quadratic"]
    for model, points in discrete_programs(kinds, 14):
        lower, upper = random_box(model, rng) if rng.random() < 0.3 else (model.lower, model.upper)
        if not (len(model.rows) and len(points := points[inside(points, lower, upper)])):
            continue
        bounder = LinearBounder(model, ConvexBounder(model).form)
        lp = bounder.form.program(lower, upper, bounder.form.pattern())
        count, z = len(bounder.form.lifted.low), rng.uniform(lp.lower, lp.upper)
        pivots = np.append(lp.rows.data, 1)[lp.rows.starts[:count]]
        multipliers = rng.choice([0, 1, -1, 0.5, 1 / 3], (30, count)) / np.where(pivots, pivots, 1)
        y = np.append(multipliers[0], np.zeros(len(lp.low) - count))
        assert objective_bound(bounder.form, lp, y, -np.inf)[0] >= max(map(model.value, points))
        lines = Compressed(count * np.arange(31), rng.integers(count, size=30 * count), multipliers.ravel())
        t = shifted(lp, z, bounder.form.integer, bounder.form.whole_rows)
        write_roundings(writer := cut_writer(lp, z, bounder.units, 30, 1000), lp, t, lines, bool(rng.integers(2)))
        for room in rooms(bounder, *cuts, points) if (cuts := written(writer)) else ():
            assert room >= 0
            tight += room < 1e-7
    assert tight > 50


def linear_model(seed):
    draw = RowDraw(seed)
    model = draw.start((draw.count(2, 3), ("small",)), (2, ("binary",)), (draw.count(0, 1), ("plain", "unit")))
    draw.pick(draw.decimal, draw.linear, draw.hair)(draw.linear(model, most=2, equal=0.1))
    return draw.goal(model, "linear")


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 1000), marks=pytest.mark.long)])
def test_a_tree_with_cuts_breaks_no_promise(seeds):
    options = {"polish": False, "disable": ["enumeration", *optional_presolvers()]}
    with_cuts = 0
    for seed in seeds:
        model = linear_model(seed)
        given = answer(model, options)
        assert row_fault(model, options, given, find_row_truth(model)) is None, seed
        with_cuts += given.statistics.get("gomory", {}).get("cuts", 0) > 0
    assert with_cuts >= len(seeds) / 10


def test_secants_prove_a_ball_with_one_whole_point_at_the_root():
    ball = (np.eye(30), np.full(30, -0.99), None, 0)
    result = solve(Problem(np.zeros((30, 30)), np.ones(30), lower=-1, upper=1, integer=True, quadratic=[ball]))
    assert (result.status, result.objective, result.nodes) == ("optimal", 0, 0)


def test_no_cut_or_node_loses_a_planted_point():
    counts = Counter()
    assert not [wrong for seed in range(16) for wrong in tree_faults(seed, counts)]
    assert counts["cuts checked"] > 100 and counts["nodes"] > 8

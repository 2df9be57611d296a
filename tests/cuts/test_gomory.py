"""Cuts keep every feasible point, in exact arithmetic, and a tree that uses them finds the optimum."""

from fractions import Fraction

import numpy as np
import pytest
from row_programs import discrete_programs

from campaign.judge import answer
from campaign.row_families import RowDraw
from campaign.row_judge import row_fault
from campaign.row_settings import optional_presolvers
from campaign.row_truth import find_row_truth
from pyomo_sdqp.verify.gomory import rounding_cuts


def test_any_multipliers_give_cuts_that_keep_every_point():
    rng = np.random.default_rng(0)
    exact = np.vectorize(Fraction, otypes=[object])
    tight = 0
    for program, points in discrete_programs(["integers", "binaries", "decimals", "hair", "parallel"], 20):
        a = program.rows.a.toarray()
        if not (len(a) and len(points)):
            continue
        pivots = np.array([rng.choice(row[row != 0]) for row in a])
        multipliers = rng.choice([0, 1, -1, 0.5, 1 / 3], (12, len(a))) / pivots
        slopes, sides = rounding_cuts(program, multipliers, rng.uniform(program.lower, program.upper))
        for slope, side in zip(slopes, sides, strict=True):
            nearest = points[np.argsort(points @ slope)[-8:]]
            room = Fraction(side) - max(exact(nearest) @ exact(slope))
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

"""The children of a box hold each of its feasible points."""

import numpy as np
import pytest
from row_programs import discrete_programs, inside, random_box

from pyomo_sdqp import Problem
from pyomo_sdqp.branching.splitting import split
from pyomo_sdqp.model.box import Box
from pyomo_sdqp.model.canonicalize import canonicalize

RULES = ("fractional", "complementarity", "spatial")


def test_splitting_to_the_end_reaches_every_discrete_point():
    rng = np.random.default_rng(0)
    for program, points in discrete_programs(["integers", "spins", "discrete-quadratic"], 8):
        lower, upper = random_box(program, rng)
        stack, leaves = [Box(lower, upper)], set()
        while stack:
            region = stack.pop()
            x = region.low + rng.random(program.size) * (region.high - region.low)
            guide = [None, x, program.snapped(x)][rng.integers(3)]
            children = split(program, region, guide, rng.random(program.size) * rng.integers(2), RULES)
            assert all((child.high - child.low).sum() < (region.high - region.low).sum() for child in children)
            stack += children
            if not children:
                assert (region.low == region.high).all()
                leaves.add(tuple(region.low))
        assert leaves >= set(map(tuple, points[inside(points, lower, upper)]))


@pytest.mark.parametrize("sides", [(0, 0), (0, None), (None, 0), (None, 5)])
def test_a_continuous_point_always_has_a_child(sides):
    rng = np.random.default_rng(1)
    product = np.array([[0, 1.0], [0, 0]])
    program = canonicalize(Problem(np.eye(2), lower=-1, upper=2, quadratic=[(product, np.zeros(2), *sides)])).model
    points = rng.uniform(-1, 2, (60, 2)) * rng.integers(0, 2, (60, 2))
    for point in filter(program.accepts, points):
        region = Box(program.lower, program.upper)
        for _ in range(12):
            children = split(program, region, rng.uniform(region.low, region.high), rng.random(2), RULES)
            holding = [child for child in children if inside(point[None], child.low, child.high).all()]
            assert holding or (region.low == region.high).all()
            region = holding[0] if holding else region
        assert (region.high - region.low).prod() < 1

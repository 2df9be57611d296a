"""Programs from the campaign's discrete models, with every feasible point found in fractions."""

import itertools
import math

import numpy as np

from campaign.row_families import RowDraw
from campaign.row_judge import FAMILIES
from campaign.row_truth import ROW_SHARE, has_whole_data, miss
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.verdicts import InfeasibleError

SMALL_FAMILIES = ("binaries", "integers", "spins", "decimals", "hair", "parallel", "discrete-quadratic")


def admits(row, x):
    values = row.values(x)
    return miss(row, sum(values)) <= (0 if has_whole_data(row) else ROW_SHARE * sum(map(abs, values)))


def feasible_points(model):
    values = [
        (low, high) if two else range(math.ceil(low), math.floor(high) + 1)
        for low, high, two in zip(model.lower, model.upper, model.two_valued, strict=True)
    ]
    points = [x for x in itertools.product(*values) if all(admits(row, x) for row in model.all_rows())]
    return np.array(points, float).reshape(-1, model.size)


def discrete_programs(families, count):
    """Each with its feasible points."""
    for family, seed in itertools.product(families, range(count)):
        model = FAMILIES[family](RowDraw(seed))
        if all(model.discrete):
            try:
                yield canonicalize(model.problem()).model, feasible_points(model)
            except InfeasibleError:
                assert not len(feasible_points(model))


def random_box(program, rng):
    """With about a third of the variables held to one side."""
    middle = program.lower + rng.random(program.size) * (program.upper - program.lower)
    side = rng.integers(0, 6, program.size)
    low, high = np.where(side == 0, middle, -np.inf), np.where(side == 1, middle, np.inf)
    return program.narrowed(program.lower, program.upper, low, high)


def inside(points, lower, upper):
    return ((lower <= points) & (points <= upper)).all(axis=1)

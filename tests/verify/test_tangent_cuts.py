"""Tangent cuts remove the point that they are asked about, and no point that meets the rows in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from convex_models import INF, program_of

from pyomo_sdqp.verify.convex.form import convex_form
from pyomo_sdqp.verify.convex.tangents import tangent_cuts


def assert_tight_and_valid(model, inside, outside, near=1e-8):
    """Bisects to the boundary in fractions. The cut from just beyond it must keep the last point within."""
    row = model.rows.exact_row(0)
    ends = [np.array([*map(Fraction, x)]) for x in (inside, outside)]
    for _ in range(70):
        middle = (ends[0] + ends[1]) / 2
        ends[not row.low <= row.at(middle) <= row.high] = middle
    for step in (1, near):
        z = ends[0].astype(float) + step * (outside - inside)
        z = np.clip(z, model.lower, model.upper)
        (owner, column, value), high = tangent_cuts(convex_form(model), z, model.lower, model.upper)
        assert len(high) == 1 and not owner.any() and value @ z[column] > high[0]
        assert sum(Fraction(a) * x for a, x in zip(value, ends[0][column], strict=True)) <= high[0]


@pytest.mark.parametrize("seed", range(24))
def test_a_convex_rows_cut(seed):
    rng = np.random.default_rng(seed)
    rank, lower, upper = [(4, -INF, INF), (2, -50, 50), (4, -50, INF)][seed % 3]
    root = np.column_stack([rng.normal(size=(rank, 3)), np.zeros(rank)])
    scale = rng.choice([1, -1, 1e9, -1e-9])
    sides = (None, scale) if scale > 0 else (scale, None)
    row = (scale * root.T @ root, scale * rng.normal(size=4), *sides)
    model = program_of(None, np.zeros(4), lower=lower, upper=upper, quadratic=[row])
    assert_tight_and_valid(model, np.zeros(4), 20 * root[0] / np.linalg.norm(root[0]))
    assert not len(tangent_cuts(convex_form(model), np.zeros(4), model.lower, model.upper)[1])


@pytest.mark.parametrize("seed", range(20))
def test_a_cones_cut(seed):
    """On (t, s, x): shifted squares on free variables, a rotated cone, and dense tails of low and of full rank."""
    rng = np.random.default_rng(seed)
    size, reach = (12, 50) if seed % 4 > 1 else (4, INF)
    q, c, side = np.diag(np.append([-1, 0], rng.uniform(1, 2, size - 2))), np.zeros(size), -0.3
    if seed % 4 == 0:
        c[2:], side = 2 * q.diagonal()[2:] * 0.1, -0.1
    elif seed % 4 == 1:
        q[0, :2] = 0, -0.7
    else:
        root = rng.normal(size=(3 if seed % 4 == 2 else 20, size - 2))
        q[2:, 2:] = root.T @ root
    scale = rng.choice([1, 1e9, 1e-9])
    lower = np.append([0, 0], np.full(size - 2, -reach))
    row = (scale * q, scale * c, None, scale * side)
    model = program_of(None, np.zeros(size), lower=lower, upper=reach, quadratic=[row])
    inside = np.append([2, 3], np.zeros(size - 2))
    assert_tight_and_valid(model, inside, inside + np.append([0, 0], rng.uniform(3, 9, size - 2)), near=1e-3)

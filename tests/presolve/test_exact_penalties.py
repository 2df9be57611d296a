"""Penalties become constraints only where no better point pays them."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from support import finish, form, variables

from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.modeling.detect import detect
from pyomo_sdqp.presolve.exact_penalties import with_exact_penalties


def penalised(seed, size=7):
    """Weights from trifling to large, on sums with whole, halved and decimal coefficients."""
    rng = np.random.default_rng(seed)
    m = variables(size, domain=pyo.Binary)
    planted = rng.integers(2, size=size)
    objective = form(rng.integers(-1, 3, (size, size)) * (rng.random((size, size)) < 0.3), m.x)
    for weight, unit in zip(rng.choice([0.5, 3, 40, 900], 3), rng.choice([1, 2, 0.5, 0.1], 3), strict=True):
        a = unit * rng.integers(-2, 3, size)
        objective += float(weight) * (sum(float(a[i]) * m.x[i] for i in range(size)) - float(a @ planted)) ** 2
    return finish(m, -objective) if seed % 2 else finish(m, objective, sense=pyo.minimize)


def test_the_optimum_is_kept_whichever_point_is_known():
    hardened = 0
    for seed in range(8):
        original = canonicalize(detect(penalised(seed)).problem)
        points = np.array(list(itertools.product((0.0, 1.0), repeat=original.model.size)))
        values = np.array([original.model.value(x) for x in points])
        for known in np.argsort(-values)[[0, 1, 3, 9, 40]]:
            if (variant := with_exact_penalties(original, points[known])) is not None:
                hardened += 1
                kept = np.array([variant.model.accepts(x) for x in points])
                assert kept[known] and kept[values > values[known] + 1e-9].all()
                assert [variant.model.value(x) for x in points[kept]] == pytest.approx(values[kept])
    assert hardened >= 10


def test_a_square_on_a_continuous_variable_stays():
    m = variables(3, bounds=(0, 1))
    m.x[0].domain = m.x[1].domain = pyo.Binary
    original = canonicalize(detect(finish(m, m.x[2] - 1000 * (sum(m.x.values()) - 1) ** 2)).problem)
    assert with_exact_penalties(original, np.array([1.0, 0.0, 0.0])) is None

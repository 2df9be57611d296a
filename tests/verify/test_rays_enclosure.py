import numpy as np
import pytest

from pyomo_sdqp import Problem, solve
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.verify.ray_enclosure import encloses_ray

HAIR = 2.0**-52


def program(rows, low, high, c=(1, 0, 0), **changes):
    settings = {"sense": "max", "lower": 0, "upper": np.inf} | changes
    return canonicalize(Problem(np.zeros((3, 3)), np.array(c, float), linear=(rows, low, high), **settings)).model


def test_a_true_ray_is_enclosed():
    assert encloses_ray(program([[1, -1, 0], [1, 1, -3]], [5, -np.inf], [5, -7]), np.array([1, 1 + 1e-9, 1]))


@pytest.mark.parametrize(
    "bounded",
    [
        program([[1, -1, 0], [1, -1, 0]], [0, 1], [0, 1]),
        program([[1, -1, 0], [1, -1 - HAIR, 0]], [0, 0], [0, 0]),
        program([[1, -1, 0], [-1, 1 + HAIR, 0]], None, [1, 1]),
        program([[1, -1, 0]], [0], [0], c=(1, -1, 0)),
        program([[1, -1, 0]], [0], [0], upper=[np.inf, 1e30, np.inf]),
        program([[2, -2, 0]], [1], [1], integer=True),
    ],
)
@pytest.mark.parametrize("tilt", [0, 1e-9, -1e-9])
def test_no_ray_is_enclosed_where_there_is_none(bounded, tilt):
    assert not encloses_ray(bounded, np.array([1, 1 + tilt, 1]))


def test_dense_equalities_on_real_data():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(60, 200))
    b = a @ rng.random(200)
    result = solve(Problem(np.zeros((200, 200)), np.ones(200), sense="max", lower=0, upper=np.inf, linear=(a, b, b)))
    assert result.status == "unbounded"

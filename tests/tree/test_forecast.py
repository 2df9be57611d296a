"""A proof that nobody asked for goes on while its end is near, and ends early where it is hopeless."""

import math

import pytest

from pyomo_sdqp.tree.forecast import Forecast, Stage


def work_done(stage_at):
    """With a budget of 100, and tasks of 1."""
    forecast, left, work = Forecast(100), 100.0, 0
    while left > 0 and (not work or stage_at(work).waiting):
        work += 1
        left = forecast.allowed(left - 1, stage_at(work))
    return work


@pytest.mark.parametrize(
    ("stage_at", "least", "most"),
    [
        (lambda work: Stage(work, math.log(180 / work), min(work, 180 - work), 0.5), 180, 180),
        (lambda work: Stage(work, 1.0, 5 * (work < 250), 1 - work / 250), 250, 250),
        (lambda work: Stage(work, math.log(1000 / work), work, 0.5), 100, 100),
        (lambda work: Stage(work, math.log(1e9 / work), work, 0.5), 25, 25),
        (lambda work: Stage(work, math.inf, work, 1.0), 25, 25),
        (lambda work: Stage(work, work**-8, 5, 1 / work), 290, 310),
    ],
    ids=["nearly done", "in depth", "too long", "hopeless", "no bound", "always nearly done"],
)
def test_the_work_follows_the_forecast(stage_at, least, most):
    assert least <= work_done(stage_at) <= most

"""Convex objectives on variables that binaries switch off."""

from dataclasses import replace

import numpy as np
import pytest

from campaign.row_families import RowDraw
from campaign.row_judge import row_fault
from campaign.row_models import Row
from campaign.row_settings import Setting, optional_presolvers
from campaign.row_truth import find_row_truth
from pyomo_sdqp import Problem, solve
from pyomo_sdqp.reformulate import perspective


def test_the_root_has_the_perspective_bound():
    """Five of forty equal squares add up to one: the optimum is 1/5, and the plain relaxation gives 1/40."""
    eye, ones, zeros = np.eye(40), np.ones(40), np.zeros(40)
    rows = np.vstack([np.hstack([eye, -eye]), np.append(zeros, ones), np.append(ones, zeros)])
    sides = np.append(np.full(41, -np.inf), 1), np.append(zeros, [5, 1])
    binary = np.arange(80) >= 40
    problem = Problem(np.diag(1.0 * ~binary), sense="min", lower=0, upper=1, integer=binary, linear=(rows, *sides))
    assert 0.199 < solve(problem, prove=False, polish=False).bound <= 0.2


def switched_model(seed):
    """One switch in two is a near miss."""
    draw = RowDraw(seed)
    model = draw.start((2, ("binary",)), (2, ("unit", "plain", "half")))
    model.sense = "min"
    factor = draw.rng.normal(size=(2, 2)) * draw.chance(0.5)
    for i, row in enumerate(factor @ factor.T + np.eye(2)):
        model.q[2 + i][2:] = row.tolist()
    model.c = [abs(draw.plain()), abs(draw.plain()), 3 * draw.plain(), -3 * abs(draw.plain())]
    for z, x in ((0, 2), (draw.pick(0, 1, 1), 3)):
        above, below = Row({(x,): 1.0, (z,): -draw.power(0, 3)}, high=0.0), Row({(x,): 1.0, (z,): 5.0}, 0.0)
        rows = draw.pick([above, below], [above, below], [above], [replace(above, high=0.25), below])
        model.constraints += map(draw.scaled, rows)
    model.constraints.append(Row({(0,): 1.0, (1,): 1.0, (2,): 0.125}, high=1.5))
    return model


@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 400), marks=pytest.mark.long)])
def test_no_promise_is_broken_with_switches(seeds, monkeypatch):
    def counted(*arguments, original=perspective.with_switch_terms):
        rewritten.append(original(*arguments))
        return rewritten[-1]

    rewritten = []
    monkeypatch.setattr(perspective, "with_switch_terms", counted)
    setting = Setting({"polish": False, "disable": optional_presolvers()})
    for seed in seeds:
        model = switched_model(seed)
        assert row_fault(model, setting.options, setting.answer(model), find_row_truth(model)) is None, seed
    assert len(rewritten) >= len(seeds) / 2

"""A quick part of `make campaign`, and proof that its judge can tell."""

from dataclasses import replace

import pytest

from campaign.judge import answer, fault, judge
from campaign.models import Model, random_model
from campaign.truth import find_truth


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_no_promise_is_broken(first):
    verdicts = {seed: judge(seed) for seed in range(first, first + 50)}
    assert not {seed: fault for seed, (_, fault) in verdicts.items() if fault}
    assert sum(status in ("optimal", "infeasible", "unbounded") for status, _ in verdicts.values()) >= 30


@pytest.mark.parametrize("seed", [599, 2689])
def test_an_equality_that_all_but_fixes_a_variable_is_proven(seed):
    assert answer(random_model(seed), {}).status == "optimal"


@pytest.mark.parametrize(
    "change",
    [
        {"bound": 2.25 - 1e-15},
        {"bound": 2.26},
        {"status": "unbounded"},
        {"status": "infeasible"},
        {"x": [1.5, 2.5]},
        {"objective": 2.2499999},
        {"gap": 0.5},
    ],
)
def test_the_judge_sees_a_false_answer(change):
    model = Model([0.0, -1.0], [2.0, 2.0], [False, False], [[-1.0, 1.0], [0.0, 0.0]], [1.0, 0.0])
    given, truth = answer(model, {}), find_truth(model)
    assert truth.best == 2.25 and fault(model, {}, given, truth) is None
    assert fault(model, {}, replace(given, **change), truth) is not None

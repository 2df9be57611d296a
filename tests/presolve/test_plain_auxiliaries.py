"""The pass on arrays, on seeded models of many auxiliaries, against enumeration."""

import random

import pytest
from exact_reference import BINARY, FREE, POSITIVE, SPIN, UNIT, build, check
from hidden_forms import cut, difference, product, product_above, product_below

from pyomo_sdqp.presolve.plain_auxiliaries import Tabled

KINDS = [UNIT] * 4 + [BINARY] * 4 + [FREE, POSITIVE, SPIN, (-1, 2, "integer"), (0, 0.5, "real"), (1, 2, "real")]


def linearised_model(seed):
    rng = random.Random(seed)
    variables = rng.choices([BINARY] * 9 + [SPIN], k=3) + rng.choices(KINDS, k=2)
    rows = []
    for y in (3, 4):
        own = rng.choice([cut, difference, product, product_above, product_below])(y, *rng.sample(range(y), 2))
        if rng.random() < 0.3:
            terms = rng.choice(own)[1]
            terms[rng.choice(list(terms))] = rng.choice([2, -2, 1, -1, 0.5])
        rows += [(-high, {i: -a for i, a in terms.items()}, -low) for low, terms, high in own[:1]] + own[1:]
    objective = {i: rng.choice([0, 1, -2, 3, 0.1, -0.7]) for i in range(5)} | {(0, 1): 1, (1, 2): -3, (0, 2): 2}
    return build(variables, objective, *rows, sense=rng.choice(["max", "min"]))


@pytest.mark.parametrize("count", [40, pytest.param(400, marks=pytest.mark.long)])
def test_auxiliaries_that_go_at_once_keep_the_optimum_and_come_back(count):
    results = [check(linearised_model(seed)) for seed in range(count)]
    assert (
        sum(any(isinstance(step, Tabled) for step in result.postsolve_stack) for result in results if result)
        > count / 5
    )

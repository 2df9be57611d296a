"""The chain of reductions on seeded small models, against enumeration in fractions."""

import itertools
import random

import pytest
from exact_reference import BINARY, FREE, INF, POSITIVE, SPIN, UNIT, build, check

DISCRETE = [BINARY] * 6 + [
    SPIN,
    SPIN,
    (-1, 2, "two"),
    (0.5, 1.25, "two"),
    (0, 3, "integer"),
    (-2, 1, "integer"),
    (2, 2, "integer"),
]
CONTINUOUS = [UNIT, UNIT, FREE, POSITIVE, (-2, 3, "real"), (-INF, 2, "real"), (-8, 8, "real"), (1.5, 1.5, "real")]
NUMBERS = [1, 1, 1, -1, -1, -1, 2, -2, 3, -4, 0.5]


def linearised(rng, y, i, j):
    """Some of the rows of a product or a difference, now and then with a wrong number."""
    rows = rng.choice(
        [
            [(-INF, {y: 1, i: -1}, 0), (-INF, {y: 1, j: -1}, 0), (-1, {y: 1, i: -1, j: -1}, INF)],
            [(-INF, {y: 1, i: -1, j: -1}, 0), (-INF, {y: 1, i: 1, j: 1}, 2)],
            [(0, {y: 1, i: -1, j: 1}, INF), (0, {y: 1, i: 1, j: -1}, INF)],
            [
                (-INF, {y: 1, i: -3}, 0),
                (0, {y: 1, i: 2}, INF),
                (-INF, {y: 1, j: -1, i: 2}, 2),
                (-3, {y: 1, j: -1, i: -3}, INF),
            ],
        ]
    )
    if rng.random() < 0.2:
        rng.choice(rows)[1][i] = rng.choice([0.75, -1.25, 100])
    return [row for row in rows if rng.random() < 0.9]


def random_model(seed, factors=(1,)):
    rng = random.Random(seed)
    variables = rng.choices(DISCRETE, k=rng.randint(1, 4)) + rng.choices(CONTINUOUS, k=rng.choice([0, 1, 1, 2]))
    rng.shuffle(variables)
    n = len(variables)
    inside = [rng.choice([max(low, -3), min(high, 4)]) for low, high, _ in variables]
    pairs = list(itertools.combinations_with_replacement(range(n), 2))
    in_rows = [(i, j) for i, j in pairs if {variables[i][2], variables[j][2]} != {"real"}]
    rows = []
    for _ in range(rng.randint(1, 3)):
        if n > 2 and rng.random() < 0.3:
            rows += linearised(rng, *rng.sample(range(n), 3))
            continue
        keys = rng.sample(range(n), rng.randint(0, min(n, 4)))
        keys += rng.sample(in_rows, min(len(in_rows), rng.choice([0, 0, 0, 1, 2, 3]) or not keys))
        terms = {key: rng.choice(NUMBERS) for key in keys}
        level = sum(a * (inside[k[0]] * inside[k[1]] if isinstance(k, tuple) else inside[k]) for k, a in terms.items())
        level += rng.choice([0, 0, 0, 0, 0, 1, -0.5])
        low, high = rng.choice([(-INF, 0), (0, INF), (0, 0), (0, 0), (-1, 1.5), (-INF, 1), (-2, INF)])
        rows.append((level + low, terms, level + high))
        if rng.random() < 0.15:
            rows.append((-2 * level - rng.randint(-1, 2), {key: -2 * a for key, a in terms.items()}, INF))
    for r, (low, terms, high) in enumerate(rows):
        factor = rng.choice(factors)
        rows[r] = (low * factor, {key: a * factor for key, a in terms.items()}, high * factor)
    keys = [i for i in range(n) if rng.random() < 0.7] + rng.sample(pairs, min(len(pairs), rng.choice([0, 1, 2, 4])))
    objective = {key: rng.choice([*NUMBERS, 0.1]) for key in [*keys, ()]}
    return build(variables, objective, *rows, sense=rng.choice(["max", "min"]))


def check_seeds(seeds, factors):
    results = [(problem, check(problem, same=factors == (1,))) for problem in (random_model(s, factors) for s in seeds)]
    reduced = [result is not None and result.problem is not problem for problem, result in results]
    assert sum(reduced) > len(seeds) / 2


@pytest.mark.parametrize("factors", [(1,), (1, 0.1, 1e9, 1e-9, 1 / 3)])
def test_random_models_keep_their_optimum(factors):
    check_seeds(range(150), factors)


@pytest.mark.long
@pytest.mark.parametrize("factors", [(1,), (1, 0.1, 1e9, 1e-9, 1 / 3)])
def test_many_random_models_keep_their_optimum(factors):
    check_seeds(range(150, 5000), factors)

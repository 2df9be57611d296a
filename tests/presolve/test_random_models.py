"""The chain of reductions on seeded small models, against enumeration in fractions."""

import itertools
import random

import numpy as np
import pytest
from exact_reference import BINARY, FREE, INF, POSITIVE, SPIN, UNIT, build, check, simplified

from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.verdicts import InfeasibleError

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
    results = [check(random_model(seed, factors), same=factors == (1,)) for seed in seeds]
    reduced = [result is not None and result.canonical is not result.original for result in results]
    assert sum(reduced) > len(seeds) / 2


@pytest.mark.parametrize("factors", [(1,), (1, 0.1, 1e9, 1e-9, 1 / 3)])
def test_random_models_keep_their_optimum(factors):
    check_seeds(range(150), factors)


@pytest.mark.long
@pytest.mark.parametrize("factors", [(1,), (1, 0.1, 1e9, 1e-9, 1 / 3)])
def test_many_random_models_keep_their_optimum(factors):
    check_seeds(range(150, 5000), factors)


def curved_model(seed):
    """With products of continuous variables, and with the rows of the paper's class."""
    rng = random.Random(seed)
    variables = rng.choices([*CONTINUOUS, *CONTINUOUS, (-2, 2, "real"), (-INF, INF, "integer"), *DISCRETE[3:]], k=3)
    pairs = list(itertools.combinations_with_replacement(range(3), 2))
    rows = []
    for _ in range(rng.randint(1, 3)):
        i, j, k = rng.sample(range(3), 3)
        pair = (min(i, j), max(i, j))
        keys = rng.choice(
            [[(i, i)], [(i, i), i], [pair], [pair, k], [(i, i), (j, j)], [i, j], rng.sample(pairs, 2), [i, j, k]]
        )
        side = rng.choice([0, 0, 0, 0, 1, 1, 2, 4, -1, 0.25])
        low, high = rng.choice([(-INF, side), (side, INF), (side, side), (side, side + 3)])
        rows.append((low, {key: rng.choice(NUMBERS) for key in keys}, high))
    arguments = rng.choice(
        [
            {},
            {},
            {"same_sign": [(0, 1)]},
            {"opposite_sign": [(1, 2)]},
            {"square_lower": [2, 0, 0], "square_upper": [2, INF, INF]},
            {"square_lower": [0, 1, 0], "square_upper": [INF, INF, 3]},
        ]
    )
    objective = {key: rng.choice(NUMBERS) for key in rng.sample([*pairs, 0, 1, 2, 0, 1, 2], rng.randint(1, 5))}
    return build(variables, objective, *rows, sense=rng.choice(["max", "min"]), **arguments)


def grid_points(internal, most=12):
    """Feasible points whose entries are simple numbers or bounds."""
    numbers = np.array([-4, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 4])
    axes = [np.unique([internal.snapped(np.full(internal.size, v))[i] for v in numbers]) for i in range(internal.size)]
    points = np.array(list(itertools.product(*axes)))
    rows = internal.rows
    levels = points @ rows.a.toarray().T
    np.add.at(levels.T, rows.row, (rows.weight * points[:, rows.left] * points[:, rows.right]).T)
    near = points[((rows.low - 1e-14 <= levels) & (levels <= rows.high + 1e-14)).all(axis=1)]
    return [x for x in np.random.default_rng(0).permutation(near)[:most] if internal.accepts(x)]


def check_both_ways(problem):
    """The count of points that travelled."""
    try:
        internal = canonicalize(problem).model
    except InfeasibleError:
        return 0
    before = grid_points(internal)
    try:
        result = simplified(problem)
    except InfeasibleError:
        assert not before
        return 0
    presolved, objective = result.canonical.model, result.canonical.objective
    after = grid_points(presolved)
    for x in before:
        assert presolved.accepts(result.carry(x), lenient=True)
        assert internal.sense * (objective.evaluate(result.carry(x)) - problem.evaluate(x)) >= -1e-12
    for x in after:
        assert internal.accepts(result.postsolve(x), lenient=True)
        assert internal.sense * (problem.evaluate(result.postsolve(x)) - objective.evaluate(x)) >= -1e-12
    return len(before) + len(after)


def test_points_travel_both_ways_through_curved_rows():
    assert sum(check_both_ways(curved_model(seed)) for seed in range(100)) > 500


@pytest.mark.long
def test_points_travel_both_ways_through_many_curved_rows():
    assert sum(check_both_ways(curved_model(seed)) for seed in range(100, 5000)) > 25_000

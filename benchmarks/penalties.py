"""QUBOs whose rows are written as large penalties, beside dwave's tabu search in equal time."""

import itertools

import numpy as np

import pyomo_sdqp

from .common import row, target, timed

PENALTIES = (10, 100, 1000, 10_000)  # as multiples of the largest other term
_LARGEST = 100
_SEEDS = range(100, 103)


def _terms(size, rng, low=-_LARGEST, density=1.0):
    return np.triu(rng.integers(low, _LARGEST + 1, (size, size)) * (rng.random((size, size)) < density)).astype(float)


def _costs(size, rng):
    return np.diag(rng.integers(1, _LARGEST + 1, size))


def _groups(count, width):
    return np.kron(np.eye(count), np.ones(width))


def _assignment_rows(side):
    return np.vstack([_groups(side, side), np.kron(np.ones(side), np.eye(side))]), np.ones(2 * side)


def cardinality(rng):
    return _terms(100, rng), np.ones((1, 100)), rng.integers(10, 51, 1)


def densest_subgraph(rng):
    return -_LARGEST * np.triu(rng.random((100, 100)) < 0.3, 1), np.ones((1, 100)), rng.integers(15, 51, 1)


def one_hot(rng):
    width = rng.choice([4, 5, 10, 20])
    return _terms(100, rng), _groups(100 // width, width), np.ones(100 // width)


def either_or(rng):
    return _terms(100, rng), _groups(50, 2), np.ones(50)


def few_counted(rng):
    return _terms(100, rng), 1.0 * (np.arange(100)[None] < 15), np.full(1, 5)


def partly_one_hot(rng):
    return _terms(100, rng, density=0.5), np.hstack([_groups(12, 5), np.zeros((12, 40))]), np.ones(12)


def colouring(rng):
    return np.kron(np.triu(_terms(25, rng, 0, 0.7), 1), np.eye(4)), _groups(25, 4), np.ones(25)


def assignment(rng):
    flow, distance = (np.triu(rng.integers(11, size=(10, 10)), 1) for _ in range(2))
    return np.kron(flow, distance + distance.T), *_assignment_rows(10)


def profitable_assignment(rng):
    return -_terms(100, rng, 0), *_assignment_rows(10)


def tour(rng):
    places = rng.random((10, 2))
    distance = np.round(70 * np.linalg.norm(places[:, None] - places, axis=2))
    return np.kron(np.roll(np.eye(10), 1, axis=1), distance), *_assignment_rows(10)


def costed_colouring(rng):
    clashes = np.kron(np.triu(rng.random((25, 25)) < 0.2, 1), np.eye(4))
    return _costs(100, rng), _groups(25, 4), np.ones(25), clashes


def set_partitioning(rng):
    a = 1.0 * (rng.random((25, 100)) < 0.12)
    a[:, :8] = np.eye(8)[rng.integers(8, size=25)]  # so that there is a partition
    return _costs(100, rng), a, np.ones(25)


def latin_square(rng):
    cells = np.indices((5, 5, 5)).reshape(3, -1)
    lines = [np.eye(25)[5 * cells[axis] + cells[axis - 1]].T for axis in range(3)]
    return _costs(125, rng), np.vstack(lines), np.ones(75)


def queens(rng):
    i, j = np.divmod(np.arange(100), 10)
    return _costs(100, rng), *_assignment_rows(10), np.triu(abs(i[:, None] - i) == abs(j[:, None] - j), 1)


def knapsack(rng):
    weights = np.append(rng.integers(1, 21, 94), 2 ** np.arange(6))  # the last six are the slack's bits
    return np.pad(-_terms(94, rng, 0, 0.5), (0, 6)), weights[None], [weights.sum() // 3]


KINDS = (
    *(cardinality, densest_subgraph, one_hot, either_or, few_counted, partly_one_hot, colouring),
    *(assignment, profitable_assignment, tour, knapsack),
    *(costed_colouring, set_partitioning, latin_square, queens),
)


def penalised(kind, penalty, seed):
    """Q, to be minimised: the terms plus a multiple of |a·x − b|², less its constant, and of any clashing pairs."""
    terms, a, b, *clashes = kind(np.random.default_rng(seed))
    return terms + penalty * _LARGEST * (a.T @ a - 2 * np.diag(a.T @ b) + sum(clashes))


def tabu_value(q, seconds, seed):
    import dimod
    from dwave.samplers import TabuSampler

    model = dimod.BQM(q, "BINARY")
    return TabuSampler().sample(model, timeout=int(np.ceil(1000 * seconds)), seed=seed).first.energy


def _against_tabu(kind, penalty, seed):
    q = penalised(kind, penalty, seed)
    seconds, result = timed(lambda: pyomo_sdqp.solve(pyomo_sdqp.qubo(q, sense="min"), seed=seed))
    return seconds, np.sign(tabu_value(q, seconds, seed) - result.objective)


def penalties(_):
    row("kind", "median s", "ahead", "level", "behind")
    leads = []
    for kind in KINDS:
        seconds, lead = np.transpose([_against_tabu(kind, *case) for case in itertools.product(PENALTIES, _SEEDS)])
        row(kind.__name__, float(np.median(seconds)), *(np.count_nonzero(lead == sign) for sign in (1, 0, -1)))
        leads.extend(lead)
    target("never behind TabuSampler in equal time", f"behind on {leads.count(-1)} of {len(leads)}", -1 not in leads)

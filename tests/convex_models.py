"""Seeded small Programs, and their exact answers by the enumeration of faces in fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np

from pyomo_sdqp import Problem
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.relaxations.convex.relaxation import ConvexBounder
from pyomo_sdqp.runtime.clock import Clock

INF = math.inf
FAR = Fraction(10) ** 60  # beyond every vertex of these models


def program_of(q, c, **arguments):
    c = np.array(c, float)
    return canonicalize(Problem(np.zeros((len(c), len(c))) if q is None else np.array(q, float), c, **arguments)).model


def root_bound(program, cutoff=-INF):
    return ConvexBounder(program).bound(program.lower, program.upper, cutoff, Clock())


def random_program(seed, curvature="linear", boxed=False):
    """With redundant, nearly parallel and big-M rows, and rows and an objective times 1e±9."""
    random = np.random.default_rng(seed)
    n, m = int(random.integers(2, 4)), int(random.integers(1, 4))
    a = random.integers(-3, 4, (m, n)) * random.choice([1.0, 0.1])
    middle = a @ random.integers(-1, 3, n) + random.choice([0, 0, 0, 3], m)
    kind = random.integers(0, 5, m)
    low = np.where(kind < 2, -INF, middle - random.integers(0, 3, m) * (kind != 4))
    high = np.where(kind == 2, INF, middle + random.integers(0, 3, m) * (kind != 4))
    trap = random.integers(0, 6)
    if trap < 2:
        a = np.vstack([a, 2 * a[0] + trap * 1e-6 * random.integers(-1, 2, n)])
        low, high = np.append(low, 2 * low[0]), np.append(high, 2 * high[0])
    elif trap == 2:
        a = np.vstack([a, np.eye(n)[0] - 1e6 * np.eye(n)[1]])
        low, high = np.append(low, -INF), np.append(high, 0)
    scales = random.choice([1, 1, 2.0**-30, 2.0**30, 1e9, 1e-9] if trap > 1 else [1, 2.0**-30, 2.0**30], len(a))
    root = random.integers(-2, 3, (int(random.integers(1, n + 1)), n))
    mixed = random.integers(-2, 3, (n, n))
    q = {"linear": 0 * mixed, "concave": -root.T @ root, "any": mixed + mixed.T - 2 * np.eye(n)}[curvature]
    c = random.integers(-3, 4, n) if random.random() < 0.7 else np.rint(10 * a[0]) * (trap != 1)
    factor = random.choice([1, 2.0**-30, 2.0**30])
    lower = random.choice([-2.0, 0.0] if boxed else [-INF, 0.0, -2.0], n)
    upper = random.choice([1.0, 3.0] if boxed else [INF, INF, 3.0], n)
    linear = (a * scales[:, None], low * scales, high * scales)
    return program_of(factor * q, factor * c, lower=lower, upper=upper, linear=linear)


def _solved(matrix):
    """Gauss–Jordan on an augmented matrix. None if it is singular."""
    for k in range(len(matrix)):
        pivot = next((i for i in range(k, len(matrix)) if matrix[i][k]), None)
        if pivot is None:
            return None
        matrix[k], matrix[pivot] = matrix[pivot], matrix[k]
        top = matrix[k] = [entry / matrix[k][k] for entry in matrix[k]]
        for i, row in enumerate(matrix):
            if i != k and row[k]:
                matrix[i] = [entry - row[k] * above if above else entry for entry, above in zip(row, top, strict=True)]
    return [row[-1] for row in matrix]


def stationary_points(program):
    """(value, x) for each feasible point that is stationary on a face, with infinite bounds at ±FAR."""
    n = program.size
    exact = np.vectorize(Fraction, otypes=[object])
    q, c = exact(program.objective.q.toarray()), exact(program.objective.c)
    a = exact(np.vstack([program.rows.a.toarray(), np.eye(n)]))
    low = [*program.rows.low, *(-FAR if end == -INF else end for end in program.lower)]
    high = [*program.rows.high, *(FAR if end == INF else end for end in program.upper)]
    sides = [{Fraction(side) for side in pair if abs(side) < INF} for pair in zip(low, high, strict=True)]
    found = []
    for count in range(0 if q.any() else n, n + 1):
        for active in itertools.combinations(range(len(a)), count):
            for ends in itertools.product(*(sides[r] for r in active)):
                if count == n:
                    system = [[*a[r], end] for r, end in zip(active, ends, strict=True)]
                else:
                    system = [[*(2 * q[i]), *(a[r, i] for r in active), -c[i]] for i in range(n)]
                    system += [[*a[r], *[Fraction()] * count, end] for r, end in zip(active, ends, strict=True)]
                if (solution := _solved(system)) is not None:
                    x = np.array(solution[:n])
                    if all(least <= row @ x <= most for row, least, most in zip(a, low, high, strict=True)):
                        found.append((x @ q @ x + c @ x, x))
    return found


def exact_optimum(points):
    value = max((value for value, _ in points), default=-INF)
    return INF if value > FAR / 10**25 else value

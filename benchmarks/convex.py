"""Convex models: large ones beside Clarabel called directly, and small ones in a loop."""

import time
from functools import partial

import clarabel
import numpy as np
import scipy.sparse as sp

import pyomo_sdqp

from .common import row, target, timed

_AGREED = 2e-6  # of the objective


def _covariance(rng, n):
    factors = 0.05 * rng.normal(size=(n, max(5, n // 10)))
    return 5 * factors @ factors.T / factors.shape[1] + np.diag(rng.uniform(0.005, 0.03, n))


def _sparse(rng, count, n, each=4):
    """Each row has a few entries near the diagonal."""
    rows = np.repeat(np.arange(count), each)
    columns = (rows * n // count + rng.integers(0, 20, len(rows)) * (np.arange(len(rows)) % each > 0)) % n
    return sp.csr_array((rng.uniform(0.5, 2, len(rows)) * rng.choice([-1, 1], len(rows)), (rows, columns)), (count, n))


def _both(cost, q=None, lower=None, linear=None, quadratic=None, cones=()):
    """The Problem that minimises xᵀqx + cost·x, and the same for Clarabel. A cone is (a, b), for a·x + b."""
    n = len(cost)
    q = sp.csr_array((n, n)) if q is None else q
    problem = pyomo_sdqp.Problem(q, cost, sense="min", lower=lower, linear=linear, quadratic=quadratic)
    a, low, high = problem.linear
    a, low, high = (
        sp.vstack([a, sp.eye(n)], format="csr"),
        np.append(low, problem.lower),
        np.append(high, problem.upper),
    )
    equal = low == high
    below, above = ~equal & np.isfinite(high), ~equal & np.isfinite(low)
    matrix = sp.vstack([a[equal], a[below], -a[above], *(-sp.csr_array(own) for own, _ in cones)], format="csc")
    sides = np.concatenate([high[equal], high[below], -low[above], *(side for _, side in cones)])
    kinds = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))]
    kinds += [clarabel.SecondOrderConeT(len(side)) for _, side in cones]
    return problem, (sp.triu(2 * q, format="csc"), cost, matrix, sides, kinds)


def dense_portfolio(rng, n):
    q, mean = _covariance(rng, n), rng.uniform(0.02, 0.15, n)
    return _both(np.zeros(n), q, 0, (np.vstack([np.ones(n), mean]), [1, 0.1], [1, np.inf]))


def sparse_fit(rng, n):
    """Not diagonally dominant, on free variables."""
    g, a = _sparse(rng, 2 * n, n), _sparse(rng, n // 4, n)
    return _both(rng.normal(size=n), g.T @ g, None, (a, None, rng.uniform(0, 1, n // 4)))


def dense_deviation(rng, n):
    """The mean return less twice its deviation t."""
    covariance = _covariance(rng, n)
    q, root = (
        sp.block_diag(parts, format="csr")
        for parts in ([[[-1]], covariance], [[[1]], np.linalg.cholesky(covariance).T])
    )
    budget = (np.append(0, np.ones(n)), 1, 1)
    return _both(
        np.append(2, -rng.uniform(0.02, 0.15, n)), None, 0, budget, [(q, None, None, 0)], [(root, np.zeros(n + 1))]
    )


def _small_cone(n, variables, signs, centre):
    """Σ sign·(x − centre)² ≤ 0, as a row and as a cone. The first variable is the head."""
    q = sp.coo_array((signs, (variables, variables)), (n, n))
    c = np.bincount(variables, -2 * np.multiply(signs, centre), n)
    lines = sp.csr_array((np.ones(len(signs)), (np.arange(len(signs)), variables)), (len(signs), n))
    return (q, c, None, -np.dot(signs, np.square(centre))), (lines, -np.asarray(centre, float))


def weber(rng, n):
    """A free point in the plane, and its distances."""
    rows, cones = zip(
        *(_small_cone(n, [k, 0, 1], [-1, 1, 1], [0, *rng.uniform(0, 10, 2)]) for k in range(2, n)), strict=True
    )
    is_distance = np.arange(n) >= 2
    return _both(rng.uniform(1, 2, n) * is_distance, None, np.where(is_distance, 0, -np.inf), None, rows, cones)


def group_norms(rng, n):
    """The sum of the norms of groups of four free variables, under sparse equalities."""
    rows, cones = zip(
        *(_small_cone(n, k + np.arange(5), [-1, 1, 1, 1, 1], np.zeros(5)) for k in range(0, n, 5)), strict=True
    )
    is_head = np.arange(n) % 5 == 0
    a = _sparse(rng, n // 4, n, 6) @ sp.diags_array(1.0 * ~is_head)
    side = a @ rng.normal(size=n)
    return _both(1.0 * is_head, None, np.where(is_head, 0, -np.inf), (a, side, side), rows, cones)


def residual_norm(rng, n):
    """The least norm of a sparse fit's residual, which has variables of its own."""
    k = n // 3
    row, cone = _small_cone(n, np.arange(n - k), np.append(-1, np.ones(n - k - 1)), np.zeros(n - k))
    a = sp.hstack([sp.csr_array((n - k - 1, 1)), -sp.eye(n - k - 1), _sparse(rng, n - k - 1, k)], format="csr")
    side, is_head = rng.normal(size=n - k - 1), np.arange(n) == 0
    return _both(1.0 * is_head, None, np.where(is_head, 0, -np.inf), (a, side, side), [row], [cone])


FAMILIES = {
    dense_portfolio: (500, 2100),
    dense_deviation: (500, 1500),
    sparse_fit: (500, 5000),
    weber: (500, 5000),
    group_norms: (500, 5000),
    residual_norm: (500, 5000),
}


def by_clarabel(arguments):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    return clarabel.DefaultSolver(*arguments, settings).solve().obj_val


def large_convex(_):
    row("family", "variables", "status", "s", "Clarabel s", "ratio")
    ratios = []
    for family, sizes in FAMILIES.items():
        for n in sizes:
            problem, arguments = family(np.random.default_rng(0), n)
            repeats = 3 if n == sizes[0] else 1
            ours, result = timed(partial(pyomo_sdqp.solve, problem, threads=1, time_limit=120), repeats)
            theirs, value = timed(partial(by_clarabel, arguments), repeats)
            if result.bound > value + _AGREED * abs(value):
                raise SystemExit(f"{family.__name__}: the bound {result.bound} is over Clarabel's value {value}")
            ratios.append(ours / theirs if result.status == "optimal" else np.inf)
            row(family.__name__, n, result.status, ours, theirs, ours / theirs)
    figure = f"{sum(ratio <= 2 for ratio in ratios)} of {len(ratios)}, and at most {max(ratios):.1f} times"
    target("proven in twice Clarabel's time", figure, max(ratios) <= 2)


def small_problems(is_quadratic, count=50, n=20):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        root, a = rng.normal(size=(n, n)), rng.uniform(0, 1, (n // 2, n))
        rows = (a, None, a.sum(axis=1) / 3)
        yield pyomo_sdqp.Problem(
            root.T @ root / n * is_quadratic, -rng.uniform(1, 3, n), sense="min", lower=0, upper=1, linear=rows
        )


def small_convex(_):
    """`python -m benchmarks.side_by_side CHECKOUT small_lps small_qps` compares these with another release."""
    row("kind", "ms a solve")
    for kind in ("LP", "QP"):
        problems = list(small_problems(kind == "QP"))
        seconds, results = timed(partial(lambda own: [*map(pyomo_sdqp.solve, own)], problems), 3, time.process_time)
        if any(result.status != "optimal" for result in results):
            raise SystemExit(f"a small {kind} was not proven")
        row(kind, 1000 * seconds / len(problems))

"""Seeded linear and convex problems of any size."""

import itertools

import numpy as np
import scipy.sparse as sp

from pyomo_sdqp import Problem


def packing(size, curved=False, reach=None):
    """Zero is feasible. Each variable is in four rows: any four, or some within `reach` of its own place."""
    rng = np.random.default_rng(size)
    count, columns = size // 2, np.arange(4 * size) // 4
    rows = (columns // 2 + rng.integers(reach or count, size=4 * size)) % count
    a = sp.csr_array((rng.uniform(1, 5, 4 * size), (rows, columns)), shape=(count, size))
    q = sp.diags_array(rng.uniform(1, 3, size) * curved)
    return Problem(q, -rng.uniform(1, 9, size), sense="min", lower=0, linear=(a, None, a.sum(axis=1) / 3 + 1))


def set_cover(size):
    rng = np.random.default_rng(size)
    a = np.zeros((size // 2, size))
    a[np.arange(size // 2)[:, None], rng.integers(size, size=(size // 2, 6))] = 1
    costs = rng.integers(10, 30, size)
    return Problem(sp.csr_array((size, size)), costs, sense="min", lower=0, upper=1, integer=True, linear=(a, 1, None))


def one_machine(lengths, big_m):
    """The least sum of start times, which have no upper bound. A binary orders each pair of jobs."""
    jobs = len(lengths)
    pairs = list(itertools.combinations(range(jobs), 2))
    size = jobs + len(pairs)
    a, sides = np.zeros((2 * len(pairs), size)), []
    for k, (i, j) in enumerate(pairs):
        a[2 * k : 2 * k + 2, [i, j, jobs + k]] = [1, -1, big_m], [-1, 1, -big_m]
        sides += [big_m - lengths[i], -lengths[j]]
    is_binary = np.arange(size) >= jobs
    box = {"lower": 0, "upper": np.where(is_binary, 1, np.inf), "integer": is_binary}
    return Problem(sp.csr_array((size, size)), 1.0 - is_binary, sense="min", linear=(a, None, sides), **box)


def portfolio(size):
    returns = np.random.default_rng(size).normal(size=(2 * size, size))
    return Problem(np.cov(returns.T), sense="min", lower=0, upper=1, linear=(np.ones(size), 1, 1))

"""Models that hide a quadratic, beside their quadratic form; and what presolve costs. Times are CPU seconds."""

import math
import time

import numpy as np
import scipy.sparse as sp

import pyomo_sdqp
from pyomo_sdqp.model.canonicalize import canonicalize
from pyomo_sdqp.presolve.chain import presolve_stages
from pyomo_sdqp.runtime.clock import Clock

from .common import geometric_mean, instances, random_weights, read, row, target, timed

_FOLDERS_WITH_ROWS = ("assignment", "diversity", "kcluster", "knapsack", "qplib-linear", "qplib-quadratic", "stable")
_EDGE_COUNTS = (5_000, 20_000, 80_000)


def _edges(weights):
    upper = sp.triu(weights, 1, format="coo")
    return upper.row, upper.col, upper.data


def _weights(instance):
    """A cut is Σ wᵢⱼ(1 − sᵢsⱼ)/2, and Q holds each product twice."""
    return -4 * read(instance).q


def _degrees(weights):
    i, j, w = _edges(weights)
    return np.bincount(np.append(i, j), np.append(w, w), weights.shape[0])


def _products(weights):
    i, j, w = _edges(weights)
    return sp.csr_array((-2 * w, (i, j)), shape=weights.shape)


def quadratic_form(weights):
    return pyomo_sdqp.Problem(_products(weights), _degrees(weights), lower=0, upper=1, two_valued=True, sense="max")


def _with_edge_variables(weights, node_costs, edge_factor, rows):
    """Each of the `rows` is (a, b, c, side), for a·y + b·xᵢ + c·xⱼ ≤ side on every edge."""
    i, j, w = _edges(weights)
    nodes = weights.shape[0]
    size = nodes + len(w)
    unit = sp.eye_array(size, format="csr")
    matrix = sp.vstack([a * unit[nodes:] + b * unit[i] + c * unit[j] for a, b, c, _ in rows])
    return pyomo_sdqp.Problem(
        sp.csr_array((size, size)),
        np.append(node_costs, edge_factor * w),
        lower=0,
        upper=1,
        integer=np.arange(size) < nodes,
        linear=(matrix, None, np.repeat([side for *_, side in rows], len(w))),
        sense="max",
    )


def textbook(weights):
    return _with_edge_variables(weights, np.zeros(weights.shape[0]), 1, [(1, -1, -1, 0), (1, 1, 1, 2)])


def linearised(weights):
    return _with_edge_variables(weights, _degrees(weights), -2, [(1, -1, 0, 0), (1, 0, -1, 0), (-1, 1, 1, 1)])


def epigraph(weights):
    nodes = weights.shape[0]
    products = sp.block_diag([_products(weights), sp.csr_array((1, 1))], format="csr")
    is_node = np.arange(nodes + 1) < nodes
    return pyomo_sdqp.Problem(
        sp.csr_array(products.shape),
        1.0 * ~is_node,
        lower=np.where(is_node, 0, -np.inf),
        upper=np.where(is_node, 1, np.inf),
        integer=is_node,
        quadratic=[(products, np.append(_degrees(weights), -1), 0, None)],
        sense="max",
    )


def _cpu_timed(function, repeats=3):
    return timed(function, repeats, clock=time.process_time)


def _solved(problem, **options):
    return _cpu_timed(lambda: pyomo_sdqp.solve(problem, threads=1, **options))


def _presolved(problem):
    return _cpu_timed(lambda: next(presolve_stages(canonicalize(problem), Clock())))


def textbook_cut(_):
    row("instance", "quadratic s", "textbook s", "status", "cut")
    ratios = []
    proven = True
    for name, instance in instances("biqmac/g05_60").items():
        weights = _weights(instance)
        plain = _solved(quadratic_form(weights), prove=True)[0]
        seconds, result = _solved(textbook(weights), prove=True)
        row(name, plain, seconds, result.status, result.objective)
        ratios.append(seconds / plain)
        proven &= result.status == "optimal" and result.objective == float(instance["value"])
    figure = f"{geometric_mean(ratios):.2f} in geometric mean, {max(ratios):.2f} at worst"
    target("proven within twice the time of the quadratic form", figure, proven and max(ratios) <= 2)


def hidden_cut(_):
    weights = _weights(instances("gset/G1.")["G1"])
    row("G1 as", "s", "cut", "bound", "guarantee", "ratio")
    results = {}
    for form in (quadratic_form, epigraph, linearised, textbook):
        seconds, result = _solved(form(weights))
        row(form.__name__, seconds, f"{result.objective:g}", f"{result.bound:g}", result.guarantee, result.ratio)
        results[form.__name__] = result
    plain = results.pop("quadratic_form")
    for name, result in results.items():
        same = math.isclose(result.bound, plain.bound, rel_tol=1e-9) and result.guarantee == plain.guarantee != "none"
        target(f"{name} has the same bound and guarantee", f"{result.bound:g}, {result.guarantee}", same)


def recognition_time(_):
    for form in (epigraph, linearised, textbook):
        timings = [_presolved(form(random_weights(count // 10, count))) for count in _EDGE_COUNTS]
        each = [seconds / count * 1e6 for (seconds, _), count in zip(timings, _EDGE_COUNTS, strict=True)]
        recognised = not any(len(simplified.canonical.rows) for _, simplified in timings)
        figure = ", ".join(f"{own:.1f} µs an edge of {count:,}" for own, count in zip(each, _EDGE_COUNTS, strict=True))
        target(f"{form.__name__} is recognised in linear time", figure, recognised and each[-1] <= 2 * each[0])


def presolve_time(_):
    row("folder", "median s", "longest s", "on")
    for folder in _FOLDERS_WITH_ROWS:
        seconds = {name: _presolved(read(instance))[0] for name, instance in instances(f"{folder}/").items()}
        row(folder, np.median(list(seconds.values())), max(seconds.values()), max(seconds, key=seconds.get))
    weights = _weights(instances("gset/G81")["G81"])
    bisection = pyomo_sdqp.maxcut(weights, linear=(np.ones(weights.shape[0]), 0, 0))
    row("G81 with Σs = 0", _presolved(bisection)[0])

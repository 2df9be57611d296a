"""Coupled squares: the exact class, mixed signs, a sphere, SDPLIB, and the choice of engine."""

import collections
import math
import subprocess

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import pyomo_sdqp

from .common import in_fresh_process, instances, random_weights, row, target, timed, warm_up
from .random_models import by_scip, judge, random_model
from .sdplib import model_from_sdpa

_PEER_CAP = 120
_EXACT_KINDS = {
    "a 3-D grid with linear terms": (3, 20, True),
    "a grid with a row for every ten variables": (2, None, False),
    "a random graph": (0, 20, False),
    "a chain with linear terms": (1, 20, True),
}


def _budgets(size, rng, count=20):
    """Each variable is in one group's budget, with its own weight."""
    a = sp.csr_array((rng.uniform(0.5, 1.5, size), (rng.integers(count, size=size), np.arange(size))))
    return a, None, np.full(count, size / count / 2)


def grid_problem(side):
    rng, index = np.random.default_rng(0), np.arange(side * side).reshape(side, side)
    i, j = np.tile(index.ravel(), 2), np.concatenate([np.roll(index, 1, axis).ravel() for axis in (0, 1)])
    signs = rng.choice([-1, 1], side * side)
    q = sp.csr_array((rng.uniform(0.1, 1, len(i)) * signs[i] * signs[j], (i, j)))
    return pyomo_sdqp.Problem(q, lower=-2, upper=2, rows=_budgets(side * side, rng))


def exact_problem(size, dimensions, rows, with_field):
    """On a torus of that many dimensions, or with none on a random graph."""
    rng = np.random.default_rng(1)
    if dimensions:
        side = round(size ** (1 / dimensions))
        size = side**dimensions
        index = np.arange(size).reshape((side,) * dimensions)
        i = np.tile(index.ravel(), dimensions)
        j = np.concatenate([np.roll(index, 1, axis).ravel() for axis in range(dimensions)])
    else:
        i, j = rng.integers(size, size=(2, 3 * size))
    signs = rng.choice([-1, 1], size)
    q = sp.csr_array((rng.uniform(0.1, 1, len(i)) * signs[i] * signs[j], (i, j)), shape=(size, size))
    c = signs * rng.random(size) * with_field
    return pyomo_sdqp.Problem(q, c, lower=-2, upper=2, rows=_budgets(size, rng, rows or size // 10))


def mixed_problem(size=2000, terms=20_000, rows=20):
    return pyomo_sdqp.Problem(
        random_weights(size, terms, signed=True), lower=-2, upper=2, rows=_budgets(size, np.random.default_rng(0), rows)
    )


def _hand_written_cones(problem):
    q, (a, _, b) = sp.triu(problem.q, format="coo"), problem.rows
    u, t = cp.Variable(problem.size, nonneg=True), cp.Variable(q.nnz)
    cones = cp.SOC(u[q.row] + u[q.col], cp.vstack([2 * t, u[q.row] - u[q.col]]), axis=0)
    return cp.Problem(cp.Maximize(2 * np.abs(q.data) @ t), [cones, a @ u <= b, u <= 4]).solve("CLARABEL")


def solved(name, *arguments):
    warm_up()
    problem = globals()[name](*arguments)
    seconds, result = timed(lambda: pyomo_sdqp.solve(problem))
    figures = ("status", "objective", "relaxation_bound", "guarantee", "engine")
    return {"seconds": seconds} | {figure: getattr(result, figure) for figure in figures}


def by_scs():
    problem = mixed_problem()
    z = cp.Variable((problem.size, problem.size), PSD=True)
    constraints = [problem.rows[0] @ cp.diag(z) <= problem.rows[2], cp.diag(z) <= 4]
    peer = cp.Problem(cp.Maximize(cp.sum(cp.multiply(problem.q, z))), constraints)
    return {"seconds": timed(lambda: peer.solve("SCS", eps=1e-4))[0], "value": peer.value}


def exact_class(_):
    ours = in_fresh_process(__name__, "solved('grid_problem', 100)")
    seconds, value = timed(lambda: _hand_written_cones(grid_problem(100)))
    row("10,000 variables", ours, "cone program", seconds, value)
    agrees = ours["status"] == "optimal" and math.isclose(ours["objective"], value, rel_tol=2e-6)
    target("optimal, under 2 GB", f"{ours['status']}, {ours['gb']:.2f} GB", agrees and ours["gb"] < 2)
    target("at most 1.5 times the cone program", f"{ours['seconds'] / seconds:.2f}", ours["seconds"] <= 1.5 * seconds)
    larger = in_fresh_process(__name__, "solved('grid_problem', 316)")
    row("99,856 variables", larger)
    _growth("a grid", ours, larger)
    for name, kind in _EXACT_KINDS.items():
        _growth(name, *(solved("exact_problem", size, *kind) for size in (10_000, 100_000)))


def _growth(name, smaller, larger):
    ratio = larger["seconds"] / smaller["seconds"]
    figure = f"{ratio:.1f} ({smaller['seconds']:.2f} s, {larger['seconds']:.2f} s, {larger['status']})"
    closed = smaller["status"] == larger["status"] == "optimal"
    target(f"{name}: at most 20 times the time at ten times the size", figure, closed and ratio <= 20)


def mixed_signs(_):
    ours = in_fresh_process(__name__, "solved('mixed_problem')")
    finer = pyomo_sdqp.solve(mixed_problem(), tolerance=2e-6, polish=False).relaxation_bound
    excess = ours["relaxation_bound"] / finer - 1
    row("2,000 variables", ours)
    target(
        "certified to 1e-4, under 2 GB",
        f"{excess:.2e} over a solve to 2e-6, {ours['gb']:.2f} GB",
        excess <= 1e-4 and ours["gb"] < 2,
    )
    try:
        peer = in_fresh_process(__name__, "by_scs()", timeout=_PEER_CAP)["seconds"]
    except subprocess.TimeoutExpired:
        peer = _PEER_CAP
    capped = "over " * (peer == _PEER_CAP)
    target(
        "20 times faster than SCS",
        f"{capped}{peer / ours['seconds']:.0f} ({capped}{peer:.0f} s)",
        peer >= 20 * ours["seconds"],
    )


def sphere(_):
    q = random_weights(10_000, 50_000, signed=True)
    seconds, result = timed(lambda: pyomo_sdqp.solve(pyomo_sdqp.Problem(q, rows=(np.ones(10_000), 1, 1))))
    peer, (top,) = timed(lambda: eigsh(q, 1, which="LA", return_eigenvectors=False))
    error = abs(result.objective / top - 1)
    figure = f"{result.status}, off by {error:.1e}, {seconds:.2f} s (eigsh {peer:.3f} s)"
    target("sphere agrees with eigsh to 1e-6", figure, result.status == "optimal" and error <= 1e-6)


def sdplib(_):
    for name, instance in instances("sdplib").items():
        results = pyo.SolverFactory("sdqp").solve(model_from_sdpa(instance["path"]))
        error = results.solver.relaxation_bound / float(instance["relaxation"]) - 1
        target(f"{name} to 1e-4", f"{error:.2e}", abs(error) <= 1e-4)


def _convex_problem(size):
    q = random_weights(size, 5 * size, signed=True)
    return pyomo_sdqp.Problem(q, convex=lambda u: [cp.sum(u**2) <= size])


def _compare_engines(kind, problem):
    def seconds(engine):
        return timed(lambda: pyomo_sdqp.solve(problem, engine=engine, polish=False, prove=False), 3)[0]

    row(kind, problem.size, seconds("lowrank"), seconds("conic"))


def engines(_):
    row("problem", "variables", "lowrank s", "conic s")
    for size in (5, 10, 20, 40, 60):
        _compare_engines("linear rows", mixed_problem(size, 5 * size, 2))
    for size in (10, 20, 40, 60):
        _compare_engines("a convex row", _convex_problem(size))
    for side in (10, 18, 50):
        _compare_engines("exact class on a grid", grid_problem(side))


def random_defaults(_):
    models = [random_model(seed) for seed in range(300)]
    verdicts = collections.Counter(judge(model, by_scip(model)) for model in models)
    right = verdicts["proven"] + verdicts["found"]
    target("300 models: nothing wrong, 95% found", dict(verdicts), right >= 285 and right + verdicts["missed"] == 300)

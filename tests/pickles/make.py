"""Pickle one object of each public class, as a release stores it.

    git archive RELEASE | tar -x -C CHECKOUT
    PYTHONPATH=CHECKOUT python tests/pickles/make.py RELEASE

This writes RELEASE-pyomo-X.Y.zip beside the script. Pyomo's own pickles don't carry over between its versions, so run
it under the oldest libraries and under the newest. What the release can't make is named, and left out.
Pyomo can't pickle any solver or results of `pyomo.contrib.solver`.
"""

import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.version

import pyomo_sdqp
from pyomo_sdqp.dimod import SDQPSampler

CYCLE = [(i, (i + 1) % 5) for i in range(5)]


def model(size, **declaration):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(size), **declaration), pyo.ConstraintList()
    return m


def maximising(m, objective, *rows):
    for row in rows:
        m.rows.add(row)
    m.obj = pyo.Objective(expr=objective, sense=pyo.maximize)
    return m


def cut():
    m = model(5, domain=pyo.Binary)
    return maximising(m, sum((m.x[i] - m.x[j]) ** 2 for i, j in CYCLE))


def decimal():
    """The releases round its expanded objective differently."""
    m = model(3, bounds=(-1, 1))
    x, y, z = m.x.values()
    return maximising(m, 0.7 * (0.1 * x - 0.3 * y + 0.7 * z + 0.9) ** 2 / 3, x * y <= 0, x**2 + y**2 + z**2 <= 3.5)


def convex():
    m = model(2, bounds=(-2, 2))
    x, y = m.x.values()
    return maximising(m, x * y, x**4 + y**4 <= 2, pyo.exp(x**2) + pyo.exp(y**2) <= 9)


def rows():
    m = model(3, domain=pyo.Integers, bounds=(0, 3))
    x, y, z = m.x.values()
    m.sos = pyo.SOSConstraint(var=m.x, sos=2)
    return maximising(m, x * y + 0.1 * (y + 0.3 * z), 0.1 * (x + 0.7 * y) / 3 + z <= 0.15, x * y + z <= 5)


def infeasible():
    m = model(1, bounds=(0, 1))
    return maximising(m, m.x[0], m.x[0] >= 2)


def relaxed(build):
    m = build()
    return m, pyo.TransformationFactory("sdqp.relax").apply_to(m)


def solved(build):
    m = build()
    pyo.SolverFactory("sdqp").solve(m)
    return m


def ball(u):
    return [u[0] ** 2 + u[1] ** 2 <= 2]


def read(name, text):
    path = Path(name)
    path.write_text(text)
    try:
        return pyomo_sdqp.read(name)
    finally:
        path.unlink()


def caught(action):
    try:
        action()
    except (pyomo_sdqp.UnsupportedModelError, pyomo_sdqp.FormatError) as error:
        return error
    raise AssertionError("nothing was raised")


def refused():
    m = model(1, bounds=(0, 1))
    return maximising(m, pyo.sin(m.x[0]))


PRODUCT = np.array([[0, 1.0], [0, 0]])
LP = "max\n obj: [ 0.6 x * y ] / 2\nst\n c: {}\nbounds\n -1 <= x <= 1\n -1 <= y <= 1\nend\n"
# Like terms whose sums no float holds.
SUMS = (
    "max\n obj: 0.1 + 0.2 + [ 0.2 x * y + 0.4 y * x ] / 2\nst\n c: [ 0.1 x ^ 2 + 0.2 x ^ 2 + 0.3 y ^ 2 ] <= 0.3\n"
    "bounds\n -1 <= x <= 1\n -1 <= y <= 1\nend\n"
)
PROBLEMS = {
    "cut": lambda: pyomo_sdqp.maxcut(np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)),
    "labels": lambda: pyomo_sdqp.Problem(PRODUCT, [-1, 0.5], lower=0, upper=1, two_valued=True, labels=["a", "b"]),
    "graph": lambda: read("sdqp-fixture.txt", "3 3\n1 2 1\n2 3 2\n1 3 4\n"),
    "squares": lambda: pyomo_sdqp.Problem(-PRODUCT, rows=([[1, 1]], None, 2), opposite_sign=[(0, 1)]),
    "convex": lambda: pyomo_sdqp.Problem(PRODUCT, convex=ball),
    "file": lambda: read("sdqp-fixture.lp", LP.format("[ x ^ 2 + y ^ 2 ] <= 1")),
    "file_rows": lambda: read("sdqp-fixture.lp", LP.format("0.1 x + 0.1 y = 0.1")),
    "file_sums": lambda: read("sdqp-fixture.lp", SUMS),
    "qubo": lambda: pyomo_sdqp.qubo({("a", "a"): -0.1, ("a", "b"): 0.1, ("b", "a"): 0.2, ("b", "b"): -0.3}),
    "rows": lambda: pyomo_sdqp.Problem(
        PRODUCT, lower=0, upper=9, integer=True, linear=([[1, 1]], None, 5), quadratic=[(np.eye(2), None, None, 10)]
    ),
}
MODELS = (cut, decimal, convex, rows, infeasible)
OBJECTS = {
    **{f"problem_{name}": build for name, build in PROBLEMS.items()},
    **{f"result_{name}": lambda build=build: pyomo_sdqp.solve(build()) for name, build in PROBLEMS.items()},
    **{f"relaxed_{build.__name__}": lambda build=build: relaxed(build) for build in MODELS},
    "solved": lambda: solved(cut),
    "solved_relaxed": lambda: solved(lambda: relaxed(cut)[0]),
    "explanation": lambda: pyomo_sdqp.explain(cut()),
    "explanation_refused": lambda: pyomo_sdqp.explain(refused()),
    "unsupported": lambda: caught(lambda: solved(refused)),
    "format_error": lambda: caught(lambda: read("sdqp-fixture.lp", "max\n obj: x +\nst\n c: <= <=\nend\n")),
    "sampler": SDQPSampler,
    "sampleset": lambda: SDQPSampler().sample_qubo({("a", "a"): -1, ("a", "b"): 2, ("b", "b"): -3}),
    "legacy_solver": lambda: pyo.SolverFactory("sdqp", options={"rel_gap": 1e-3}),
    "legacy_results": lambda: pyo.SolverFactory("sdqp").solve(cut()),
}


if __name__ == "__main__":
    major, minor = pyomo.version.version_info[:2]
    target = Path(__file__).with_name(f"{sys.argv[1]}-pyomo-{major}.{minor}.zip")
    with zipfile.ZipFile(target, "w") as archive:
        for name, build in OBJECTS.items():
            try:
                pickle.loads(stored := pickle.dumps(build()))
            except Exception as error:
                print(f"{name} is left out: {error!r}")
            else:
                archive.writestr(zipfile.ZipInfo(name), stored, zipfile.ZIP_DEFLATED)

"""python -m benchmarks.side_by_side CHECKOUT [WORKLOAD ...]: this code against another checkout of it, in turns."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_sdqp
from pyomo_sdqp.modeling.detect import detect

from . import convex, coupled, separable
from .common import geometric_mean, instances, random_weights, read, row, timed

_ROOT = Path(__file__).resolve().parent.parent


def _solves(problems, **options):
    return lambda: [pyomo_sdqp.solve(problem, **options) for problem in problems]


def _shared(prefix, step=1):
    return [read(instance) for instance in list(instances(prefix).values())[::step]]


def _reading():
    models = [separable.spelled_model(name, 5_000, 50_000) for name in separable.SPELLINGS]
    return lambda: [detect(model) for model in models]


def _small_models():
    models = [pyomo_sdqp.to_pyomo(pyomo_sdqp.qubo(random_weights(15, 60, seed, signed=True))) for seed in range(30)]
    return lambda: [pyo.SolverFactory("sdqp").solve(model) for model in models]


def _start_up():
    code = "import numpy, pyomo_sdqp as s; s.solve(s.maxcut(numpy.ones((30, 30))))"
    return lambda: subprocess.run([sys.executable, "-P", "-c", code], check=True)


WORKLOADS = {
    "gset_bounds": lambda: _solves(_shared("gset"), polish=False),
    "gset_cuts": lambda: _solves(_shared("gset", 4)),
    "chains": lambda: _solves(_shared("sparse/ising")),
    "tori": lambda: _solves(_shared("sparse/t")),
    "qubo_files": lambda: _solves(_shared("biqmac/b")),
    "cut_proofs": lambda: _solves(_shared("biqmac/g05_80"), prove=True),
    "box_proofs": lambda: _solves(_shared("boxqp", 3), prove=True),
    "subgraph_proofs": lambda: _solves(_shared("kcluster", 2), prove=True),
    "knapsack_proofs": lambda: _solves(_shared("knapsack", 2), prove=True),
    "dense_box": lambda: _solves([pyomo_sdqp.boxqp(np.random.default_rng(0).standard_normal((700, 700)))]),
    "exact_class": lambda: _solves([coupled.grid_problem(70)]),
    "mixed_signs": lambda: _solves([coupled.mixed_problem()]),
    "sphere": lambda: _solves(
        [pyomo_sdqp.Problem(random_weights(3000, 15_000, signed=True), rows=(np.ones(3000), 1, 1))]
    ),
    "edge_files": lambda: lambda: _shared("gset"),
    "model_reading": _reading,
    "small_models": _small_models,
    "small_lps": lambda: _solves(list(convex.small_problems(False))),
    "small_qps": lambda: _solves(list(convex.small_problems(True))),
    "start_up": _start_up,
}


def seconds(name):
    work = WORKLOADS[name]()
    work()
    return timed(work)[0]


def _in_checkout(checkout, names):
    """The benchmarks are this checkout's, and the package is that one's."""
    code = (
        f"import json, sys, pyomo_sdqp; sys.path.insert(0, {str(_ROOT)!r}); "
        "from benchmarks.side_by_side import seconds; "
        f"print(json.dumps([seconds(name) for name in {names!r}]))"
    )
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.check_output([sys.executable, "-P", "-c", code], env=environment).splitlines()[-1])


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.side_by_side")
    parser.add_argument("checkout", type=lambda path: Path(path).resolve())
    parser.add_argument("workloads", nargs="*", help=f"default: all of {', '.join(WORKLOADS)}")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    names = arguments.workloads or list(WORKLOADS)
    turns = [
        [_in_checkout(checkout, names) for checkout in (arguments.checkout, _ROOT)] for _ in range(arguments.turns)
    ]
    theirs, ours = np.min(turns, axis=0)
    row("workload", "that s", "this s", "ratio")
    for cells in zip(names, theirs, ours, ours / theirs, strict=True):
        row(*cells)
    row("geometric mean", "", "", geometric_mean(ours / theirs))


if __name__ == "__main__":
    main()

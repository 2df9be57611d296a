"""Timing, the public instances, and tables."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import pyomo_sdqp


def data_folder():
    if "SDQP_DATA" not in os.environ:
        raise SystemExit("Set SDQP_DATA to the folder that holds values.csv and the instances.")
    return Path(os.environ["SDQP_DATA"])


def instances(prefix):
    """Rows of values.csv whose file starts with `prefix`, by the file's short name."""
    with open(data_folder() / "values.csv") as table:
        rows = [row for row in csv.DictReader(table) if row["file"].startswith(prefix) and "utf16" not in row["file"]]
    return {Path(row["file"]).name.removesuffix(".txt"): row | {"path": data_folder() / row["file"]} for row in rows}


def read(row):
    return pyomo_sdqp.read(row["path"])


def timed(function, repeats=1, clock=time.perf_counter):
    """The median seconds, and the last value."""
    seconds = []
    for _ in range(repeats):
        began = clock()
        value = function()
        seconds.append(clock() - began)
    return float(np.median(seconds)), value


def in_fresh_process(module, call, timeout=None, **environment):
    """The JSON value of `module.call`, with the process's peak memory in GB under "gb"."""
    code = (
        f"import json, resource, {module} as m; value = m.{call}; "
        "peak = next(l for l in open('/proc/self/status') if l.startswith('VmHWM')); "
        "print(json.dumps(value | {'gb': int(peak.split()[1]) * 1024 / 1e9}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=timeout,
        env=os.environ | environment,
    )
    return json.loads(done.stdout.splitlines()[-1])


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def random_weights(nodes, edges, seed=0, signed=False):
    rng = np.random.default_rng(seed)
    i, j = rng.integers(nodes, size=(2, edges), dtype=np.int32)
    half = sp.csr_array((rng.standard_normal(edges) if signed else np.ones(edges), (i, j)), shape=(nodes, nodes))
    return half + half.T


def warm_up():
    """Compile, and import what the first solve would."""
    weights = random_weights(400, 4000)
    pyomo_sdqp.solve(pyomo_sdqp.maxcut(weights[:70, :70]), prove=True)
    pyomo_sdqp.solve(pyomo_sdqp.maxcut(weights), time_limit=0.001)
    pyomo_sdqp.solve(pyomo_sdqp.boxqp(random_weights(30, 400, signed=True)))


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def target(what, figure, met):
    print(f"{'met   ' if met else 'MISSED'} {what}: {figure}", flush=True)

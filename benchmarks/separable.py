"""Spins, binaries and boxes: the relaxation, the cut, reading, scale and start-up."""

import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp

import pyomo_sdqp
from pyomo_sdqp.modeling.detect import detect

from . import peers
from .common import geometric_mean, in_fresh_process, instances, random_weights, read, row, target, timed, warm_up


def _in_turns(graph, mixing):
    """Median seconds of ours and of Mixing's. A Mixing that has used up three seconds is not run again."""
    problem, ours, theirs = read(graph), [], []
    for _ in range(3):
        ours += [timed(lambda: pyomo_sdqp.solve(problem, polish=False))[0] for _ in range(5)]
        for _ in range(3):
            if mixing and sum(theirs) < 3:
                theirs.append(peers.mixing_seconds(mixing, graph["path"], float(graph["relaxation"])))
    return float(np.median(ours)), float(np.median(theirs)) if theirs else None


def relaxation(arguments):
    row("graph", "sdqp s", "DSDP s", "Mixing s")
    over_dsdp, over_mixing = [], {}
    for name, graph in instances("gset").items():
        ours, mixing = _in_turns(graph, arguments.mixing)
        dsdp = None
        if shutil.which("maxcut") and name in ("G1", "G11", "G22"):
            over_dsdp.append((dsdp := peers.dsdp_seconds(graph["path"])) / ours)
        if mixing:
            over_mixing[name] = mixing / ours
        row(name, ours, dsdp, mixing)
    for name, ratio in over_mixing.items():
        target(f"{name} no slower than Mixing", f"{ratio:.3g} times as fast", ratio >= 1)
    of_six = [ratio for name, ratio in over_mixing.items() if name in ("G1", "G11", "G22", "G32", "G55", "G70")]
    for peer, ratios, wanted in (("DSDP", over_dsdp, 100), ("Mixing", of_six, 2)):
        if ratios:
            figure = f"{geometric_mean(ratios):.3g} (each: {', '.join(f'{ratio:.3g}' for ratio in ratios)})"
            target(f"{wanted} times faster than {peer}, geometric mean", figure, geometric_mean(ratios) >= wanted)


def gset(_):
    row("graph", "polish=False s", "defaults s", "bound over recorded", "cut", "best known")
    excesses, shortfalls, in_time = [], [], []
    for name, graph in instances("gset").items():
        problem = read(graph)
        bare = timed(lambda problem=problem: pyomo_sdqp.solve(problem, polish=False), 3)[0]
        seconds, result = timed(lambda problem=problem: pyomo_sdqp.solve(problem), 3)
        excesses.append(result.relaxation_bound / float(graph["relaxation"]) - 1)
        shortfalls.append(1 - result.objective / float(graph["value"]))
        in_time.append(seconds / max(3 * bare, 1))
        row(name, bare, seconds, excesses[-1], int(result.objective), graph["value"])
    target(
        "bounds 0 to 1e-4 above the recorded",
        f"{min(excesses):.2e} to {max(excesses):.2e}",
        0 <= min(excesses) <= max(excesses) <= 1e-4,
    )
    target("default cut within 1%", f"{np.mean(shortfalls):.3%}", np.mean(shortfalls) <= 0.01)
    target("default time within its allowance", f"at most {max(in_time):.2f} of it", max(in_time) <= 1)


def ten_seconds(arguments):
    row("graph", "best known", "sdqp", "dwave", "Burer2002", "sdqp s", "dwave s")
    cores, shortfalls = len(os.sched_getaffinity(0)), []
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        for name, graph in instances("gset").items():
            result = pyomo_sdqp.solve(read(graph), polish_time=10)
            dwave, took = peers.dwave_cut(pool, graph["path"], 10, cores)
            burer = peers.burer_cut(arguments.mqlib, graph["path"], 10, cores) if arguments.mqlib else np.nan
            shortfalls.append(1 - np.array([result.objective, dwave, burer]) / float(graph["value"]))
            row(
                name,
                graph["value"],
                *(f"{cut:.0f}" for cut in (result.objective, dwave, burer)),
                result.timings["total"],
                took,
            )
    ours, dwave, burer = np.mean(shortfalls, axis=0)
    target("cut within 0.25%", f"{ours:.3%}", ours <= 0.0025)
    target("better than dwave and Burer2002", f"{dwave:.3%} and {burer:.3%}", ours < dwave and not ours >= burer)


def files(_):
    found, valid, slowest = [], [], 0.0
    for name, instance in instances("").items():
        if instance["kind"] in ("qubo", "boxqp"):
            result, value = pyomo_sdqp.solve(read(instance)), float(instance["value"])
            sense, slowest = 1 if instance["sense"] == "max" else -1, max(slowest, result.timings["total"])
            found.append(sense * (value - result.objective) <= 1e-7 * abs(value))
            valid.append(sense * (value - result.bound) <= 1e-8 * abs(value))
            if not (found[-1] and valid[-1]):
                row(name, value, result.objective, result.bound)
    target(
        "recorded value on 90%", f"{sum(found)} of {len(found)}, the slowest in {slowest:.2f} s", np.mean(found) >= 0.9
    )
    target("valid bounds", f"{sum(valid)} of {len(valid)}", all(valid))


SPELLINGS = {
    "spins, w*(1 - x*y)/2": (False, lambda w, x, y: w * (1 - x * y) / 2),
    "spins, w*x*y": (False, lambda w, x, y: w * x * y),
    "binaries, w*(x - y)**2": (True, lambda w, x, y: w * (x - y) ** 2),
    "binaries, w*x*(1 - y)": (True, lambda w, x, y: w * x * (1 - y)),
}


def _model(name, nodes, edges):
    binary, term = SPELLINGS[name]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(nodes), domain=pyo.Binary if binary else pyo.Reals)
    model.unit = pyo.Constraint([] if binary else range(nodes), rule=lambda m, i: m.x[i] ** 2 == 1)
    model.obj = pyo.Objective(expr=sum(term(w, model.x[i], model.x[j]) for w, i, j in edges))
    return model


def _edges(nodes, count):
    return np.random.default_rng(0).integers([1, 0, 0], [9, nodes, nodes], (count, 3)).tolist()


def spelled_model(name, nodes, terms):
    return _model(name, nodes, _edges(nodes, terms))


def reading(_):
    row("model of 200,000 terms", "build s", "read s")
    edges, ratios = _edges(20_000, 200_000), []
    for name in SPELLINGS:
        building, model = timed(lambda name=name: _model(name, 20_000, edges), 3)
        seconds = timed(lambda model=model: detect(model), 3)[0]
        ratios.append(seconds / building)
        row(name, building, seconds)
        del model
    target("reading no slower than building", f"{min(ratios):.2f} to {max(ratios):.2f} of it", max(ratios) <= 1)
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 1_000_000):
            graph = sp.triu(random_weights(count // 3, count), k=1, format="coo")
            lines = [f"{i + 1} {j + 1} 1\n" for i, j in zip(graph.row.tolist(), graph.col.tolist(), strict=True)]
            (counted := Path(folder) / "graph.txt").write_text(f"{count // 3} {len(lines)}\n" + "".join(lines))
            (named := Path(folder) / "graph.csv").write_text(
                "".join("n" + line.replace(" ", ",n", 1).replace(" ", ",") for line in lines)
            )
            row(
                f"{count:,} edges: gset s, csv s",
                *(timed(lambda path=path: pyomo_sdqp.read(path), 3)[0] for path in (counted, named)),
            )


def large_graph(nodes):
    warm_up()
    problem = pyomo_sdqp.maxcut(random_weights(nodes, 3 * nodes))
    seconds, result = timed(lambda: pyomo_sdqp.solve(problem, tolerance=1e-3))
    return {"seconds": seconds, "gap": result.gap, "timings": {k: round(v, 2) for k, v in result.timings.items()}}


def scale(_):
    small, large = (in_fresh_process(__name__, f"large_graph({nodes})") for nodes in (10**5, 10**6))
    row("1e5 nodes", small)
    row("1e6 nodes", large)
    target("under 4 GB", f"{large['gb']:.2f}", large["gb"] < 4)
    ratio = large["seconds"] / small["seconds"]
    target("at most 25 times the tenth's time", f"{ratio:.1f}", ratio <= 25)


def first_solves():
    """The largest set of kernels that a first solve needs is that of a small box QP, with its proof."""
    q = random_weights(30, 400, signed=True)
    return {"seconds": timed(lambda: pyomo_sdqp.solve(pyomo_sdqp.boxqp(q)))[0]}


def start_up(_):
    code = "import time, pyomo.environ; t = time.perf_counter(); import pyomo_sdqp; print(time.perf_counter() - t)"
    added = np.median([float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)])
    target("import adds under 0.3 s", f"{added:.3f}", added < 0.3)
    with tempfile.TemporaryDirectory() as cache:
        first = in_fresh_process(__name__, "first_solves()", NUMBA_CACHE_DIR=cache)["seconds"]
        written = {path: path.stat().st_mtime_ns for path in Path(cache).rglob("*.nb?")}
        later = in_fresh_process(__name__, "first_solves()", NUMBA_CACHE_DIR=cache)["seconds"]
        unchanged = written == {path: path.stat().st_mtime_ns for path in Path(cache).rglob("*.nb?")}
    target("first solve under 20 s", f"{first:.1f}", first < 20)
    target("later processes don't compile", f"{later:.2f} s", unchanged)

"""Models with rows on x, beside SCIP and BiqCrunch. Every bound is checked against the recorded value."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

import pyomo_sdqp

from . import peers
from .common import geometric_mean, in_fresh_process, instances, read, row, target, timed

_RECORDED_DIGITS = 2e-6  # values.csv is rounded, and its points hold their rows only so well


@dataclass(frozen=True)
class Run:
    """`short` is how far the point is from the recorded value, and `gap` how far the bound is from the point."""

    proven: bool
    seconds: float
    short: float
    gap: float
    valid: bool = True

    @classmethod
    def of(cls, instance, proven, seconds, objective, bound):
        sense = 1 if instance["sense"] == "max" else -1
        value = float(instance["value"])
        if objective is None:
            return cls(False, seconds, math.inf, math.inf)
        short = sense * (value - objective) / abs(value)
        valid = sense * (bound - value) >= -_RECORDED_DIGITS * abs(value)
        return cls(proven, seconds, round(short, 9) + 0.0, abs(bound - objective) / (abs(objective) or 1), valid)

    @property
    def cells(self):
        return f"{self.seconds:.2f}" if self.proven else f"gap {self.gap:.3%}", f"{self.short:.3%}"


def _ours(instance, seconds, prove):
    problem = read(instance)
    took, result = timed(lambda: pyomo_sdqp.solve(problem, prove=prove, time_limit=seconds))
    return Run.of(instance, result.status == "optimal", took, result.objective, result.bound)


def _beside_scip(arguments, chosen, seconds, prove=True):
    """SCIP uses one core, so two of its runs go at once, after all of ours."""
    ours = {name: _ours(instance, seconds, prove) for name, instance in chosen.items()}

    def scip(instance):
        return Run.of(instance, **peers.scip_on_file(instance["path"], seconds))

    with ThreadPoolExecutor(2) as pool:
        theirs = {} if arguments.no_scip else dict(zip(chosen, pool.map(scip, chosen.values()), strict=True))
    row(f"{seconds} s each", "sdqp s", "point short by", "SCIP s", "point short by")
    for name, run in ours.items():
        row(name.removesuffix(".lp.gz"), *run.cells, *(theirs[name].cells if theirs else ()))
    target("every bound is valid", len(ours), all(run.valid for run in ours.values()))
    return ours, theirs


def _count(runs):
    return sum(run.proven for run in runs.values())


def _proofs(ours, theirs, least):
    target(f"{least} of {len(ours)} proven", f"{_count(ours)}; SCIP {_count(theirs)}", _count(ours) >= least)


def _points(runs, share):
    worst = max(run.short for run in runs.values())
    target(f"points within {share:.1%}", f"{worst:.3%}", worst <= share)


def kcluster(arguments):
    small, theirs = _beside_scip(arguments, instances("kcluster/kcluster80"), 10)
    _proofs(small, theirs, len(small))
    large, theirs = _beside_scip(arguments, instances("kcluster/kcluster120"), 60)
    _proofs(large, theirs, len(large))
    if arguments.biqcrunch:
        chosen = instances("kcluster/")
        with ThreadPoolExecutor(2) as pool:
            seconds = pool.map(lambda one: peers.biqcrunch_seconds(arguments.biqcrunch, read(one), 60), chosen.values())
            peer = dict(zip(chosen, seconds, strict=True))
        row("BiqCrunch s", *peer.values())
        ratio = geometric_mean([peer[name] / run.seconds for name, run in (small | large).items()])
        target("5 times faster than BiqCrunch (capped at 60 s each)", f"{ratio:.1f}", ratio >= 5)


def linear_rows(arguments):
    ours, theirs = _beside_scip(arguments, instances("qplib-linear/"), 60)
    _proofs(ours, theirs, max(18, 2 * _count(theirs)))
    _points(ours, 0.005)


def quadratic_rows(arguments):
    ours, theirs = _beside_scip(arguments, instances("qplib-quadratic/"), 60)
    _proofs(ours, theirs, 6)
    _points(ours, 0.005)


def knapsack(arguments):
    _proofs(*_beside_scip(arguments, instances("knapsack/"), 30), 9)


def stable(arguments):
    graphs = instances("stable/")
    small = {name: graph for name, graph in graphs.items() if int(graph["n"]) <= 200}
    _proofs(*_beside_scip(arguments, small, 60), len(small))
    large = {name: graph for name, graph in graphs.items() if name not in small}
    _points(_beside_scip(arguments, large, 20, "auto")[0], 0.02)


def assignment(arguments):
    _points(_beside_scip(arguments, instances("assignment/") | instances("diversity/"), 20, "auto")[0], 0.005)
    ours, _ = _beside_scip(arguments, instances("assignment/nug12") | instances("assignment/nug20"), 60)
    nug12, nug20 = ours.values()
    target("nug12 proven", nug12.cells[0], nug12.proven)
    target("nug20's gap at most 5%", f"{nug20.gap:.2%}", nug20.gap <= 0.05)


def halved(name, with_row):
    weights = -4 * read(instances("gset")[name]).q
    balance = (np.ones((1, weights.shape[0])), 0, 0) if with_row else None
    seconds, result = timed(lambda: pyomo_sdqp.solve(pyomo_sdqp.maxcut(weights, linear=balance)), 3)
    return {"seconds": seconds, "objective": result.objective, "bound": result.bound}


def bisection(_):
    free, balanced = (in_fresh_process(__name__, f"halved('G81', {with_row})") for with_row in (False, True))
    target(
        "G81 with Σs = 0 in at most 5 times the time, and under 1 GB",
        f"{balanced['seconds'] / free['seconds']:.1f} times; {balanced} against {free}",
        balanced["seconds"] <= 5 * free["seconds"] and balanced["gb"] < 1,
    )

"""A sample of MINLPLib and QPLIB, and a unit commitment, beside SCIP. Every bound is checked against the record."""

import csv
import math
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_sdqp

from . import peers
from .common import data_folder, row, target, timed

_SECONDS = 10
_GAP = 1e-4
_RECORDED_DIGITS = 1e-5  # of the value, or of 1: the recorded points hold their constraints within 1e-6


def _ours(path):
    """The clock of a solve stands still while compiled code is loaded, and so does this one."""
    result = pyomo_sdqp.solve(pyomo_sdqp.read(path), prove=True, time_limit=_SECONDS, rel_gap=_GAP, threads=1)
    run = {"seconds": result.timings["total"], "objective": result.objective, "bound": result.bound}
    return run | {"proven": result.status in ("optimal", "infeasible"), "status": result.status}


def _both(path):
    return _ours(path), peers.scip_on_file(path, _SECONDS, _GAP)


def _short(instance, run):
    """How far the point is from the recorded value, as a share of that."""
    if run["objective"] is None or not instance["value"]:
        return math.inf
    value, sense = float(instance["value"]), 1 if instance["sense"] == "max" else -1
    return max(sense * (value - run["objective"]) - _RECORDED_DIGITS, 0) / (abs(value) or 1)


def _is_valid(instance, run):
    if not instance["value"]:
        return run["objective"] is None
    value, sense = float(instance["value"]), 1 if instance["sense"] == "max" else -1
    return run["status"] != "error" and sense * (run["bound"] - value) >= -_RECORDED_DIGITS * max(abs(value), 1)


def _shifted_mean(runs):
    return math.expm1(np.mean([math.log1p(run["seconds"] if run["proven"] else _SECONDS) for run in runs]))


def library(_):
    """Each solver has one thread, so two instances go at once."""
    folder = data_folder() / "library"
    with open(folder / "values.csv") as table:
        instances = list(csv.DictReader(table))
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        ours, theirs = zip(*pool.map(_both, [folder / instance["file"] for instance in instances]), strict=True)
    row(f"{_SECONDS} s each", "sdqp s", "point short by", "SCIP s", "point short by")
    for instance, *runs in zip(instances, ours, theirs, strict=True):
        cells = [(f"{run['seconds']:.2f}" if run["proven"] else "open", f"{_short(instance, run):.2%}") for run in runs]
        row(instance["file"].removesuffix(".lp.gz"), *cells[0], *cells[1])
    proven, by_scip = (sum(run["proven"] for run in runs) for runs in (ours, theirs))
    points, scips_points = (sum(run["objective"] is not None for run in runs) for runs in (ours, theirs))
    near, scips_near = (sum(short <= 0.01 for short in map(_short, instances, runs)) for runs in (ours, theirs))
    mean, scips_mean = _shifted_mean(ours), _shifted_mean(theirs)
    target("every bound is valid", len(ours), all(map(_is_valid, instances, ours)))
    target("85 proven, and 20 more than by SCIP", f"{proven}; SCIP {by_scip}", proven >= max(85, by_scip + 20))
    figure = f"{mean / scips_mean:.2f}: {mean:.2f} s against {scips_mean:.2f} s"
    target("0.65 of SCIP's shifted geometric mean", figure, mean <= 0.65 * scips_mean)
    target("124 points", f"{points}; SCIP {scips_points}", points >= 124)
    target("112 points within 1%", f"{near}; SCIP {scips_near}", near >= 112)


def _commitment(load):
    """The ten units and 24 hours of Kazarlis, Bakirtzis and Petridis, with hot starts only."""
    units = [  # the most and the least power, three costs of running, that of a start, and the hours to stay on or off
        (455, 150, 1000, 16.19, 0.00048, 4500, 8),
        (455, 150, 970, 17.26, 0.00031, 5000, 8),
        (130, 20, 700, 16.6, 0.002, 550, 5),
        (130, 20, 680, 16.5, 0.00211, 560, 5),
        (162, 25, 450, 19.7, 0.00398, 900, 6),
        (80, 20, 370, 22.26, 0.00712, 170, 3),
        (85, 25, 480, 27.74, 0.00079, 260, 3),
        (55, 10, 660, 25.92, 0.00413, 30, 1),
        (55, 10, 665, 27.27, 0.00222, 30, 1),
        (55, 10, 670, 27.79, 0.00173, 30, 1),
    ]
    demands = (14, 15, 17, 19, 20, 22, 23, 24, 26, 28, 29, 30, 28, 26, 24, 21, 20, 22, 24, 28, 26, 22, 18, 16)
    m, places, cost = pyo.ConcreteModel(), (range(len(units)), range(len(demands))), 0
    m.power, m.on, m.start = (pyo.Var(*places, domain=own) for own in (pyo.NonNegativeReals, pyo.Binary, pyo.Binary))
    m.rules = pyo.ConstraintList()
    for t, demand in enumerate(demands):
        m.rules.add(sum(m.power[:, t]) == 50 * load * demand)
        m.rules.add(sum(unit[0] * m.on[g, t] for g, unit in enumerate(units)) >= 55 * load * demand)
    for (g, t), power in m.power.items():
        most, least, fixed, slope, bend, starting, stay = units[g]
        starts = sum(m.start[g, s] for s in range(max(0, t - stay + 1), t + 1))
        m.rules.add(power <= most * m.on[g, t])
        m.rules.add(power >= least * m.on[g, t])
        m.rules.add(m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t else int(g < 2)))
        m.rules.add(starts <= m.on[g, t])
        if t >= stay:
            m.rules.add(starts <= 1 - m.on[g, t - stay])
        cost += fixed * m.on[g, t] + starting * m.start[g, t] + slope * power + bend * power**2
    m.cost = pyo.Objective(expr=cost)
    return m


def unit_commitment(_):
    row("load", "sdqp s", "SCIP s", "ratio")
    ratios = []
    for load in (1.0, 0.9, 0.8):
        options = {"time_limit": 60, "rel_gap": 1e-6, "threads": 1, "load_solutions": False}
        solves = (
            partial(SolverFactory("sdqp").solve, _commitment(load), solver_options={"prove": True}, **options),
            partial(SolverFactory("scip_direct").solve, _commitment(load), **options),
        )
        (seconds, ours), (scips, theirs) = map(timed, solves)
        if ours.objective_bound > theirs.incumbent_objective * (1 + 1e-6):
            raise SystemExit(f"the bound {ours.objective_bound} is over SCIP's value {theirs.incumbent_objective}")
        ratios.append(seconds / scips)
        row(load, seconds, scips, ratios[-1])
    target("proven in twice SCIP's time", f"at most {max(ratios):.2f} times", max(ratios) <= 2)

"""Solving one model, and naming the promise that the answer breaks."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from types import SimpleNamespace
from typing import Any
from unittest import mock

import pyomo.environ as pyo

import pyomo_sdqp

from .known_optimum import watching
from .models import Model, random_model, random_options
from .truth import ROOT_ERROR, Truth, find_truth, table, value


@dataclass(frozen=True)
class Answer:
    status: str
    x: list[float] | None
    objective: float | None
    bound: float
    gap: float | None
    message: str
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)


def answer(model: Model, options: dict[str, Any], tee: bool = False) -> Answer:
    ticks = itertools.count()
    with mock.patch("pyomo_sdqp.runtime.clock.time", SimpleNamespace(perf_counter=lambda: float(next(ticks)))):
        if not model.in_pyomo:
            r = pyomo_sdqp.solve(model.problem(), tee=tee, **options)
            return Answer(
                r.status, None if r.x is None else r.x.tolist(), r.objective, r.bound, r.gap, r.message, r.statistics
            )
        m = model.pyomo()
        results = pyo.SolverFactory("sdqp").solve(m, tee=tee, options=options)
    x = [variable.value for variable in m.x.values()]
    ends = [results.problem.lower_bound, results.problem.upper_bound]
    objective, bound = ends if model.sense == "max" else ends[::-1]
    found = any(v is not None for v in x)
    return Answer(
        str(results.solver.termination_condition),
        [min(max(0, low), high) if v is None else v for v, low, high in zip(x, model.lower, model.upper, strict=True)]
        if found
        else None,
        objective if found else None,
        bound,
        results.solver.gap,
        results.solver.message,
        results.solver.component_statistics,
    )


def judge(seed: int) -> tuple[str, str | None]:
    """The status, and what is wrong if anything is."""
    model, options = random_model(seed), random_options(seed)
    truth = find_truth(model)
    try:
        with watching(truth, model.sense):
            given = answer(model, options)
    except pyomo_sdqp.UnsupportedModelError:
        return "refused", None
    except Exception as error:
        return "error", f"{type(error).__name__}: {error}"
    return given.status, fault(model, options, given, truth)


def fault(
    model: Model,
    options: dict[str, Any],
    given: Answer,
    truth: Truth,
    point_fault: Callable[..., str | None] | None = None,
) -> str | None:
    sense = 1 if model.sense == "max" else -1
    if given.status == "error":
        return given.message
    if given.status == "infeasible":
        return None if truth.best is None else "called infeasible, but it has a point"
    if given.status == "unbounded":
        # With rows, the truth sees the edges of the cone of squares but not the rays between them.
        certain = truth.best is not None and (truth.complete or not any(map(math.isinf, model.lower + model.upper)))
        return "called unbounded, but it is not" if certain and not truth.unbounded else None
    if truth.unbounded and sense * given.bound < math.inf:
        return f"the bound {given.bound} on an unbounded model"
    if truth.best is not None and sense * given.bound < truth.best - ROOT_ERROR:
        return f"the bound {given.bound!r} cuts off {float(sense * truth.best)!r}"
    if given.x is None:
        return "optimal with no point" if given.status == "optimal" else None
    return (point_fault or _point_fault)(model, [*map(Fraction, given.x)]) or _report_fault(model, options, given)


def _point_fault(model: Model, x: list[Fraction]) -> str | None:
    for v, low, high, two in zip(x, model.lower, model.upper, model.two_valued, strict=True):
        if not low <= v <= high or (two and v not in (low, high)):
            return f"{float(v)!r} is outside its set"
    if any(sign * x[i] * x[j] < 0 for i, j, sign in model.pairs):
        return "a sign constraint is broken"
    for a, low, high in model.rows:
        terms = [Fraction(p) * v * v for p, v in zip(a, x, strict=True)]
        sides = [side for side in (low, high) if math.isfinite(side)]
        varying = [abs(p) for p, two in zip(a, model.two_valued, strict=True) if p and not two]
        settled = sum(term for term, two in zip(terms, model.two_valued, strict=True) if two)
        allowed = 1e-12 * sum(map(abs, terms))
        if varying:
            allowed += 1e-7 * max(varying + [abs(side - settled) for side in sides])
        elif all(number % 1 == 0 for number in [*a, *sides, *(v for v, p in zip(x, a, strict=True) if p)]):
            allowed = 0
        if (
            miss := max(
                low if math.isinf(low) else Fraction(low) - sum(terms),
                -high if math.isinf(high) else sum(terms) - Fraction(high),
            )
        ) > allowed:
            return f"a row is missed by {float(miss):g}, where {float(allowed):g} is allowed"
    return None


def _report_fault(model: Model, options: dict[str, Any], given: Answer) -> str | None:
    matrix = table(model)
    exact, distance = value(matrix, [*map(Fraction, given.x)]), abs(given.bound - given.objective)
    if abs(exact - Fraction(given.objective)) > 1e-12 * abs(exact):
        return f"the objective {given.objective!r} is not the point's, {float(exact)!r}"
    coefficients = [
        abs(matrix[i][j]) * (1 + (i != j)) for i in range(model.size + 1) for j in range(min(i + 1, model.size))
    ]
    smallest = float(min(filter(None, coefficients), default=0))
    allowed = max(options.get("rel_gap", 1e-6) * abs(given.objective), options.get("abs_gap", 1e-6 * smallest))
    if given.status == "optimal" and not distance <= allowed * (1 + 1e-12):
        return f"optimal with a gap of {distance:g}, where {allowed:g} is allowed"
    gap = distance if distance in (0, math.inf) else distance / max(abs(given.bound), abs(given.objective))
    meets_abs_gap = distance <= options.get("abs_gap", 1e-6 * smallest) * (1 + 1e-12)
    if given.status == "optimal" and not given.gap <= options.get("rel_gap", 1e-6):
        return f"optimal, with the gap reported as {given.gap}"
    return (
        None
        if given.gap == gap or (given.gap == 0 and meets_abs_gap)
        else f"the gap is reported as {given.gap}, not {gap}"
    )

"""Seeded small models that mix every feature, and a judge that holds sdqp to SCIP or to enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_sdqp  # noqa: F401

SEPARABLE = ("spin", "binary", "integer", "interval")
COUPLABLE = ("spin", "box", "ring", "nonnegative", "positive", "free")


def _declare(model, i, kind, rng):
    x, size = model.x[i], float(rng.choice([0.5, 1, 1, 2, 3]))
    if kind == "binary":
        x.domain = pyo.Binary
    elif kind == "integer":
        x.domain, x.bounds = pyo.Integers, (low := int(rng.integers(-3, 3)), low + 1)
    elif kind == "spin":
        x.bounds = (-size, size)
        model.rows.add(x**2 == size**2)
    elif kind == "ring":
        x.bounds = (-size, size)
        model.rows.add(x**2 >= size**2 / 4)
    else:
        low = {
            "interval": float(rng.integers(-3, 2)),
            "box": -size,
            "nonnegative": 0,
            "positive": size / 2,
            "free": None,
        }
        x.bounds = (low[kind], None if kind == "free" else (low[kind] + size if kind == "interval" else size))


def _add_coupling(model, members, rng):
    x, weights = [model.x[i] for i in members], rng.integers(1, 4, len(members)).tolist()
    level, kind = float(rng.uniform(0.3, 1.5)) * len(x), rng.integers(8)
    squares = sum(w * v**2 for w, v in zip(weights, x, strict=True))
    if kind < 2:
        model.rows.add(squares <= level)
    elif kind == 2:
        model.rows.add(squares == level)
    elif kind == 3:
        model.rows.add(squares >= level / 2)
    elif kind == 4:
        model.rows.add(squares - 2 * weights[0] * x[0] ** 2 <= level / 3)
    elif kind == 5:
        model.rows.add(sum(v**4 for v in x) <= level)
    elif kind == 6:
        model.rows.add(sum((v**2) ** 0.5 for v in x) >= level / 2)
    else:
        model.rows.add(sum(pyo.exp(v**2 / 2) for v in x) <= len(x) + level)


def random_model(seed, family="mixed", most=6):
    """`family` is discrete, separable or mixed. Every model is bounded; some are infeasible."""
    rng = np.random.default_rng([seed, len(family)])
    n = int(rng.integers(2, most + 1))
    choices = {"discrete": SEPARABLE[:3], "separable": (*SEPARABLE, "box", "ring"), "mixed": SEPARABLE + 2 * COUPLABLE}
    kinds = rng.choice(choices[family], n).tolist()
    model = pyo.ConcreteModel()
    model.x, model.rows = pyo.Var(range(n)), pyo.ConstraintList()
    x = model.x
    for i, kind in enumerate(kinds):
        _declare(model, i, kind, rng)
    if free := [i for i, kind in enumerate(kinds) if kind == "free"]:
        model.rows.add(sum(x[i] ** 2 for i in free) <= float(rng.integers(1, 5)))
    signed = [i for i, kind in enumerate(kinds) if kind in (COUPLABLE if family == "mixed" else ("spin",))]
    for _ in range(rng.integers(3) if family == "mixed" and len(signed) > 1 else 0):
        _add_coupling(model, rng.choice(signed, rng.integers(2, len(signed) + 1), replace=False).tolist(), rng)
    for _ in range(rng.integers(min(len(signed), 4) + 1) if len(signed) > 1 else 0):
        i, j = rng.choice(signed, 2, replace=False).tolist()
        model.rows.add([x[i] * x[j] >= 0, x[i] * x[j] <= 0, x[i] * x[j] == 0][rng.choice(3, p=[0.46, 0.46, 0.08])])
    binaries = [i for i, kind in enumerate(kinds) if kind == "binary"]
    if len(binaries) > 1 and rng.random() < 0.4:
        i, j = binaries[:2]
        model.rows.add(x[i] == x[j] if rng.random() < 0.5 else x[i] + x[j] == 1)
    whole = rng.random() < 0.5
    draw = (lambda: int(rng.integers(-5, 6))) if whole else (lambda: float(rng.normal()))
    density = rng.choice([0.4, 1.0])
    pairs = [(i, j) for i in range(n) for j in range(i, n) if rng.random() < density]
    linear = sum(draw() * x[i] for i in range(n)) if rng.random() < 0.6 else 0
    expression = sum(draw() * x[i] * x[j] for i, j in pairs) + linear + draw() + 0.5 * x[0] * x[1]
    model.obj = pyo.Objective(expr=expression, sense=pyo.maximize if rng.random() < 0.5 else pyo.minimize)
    return model


def violation(model):
    rows = [(pyo.value(c.body), c.lb, c.ub) for c in model.component_data_objects(pyo.Constraint, active=True)]
    variables = [v for v in model.component_data_objects(pyo.Var) if v.value is not None]
    if any(v.is_integer() and v.value != round(v.value) for v in variables):
        return math.inf
    rows += [(v.value, v.lb, v.ub) for v in variables]
    return max(
        max(0 if low is None else low - value, 0 if high is None else value - high, 0) for value, low, high in rows
    )


def by_enumeration(model):
    """The optimum over the ends of each variable's bounds, or None if none is feasible."""
    values = []
    for point in itertools.product(*(v.bounds for v in model.x.values())):
        for variable, value in zip(model.x.values(), point, strict=True):
            variable.set_value(value)
        if violation(model) < 1e-12:
            values.append(pyo.value(model.obj))
    return (max if model.obj.sense == pyo.maximize else min)(values, default=None)


def by_scip(model):
    results = SolverFactory("scip_direct").solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=3,
        rel_gap=1e-7,
        solver_options={"numerics/feastol": 1e-9},
    )
    if results.incumbent_objective is None and "nfeasible" not in results.termination_condition.name:
        raise RuntimeError(f"SCIP ended with {results.termination_condition.name}")
    return results.incumbent_objective


def judge(model, optimum, **options):
    """`wrong: ...` for a broken promise, else `proven`, `found` (the optimum, with an open gap) or `missed`."""
    results = pyo.SolverFactory("sdqp").solve(model, options=options)
    status, sense = str(results.solver.termination_condition), 1 if model.obj.sense == pyo.maximize else -1
    if status in ("infeasible", "unbounded"):
        return "proven" if optimum is None and status == "infeasible" else f"wrong: {status}"
    bound, value = (results.problem.upper_bound, results.problem.lower_bound)[::sense]
    if math.isfinite(value) and violation(model) > 1e-7:
        return f"wrong: the point is infeasible by {violation(model)}"
    if optimum is None:
        return "wrong: a point where there is none" if math.isfinite(value) else "missed"
    # SCIP's slack of 1e-9 in a square or a product can be worth its square root in a variable.
    slack = 2e-6 * max(1, abs(optimum)) + (0 if all(v.is_integer() for v in model.x.values()) else 5e-6)
    if sense * (optimum - bound) > slack:
        return f"wrong: the bound {bound} cuts off {optimum}"
    if not math.isfinite(value):
        return "missed"
    if abs(value - pyo.value(model.obj)) > 1e-9 * max(1, abs(value)):
        return "wrong: the objective is not the point's"
    if results.solver.ratio and sense * (value - results.solver.ratio * results.solver.relaxation_bound) < -slack:
        return f"wrong: the point misses the guarantee {results.solver.guarantee}"
    if status == "optimal" and abs(bound - value) > slack:
        return f"wrong: optimal with an open gap, {value} to {bound}"
    return "missed" if sense * (optimum - value) > 2 * slack else ("proven" if status == "optimal" else "found")

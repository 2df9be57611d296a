"""From a Problem to an ordinary Pyomo model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as core
import scipy.sparse as sp

from ..problem import Problem, general_constraints, origin_of
from ..runtime.arrays import Array


def to_pyomo(problem: Problem) -> Any:
    """A model with variables `x` and objective `obj`. Labels index `x` if they are distinct integers or strings."""
    if not isinstance(problem, Problem):
        raise TypeError(f"to_pyomo takes a Problem, not a {type(problem).__name__}")
    if problem.convex is not None:
        raise ValueError("to_pyomo can't translate the CVXPY rows of `convex`: add them to the model in Pyomo")
    labels = list(problem.labels or ())
    plain = all(isinstance(label, int | str) for label in labels) and len(set(labels)) == problem.size
    index = labels if plain else list(range(problem.size))
    model = core.ConcreteModel()
    model.x = core.Var(index)
    x = [model.x[label] for label in index]
    model.two_values, model.squares, model.rows, model.signs = (core.ConstraintList() for _ in range(4))
    _add_variable_sets(model, problem, x)

    q = sp.triu(problem.q, format="coo")
    weights = (q.data * np.where(q.row == q.col, 1, 2)).tolist()
    products = (w * x[i] * x[j] for w, i, j in zip(weights, q.row.tolist(), q.col.tolist(), strict=True))
    linear = (w * variable for w, variable in zip(problem.c.tolist(), x, strict=True) if w)
    sense = core.maximize if problem.sense == "max" else core.minimize
    model.obj = core.Objective(expr=problem.constant + sum(linear) + sum(products), sense=sense)

    a, low, high = problem.rows
    for r in range(len(low)):
        own = slice(a.indptr[r], a.indptr[r + 1])
        body = sum(w * x[i] ** 2 for w, i in zip(a.data[own].tolist(), a.indices[own], strict=True))
        _add_range(model.rows, low[r], body, high[r])
    for pairs, sign in ((problem.same_sign, 1), (problem.opposite_sign, -1)):
        for i, j in pairs.tolist():
            model.signs.add(sign * x[i] * x[j] >= 0)
    lower = problem.lower.tolist()
    width = (problem.upper - problem.lower).tolist()
    for pairs, same in ((problem.same_side, True), (problem.opposite_side, False)):
        for i, j in pairs.tolist():
            if width[i] > 0 and width[j] > 0:
                first, second = (x[i] - lower[i]) / width[i], (x[j] - lower[j]) / width[j]
                model.signs.add(first == (second if same else 1 - second))
    _add_constraints(model, problem, x)
    if sets := origin_of(problem).sets:
        _add_sets(model, sets, x)
    if origin_of(problem).contradiction:
        model.rows.add(core.Constraint.Infeasible)
    return model


def _add_variable_sets(model: Any, problem: Problem, x: list[Any]) -> None:
    columns = (problem.lower, problem.upper, problem.two_valued, problem.square_lower, problem.square_upper)
    for variable, integer, lower, upper, two_valued, least, most in zip(
        x, problem.integer.tolist(), *(column.tolist() for column in columns), strict=True
    ):
        variable.bounds = (None if lower == -math.inf else lower, None if upper == math.inf else upper)
        whole_ends = two_valued and lower % 1 == 0 and upper % 1 == 0
        if integer or whole_ends:
            variable.domain = core.Binary if (lower, upper) == (0, 1) else core.Integers
        if two_valued and not (whole_ends and upper - lower <= 1):
            model.two_values.add(variable**2 - (lower + upper) * variable == -lower * upper)
        _add_range(model.squares, least if least > 0 else -math.inf, variable**2, most)


def _add_constraints(model: Any, problem: Problem, x: list[Any]) -> None:
    model.linear, model.quadratic = core.ConstraintList(), core.ConstraintList()
    first_quadratic = len(problem.linear[1])
    for r, row in enumerate(general_constraints(problem).exact_rows()):
        body = sum(float(a) * x[i] for i, a in row.linear.items())
        body += sum(float(w) * x[i] * x[j] for (i, j), w in row.products.items())
        _add_range(model.linear if r < first_quadratic else model.quadratic, float(row.low), body, float(row.high))


def _add_sets(model: Any, sets: Sequence[tuple[int, Array]], x: list[Any]) -> None:
    """A block for each set, since an indexed SOSConstraint has one level."""
    model.sets = core.Block(range(len(sets)))
    for block, (level, members) in zip(model.sets.values(), sets, strict=True):
        block.zero = core.Var(np.flatnonzero(members < 0).tolist(), initialize=0)
        block.zero.fix()
        variables = [block.zero[place] if i < 0 else x[i] for place, i in enumerate(members.tolist())]
        block.sos = core.SOSConstraint(rule=lambda _, own=variables: own, sos=level)


def _add_range(target: Any, low: float, body: Any, high: float) -> None:
    if isinstance(body, int):
        target.add(core.Constraint.Skip if low <= 0 <= high else core.Constraint.Infeasible)
    elif low == math.inf or high == -math.inf:
        target.add(core.Constraint.Infeasible)
    elif low > high:  # Pyomo takes no such range
        target.add(body >= float(low))
        target.add(body <= float(high))
    elif low == high:
        target.add(body == float(low))
    elif math.isfinite(low) or math.isfinite(high):
        target.add((None if low == -math.inf else float(low), body, None if high == math.inf else float(high)))

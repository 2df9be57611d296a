"""The bound of certificate.py in fractions, with the multipliers and the point of tangency repaired exactly."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import pairwise

import numpy as np

from ...model.exact_objective import unwritten_error
from ...rows import Exact, ExactRow
from ...runtime.arrays import Array
from ...runtime.exact import round_up
from ..exact_solve import Budget, Condition, as_exact, repair_exactly, simplest
from .certificate import DualBound, Linearization
from .envelopes import BoxRelaxation
from .form import ConvexForm
from .repair import step_scales

_TERM_WORK = 8000.0  # rough nanoseconds
_LEAST_STEP_SHARE = 2.0**-60  # of its usual size: the step scale of a multiplier that is zero


def exact_proof(linearized: Linearization, y: Array, units: tuple[Array, Array], budget: Budget) -> DualBound | None:
    """The bound from multipliers near y, whose reduced costs have the signs that infinite bounds need. Or None."""
    node = linearized.node
    form, count = node.form, len(y)
    if not budget.spend(_TERM_WORK * (len(linearized.jacobian.row) + form.objective.q.nnz + form.size)):
        return None
    objective = form.exact_objective if linearized.with_objective else (ExactRow({}, {}, 0, 0), 0)
    reach = np.maximum(np.abs(node.lower), np.abs(node.upper))[: form.model.size]
    objective_error = unwritten_error(form.model, reach) if linearized.with_objective else 0.0
    if objective is None or not math.isfinite(objective_error):
        return None
    point = as_exact(linearized.point)
    rows = form.exact_rows + [_added_row(node, r) for r in range(len(form.low), count)]
    start = [simplest(value) if value else 0 for value in y.tolist()]
    value, gradient = _tangent(objective[0], point)
    activities = []
    pulls: list[dict[int, Exact]] = [{} for _ in point]  # reduced cost j is gradient[j] − pulls[j]·(y, Δ)
    for r, row in enumerate(rows):
        activity, slopes = _tangent(row, point)
        activities.append(activity)
        for j, slope in slopes.items():
            if slope:
                pulls[j][r] = slope
    curvatures = _curvatures(linearized, start)
    matrix = _flattened_hessian(objective[0], rows, start, curvatures)
    for (i, j), entry in matrix.items():
        pulls[i][count + j] = -entry
    conditions = _sign_conditions(node, start)
    for j, (low, high) in enumerate(zip(node.lower.tolist(), node.upper.tolist(), strict=True)):
        if curvatures.get(j, 0) >= 0 and math.isinf(high - low):
            slope = gradient.get(j, 0)
            sides = slope if math.isinf(high) else -math.inf, slope if math.isinf(low) else math.inf
            conditions.append(Condition(pulls[j], *sides))
    step_scale = np.maximum(step_scales(linearized, y, units), _LEAST_STEP_SHARE * np.concatenate(units))
    found = repair_exactly(conditions, start + [0] * form.size, step_scale.tolist(), budget)
    if found is None or not _is_in_dual_cones(form, found):
        return None
    parts = [value, objective[1], Fraction(objective_error)]
    parts += [-entry * found[count + i] * found[count + j] for (i, j), entry in matrix.items() if found[count + i]]
    for r, (row, dual) in enumerate(zip(rows, found, strict=False)):
        if dual:
            side = row.high if dual > 0 else row.low
            parts += [dual * (side - activities[r]), abs(dual) * Fraction(node.tolerance[r])]
    curvatures = _curvatures(linearized, found)
    for j, at in enumerate(point):
        cost = gradient.get(j, 0) - sum(pull * found[k] for k, pull in pulls[j].items() if found[k])
        gain = _gain(cost, curvatures.get(j, 0), float(node.lower[j]), float(node.upper[j]), at)
        if gain is None or not budget.spend(_TERM_WORK):
            return None
        parts.append(gain)
    duals = np.array([float(dual) or math.ulp(0.0) * bool(dual) for dual in found[:count]])
    total = round_up(Fraction(sum(part for part in parts if part)))
    return DualBound(total, duals, linearized.point, with_objective=linearized.with_objective)


def _is_in_dual_cones(form: ConvexForm, y: list[Exact]) -> bool:
    """The heads' signs are among the conditions."""
    ends = pairwise([*form.heads.tolist(), len(form.low)])
    return all(sum(dual * dual for dual in y[head + 1 : end]) <= y[head] ** 2 for head, end in ends)


def _added_row(node: BoxRelaxation, r: int) -> ExactRow:
    own = node.slopes.where(slice(node.starts[r], node.starts[r + 1]))
    high = float(node.high[r])
    linear = {j: Fraction(a) for j, a in zip(own.column.tolist(), own.value.tolist(), strict=True)}
    return ExactRow(linear, {}, -math.inf, high if math.isinf(high) else Fraction(high))


def _tangent(row: ExactRow, point: list[Exact]) -> tuple[Exact, dict[int, Exact]]:
    """The row's activity and gradient at the point."""
    activity = sum(a * point[j] for j, a in row.linear.items() if point[j])
    slopes = dict(row.linear)
    for (i, j), weight in row.products.items():
        on_i = weight * point[j]
        activity += on_i * point[i]
        slopes[i] = slopes.get(i, 0) + on_i
        slopes[j] = slopes.get(j, 0) + weight * point[i]
    return activity, slopes


def _curvatures(linearized: Linearization, y: list[Exact]) -> dict[int, Exact]:
    form = linearized.node.form
    curvatures: dict[int, Exact] = defaultdict(int)
    if linearized.with_objective:
        curvatures.update((j, Fraction(form.curvature[j])) for j in np.flatnonzero(form.curvature).tolist())
    for r, j, curvature in zip(*(part.tolist() for part in form.quadratics.curvatures), strict=True):
        curvatures[j] += abs(y[r]) * Fraction(curvature)
    return curvatures


def _flattened_hessian(
    objective: ExactRow, rows: list[ExactRow], y: list[Exact], curvatures: dict[int, Exact]
) -> dict[tuple[int, int], Exact]:
    """Twice the Lagrangian's matrix less Diag(curvatures), which is a sum of concave pieces."""
    matrix: dict[tuple[int, int], Exact] = defaultdict(int)
    for row, factor in [(objective, 1), *((row, -dual) for row, dual in zip(rows, y, strict=True) if dual)]:
        for (i, j), weight in row.products.items():
            matrix[i, j] += factor * weight
            matrix[j, i] += factor * weight
    for j, curvature in curvatures.items():
        matrix[j, j] -= 2 * curvature
    return {place: entry for place, entry in matrix.items() if entry}


def _sign_conditions(node: BoxRelaxation, y: list[Exact]) -> list[Condition]:
    """Multipliers keep their signs. A convex row keeps half of its own, which limits the cost of moving its tangent."""
    curved = set(node.form.quadratics.row.tolist())
    conditions = []
    for r, (no_low, no_high) in enumerate(zip(np.isinf(node.low).tolist(), np.isinf(node.high).tolist(), strict=True)):
        if no_low or no_high:
            edge = Fraction(y[r], 2) if r in curved else 0
            conditions.append(Condition({r: 1}, edge if no_low else -math.inf, edge if no_high else math.inf))
    return conditions


def _gain(cost: Exact, curvature: Exact, lower: float, upper: float, at: Exact) -> Exact | None:
    """At least the largest cost·d + curvature·d² over the interval. None for infinity."""
    gain = 0
    if cost:
        end = upper if cost > 0 else lower
        choices = [] if math.isinf(end) else [cost * (Fraction(end) - at)]
        choices += [Fraction(cost * cost) / (-4 * curvature)] if curvature < 0 else []
        if not choices:
            return None
        gain = min(choices)
    if curvature > 0:
        if math.isinf(upper - lower):
            return None
        gain += curvature * max(Fraction(upper) - at, at - Fraction(lower)) ** 2
    return gain

"""The bound of convex_certificate.py in fractions, with the multipliers and the tangents repaired exactly."""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from ...model.exact_objective import unwritten_error
from ...rows import Exact, ExactRow
from ...runtime.arrays import Array
from ...runtime.exact import round_up
from ..exact_solve import Budget, Condition, settle, simplest
from .certificate import Proof, Tangents
from .envelopes import Node
from .repair import eases

_TERM_WORK = 8000.0  # rough nanoseconds
_RELUCTANCE = 2.0**-60  # of its usual size: the ease of a multiplier that is zero


def exact_proof(tangents: Tangents, y: Array, units: tuple[Array, Array], budget: Budget) -> Proof | None:
    node = tangents.node
    form, count = node.form, len(y)
    if not budget.spend(_TERM_WORK * (len(tangents.jacobian.row) + form.objective.q.nnz + form.size)):
        return None
    objective = form.exact_objective if tangents.with_objective else (ExactRow({}, {}, 0, 0), 0)
    reach = np.maximum(np.abs(node.lower), np.abs(node.upper))[: form.model.size]
    coefficient_error = unwritten_error(form.model, reach) if tangents.with_objective else 0.0
    if objective is None or not math.isfinite(coefficient_error):
        return None
    point = [Fraction(value) if value % 1 else int(value) for value in tangents.point.tolist()]
    rows = form.exact_rows + [_added_row(node, r) for r in range(len(form.low), count)]
    start = [simplest(value) if value else 0 for value in y.tolist()]
    value, gradient = _tangent(objective[0], point)
    levels = []
    pulls: list[dict[int, Exact]] = [{} for _ in point]  # reduced cost j is gradient[j] − pulls[j]·(y, Δ)
    for r, row in enumerate(rows):
        level, slopes = _tangent(row, point)
        levels.append(level)
        for j, slope in slopes.items():
            if slope:
                pulls[j][r] = slope
    bends = _bends(tangents, start)
    matrix = _flattened_hessian(objective[0], rows, start, bends)
    for (i, j), entry in matrix.items():
        pulls[i][count + j] = -entry
    conditions = _sign_conditions(node, start)
    for j, (low, high) in enumerate(zip(node.lower.tolist(), node.upper.tolist(), strict=True)):
        if bends.get(j, 0) >= 0 and math.isinf(high - low):
            slope = gradient.get(j, 0)
            sides = slope if math.isinf(high) else -math.inf, slope if math.isinf(low) else math.inf
            conditions.append(Condition(pulls[j], *sides))
    ease = np.maximum(eases(tangents, y, units), _RELUCTANCE * np.concatenate(units))
    found = settle(conditions, start + [0] * form.size, ease.tolist(), budget)
    if found is None:
        return None
    parts = [value, objective[1], Fraction(coefficient_error)]
    parts += [-entry * found[count + i] * found[count + j] for (i, j), entry in matrix.items() if found[count + i]]
    for r, (row, dual) in enumerate(zip(rows, found, strict=False)):
        if dual:
            parts += [dual * ((row.high if dual > 0 else row.low) - levels[r]), abs(dual) * Fraction(node.give[r])]
    bends = _bends(tangents, found)
    for j, at in enumerate(point):
        cost = gradient.get(j, 0) - sum(pull * found[k] for k, pull in pulls[j].items() if found[k])
        gain = _gain(cost, bends.get(j, 0), float(node.lower[j]), float(node.upper[j]), at)
        if gain is None or not budget.spend(_TERM_WORK):
            return None
        parts.append(gain)
    duals = np.array([float(dual) or math.ulp(0.0) * bool(dual) for dual in found[:count]])
    return Proof(round_up(Fraction(sum(part for part in parts if part))), duals, tangents.point)


def _added_row(node: Node, r: int) -> ExactRow:
    own = node.slopes.where(slice(node.starts[r], node.starts[r + 1]))  # type: ignore[arg-type]
    high = float(node.high[r])
    linear = {j: Fraction(a) for j, a in zip(own.column.tolist(), own.value.tolist(), strict=True)}
    return ExactRow(linear, {}, -math.inf, high if math.isinf(high) else Fraction(high))


def _tangent(row: ExactRow, point: list[Exact]) -> tuple[Exact, dict[int, Exact]]:
    level = sum(a * point[j] for j, a in row.linear.items() if point[j])
    slopes = dict(row.linear)
    for (i, j), weight in row.products.items():
        on_i = weight * point[j]
        level += on_i * point[i]
        slopes[i] = slopes.get(i, 0) + on_i
        slopes[j] = slopes.get(j, 0) + weight * point[i]
    return level, slopes


def _bends(tangents: Tangents, y: list[Exact]) -> dict[int, Exact]:
    form = tangents.node.form
    bends: dict[int, Exact] = defaultdict(int)
    if tangents.with_objective:
        bends.update((j, Fraction(form.bend[j])) for j in np.flatnonzero(form.bend).tolist())
    for r, j, bend in zip(*(part.tolist() for part in form.curves.bends), strict=True):
        bends[j] += abs(y[r]) * Fraction(bend)
    return bends


def _flattened_hessian(
    objective: ExactRow, rows: list[ExactRow], y: list[Exact], bends: dict[int, Exact]
) -> dict[tuple[int, int], Exact]:
    """Twice the Lagrangian's matrix less its bends, which is a sum of concave pieces."""
    matrix: dict[tuple[int, int], Exact] = defaultdict(int)
    for row, factor in [(objective, 1), *((row, -dual) for row, dual in zip(rows, y, strict=True) if dual)]:
        for (i, j), weight in row.products.items():
            matrix[i, j] += factor * weight
            matrix[j, i] += factor * weight
    for j, bend in bends.items():
        matrix[j, j] -= 2 * bend
    return {place: entry for place, entry in matrix.items() if entry}


def _sign_conditions(node: Node, y: list[Exact]) -> list[Condition]:
    """A convex row keeps half its multiplier, which limits what the move of its tangent costs."""
    curved = set(node.form.curves.row.tolist())
    conditions = []
    for r, (no_low, no_high) in enumerate(zip(np.isinf(node.low).tolist(), np.isinf(node.high).tolist(), strict=True)):
        if no_low or no_high:
            edge = Fraction(y[r], 2) if r in curved else 0
            conditions.append(Condition({r: 1}, edge if no_low else -math.inf, edge if no_high else math.inf))
    return conditions


def _gain(cost: Exact, bend: Exact, lower: float, upper: float, at: Exact) -> Exact | None:
    """At least the largest cost·d + bend·d² over the interval. None for infinity."""
    widths = [None if math.isinf(end) else abs(Fraction(end) - at) for end in (lower, upper)] if cost or bend else []
    gain = 0
    if cost:
        width = widths[cost > 0]
        choices = [] if width is None else [abs(cost) * width]
        choices += [Fraction(cost * cost) / (-4 * bend)] if bend < 0 else []
        if not choices:
            return None
        gain = min(choices)
    if bend > 0:
        return None if None in widths else gain + bend * max(widths) ** 2  # type: ignore[type-var,operator]
    return gain

"""Bounds on variables from a level set {x : f(x) ≥ least}, where f is a quadratic that can be made strongly concave.

Write d for the step from a point, on the variables without bounds. The box and the linear rows give G·d + e ≥ 0.
For any Λ ≥ 0, adding (G·d + e)ᵀΛ(G·d + e) only raises f. If the sum is strongly concave, its level set is bounded.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from ..model.exact_objective import exact_objective, unwritten_error
from ..model.model import Model
from ..objective import Quadratic
from ..rows import RowSystem
from ..runtime.arrays import EPS, Array, Sparse, absolute, row_sums, with_data
from ..runtime.clock import Clock
from .convex.certificate import DualBound, largest_gain
from .convex.curvature import LARGEST_DENSE_ORDER, strong_concavity

_MOST_HALFSPACES = 2000
_LEVEL_SHARE = 1e-7  # of the objective's terms: the level set keeps an interior, which the solvers need


class LevelSet(NamedTuple):
    """{x : f(x) ≥ least}, where f lies within coefficient_error.at(|x|) of `function`."""

    function: Quadratic
    coefficient_error: Quadratic
    least: float
    is_objective: bool


class Halfspaces(NamedTuple):
    """slopes·d + room ≥ 0. The first are bounds of the variables `boxed`. `ranges` pairs a row's sides."""

    slopes: Array
    room: Array
    boxed: Array
    ranges: Array


Multipliers: TypeAlias = Callable[[Array, Halfspaces, Clock], Iterator[Sparse]]  # suggests each Λ, for f's matrix


def objective_level(model: Model, best: Array) -> float:
    """A value that the true objective reaches at this point."""
    reach = np.abs(best)
    level = model.value(best) - 2 * model.error(reach) - _LEVEL_SHARE * model.sizes.at(reach)
    return math.nextafter(level, -math.inf) if level else 0.0


def with_objective_cutoff(model: Model, level: float) -> Model | None:
    """The model with the row objective ≥ level. None if that can't be written exactly."""
    error = unwritten_error(model, np.maximum(np.abs(model.lower), np.abs(model.upper)))
    if not math.isfinite(level - error) or (found := exact_objective(model)) is None:
        return None
    row, constant = found
    row.low = Fraction(level) - Fraction(error) - constant
    rows = RowSystem.stacked([model.rows, RowSystem.of(model.size, [row])])
    return replace(model, rows=rows, rel_tol=np.append(model.rel_tol, 0.0))


def row_level_sets(model: Model, r: int, reach: Array) -> Iterator[LevelSet]:
    """One for each finite side of quadratic row r, where |x| ≤ reach."""
    rows = model.rows
    q, c = rows.matrix(r), rows.a[[r]].toarray()[0]
    error = Quadratic(EPS * absolute(q), EPS * np.abs(c), 0.0)
    tolerance = 2 * model.covered_miss(reach)[r]
    for sign, side in ((1, rows.low[r]), (-1, -rows.high[r])):
        if math.isfinite(side):
            yield LevelSet(Quadratic(sign * q, sign * c, 0.0), error, side - tolerance - 4 * EPS * abs(side), False)


def box_from_sum(costs: Array, most: float, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds that costs·x ≤ most implies, rounded outward. The other end of each variable in it must be finite."""
    ends = np.where(costs > 0, lower, np.where(costs < 0, upper, 0.0))
    room = most - costs @ ends + (len(costs) + 4) * EPS * (abs(most) + np.abs(costs) @ np.abs(ends))
    far = ends + (max(room, 0.0) / costs) * (1 + 4 * EPS) + np.sign(costs) * 2 * EPS * np.abs(ends)
    return np.where(costs < 0, far, -np.inf), np.where(costs > 0, far, np.inf)


def curved_box(
    model: Model, level: LevelSet, wide: float, near: Array | None, suggest: Multipliers, clock: Clock
) -> tuple[Array, Array]:
    """A box around the level set's feasible part: the model's own if none is proven. Ends ≥ `wide` count as none."""
    function, coefficient_error = level.function, level.coefficient_error
    lower, upper = model.lower, model.upper
    no_lower, no_upper = lower <= -wide, upper >= wide
    far = no_lower | no_upper
    pattern = absolute(function.q) + coefficient_error.q
    chosen = np.flatnonzero(far & (pattern @ far.astype(float) > 0))
    if not 0 < len(chosen) <= LARGEST_DENSE_ORDER:
        return lower, upper
    q, q_error = (matrix[chosen][:, chosen].toarray() for matrix in (function.q, coefficient_error.q))
    point = np.where(far, np.clip(0.0 if near is None else near, lower, upper), lower / 2 + upper / 2)
    if strong_concavity(q, q_error, clock) is not None:
        to_top = np.linalg.solve(-2 * q, (function.c + 2 * (function.q @ point))[chosen])
        point[chosen] += np.nan_to_num(to_top, posinf=0, neginf=0)
        point[chosen] = np.clip(point, lower, upper)[chosen]
    linear = far.copy()
    linear[chosen] = False
    point = np.where(linear & ~no_lower, lower, np.where(linear & ~no_upper, upper, point))
    above, below = (upper - point) * (1 + 2 * EPS), (point - lower) * (1 + 2 * EPS)
    width = np.where(far, 0.0, np.maximum(above, below))
    reach, sizes = np.abs(point), function.absolute()
    noise = (len(point) + 20) * EPS
    gradient = function.c + 2 * (function.q @ point)
    error = (1 + noise) * (coefficient_error.c + 2 * (coefficient_error.q @ reach))
    error += noise * (sizes.c + 2 * (sizes.q @ reach))
    error += (1 + noise) * np.where(far, 2, 1) * (pattern @ width)
    value = function.at(point) + (1 + noise) * coefficient_error.at(reach) + noise * sizes.at(reach)
    halfspaces = _halfspaces(model, chosen, point, wide)
    for weights in suggest(q, halfspaces, clock):
        if clock.expired:
            break
        weights = weights.maximum(weights.T)
        if not (weights.data >= 0).all():
            continue
        slopes, room = halfspaces.slopes, halfspaces.room
        slack = (2 * len(room) + 20) * EPS
        pulled, pulled_sizes = weights @ slopes, weights @ np.abs(slopes)
        matrix = q + slopes.T @ pulled
        matrix_error = q_error + slack * (np.abs(q) + np.abs(slopes).T @ pulled_sizes)
        if (found := strong_concavity((matrix + matrix.T) / 2, matrix_error, clock)) is None:
            continue
        costs, cost_error, concavity = gradient.copy(), error.copy(), np.zeros(len(point))
        costs[chosen] += 2 * room @ pulled
        cost_error[chosen] += 2 * slack * np.abs(room) @ pulled_sizes
        cost_error += 4 * EPS * (np.abs(costs) + cost_error)
        concavity[chosen] = found
        rise, fall = costs + cost_error, cost_error - costs
        gains = np.maximum(largest_gain(rise, above, concavity), largest_gain(fall, below, concavity))
        added = np.abs(room) @ (weights @ np.abs(room))
        most = value + (gains.sum() + added) * (1 + noise + slack) + 4 * EPS * abs(value)
        most = max(float(most), math.nextafter(level.least, math.inf))
        return DualBound(most, np.empty(0), point, rise, fall, concavity, gains).tightened(lower, upper, level.least)
    return lower, upper


def _halfspaces(model: Model, chosen: Array, point: Array, wide: float) -> Halfspaces:
    """The bounds and linear rows on the chosen variables, with each other variable at its most lenient bound."""
    lower, upper, rows = model.lower, model.upper, model.rows
    has_lower, has_upper = lower[chosen] > -wide, upper[chosen] < wide
    boxed = np.flatnonzero(has_lower | has_upper)
    slopes = [np.eye(len(chosen))[boxed] * np.where(has_lower, 1.0, -1.0)[boxed, None]]
    room = [np.where(has_lower, (point - lower)[chosen], (upper - point)[chosen])[boxed] * (1 + 2 * EPS)]
    inside = np.zeros(model.size, bool)
    inside[chosen] = True
    used = np.flatnonzero(rows.uses(inside) & ~rows.is_quadratic)[:_MOST_HALFSPACES]
    a = rows.a[used]
    own = a[:, chosen].toarray()
    scale = np.ldexp(1.0, -np.frexp(np.abs(own).max(axis=1, initial=0))[1])
    tolerance = 2 * model.covered_miss(np.maximum(np.abs(lower), np.abs(upper)))[used]
    kept = []
    for sign, side in ((1, rows.low[used]), (-1, -rows.high[used])):
        ends = np.where(sign * a.data > 0, upper[a.indices], lower[a.indices])
        terms = with_data(a, sign * a.data * np.where(inside[a.indices], point[a.indices], ends))
        noise = (np.diff(a.indptr) + 8) * EPS * (row_sums(absolute(terms)) + np.abs(side))
        spare = row_sums(terms) - side + (tolerance + noise)
        kept.append(np.isfinite(spare))
        slopes.append((sign * own * scale[:, None])[kept[-1]])
        room.append((spare * scale)[kept[-1]])
    places = [len(boxed) + np.cumsum(kept[0]) - 1, len(boxed) + kept[0].sum() + np.cumsum(kept[1]) - 1]
    return Halfspaces(np.vstack(slopes), np.concatenate(room), boxed, np.array(places)[:, kept[0] & kept[1]])

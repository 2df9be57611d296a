"""Bounds from negative curvature: a quadratic that must stay above a level can't let its variables go far.

Write d for the step from a point, on the variables without bounds. The box and the linear rows give G·d + e ≥ 0.
For any Λ ≥ 0, adding (G·d + e)ᵀΛ(G·d + e) only raises the quadratic, and may make it strongly concave.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.clarabel import ConicProgram, nonnegative_cone, semidefinite_cone, suggest_conic
from ..model.model import Model
from ..objective import Quadratic
from ..runtime.arrays import EPS, Array, absolute, row_sums, with_data
from ..runtime.clock import Clock
from ..verify.convex.certificate import DualBound, largest_gain
from ..verify.convex.curvature import LARGEST_DENSE_ORDER, dense_curvature

_MOST_FACES = 2000
_PENALTIES = (1.0, 8.0, 64.0, 1e3, 1e5)  # times the largest entry of the matrix
_LARGEST_SEARCHED_ORDER = 30
_MOST_SEARCHED_FACES = 60
_MULTIPLIER_COST = 1e-4  # beside the curvature: large multipliers make wide bounds


class Level(NamedTuple):
    """The true function lies within blur.at(|x|) of the stored one, and is at least `least`."""

    function: Quadratic
    coefficient_error: Quadratic
    least: float
    is_objective: bool


class _Faces(NamedTuple):
    """slopes·d + room ≥ 0. The first are the box's, for the variables `boxed`. `ranges` pairs the sides of one row."""

    slopes: Array
    room: Array
    boxed: Array
    ranges: Array


def curved_box(model: Model, level: Level, wide: float, near: Array | None, clock: Clock) -> tuple[Array, Array]:
    """Ends of size `wide` and more count as missing."""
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
    point[chosen] = np.clip(
        point[chosen] + _step_to_top(function, point, chosen, q, q_error, clock), lower[chosen], upper[chosen]
    )
    linear = far.copy()
    linear[chosen] = False
    point = np.where(linear & ~no_lower, lower, np.where(linear & ~no_upper, upper, point))
    above, below = (upper - point) * (1 + 2 * EPS), (point - lower) * (1 + 2 * EPS)
    width = np.where(far, 0.0, np.maximum(above, below))
    reach, sizes = np.abs(point), function.absolute()
    noise = (len(point) + 20) * EPS
    gradient = function.c + 2 * (function.q @ point)
    error = (1 + noise) * (coefficient_error.c + 2 * (coefficient_error.q @ reach)) + noise * (
        sizes.c + 2 * (sizes.q @ reach)
    )
    error += (1 + noise) * np.where(far, 2, 1) * (pattern @ width)
    value = function.at(point) + (1 + noise) * coefficient_error.at(reach) + noise * sizes.at(reach)
    faces = _faces(model, chosen, point, wide)
    for weights in _multipliers(q, faces, clock):
        if clock.expired:
            break
        slopes, room = faces.slopes, faces.room
        slack = (2 * len(room) + 20) * EPS
        pulled, gross = weights @ slopes, weights @ np.abs(slopes)
        matrix = q + slopes.T @ pulled
        curvature = dense_curvature(
            (matrix + matrix.T) / 2, q_error + slack * (np.abs(q) + np.abs(slopes).T @ gross), clock
        )
        if curvature is None or not (curvature < 0).all():
            continue
        costs, entry_error, concavity = gradient.copy(), error.copy(), np.zeros(len(point))
        costs[chosen] += 2 * room @ pulled
        entry_error[chosen] += 2 * slack * np.abs(room) @ gross
        entry_error += 4 * EPS * (np.abs(costs) + entry_error)
        concavity[chosen] = -curvature
        rise, fall = costs + entry_error, entry_error - costs
        gains = np.maximum(largest_gain(rise, above, concavity), largest_gain(fall, below, concavity))
        added = np.abs(room) @ (weights @ np.abs(room))
        most = value + (gains.sum() + added) * (1 + noise + slack) + 4 * EPS * abs(value)
        most = max(float(most), math.nextafter(level.least, math.inf))
        return DualBound(most, np.empty(0), point, rise, fall, concavity, gains).tightened(lower, upper, level.least)
    return lower, upper


def _step_to_top(
    function: Quadratic, point: Array, chosen: Array, q: Array, coefficient_error: Array, clock: Clock
) -> Array:
    curvature = dense_curvature(q, coefficient_error, clock)
    if curvature is None or not (curvature < 0).all():
        return np.zeros(len(chosen))
    return np.nan_to_num(np.linalg.solve(-2 * q, (function.c + 2 * (function.q @ point))[chosen]), posinf=0, neginf=0)


def _faces(model: Model, chosen: Array, point: Array, wide: float) -> _Faces:
    lower, upper, rows = model.lower, model.upper, model.rows
    has_lower, has_upper = lower[chosen] > -wide, upper[chosen] < wide
    boxed = np.flatnonzero(has_lower | has_upper)
    slopes = [np.eye(len(chosen))[boxed] * np.where(has_lower, 1.0, -1.0)[boxed, None]]
    room = [np.where(has_lower, (point - lower)[chosen], (upper - point)[chosen])[boxed] * (1 + 2 * EPS)]
    inside = np.zeros(model.size, bool)
    inside[chosen] = True
    used = np.flatnonzero(rows.uses(inside) & ~rows.is_quadratic)[:_MOST_FACES]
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
    return _Faces(np.vstack(slopes), np.concatenate(room), boxed, np.array(places)[:, kept[0] & kept[1]])


def _multipliers(q: Array, faces: _Faces, clock: Clock) -> Iterator[sp.csr_array]:
    """None at all; those that cancel helpful products of one-sided variables; penalties on ranges; then a search."""
    count, boxed = len(faces.room), faces.boxed
    none = sp.csr_array((count, count))
    yield none
    signs = faces.slopes[np.arange(len(boxed)), boxed]
    helpful = np.maximum(-q[np.ix_(boxed, boxed)] * signs * signs[:, None], 0)
    np.fill_diagonal(helpful, 0)
    cancelling = sp.csr_array(helpful)
    cancelling.resize((count, count))
    bases = [none, cancelling] if cancelling.nnz else [none]
    yield from bases[1:]
    size = np.abs(q).max()
    if faces.ranges.size:
        pairs = sp.csr_array((np.ones(faces.ranges.shape[1]), tuple(faces.ranges)), shape=(count, count))
        for penalty in _PENALTIES:
            yield from (base + penalty * size * (pairs + pairs.T) for base in bases)
    if len(q) <= _LARGEST_SEARCHED_ORDER and 1 < count <= _MOST_SEARCHED_FACES and size > 0:
        yield from (size * found for found in _searched(q / size, faces.slopes, clock))


def _searched(q: Array, slopes: Array, clock: Clock) -> Iterator[sp.csr_array]:
    """The largest t ≤ 1 with q + slopesᵀ·Λ·slopes ⪯ −t·I."""
    first, second = np.triu_indices(len(slopes), 1)
    i, j = np.tril_indices(len(q))
    packing = np.where(i == j, 1.0, math.sqrt(2))
    products = (slopes[first][:, i] * slopes[second][:, j] + slopes[first][:, j] * slopes[second][:, i]) * packing
    signs = sp.diags_array(np.append(-np.ones(len(first)), 1.0))
    matrix = sp.vstack([signs, sp.csc_array(np.column_stack([products.T, i == j]))], format="csc")
    ends = np.concatenate([np.zeros(len(first)), [1.0], -q[i, j] * packing])
    cost = np.append(np.full(len(first), _MULTIPLIER_COST), -1.0)
    cones = [nonnegative_cone(len(cost)), semidefinite_cone(len(q))]
    solution = suggest_conic(ConicProgram(sp.csc_array((len(cost), len(cost))), cost, matrix, ends, cones), clock)
    if solution is not None and np.isfinite(solution.x).all() and solution.x[-1] > 0:
        half = sp.csr_array((np.maximum(solution.x[:-1], 0), (first, second)), shape=(len(slopes), len(slopes)))
        yield half + half.T

"""The bound that interval arithmetic gives on the objective: each term at its best over the box, rounded outward."""

import math

import numpy as np

from ..objective import Quadratic, Sums, Written, error_model
from ..problem import Objective, stored_objective, written_objective
from ..runtime.arrays import EPS, Array, entry_rows
from ..runtime.exact import MOST_ROUNDINGS, fraction, round_up, shortening_error, total
from ..runtime.jit import kernel
from .bound import Bound
from .certified import certified

SUM_OF_SQUARES = "the objective is written as a sum of squares"
INTERVALS = "the range of each of the objective's terms"


def interval_bound(problem: Objective, lower: Array, upper: Array) -> Bound:
    """At least the objective, negated if it is minimised, anywhere in the box."""
    sense = 1.0 if problem.sense == "max" else -1.0
    stored, written = stored_objective(problem), written_objective(problem)
    box = np.array([np.append(lower, 1.0), np.append(upper, 1.0)])
    with np.errstate(all="ignore"):
        bound = _expanded(stored, sense, box)
        if written is None:
            return certified(bound, INTERVALS)
        sizes, roundings = error_model(stored, written)
        if roundings:
            bound = _added(bound, roundings * EPS * _expanded(sizes, 1.0, np.abs(box).max(axis=0)[None].repeat(2, 0)))
        if roundings or written.products is not None:  # else the stored terms are the written ones, or their sums
            bound = min(bound, _as_written(written, sense, box))
    squares = written.ceiling(sense)
    is_by_squares = squares <= bound and squares < math.inf and problem.q.nnz > 0
    return certified(min(squares, bound), SUM_OF_SQUARES if is_by_squares else INTERVALS)


def _expanded(objective: Quadratic, sense: float, box: Array) -> float:
    q, size = objective.q, len(objective.c)
    products = _maximum(entry_rows(q), q.indices, q.data, sense, box)
    slopes = _maximum(np.arange(size), np.full(size, size), objective.c, sense, box)
    return _added(sense * objective.constant, products, slopes)


def _as_written(written: Written, sense: float, box: Array) -> float:
    """The bound on the objective as the user wrote it, where a product of two sums is one term."""
    constants = (written.left == written.size) & (written.right == written.size)
    constant = total([written.weight[k] for k in np.flatnonzero(constants).tolist()])
    parts = [round_up(int(sense) * fraction(constant)), shortening_error(constant)]
    parts.append(_maximum(written.left, written.right, written.weight.values * ~constants, sense, box))
    if (products := written.products) is not None:
        first = np.arange(len(products.square))
        ranges = np.hstack([_range(products.first, box), _range(products.second, box)])
        parts.append(_maximum(first, first + len(first) * ~products.square, products.factor.values, sense, ranges))
    return _added(*parts)


def _range(sums: Sums, box: Array) -> Array:
    """The interval of each sum over the box, rounded outward."""
    count, weights = len(sums.starts) - 1, sums.weight.values
    ends = np.sort(np.where(weights == 0, 0.0, weights * box[:, sums.index]), axis=0)
    relative_error = (np.diff(sums.starts) + MOST_ROUNDINGS + 2) * EPS
    totals = np.array([np.bincount(sums.owner, end, count) for end in ends])
    abs_sum = np.array([np.bincount(sums.owner, np.abs(end), count) for end in ends])
    return np.asarray(totals + np.array([[-1], [1]]) * relative_error * abs_sum)


def _added(*parts: float) -> float:
    """The sum, rounded up."""
    if not math.isfinite(2 * sum(map(abs, parts))):
        return math.inf
    nearest = math.fsum(parts)
    return math.nextafter(nearest, math.inf) if math.fsum([*parts, -nearest]) > 0 else nearest


def _maximum(left: Array, right: Array, weights: Array, sense: float, box: Array) -> float:
    indices = (np.ascontiguousarray(index, np.int32) for index in (left, right))
    most, abs_sum = _sum_of_maxima(*indices, np.ascontiguousarray(weights, float), sense, np.ascontiguousarray(box))
    return float(most + (len(weights) + MOST_ROUNDINGS + 4) * EPS * abs_sum)


@kernel
def _sum_of_maxima(left: Array, right: Array, weights: Array, sense: float, box: Array) -> tuple[float, float]:
    """Σ max sense·weight·y[left]·y[right] over the box, and the sum of those maxima's sizes."""
    most = abs_sum = 0.0
    for k in range(len(weights)):
        i, j, weight = left[k], right[k], sense * weights[k]
        low, high = box[0, i], box[1, i]
        best = -math.inf
        if i == j:
            end = max(-low, high) if weight > 0 else max(0.0, low, -high)
            best = weight * end * end if weight != 0 else 0.0
        else:
            for x in (low, high):
                for y in (box[0, j], box[1, j]):
                    best = max(best, weight * x * y if weight != 0 and x != 0 and y != 0 else 0.0)
        most += best
        abs_sum += abs(best)
    return most, abs_sum

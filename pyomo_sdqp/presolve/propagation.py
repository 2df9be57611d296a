"""Bound propagation (FBBT): each row in turn tightens the box, in interval arithmetic that rounds outwards."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.model import Model
from ..runtime.arrays import EPS, Array, entry_rows
from ..runtime.jit import kernel
from ..tolerances import ROOT_ROUNDINGS, ROW_ROUNDINGS

_MOST_PASSES = 20
_WORTHWHILE = 0.02  # of a continuous variable's width: a smaller gain starts no further pass
_FARTHEST = 1e100  # a derived bound past this is not kept
_OUTWARD = ROOT_ROUNDINGS * EPS
_CONTINUOUS, _INTEGER, _TWO_VALUED = 0, 1, 2


class _Sides(NamedTuple):
    """Side s is Σ terms ≤ limit[s], give or take rel_tol[s] of its terms' sizes. Its terms start at starts[s].

    A term is weight·x[left]·x[right], plus slope·x[left] if the two are one variable.
    """

    starts: Array
    left: Array
    right: Array
    weight: Array
    slope: Array
    limit: Array
    rel_tol: Array
    kind: Array


@dataclass(frozen=True)
class Propagated:
    """If `empty`, the box holds no point, and `rows` were used to show it."""

    lower: Array
    upper: Array
    empty: bool
    rows: Array


class Propagator:
    """A model's rows as one-sided inequalities, each widened by its tolerance and its rounding."""

    def __init__(self, model: Model) -> None:
        rows = model.rows
        size = max(model.size, 1)
        column = rows.a.indices.astype(np.int64)
        owner = np.concatenate([entry_rows(rows.a), rows.row])
        pair = np.concatenate([column * size + column, rows.left * size + rows.right])
        slope: Array = rows.a.data
        weight: Array = np.zeros(len(column))
        if len(rows.row) or not rows.a.has_canonical_format:
            order = np.lexsort((pair, owner))
            owner, pair = owner[order], pair[order]
            new = np.append(True, (np.diff(owner) != 0) | (np.diff(pair) != 0))[: len(owner)]
            term = np.cumsum(new) - 1
            slope = np.bincount(term, np.concatenate([slope, 0 * rows.weight])[order])
            weight = np.bincount(term, np.concatenate([weight, rows.weight])[order])
            owner, pair = owner[new], pair[new]
        above, below = rows.high < np.inf, rows.low > -np.inf
        self._row = np.concatenate([np.flatnonzero(above), np.flatnonzero(below)])
        picked = np.concatenate([np.flatnonzero(above[owner]), np.flatnonzero(below[owner])])
        sign = np.where(np.arange(len(picked)) < above[owner].sum(), 1.0, -1.0)
        share = (model.rel_tol + (rows.lengths + ROW_ROUNDINGS) * EPS)[self._row]
        limit = np.concatenate([rows.high[above], -rows.low[below]])
        tolerance = rows.notes.side_error[self._row] + share * (rows.side_sizes + rows.notes.offset_size)[self._row]
        self._sides = _Sides(
            np.append(0, np.cumsum(np.bincount(owner, minlength=len(rows))[self._row])),
            pair[picked] // size,
            pair[picked] % size,
            sign * weight[picked],
            sign * slope[picked],
            limit + tolerance,
            share,
            np.where(model.two_valued, _TWO_VALUED, np.where(model.integer, _INTEGER, _CONTINUOUS)),
        )
        self._sets = model.sets
        self.work = 2e4 + 30 * len(picked)  # rough nanoseconds

    def tighten(self, lower: Array, upper: Array) -> Propagated:
        box = np.array([lower, upper])
        causes = np.full(box.shape, -1)
        for _ in range(_MOST_PASSES):
            if (failed := _propagate(self._sides, box, causes)) >= 0 or self._sets is None:
                break
            nonzero = (box[0] > 0) | (box[1] < 0) | ((self._sides.kind == _TWO_VALUED) & (box != 0).all(axis=0))
            if self._sets.broken_by(nonzero).any():
                return Propagated(box[0], box[1], True, self._row[:0])
            before, box = box, np.array(self._sets.implied(nonzero, *box))
            if np.array_equal(box, before):
                break
        rows = self._rows_behind(failed if self._sets is None else -1, causes)  # a set's part in it is not traced
        return Propagated(box[0], box[1], failed >= 0, rows)

    def _rows_behind(self, failed: int, causes: Array) -> Array:
        """The failed row, and those that had tightened its variables."""
        if failed < 0:
            return self._row[:0]
        sides, found = self._sides, [failed]
        seen = set(found)
        for side in found:
            own = slice(sides.starts[side], sides.starts[side + 1])
            fresh = set(causes[:, np.append(sides.left[own], sides.right[own])].ravel().tolist()) - seen - {-1}
            seen |= fresh
            found += sorted(fresh)
        return np.unique(self._row[found])


@kernel
def _least_term(sides: _Sides, t: int, box: Array) -> tuple[float, float]:
    """The term's least value over the box, and the size of what that is a sum of."""
    low, high = box[0, sides.left[t]], box[1, sides.left[t]]
    weight, slope = sides.weight[t], sides.slope[t]
    if sides.left[t] != sides.right[t]:
        least = math.inf
        for x in (low, high):
            for y in (box[0, sides.right[t]], box[1, sides.right[t]]):
                least = min(least, weight * x * y if x != 0 and y != 0 else 0.0)
        return least, abs(least)
    if weight == 0:
        least = slope * (low if slope > 0 else high) if slope != 0 else 0.0
        return least, abs(least)
    if weight > 0:
        x = min(max(-slope / (2 * weight), low), high)
        return x * (weight * x + slope), abs(x) * (abs(weight * x) + abs(slope))
    far = max(abs(low), abs(high))
    if far == math.inf:
        return -math.inf, math.inf
    return min(low * (weight * low + slope), high * (weight * high + slope)), far * (abs(weight) * far + abs(slope))


@kernel
def _narrow(sides: _Sides, i: int, low: float, high: float, side: int, box: Array, causes: Array) -> int:
    """Tighten a variable's bounds. Returns −1 if no value is left, 1 if the gain is worth another pass, and else 0."""
    before_low, before_high = box[0, i], box[1, i]
    low = low if before_low < low and low > -_FARTHEST else before_low
    high = high if high < before_high and high < _FARTHEST else before_high
    if low > high:
        return -1
    if sides.kind[i] == _INTEGER:
        low, high = np.ceil(low), np.floor(high)
    elif sides.kind[i] == _TWO_VALUED:
        low, high = before_high if low > before_low else low, before_low if high < before_high else high
    if low > high:
        return -1
    low, high = min(low, max(before_low, _FARTHEST)), max(high, min(before_high, -_FARTHEST))
    if low > before_low:
        causes[0, i] = side
    if high < before_high:
        causes[1, i] = side
    box[0, i], box[1, i] = low, high
    width = before_high - before_low
    changed = low > before_low or high < before_high
    return int(changed and (sides.kind[i] != _CONTINUOUS or not high - low > (1 - _WORTHWHILE) * width))


@kernel
def _parabola_under(
    weight: float, slope: float, room: float, share: float, low: float, high: float
) -> tuple[float, float]:
    """An interval that holds each x of [low, high] with weight·x² + slope·x ≤ room."""
    if weight == 0:
        end = room / slope
        margin = (_OUTWARD + 2 * share) * abs(end)
        return (-math.inf, end + margin) if slope > 0 else (end - margin, math.inf)
    vertex = -slope / (2 * weight)
    square = vertex * vertex + room / weight
    noise = (_OUTWARD + 16 * share) * (vertex * vertex + abs(room / weight))
    if weight > 0:
        radius = math.sqrt(max(square + noise, 0.0)) + _OUTWARD * abs(vertex)
        return vertex - radius, vertex + radius
    radius = math.sqrt(max(square - noise, 0.0)) - _OUTWARD * abs(vertex)
    if not radius > 0:
        return low, high
    return vertex + radius if low > vertex - radius else low, vertex - radius if high < vertex + radius else high


@kernel
def _factor_under(weight: float, room: float, share: float, low: float, high: float) -> tuple[float, float]:
    """An interval that holds each x with weight·x·y ≤ room for some y of [low, high]."""
    least, most = min(weight * low, weight * high), max(weight * low, weight * high)
    if least < 0 < most or (room >= 0 and not (least > 0 or most < 0)) or least == most == 0:
        return -math.inf, math.inf
    end = room / (min(abs(least), abs(most)) if room >= 0 else max(abs(least), abs(most)))
    end += (_OUTWARD + 2 * share) * abs(end)
    return (-math.inf, end) if most > 0 else (-end, math.inf)


@kernel
def _propagate(sides: _Sides, box: Array, causes: Array) -> int:
    """Tighten the box in place. Returns the side that no point of it meets, or −1."""
    leasts = np.empty(len(sides.left))
    for _ in range(_MOST_PASSES):
        again = False
        for s in range(len(sides.limit)):
            share = sides.rel_tol[s]
            unbounded = 0
            room = sides.limit[s]
            for t in range(sides.starts[s], sides.starts[s + 1]):
                least, size = _least_term(sides, t, box)
                known = size < math.inf
                leasts[t] = least if known else -math.inf
                unbounded += not known
                room += share * size - least if known else 0.0
            if room < 0 and not unbounded:
                return s
            for t in range(sides.starts[s], sides.starts[s + 1] if unbounded < 2 else 0):
                if unbounded and leasts[t] > -math.inf:
                    continue
                own = room if unbounded else room + leasts[t]
                i, j = sides.left[t], sides.right[t]
                for _ in range(1 + (i != j)):
                    if i == j:
                        low, high = _parabola_under(sides.weight[t], sides.slope[t], own, share, box[0, i], box[1, i])
                    else:
                        low, high = _factor_under(sides.weight[t], own, share, box[0, j], box[1, j])
                    if low > box[0, i] or high < box[1, i]:
                        gain = _narrow(sides, i, low, high, s, box, causes)
                        if gain < 0:
                            return s
                        again = again or gain > 0
                    i, j = j, i
        if not again:
            break
    return -1

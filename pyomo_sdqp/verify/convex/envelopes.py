"""The convex form over one box, with McCormick's envelopes, secants and tangents that tie each w to its product."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import EPS, TINY, Array
from ...runtime.jit import kernel, nonallocating_kernel
from .form import ConvexForm, Triplets

MOST_ENVELOPES = 20_000  # products. Beyond this, each gets only its interval
_CUT_SHARE = 1e-9  # of its terms: a tangent that cuts off less is not added
# The kinds of plane: McCormick's four, by the bounds of the two factors that they pass through; then those of a square.
_LOWER_UPPER, _UPPER_LOWER, _LOWER_LOWER, _UPPER_UPPER = range(4)
_SECANT_ABOVE, _SECANT_BELOW, _TANGENT_AT_LOWER, _TANGENT_AT_UPPER, _TANGENT_IN_THE_MIDDLE = range(4, 9)
_ON_INTEGERS = 3  # a tangent's kind plus this is that of the secant through two neighbouring integers there
LARGEST_WHOLE = 2.0**50  # sums of a few smaller whole numbers are exact


class Planes(NamedTuple):
    """The pattern of the envelopes' rows: w, and its factors. It suits any box, so that a basis carries over."""

    kind: Array
    starts: Array
    columns: Array


@dataclass(frozen=True)
class BoxRelaxation:
    """low ≤ slopes·z + the form's quadratic terms ≤ high, over lower ≤ z ≤ upper.

    The form's rows come first, and may be violated by `tolerance`. The floats of the later ones are exact.
    """

    form: ConvexForm
    lower: Array
    upper: Array
    slopes: Triplets
    low: Array
    high: Array
    tolerance: Array

    @cached_property
    def starts(self) -> Array:
        return np.searchsorted(self.slopes.row, np.arange(len(self.low) + 1))

    @property
    def separable(self) -> Array:
        """Those of the form's separable integers that the box leaves free."""
        return np.asarray(self.form.separable & (self.lower < self.upper))

    def with_rows(self, slopes: Triplets, high: Array) -> "BoxRelaxation":
        """With the further rows slopes·z ≤ high, which are numbered from 0 and sorted."""
        return replace(
            self,
            slopes=Triplets.joined(self.slopes, slopes._replace(row=slopes.row + len(self.low))),
            low=np.append(self.low, np.full(len(high), -np.inf)),
            high=np.append(self.high, high),
            tolerance=np.append(self.tolerance, np.zeros(len(high))),
        )

    def with_artificial_bounds(self, reach: Array) -> "BoxRelaxation":
        """With its infinite bounds at ±reach. Only for a solver: no bound may be taken from it."""
        lower = np.where(np.isinf(self.lower), np.minimum(self.upper, 0) - reach, self.lower)
        upper = np.where(np.isinf(self.upper), np.maximum(lower, 0) + reach, self.upper)
        return replace(self, lower=lower, upper=upper)

    def inside(self, z: Array | None) -> Array:
        """The point of the box that is nearest to z, or to zero."""
        return np.minimum(np.maximum(0.0 if z is None else z, self.lower), self.upper)


def relax_box(form: ConvexForm, lower: Array, upper: Array) -> BoxRelaxation:
    node = BoxRelaxation(form, lower, upper, form.slopes, form.low, form.high, form.tolerance(lower, upper))
    if not len(form.left):
        return node
    box = lifted_box(lower, upper, form.left, form.right)
    node = replace(node, lower=box[0], upper=box[1])
    if len(form.left) > MOST_ENVELOPES:
        return node
    planes = planes_of(form, *needed_sides(form))
    values, high = np.empty(len(planes.columns)), np.empty(len(planes.kind))
    write_envelopes(planes, box, values, high)
    slopes = Triplets(np.repeat(np.arange(len(high)), np.diff(planes.starts)), planes.columns.astype(np.int64), values)
    return node.with_rows(slopes.where(values != 0), high)


@kernel
def lifted_box(lower: Array, upper: Array, left: Array, right: Array) -> Array:
    """The lower and the upper bounds of z: those of x, and then the interval of each product, rounded outward."""
    n = len(lower)
    box = np.empty((2, n + len(left)))
    for i in range(n):
        box[0, i], box[1, i] = lower[i], upper[i]
    for k in range(len(left)):
        least, most = np.inf, -np.inf
        for one in (lower[left[k]], upper[left[k]]):
            for other in (lower[right[k]], upper[right[k]]):
                zero = one == 0 or other == 0
                least = min(least, 0.0 if zero else np.nextafter(one * other, -np.inf))
                most = max(most, 0.0 if zero else np.nextafter(one * other, np.inf))
        box[0, n + k], box[1, n + k] = max(least, 0.0) if left[k] == right[k] else least, most
    return box


def needed_sides(form: ConvexForm) -> tuple[Array, Array]:
    """The products that need an upper envelope, since the objective or a row gains as they rise, and a lower one."""
    row, column, value = form.slopes
    has_low, has_high = np.isfinite(form.low)[row], np.isfinite(form.high)[row]
    up = (form.objective.c > 0) | (np.bincount(column, np.where(value > 0, has_low, has_high), form.size) > 0)
    down = (form.objective.c < 0) | (np.bincount(column, np.where(value > 0, has_high, has_low), form.size) > 0)
    n = form.model.size
    if form.model.convex is not None:
        squares = (form.left == form.right) & form.model.convex.support[form.left]
        return up[n:] | squares, down[n:] | squares
    return up[n:], down[n:]


def planes_of(form: ConvexForm, up: Array, down: Array) -> Planes:
    """For the products that are to have an upper envelope, and a lower one."""
    square = form.left == form.right
    on_ends = square & form.model.two_valued[form.left]
    curved = down & square & ~on_ends
    whole = form.model.integer[form.left]
    masks = [up & ~square] * 2 + [down & ~square] * 2 + [up & square, down & on_ends]
    masks += [curved & ~whole] * 3 + [curved & whole] * 3
    kind, k = np.nonzero(masks)
    columns = np.column_stack([form.model.size + k, form.left[k], np.where(square[k], -1, form.right[k])])
    starts = np.append(0, np.cumsum(3 - square[k]))
    return Planes(kind.astype(np.int32), starts.astype(np.int32), columns[columns >= 0].astype(np.int32))


@nonallocating_kernel
def write_envelopes(planes: Planes, box: Array, values: Array, high: Array) -> None:
    """Each row is sign·(w − (b·xᵢ + a·xⱼ − a·b)) ≤ 0, loosened by its rounding. It is empty if a or b is infinite."""
    for r in range(len(planes.kind)):
        kind, first, last = planes.kind[r], planes.starts[r], planes.starts[r + 1] - 1
        i, j = planes.columns[first + 1], planes.columns[last]
        sign = 1.0 if kind <= _UPPER_LOWER or kind == _SECANT_ABOVE else -1.0
        a = box[1, i] if kind in (_UPPER_LOWER, _UPPER_UPPER) else box[0, i]
        b = box[0, j] if kind in (_UPPER_LOWER, _LOWER_LOWER) else box[1, j]
        if kind >= _TANGENT_AT_LOWER:
            nearest = min(max(0.0, a), b)
            a = nearest - 1 - abs(nearest) if a == -np.inf else a
            b = nearest + 1 + abs(nearest) if b == np.inf else b
            step = 1.0 * (kind > _TANGENT_IN_THE_MIDDLE and max(-a, b) < LARGEST_WHOLE)
            kind -= _ON_INTEGERS * (kind > _TANGENT_IN_THE_MIDDLE)
            a = a if kind == _TANGENT_AT_LOWER else b - step if kind == _TANGENT_AT_UPPER else a / 2 + b / 2
            a = np.floor(a) if step else a
            b = a + step
        size = 2 * max(a * a, b * b) if i == j and a != b else abs(a * b)
        if abs(a) + abs(b) + size < np.inf:
            values[first], values[last] = sign, -sign * a
            values[first + 1] = -sign * (a + b if i == j else b)
            high[r] = -sign * a * b + (2 * EPS * size + TINY * (a != 0 and b != 0 or i == j and a + b != 0))
        else:
            values[first] = values[first + 1] = values[last] = 0.0
            high[r] = np.inf


def with_cuts(node: BoxRelaxation, z: Array) -> BoxRelaxation | None:
    """With the tangents of squares and of convex rows that cut z off. None if there are none."""
    form = node.form
    model, n = form.model, form.model.size
    if not 0 < len(form.left) <= MOST_ENVELOPES:
        return None
    square = form.left == form.right
    x, w = z[form.left], z[n:]
    k = np.flatnonzero(square & needed_sides(form)[1] & (w < x * x * (1 - _CUT_SHARE)) & (x * x < np.inf))
    rows, p = np.repeat(np.arange(len(k)), 2), x[k]
    tangents = Triplets(rows, np.ravel([n + k, form.left[k]], "F"), np.ravel([-np.ones(len(k)), 2 * p], "F"))
    cut = node.with_rows(tangents, p * p * (1 + 4 * EPS) + TINY)
    if model.convex is not None:
        column = np.zeros(n, np.int64)
        column[form.left[square]] = n + np.flatnonzero(square)
        support = model.convex.support
        u = np.where(support, np.maximum(z[column], 0), 0.0)
        if not model.convex.values(u).max() <= 0:
            scale = np.where(support & np.isfinite(node.upper[column]), node.upper[column], u.max())
            a, b = model.convex.tangents(model.convex.gentle_point(u, scale))
            broken = np.flatnonzero(a @ u - b > _CUT_SHARE * (abs(a) @ u + np.abs(b)))
            slopes = Triplets.of(a[broken])
            slopes = slopes.where(slopes.value != 0)
            cut = cut.with_rows(slopes._replace(column=column[slopes.column]), b[broken])
    return cut if len(cut.low) > len(node.low) else None

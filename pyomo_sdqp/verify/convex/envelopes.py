"""The convex form over one box, with McCormick's envelopes, secants and tangents that tie each w to its product."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...runtime.arrays import EPS, TINY, Array
from .form import ConvexForm, Triplets

MOST_ENVELOPES = 20_000  # products. Beyond this, each gets only its interval
_CUT_SHARE = 1e-9  # of its terms: a tangent that cuts off less is not added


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
    model = form.model
    tolerance = model.rows.notes.side_error
    if model.rel_tol.any():
        tolerance = model.covered_miss(np.maximum(np.abs(lower), np.abs(upper))) * (1 + (model.rows.lengths + 4) * EPS)
    node = BoxRelaxation(form, lower, upper, form.slopes, form.low, form.high, tolerance[form.origin])
    if not len(form.left):
        return node
    least, most = product_range(lower, upper, form.left, form.right)
    node = replace(node, lower=np.append(lower, least), upper=np.append(upper, most))
    return _with_envelopes(node) if len(form.left) <= MOST_ENVELOPES else node


def product_range(lower: Array, upper: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """The interval of each product, rounded outward."""
    least, most = np.full(len(left), np.inf), np.full(len(left), -np.inf)
    for one in (lower[left], upper[left]):
        for other in (lower[right], upper[right]):
            zero = (one == 0) | (other == 0)
            corner = np.where(zero, 0.0, one * other)
            least = np.minimum(least, np.where(zero, 0.0, np.nextafter(corner, -np.inf)))
            most = np.maximum(most, np.where(zero, 0.0, np.nextafter(corner, np.inf)))
    return np.where(left == right, np.maximum(least, 0), least), most


def _needed_sides(form: ConvexForm) -> tuple[Array, Array]:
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


def _with_envelopes(node: BoxRelaxation) -> BoxRelaxation:
    """McCormick's rows, secants and tangents. Their number does not depend on the box, so that a basis carries over."""
    form, lower, upper = node.form, node.lower, node.upper
    model, left, right = form.model, form.left, form.right
    up, down = _needed_sides(form)
    square = left == right
    planes = []
    for sign, needed, corners in ((1, up, (upper, lower)), (-1, down, (lower, upper))):
        k = np.flatnonzero(needed & ~square)
        for first, second in zip((lower, upper), corners, strict=True):
            a, b = first[left[k]], second[right[k]]
            planes.append(_plane(form, k, sign, b, a, -a * b, np.abs(a * b)))
    k = np.flatnonzero(up & square)
    planes.append(_chord(form, k, 1, lower[left[k]], upper[left[k]]))
    k = np.flatnonzero(down & square & model.two_valued[left])
    planes.append(_chord(form, k, -1, model.lower[left[k]], model.upper[left[k]]))
    k = np.flatnonzero(down & square & ~model.two_valued[left])
    ends = lower[left[k]], upper[left[k]]
    nearest = np.clip(0.0, *ends)
    start, stop = (np.where(np.isinf(end), nearest + np.sign(end) * (1 + np.abs(nearest)), end) for end in ends)
    planes += [_tangent(form, k, point) for point in (start, stop, start / 2 + stop / 2)]
    return _with_planes(node, planes)


def _chord(form: ConvexForm, k: Array, sign: int, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """The secant of x² through a and b."""
    return _plane(form, k, sign, a + b, np.zeros(len(k)), -a * b, 2 * np.maximum(a * a, b * b))


def _tangent(form: ConvexForm, k: Array, point: Array) -> tuple[Array, Array, Array]:
    return _plane(form, k, -1, 2 * point, np.zeros(len(k)), -point * point, point * point)


def _plane(
    form: ConvexForm, k: Array, sign: int, on_left: Array, on_right: Array, constant: Array, size: Array
) -> tuple[Array, Array, Array]:
    """sign·(w − on_left·xᵢ − on_right·xⱼ − constant) ≤ 0, loosened by the rounding of terms of this size."""
    usable = np.isfinite(on_left + on_right + size)
    columns = np.stack([form.model.size + k, form.left[k], form.right[k]], axis=1)
    values = sign * np.stack([np.ones(len(k)), -on_left, -on_right], axis=1)
    noise = 2 * EPS * size + TINY * ((on_left != 0) & ((on_right != 0) | (form.left[k] == form.right[k])))
    return columns, np.where(usable[:, None], values, 0.0), np.where(usable, sign * constant + noise, np.inf)


def _with_planes(node: BoxRelaxation, planes: list[tuple[Array, Array, Array]]) -> BoxRelaxation:
    columns, values, high = map(np.concatenate, zip(*planes, strict=True))
    slopes = Triplets(np.repeat(np.arange(len(high)), 3), columns.ravel(), values.ravel())
    return node.with_rows(slopes.where(slopes.value != 0), high)


def with_cuts(node: BoxRelaxation, z: Array) -> BoxRelaxation | None:
    """With the tangents of squares and of convex rows that cut z off. None if there are none."""
    form = node.form
    model, n = form.model, form.model.size
    if not 0 < len(form.left) <= MOST_ENVELOPES:
        return None
    square = form.left == form.right
    x, w = z[form.left], z[n:]
    k = np.flatnonzero(square & _needed_sides(form)[1] & (w < x * x * (1 - _CUT_SHARE)))
    cut = _with_planes(node, [_tangent(form, k, x[k])])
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

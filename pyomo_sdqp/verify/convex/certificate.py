"""A bound from any point p of the box and any multipliers y, in floats, with every rounding charged.

With d = z − p, the Lagrangian is at most its value at p, plus Σ (reduced costⱼ·dⱼ + curvatureⱼ·dⱼ²). Each term of that
sum is maximised over its own interval. For an LP this is the safe bound of Neumaier and Shcherbina.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import EPS, Array
from .envelopes import BoxRelaxation
from .form import NO_TRIPLETS, Triplets


@dataclass(frozen=True)
class DualBound:
    """A verified bound: on the objective, or if not `with_objective` on zero, where a negative one shows infeasibility.

    Term j is at most rise·d − concavity·d² for a step d up from the point, and fall·d − concavity·d² for a step d down.
    `value` counts gains[j] for it. These arrays are missing from a proof in fractions.
    """

    value: float
    multipliers: Array
    point: Array
    rise: Array | None = None
    fall: Array | None = None
    concavity: Array | None = None
    gains: Array | None = None
    with_objective: bool = True

    @classmethod
    def infinite(cls, node: BoxRelaxation) -> "DualBound":
        return cls(math.inf, np.zeros(len(node.low)), node.inside(None))

    def tightened(self, lower: Array, upper: Array, cutoff: float) -> tuple[Array, Array]:
        """Reduced-cost tightening: the part of the box in which the objective can exceed the cutoff."""
        if self.rise is None or self.fall is None or self.concavity is None or self.gains is None:
            return lower, upper
        if not -math.inf < cutoff < self.value < math.inf:
            return lower, upper
        n = len(lower)
        room = np.maximum((self.value - cutoff) * (1 + 4 * EPS) - self.gains[:n], 0.0)
        concavity, point = self.concavity[:n], self.point[:n]

        def furthest(slope: Array) -> Array:
            root = np.hypot(slope, 2 * np.sqrt(concavity) * np.sqrt(room))
            curved = np.where(concavity > 0, (slope + root) / (2 * concavity), np.inf)
            step = np.where(slope < 0, 2 * room / (root - slope), curved)
            return np.asarray(step * (1 + 16 * EPS) + 2 * EPS * np.abs(point))

        return np.fmax(lower, point - furthest(self.fall[:n])), np.fmin(upper, point + furthest(self.rise[:n]))


@dataclass(frozen=True)
class DualEnclosure:
    """Exact multipliers exist within `radius` of the given ones, with which the `zeroed` reduced costs are zero.

    The point of tangency moves with them. That changes the other reduced costs by `drift`, and the bound by `charge`.
    """

    radius: Array
    zeroed: Array
    drift: Array
    charge: float


class Linearization:
    """The objective's and the rows' values and gradients at one point of the box, with bounds on their rounding."""

    def __init__(self, node: BoxRelaxation, point: Array | None, with_objective: bool) -> None:
        form = node.form
        self.node = node
        self.with_objective = with_objective
        self.point = p = node.inside(point)
        self.above = (node.upper - p) * (1 + 2 * EPS)
        self.below = (p - node.lower) * (1 + 2 * EPS)
        self._read_objective()
        count = len(node.low)
        owners, terms = node.slopes.row, node.slopes.value * p[node.slopes.column]
        self.jacobian = node.slopes
        if len(form.quadratics.row):
            row, left, right, weight, _ = form.quadratics
            owners, terms = np.append(owners, row), np.append(terms, weight * p[left] * p[right])
            halves = Triplets(row, left, weight * p[right]), Triplets(row, right, weight * p[left])
            self.jacobian = Triplets.joined(node.slopes, *halves)
        self.activity = np.bincount(owners, terms, count)
        noise = (np.bincount(owners, minlength=count) + 6) * EPS * np.bincount(owners, np.abs(terms), count)
        noise = noise + node.tolerance * (1 + 4 * EPS)
        self.upper_slack = node.high - self.activity + (noise + 4 * EPS * np.abs(node.high))
        self.lower_slack = self.activity - node.low + (noise + 4 * EPS * np.abs(node.low))
        self.column_noise = (np.bincount(self.jacobian.column, minlength=form.size) + 6) * EPS

    def _read_objective(self) -> None:
        form, p = self.node.form, self.point
        self.value = 0.0
        self.gradient = self.gradient_error = np.zeros(form.size)
        if not self.with_objective:
            return
        objective, sizes, coefficient_error, reach = form.objective, form.sizes, form.coefficient_error, np.abs(p)
        self.gradient = objective.c
        self.gradient_error = coefficient_error.c * (1 + 4 * EPS)
        if objective.q.nnz or coefficient_error.q.nnz:
            self.gradient = objective.c + 2 * (objective.q @ p)
            noise = (np.diff(objective.q.indptr) + np.diff(coefficient_error.q.indptr) + 4) * EPS
            inexact = coefficient_error.c + 2 * (coefficient_error.q @ reach)
            self.gradient_error = inexact * (1 + noise) + noise * (sizes.c + 2 * (sizes.q @ reach))
        inexact_value = coefficient_error.at(reach) * (1 + (coefficient_error.roundings + 4) * EPS)
        self.value = objective.at(p) + (inexact_value + (objective.roundings + 4) * EPS * sizes.at(reach))

    def usable(self, y: Array | None) -> Array:
        """The multipliers, with zero for each whose sign belongs to an infinite side, and within the dual cones."""
        if y is None:
            return np.zeros(len(self.node.low))
        y = np.where(np.isfinite(np.where(y > 0, self.upper_slack, self.lower_slack) * y), y, 0.0)
        form = self.node.form
        if form.cones is not None:
            (rows, cone), shares = form.tails, form.tail_shares(y)
            y[rows] /= np.where(shares > 1, shares * (1 + (len(rows) + 8) * EPS), 1.0)[cone]
        return y

    def reduced_costs(self, y: Array) -> tuple[Array, Array]:
        """The Lagrangian's gradient, and a bound on its error."""
        row, column, value = self.jacobian
        terms = value * y[row]
        size = len(self.point)
        costs = self.gradient - np.bincount(column, terms, size)
        noise = self.column_noise * np.bincount(column, np.abs(terms), size) + 2 * EPS * np.abs(costs)
        return costs, self.gradient_error + noise

    def curvatures(self, y: Array, radius: Array | None = None) -> Array:
        """A vector whose diagonal matrix is ⪰ the Lagrangian's, for all multipliers within `radius` of y."""
        form = self.node.form
        own = form.curvature if self.with_objective else np.zeros(form.size)
        row, column, value = form.quadratics.curvatures
        if not len(row):
            return own
        terms = value * np.abs(y[row])
        noise = (len(form.low) + 4) * EPS * (np.bincount(column, np.abs(terms), form.size) + np.abs(own))
        if radius is not None:
            noise += 2 * np.bincount(column, np.abs(value) * radius[row], form.size)
        return np.asarray(own + np.bincount(column, terms, form.size) + noise)

    def hessian(self, y: Array) -> Triplets:
        """Twice the Lagrangian's matrix."""
        form = self.node.form
        own = Triplets.of(form.objective.q) if self.with_objective else NO_TRIPLETS
        row, left, right, weight, _ = form.quadratics
        weight = -weight * y[row]
        halves = Triplets(left, right, weight), Triplets(right, left, weight)
        both = Triplets.joined(own._replace(value=2 * own.value), *halves)
        return both.where(both.value != 0)

    def proof(self, y: Array, enclosure: DualEnclosure | None = None, integers: bool = False) -> DualBound:
        """The bound that y gives. With `integers`, the box's separable integers take whole values only."""
        costs, error = self.reduced_costs(y)
        curvatures = self.curvatures(y, None if enclosure is None else enclosure.radius)
        paid = np.where(y > 0, y * self.upper_slack, np.where(y < 0, -y * self.lower_slack, 0.0))
        extra = 0.0
        if enclosure is not None:
            radius = enclosure.radius
            high = np.where(y + radius > 0, np.abs(self.upper_slack), 0.0)
            low = np.where(y - radius < 0, np.abs(self.lower_slack), 0.0)
            extra = 2 * float((radius * np.maximum(high, low))[radius > 0].sum()) + enclosure.charge
            costs = np.where(enclosure.zeroed, 0.0, costs)
            error = np.where(enclosure.zeroed, 0.0, (error + enclosure.drift) * (1 + 4 * EPS))
        rise, fall = costs + error, error - costs
        concavity = np.maximum(-curvatures, 0.0)
        gains = np.maximum(largest_gain(rise, self.above, concavity), largest_gain(fall, self.below, concavity))
        if integers:
            # For a whole d ≥ 0, slope·d − concavity·d² is first·d − concavity·d(d − 1), so d is 0 or 1 at best.
            first = np.maximum(np.where(self.above > 0, rise, 0.0), np.where(self.below > 0, fall, 0.0)) - concavity
            one_step = self.node.separable & (self.point % 1 == 0) & (first <= concavity)
            gains = np.where(one_step, np.maximum(first, 0.0), gains)
        if (convex := curvatures > 0).any():
            extra += float(curvatures[convex] @ np.maximum(self.above, self.below)[convex] ** 2)
        gained = float(gains.sum()) + extra
        noise = (len(y) + len(gains) + 16) * EPS * (float(np.abs(paid).sum()) + gained) + 4 * EPS * abs(self.value)
        value = self.value + float(paid.sum()) + gained + noise
        if not (math.isfinite(value) and math.isfinite(float(rise.sum() + curvatures.sum()))):
            value = math.inf
        if (form := self.node.form).cones is not None:
            is_dual = (form.tail_shares(y, None if enclosure is None else enclosure.radius) <= 1).all()
            value = value if is_dual else math.inf
        return DualBound(value, y, self.point, rise, fall, concavity, gains, self.with_objective)


def largest_gain(slope: Array, width: Array, concavity: Array) -> Array:
    """At least the largest slope·d − concavity·d² for 0 ≤ d ≤ width."""
    return np.where(slope > 0, slope * np.minimum(width, slope / (4 * concavity + 0.0)), 0.0)

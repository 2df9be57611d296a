"""What the LPs of all the nodes of one model share: the form, its scales, and where its products are."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...backends.highs import LinearProgram
from ...model.model import Model
from ...runtime.arrays import Array, Compressed, finite_part
from ...runtime.jit import kernel
from ...verify.convex.envelopes import lifted_box, needed_sides
from ...verify.convex.form import ConvexForm
from ...verify.linear.form import LinearForm
from ...verify.linear.rlt import RltPairs
from ...verify.perspective import find_switches
from ..convex.scaling import GOLDEN, scales_of

_WIDEST_SPREAD = 2.0**-20  # entries further below the largest of their row don't steer its scale
_PERTURBATION = 2e-8  # of a usual cost
_UNSEEN = 1e-7  # of the largest entry of a row
_VIOLATION = 1e-9  # of a product's unit
_RANGE_WORTH = 0.2  # of the gap
_LEAST_SIZE = 1e-3  # of a unit
_LONGEST_RLT_ROW = 100


class LinearBounder:
    """`convex` is a convex form with the same constraints."""

    def __init__(self, model: Model, convex: ConvexForm) -> None:
        self.model, self.convex = model, convex
        with np.errstate(all="ignore"):
            self.form = LinearForm(model)
            _, self.units, self.objective_scale = scales_of(self.form.lifted)

    def scaled(self, lp: LinearProgram, factor: float, perturbed: Array) -> tuple[LinearProgram, Array]:
        """The LP for HiGHS, with its costs times the factor; and its rows' factors.

        The `perturbed` costs are raised towards an infinite bound, so that the true reduced cost has the sign that a
        bound needs, even in the basis.
        """
        cost, lower, upper, values, low, high, rows = _scaled(
            lp, self.units, factor, perturbed, len(self.form.lifted.low)
        )
        return LinearProgram(cost, lower, upper, Compressed(lp.rows.starts, lp.rows.indices, values), low, high), rows

    def violations(self, lp: LinearProgram, z: Array, y: Array, gap: float) -> Array:
        """For each variable, how far its products are from their w, weighted by their costs and duals.

        Where the LP is degenerate those say little, so a product's whole range is also worth a share of the gap.
        """
        form, lifted = self.form, self.form.lifted
        products = lifted.left, lifted.right, form.up, form.down, self._ranges
        return _violations(lp, z, y[: len(lifted.low)], *products, self.units, _RANGE_WORTH * gap)

    @cached_property
    def _ranges(self) -> Array:
        """Of each column over the model's box, or zero if that is infinite."""
        lifted = self.form.lifted
        lower, upper = lifted_box(self.model.lower, self.model.upper, lifted.left, lifted.right)
        return finite_part(upper - lower)

    @cached_property
    def nonconvex(self) -> Array:
        """The variables on whose bounds some envelope depends that no tangents can replace."""
        left, right = self.convex.left, self.convex.right
        own = (left != right) | needed_sides(self.convex)[0]
        return np.bincount(np.append(left[own], right[own]), minlength=self.model.size) > 0

    @cached_property
    def has_joint_rows(self) -> bool:
        """Is some convex row more than a sum of squares, each of which has tangents of its own?"""
        rows, origins = self.model.rows, self.convex.origin[self.convex.is_quadratic]
        is_plain = (rows.left == rows.right) & (rows.weight * np.where(np.isinf(rows.low), 1, -1)[rows.row] > 0)
        return bool(np.isin(rows.row[~is_plain], origins).any())

    @cached_property
    def _square_columns(self) -> Array:
        lifted, columns = self.form.lifted, np.full(self.model.size, -1)
        own = np.flatnonzero(lifted.left == lifted.right)
        columns[lifted.left[own]] = self.model.size + own
        return columns

    @cached_property
    def squares(self) -> Array:
        """For `write_tangents`."""
        columns = self._square_columns
        own = np.flatnonzero((columns >= 0) & ~self.model.two_valued)
        own = own[self.form.down[columns[own] - self.model.size]]
        return np.column_stack([own, columns[own], find_switches(self.model)[own] if len(own) else own])

    @cached_property
    def minors(self) -> Array:
        """For `write_minors`."""
        left, right, columns = self.form.lifted.left, self.form.lifted.right, self._square_columns
        lines = np.column_stack([left, right, columns[left], columns[right], self.model.size + np.arange(len(left))])
        return lines[(left != right) & (lines >= 0).all(axis=1)]

    @cached_property
    def rlt_pairs(self) -> RltPairs:
        """A variable multiplies the linear rows in which it has a product with more than one variable, or with half."""
        n, lifted = self.model.size, self.form.lifted
        places = (np.append(lifted.left, lifted.right), np.append(lifted.right, lifted.left))
        halves = np.tile((n + np.arange(len(lifted.left))) / (1 + (lifted.left == lifted.right)), 2)
        products = sp.csr_array((halves, places), shape=(n, n))
        row, column, _ = lifted.slopes
        lengths = np.bincount(row, minlength=len(lifted.low))
        own = ((np.bincount(row, column >= n, len(lengths)) == 0) & (lengths <= _LONGEST_RLT_ROW))[row]
        shared = (products.sign() @ sp.csr_array((own[own] * 1.0, (column[own], row[own])), (n, len(lengths)))).tocsr()
        shared.data *= shared.data >= np.minimum(2, lengths[shared.indices] / 2)
        shared.eliminate_zeros()
        arrays = products.indptr, products.indices, products.data, shared.indptr, shared.indices
        return RltPairs._make([*(part.astype(np.int32) for part in arrays), self.model.two_valued])


@kernel
def _scaled(lp: LinearProgram, units: Array, factor: float, perturbed: Array, own_rows: int) -> tuple[Array, ...]:
    starts, columns, data = lp.rows
    cost, lower, upper = np.empty(len(units)), np.empty(len(units)), np.empty(len(units))
    for j in range(len(units)):
        lower[j], upper[j] = lp.lower[j] / units[j], lp.upper[j] / units[j]
        direction = 1.0 * (upper[j] == np.inf) - (lower[j] == -np.inf)
        cost[j] = factor * lp.cost[j] * units[j] + direction * perturbed[j] * _PERTURBATION * (1 + j * GOLDEN % 1)
    values, low, high, rows = np.empty(len(data)), np.empty(len(lp.low)), np.empty(len(lp.low)), np.empty(len(lp.low))
    for r in range(len(rows)):
        least, largest = np.inf, 0.0
        for p in range(starts[r], starts[r + 1]):
            size = abs(data[p]) * units[columns[p]]
            least, largest = min(least, size) if size > 0 else least, max(largest, size)
        rows[r] = 1 / (largest * np.sqrt(max(least / largest, _WIDEST_SPREAD))) if largest > 0 else 1.0
        low[r], high[r] = lp.low[r] * rows[r], lp.high[r] * rows[r]
        for p in range(starts[r], starts[r + 1]):
            j = columns[p]
            values[p] = data[p] * units[j] * rows[r]
            if r >= own_rows and upper[j] - lower[j] == np.inf and 0 < abs(data[p]) * units[j] < _UNSEEN * largest:
                high[r] = np.inf  # HiGHS would rely on the row without that entry, and no bound could follow
    return cost, lower, upper, values, low, high, rows


@kernel
def _violations(
    lp: LinearProgram,
    z: Array,
    y: Array,
    left: Array,
    right: Array,
    up: Array,
    down: Array,
    ranges: Array,
    units: Array,
    range_worth: float,
) -> Array:
    n = len(z) - len(left)
    worth, scores = np.abs(lp.cost), np.zeros(n)
    for r in range(len(y)):
        for p in range(lp.rows.starts[r], lp.rows.starts[r + 1] if y[r] != 0 else 0):
            worth[lp.rows.indices[p]] += abs(lp.rows.data[p] * y[r])
    for k in range(len(left)):
        miss = z[n + k] - z[left[k]] * z[right[k]]
        if (up[k] if miss > 0 else down[k]) and abs(miss) > _VIOLATION * units[n + k]:
            size = max(ranges[n + k], abs(z[n + k]) + abs(miss), _LEAST_SIZE * units[n + k])
            score = abs(miss) * (worth[n + k] + range_worth / size)
            scores[left[k]] += score
            scores[right[k]] += score * (left[k] != right[k])
    return scores

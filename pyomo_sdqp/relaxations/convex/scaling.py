"""Powers of two that bring a convex form's numbers near 1, whatever its rows and its objective were multiplied by."""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array, entry_rows
from ...runtime.jit import kernel
from ...verify.convex.form import ConvexForm

GOLDEN = 0.618033988749895  # its multiples make perturbations that don't cancel
_PASSES = 3
_WIDEST_SPREAD = 2.0**-40  # entries further below the largest of their line don't steer its scale
_CONE_SPREAD = 1e-3
_LARGEST_COST = 2.0**16
_MOST_BITS = 300


class Scales(NamedTuple):
    """Rows and the objective are multiplied by theirs. Variables are measured in units of theirs."""

    rows: Array
    columns: Array
    objective: float


def _power_of_two(values: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.minimum(np.maximum(np.frexp(values * 2**0.5)[1] - 1, -_MOST_BITS), _MOST_BITS)))


def row_scales(owner: Array, sizes: Array, count: int) -> Array:
    """One over the geometric mean of each line's largest and least entry."""
    return _row_scales(np.ascontiguousarray(owner, np.int64), np.ascontiguousarray(sizes, float), int(count))  # type: ignore[no-any-return]


@kernel
def _row_scales(owner: Array, sizes: Array, count: int) -> Array:
    largest, least = np.zeros(count), np.full(count, np.inf)
    for k, size in enumerate(sizes):
        if size > 0:
            largest[owner[k]], least[owner[k]] = max(largest[owner[k]], size), min(least[owner[k]], size)
    scales = np.ones(count)
    for r in range(count):
        if 0 < largest[r] < math.inf:
            middle = (math.log2(largest[r]) + math.log2(max(least[r], _WIDEST_SPREAD * largest[r]))) / 2
            scales[r] = 2.0 ** min(max(math.floor(0.5 - middle), -_MOST_BITS), _MOST_BITS)
    return scales


def scales_of(form: ConvexForm) -> Scales:
    """Geometric scaling, in a few passes over the rows and the columns."""
    model, quadratics = form.model, form.quadratics
    n, count = model.size, len(form.low)
    row, column, value = form.slopes
    sizes = np.abs(value)
    leader = np.arange(count)  # a cone's rows share a scale
    leader[form.tails[0]] = form.heads[form.tails[1]]
    low, high = form.low, form.high
    if form.cones is not None:  # their factors' small entries and sides are mostly rounding
        largest = np.zeros(count)
        np.maximum.at(largest, leader[row], sizes * (row >= form.cone_rows.start))
        sizes = sizes * (sizes >= _CONE_SPREAD * largest[leader[row]])
        low, high = (np.append(ends[: form.cone_rows.start], np.zeros(len(form.cones.order))) for ends in (low, high))
        low[form.heads] = np.sqrt(model.rows.side_sizes[form.cones.origin])
    owners = leader[np.append(row, quadratics.row)]
    plain = (column < n) & ~model.in_products[np.minimum(column, n - 1)]

    def on_z(units: Array) -> Array:
        return np.concatenate([units, units[form.left] * units[form.right]])

    def rows_for(columns: Array) -> Array:
        products = np.abs(quadratics.weight) * columns[quadratics.left] * columns[quadratics.right]
        return row_scales(owners, np.concatenate([sizes * columns[column], products]), count)[leader]

    units = np.ones(n)
    for _ in range(_PASSES if plain.any() else 0):
        rows = rows_for(on_z(units))
        units = row_scales(column[plain], (sizes * rows[row])[plain], n)
    costs = np.abs(model.objective.c)
    if _spread(costs * units) < _WIDEST_SPREAD * _spread(costs):
        units = np.ones(n)  # the tail of a discounted sum is small because it doesn't matter, and not for its units
    rows = rows_for(on_z(units))
    sides = np.abs(np.concatenate([low * rows, high * rows]))
    sides = np.where(np.tile(form.is_quadratic & (leader < form.cone_rows.start), 2), np.sqrt(sides), sides)
    ends = np.abs(np.concatenate([model.lower / units, model.upper / units]))
    usual = side if (side := _median(sides)) < math.inf else 1.0
    # Propagation may contract a variable toward zero without end. Such bounds say nothing of the others' size.
    negligible = _WIDEST_SPREAD * min(usual, 1.0, ends[ends < math.inf].max(initial=0))
    usual = min(usual, _median(ends[ends > negligible]))
    reach = np.maximum(np.abs(model.lower), np.abs(model.upper))
    units = units * _power_of_two(np.array(usual))
    units = np.where((reach > 0) & (reach < units), _power_of_two(reach), units)
    columns = on_z(units)
    return Scales(rows_for(columns), columns, objective_scale(form, columns))


def objective_scale(form: ConvexForm, columns: Array) -> float:
    q = form.objective.q
    costs = np.abs(np.append(form.objective.c * columns, q.data * columns[entry_rows(q)] * columns[q.indices]))
    factor = row_scales(np.zeros(len(costs), int), costs, 1)[0]
    if factor * costs.max(initial=0) > _LARGEST_COST:
        factor = _power_of_two(_LARGEST_COST / costs.max())
    return float(factor)


def _spread(sizes: Array) -> float:
    """The least nonzero size over the largest."""
    return float(sizes[sizes > 0].min() / sizes.max()) if sizes.any() else 1.0


def _median(sizes: Array) -> float:
    """The lower median of the sizes that are neither zero nor infinite."""
    sizes = np.sort(sizes[(sizes > 0) & np.isfinite(sizes)])
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else np.inf

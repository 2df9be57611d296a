"""Translating variables that lie far from the origin, x = centre + y, so that no large terms cancel in a solve."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ..model.model import Model
from ..rows import Exact, RowSystem, linear_activity
from ..runtime.arrays import EPS, Array, Sparse, entry_rows, finite_part
from ..runtime.components import component
from .exact_model import ExactModel, OutOfTimeError, PresolveRow
from .numbers import exact, is_whole, tidy
from .propagation import Propagator
from .terms import Formula, Values, ordered

_MOST_OBJECTIVE_TERMS = 200_000  # each takes a few products of fractions
_FAR = 100.0  # in units of the region's own size. A square loses four digits there
_FAR_IF_LINEAR = 1e4
_FAR_END = 1e5  # for a box that has no size to compare with
_GRID = 16  # steps to a region's size, so that round data keep a round centre
_FIT_STEPS = 100
_FIT_NOISE = 1e-10
_VALUE_NOISE = 16 * EPS


@dataclass(frozen=True)
class _CentreShift:
    """The postsolve step x = y + offset."""

    offsets: dict[int, Exact]

    def postsolve(self, values: Values) -> Values:
        for i, offset in self.offsets.items():
            values[i] += offset
        return values


@dataclass(frozen=True)
class _Slopes:
    """Entry k of matrix·x + constant is the slope of function owner[k] along variable[k], over its largest weight."""

    matrix: Sparse
    constant: Array
    owner: Array
    variable: Array


@component("presolver", "centring")
def centring(model: ExactModel, original: Model) -> None:
    """Translate the bounds, the rows and the objective exactly. It runs before the reductions."""
    if (original.two_valued & (original.lower <= 0) & (original.upper >= 0)).all():
        return
    centre = _find_centre(original)
    offsets = {i: exact(centre.item(i)) for i in np.flatnonzero(centre).tolist()}
    offsets = {i: offset for i, offset in offsets.items() if _may_move(model, i, offset)}
    if not offsets or sum(map(model.objective.degree, offsets)) > _MOST_OBJECTIVE_TERMS:
        return
    # Putting a fixed factor in later would count its products among the row's terms.
    offsets |= {
        i: model.lower[i] for i in model.newly_fixed if model.pairs.get(i) and _may_move(model, i, model.lower[i])
    }
    for number in sorted({number for i in offsets for number in model.uses[i]}):
        _move_row(model, model.rows[number], offsets)
    _move_objective(model, offsets)
    for i, offset in offsets.items():
        model.lower[i] = tidy(model.lower[i] - offset)
        model.upper[i] = tidy(model.upper[i] - offset)
        model.bound_reasons.setdefault(i, None)
        model.centre[i] = offset
    model.postsolve_stack.append(_CentreShift(offsets))
    model.changes += 1
    centring.count(changes=len(offsets))


def _may_move(model: ExactModel, i: int, offset: Exact) -> bool:
    """Variables in sign constraints stay, since a translated one would no longer hold without tolerance."""
    if i in model.removed or not model.is_removable(i) or (model.integral[i] and not is_whole(offset)):
        return False
    return not any(row.is_sign for row in model.rows_of(i))


def _move_row(model: ExactModel, row: PresolveRow, offsets: dict[int, Exact]) -> None:
    if not model.spend(row.length):
        raise OutOfTimeError
    gained = row.terms.gain(offsets)
    offset_size = row.offset_size
    for i, slope in gained.linear.items():
        model.add_term(row, i, slope)
    model.set_sides(row, row.low - gained.constant, row.high - gained.constant)
    # Decimal data were rounded at their full size: 0.1x + 0.2y ≤ 3e5 must still admit (1e6, 1e6).
    size = float(sum(abs(a * offsets[i]) for i, a in row.linear.items() if i in offsets))
    row.offset_size = offset_size + size * bool(row.rel_tol)
    if row.has_continuous and not row.products and (row.decimal or not _has_whole_ends(model, row)):
        row.side_error += EPS * size


def _has_whole_ends(model: ExactModel, row: PresolveRow) -> bool:
    return all(is_whole(model.lower[i]) and is_whole(model.upper[i]) for i in row.linear)


def _move_objective(model: ExactModel, offsets: dict[int, Exact]) -> None:
    objective = model.objective
    for i, offset in offsets.items():  # one at a time, so each sees the slopes that the last one left
        products = {ordered(i, j): w for j, w in objective.products_of(i).items()}
        if not model.spend(len(products) + 1):
            raise OutOfTimeError
        objective.add(Formula(0, {i: objective.cost(i)}, products).gain({i: offset}))


def _find_centre(model: Model) -> Array:
    """Zero for the variables that should stay, and whole for integers. Any guess is valid, so floats will do."""
    with np.errstate(all="ignore"):
        centre = _of_box(model, model.lower, model.upper)
        size = np.zeros(model.size)
        for with_objective in (False, True):
            fitted, radius = _of_curvature(model, centre, with_objective)
            size = np.where(fitted != 0, radius, size)
            centre = centre + fitted
        centre = np.where(centre != 0, centre, _of_linear_rows(model, centre, size))
    return np.where(np.isfinite(centre), centre, 0.0)


def _of_box(model: Model, lower: Array, upper: Array, far_end: float = np.inf) -> Array:
    """For a box that is far for its width: the end nearer to the origin, so that no value grows. Otherwise 0."""
    end = np.clip(0.0, lower, upper)
    least = np.where(model.in_products, _FAR, _FAR_IF_LINEAR) * (upper - lower)
    return np.where((np.abs(end) >= np.minimum(least, far_end)) & (lower < upper), end, 0.0)


def _of_linear_rows(model: Model, centre: Array, size: Array) -> Array:
    """The centre of variables that a bound or a linear row holds far out, once the others are near theirs."""
    rows = model.rows
    lower, upper = model.lower, model.upper
    linear = ~rows.is_quadratic
    has_far_side = linear & (rows.side_sizes >= _FAR_END * _largest(entry_rows(rows.a), rows.a.data, len(rows)))
    if linear.any() and (centre.any() or has_far_side.any() or (np.abs(np.clip(0, lower, upper)) >= _FAR_END).any()):
        propagator = Propagator(replace(model, rows=rows.keeping(linear), rel_tol=model.rel_tol[linear]))
        for room in (size, _FAR * size, np.abs(centre) / _FAR_END):  # the rows may need more than the curvature shows
            radius = np.where(size > 0, room, np.inf)
            box = propagator.tighten(np.maximum(lower, centre - radius), np.minimum(upper, centre + radius))
            if not box.empty:
                lower, upper = box.lower, box.upper
                break
    end = _of_box(model, lower, upper, _FAR_END)
    return np.where(model.two_valued, 0.0, _on_grid(model, end, np.minimum(upper - lower, _GRID)))


def _of_curvature(model: Model, known: Array, with_objective: bool) -> tuple[Array, Array]:
    """The least-squares stationary point of the quadratics, where it is far for their radius; and that radius."""
    rows = model.rows
    n = model.size
    nothing = np.zeros(n), np.zeros(n)
    reach = np.maximum(-model.lower, model.upper)
    free = model.in_products & ~model.two_valued & (known == 0) & (reach >= (_FAR if with_objective else 2))
    if not free.any():
        return nothing
    # A ball round the origin says nothing of where the rest lies.
    informative = rows.is_quadratic & ~rows.is_sign & (rows.per_row(rows.a.data != 0, rows.left != rows.right) > 0)
    curved = rows.keeping(informative & rows.uses(free))
    if with_objective:
        if not model.objective.q.nnz or (model.objective.q.diagonal()[free] > 0).any():
            return nothing
        curved = RowSystem.stacked([curved, _objective_as_row(model)])
    if not len(curved):
        return nothing
    slopes = _slopes(curved)
    x = np.where(model.lower == model.upper, model.lower, known)
    at_x = slopes.matrix @ x + slopes.constant
    x[free] = lsqr(slopes.matrix[:, free], -at_x, atol=EPS, btol=EPS, iter_lim=_FIT_STEPS)[0]
    x = np.clip(x, model.lower, model.upper)
    radius = _radius(curved, slopes, x)
    if with_objective:
        radius = np.maximum(radius, _distance_to_linear_rows(model, x, free | (known != 0)))
    radius = np.where((radius == 0) | model.integer | with_objective, np.maximum(radius, 1), radius)
    return np.where(free & (np.abs(x) >= _FAR * radius), _on_grid(model, x, radius), 0.0), radius


def _objective_as_row(model: Model) -> RowSystem:
    upper = sp.triu(model.objective.q, format="coo")
    left, right = upper.row.astype(np.int64), upper.col.astype(np.int64)
    row = RowSystem.linear(sp.csr_array(model.objective.c[None, :]), np.array([-np.inf]), np.array([np.inf]))
    return replace(row, row=0 * left, left=left, right=right, weight=upper.data * np.where(left == right, 1, 2))


def _slopes(rows: RowSystem) -> _Slopes:
    n = rows.a.shape[1]
    scale = 1 / _largest(rows.row, rows.weight, len(rows))
    keys, places = np.unique(np.append(rows.row * n + rows.left, rows.row * n + rows.right), return_inverse=True)
    owner, variable = np.divmod(keys, n)
    weights = np.tile(rows.weight * scale[rows.row], 2)
    matrix = sp.csr_array((weights, (places, np.append(rows.right, rows.left))), shape=(len(keys), n))
    return _Slopes(matrix, np.asarray(rows.a[owner, variable]).ravel() * scale[owner], owner, variable)


def _radius(rows: RowSystem, slopes: _Slopes, x: Array) -> Array:
    """For each variable: how far from x its quadratics are flat, or the nearest of their sides lies."""
    n = len(x)
    steepness = np.abs(slopes.matrix @ x + slopes.constant) - _FIT_NOISE * (abs(slopes.matrix) @ np.abs(x))
    spread = _largest(slopes.variable, np.maximum(steepness, 0) / 2, n)
    activity = rows.at(x)
    noise = _VALUE_NOISE * rows.abs_sum(np.abs(x))
    room = np.minimum(np.abs(rows.low - activity), np.abs(rows.high - activity)) - noise
    to_side = np.sqrt(np.maximum(room, 0) / _largest(rows.row, rows.weight, len(rows)))
    nearest = np.full(n, np.inf)
    np.minimum.at(nearest, slopes.variable, to_side[slopes.owner])
    return np.asarray(np.maximum(spread, finite_part(nearest)))


def _distance_to_linear_rows(model: Model, x: Array, placed: Array) -> float:
    """The largest scaled violation of a linear row at x. Variables that are not `placed` range over their bounds."""
    rows = model.rows
    least, most = linear_activity(rows.a, np.where(placed, x, model.lower), np.where(placed, x, model.upper))
    miss = np.fmax(rows.low - most, least - rows.high) / _largest(entry_rows(rows.a), rows.a.data, len(rows))
    return float(miss[~rows.is_quadratic & np.isfinite(miss)].max(initial=0))


def _on_grid(model: Model, x: Array, size: Array) -> Array:
    step = np.ldexp(1 / _GRID, np.frexp(size)[1])
    step = np.where(model.integer, np.maximum(step, 1), step)
    return np.asarray(np.rint(x / step) * step)


def _largest(groups: Array, values: Array, count: int) -> Array:
    sizes = np.zeros(count)
    np.maximum.at(sizes, groups, np.abs(values))
    return sizes

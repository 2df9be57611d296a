"""Repair of reduced costs that must be zero, since their variables are unbounded: a Newton step, and an enclosure.

Both move the multipliers, and the point of tangency by some Δ. For a concave piece with matrix H, dᵀHd is at most 2dᵀHΔ
− ΔᵀHΔ, so the reduced costs are linear in both moves.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, lstsq

from ...runtime.arrays import EPS, TINY, Array
from .certificate import DualBound, DualEnclosure, Linearization
from .form import NO_TRIPLETS, Triplets

_MOST_EQUATIONS = 1500  # about half a second's work
_MOST_ENTRIES = 6_000_000
_NEAR_ZERO = 30  # times its error: a reduced cost within this is likely to be pushed over by the repair
_ROUNDS = 3
_LARGEST_RESIDUAL = 0.5  # of the approximate inverse
_RANK_SHARE = 1e-11
_LEAST_STEP_SCALE = 1e-30


class _System(NamedTuple):
    """How chosen reduced costs change with the multipliers, then with Δ: in scaled rows and columns."""

    matrix: Array
    error: Array
    unknowns: Array
    row_scale: Array
    column_scale: Array


def dense_work(count: int) -> float:
    """The rough nanoseconds that a repair of this many reduced costs takes."""
    return 3e5 + (0.2 * count**3 + 100.0 * count**2) * (count <= _MOST_EQUATIONS)


def unbounded_columns(linearized: Linearization, y: Array) -> Array:
    """The variables with an infinite side whose reduced cost has no clear sign, and no curvature to hold it."""
    costs, error = linearized.reduced_costs(y)
    up = np.isinf(linearized.above) & (costs + _NEAR_ZERO * error > 0)
    down = np.isinf(linearized.below) & (costs - _NEAR_ZERO * error < 0)
    return np.asarray((up | down) & (linearized.curvatures(y) >= 0))


def step_scales(linearized: Linearization, y: Array, units: tuple[Array, Array]) -> Array:
    """How far each multiplier, then each coordinate of Δ, can move. `units` are the usual sizes of both."""
    node = linearized.node
    return np.concatenate([np.where(node.low == node.high, np.maximum(np.abs(y), units[0]), np.abs(y)), units[1]])


def _effects(linearized: Linearization, y: Array, hessian: Triplets) -> Triplets:
    """The Jacobian of the reduced costs in the multipliers, then in Δ."""
    row, column, value = linearized.jacobian
    return Triplets.joined(Triplets(column, row, -value), hessian._replace(column=hessian.column + len(y)))


def _system(effects: Triplets, errors: Triplets, chosen: Array, step_scale: Array) -> _System | None:
    effects = effects.where(chosen[effects.row] & (step_scale[effects.column] > 0))
    unknowns = np.unique(effects.column)
    count = int(chosen.sum())
    if not len(unknowns) or count > _MOST_EQUATIONS or count * len(unknowns) > _MOST_ENTRIES:
        return None
    position = np.cumsum(chosen) - 1

    def dense(part: Triplets, values: Array) -> Array:
        places = position[part.row] * len(unknowns) + np.searchsorted(unknowns, part.column)
        return np.bincount(places, values, count * len(unknowns)).reshape(count, -1)

    errors = errors.where(chosen[errors.row] & np.isin(errors.column, unknowns))
    sizes = dense(effects, np.abs(effects.value))
    error = (dense(effects, np.ones(len(effects.row))) + 8) * EPS * sizes + 2 * dense(errors, errors.value)
    column_scale = np.ldexp(1.0, np.frexp(np.maximum(step_scale[unknowns], _LEAST_STEP_SCALE * step_scale.max()))[1])
    row_scale = np.ldexp(1.0, -np.frexp((sizes * column_scale).max(axis=1))[1])
    scale = row_scale[:, None] * column_scale
    matrix = dense(effects, effects.value) * scale
    return _System(matrix, error * scale, unknowns, row_scale, column_scale) if np.isfinite(matrix).all() else None


def polished(
    linearized: Linearization, y: Array, chosen: Array, units: tuple[Array, Array]
) -> tuple[Linearization, Array] | None:
    """The linearization and the multipliers after the shortest step that would make the chosen reduced costs zero."""
    node = linearized.node
    step_scale = step_scales(linearized, y, units)
    room = np.minimum(linearized.above, linearized.below)
    step_scale[len(y) :] = np.minimum(step_scale[len(y) :], room)
    system = _system(_effects(linearized, y, linearized.hessian(y)), NO_TRIPLETS, chosen, step_scale)
    if system is None:
        return None
    target = -linearized.reduced_costs(y)[0][chosen] * system.row_scale
    if not np.isfinite(target).all():
        return None
    step = np.zeros(len(step_scale))
    solution = lstsq(system.matrix, target, cond=_RANK_SHARE, lapack_driver="gelsy", check_finite=False)[0]
    step[system.unknowns] = system.column_scale * solution
    if not np.isfinite(step).all():
        return None
    if step[len(y) :].any():
        linearized = Linearization(node, linearized.point + step[len(y) :], linearized.with_objective)
    return linearized, linearized.usable(y + step[: len(y)])


def enclosed(linearized: Linearization, y: Array, chosen: Array, units: tuple[Array, Array]) -> DualBound | None:
    """A proof with multipliers that are only known to exist, close to y, and make the chosen reduced costs zero."""
    for _ in range(_ROUNDS):
        if (enclosure := _enclosure(linearized, y, chosen, units)) is None:
            return None
        proof = linearized.proof(y, enclosure)
        if np.isfinite(proof.value):
            return proof
        if proof.gains is None or not np.isinf(proof.gains).any():
            return None
        chosen = chosen | np.isinf(proof.gains)
    return None


def _enclosure(linearized: Linearization, y: Array, chosen: Array, units: tuple[Array, Array]) -> DualEnclosure | None:
    form = linearized.node.form
    count = len(y)
    row, column, value = form.quadratics.curvatures
    hessian = [linearized.hessian(y), Triplets(column, column, -2 * value * np.abs(y[row]))]
    coefficient_error = NO_TRIPLETS
    if linearized.with_objective:
        curved_columns = np.flatnonzero(form.curvature)
        hessian.append(Triplets(curved_columns, curved_columns, -2 * form.curvature[curved_columns]))
        stored = Triplets.of(form.coefficient_error.q)
        coefficient_error = Triplets(stored.row, stored.column + count, 2 * stored.value)
    effects = _effects(linearized, y, Triplets.joined(*hessian))
    step_scale = step_scales(linearized, y, units)
    system = _system(effects, coefficient_error, chosen, step_scale)
    if system is None:
        return None
    costs, error = linearized.reduced_costs(y)
    steps = _basic_solution_sizes(system, (np.abs(costs) + error)[chosen] * system.row_scale)
    if steps is None:
        return None
    radius = np.zeros(len(step_scale))
    radius[system.unknowns] = steps * system.column_scale
    curved = np.flatnonzero(form.is_quadratic)
    if not (2 * radius[curved] <= np.abs(y[curved])).all():
        return None
    moves = Triplets.joined(effects, coefficient_error)
    pushes = np.abs(moves.value) * radius[moves.column]
    on_point = moves.column >= count
    charge = 2 * float(pushes[on_point] @ radius[count + moves.row[on_point]])
    return DualEnclosure(radius[:count], chosen, 2 * np.bincount(moves.row, pushes, form.size), charge)


def _basic_solution_sizes(system: _System, target: Array) -> Array | None:
    """`solution_sizes` on a square basis of the system's columns, which an LU factorisation picks."""
    count, width = system.matrix.shape
    if count > width:
        return None
    factors, swaps, failed = lapack.dgetrf(system.matrix.T)
    if failed:
        return None
    order = list(range(width))
    for k, other in enumerate(swaps.tolist()):
        order[k], order[other] = order[other], order[k]
    basis = order[:count]
    inverse, failed = lapack.dgetri(factors[:count], np.arange(count, dtype=np.int32), lwork=64 * count)
    if failed:
        return None
    sizes = solution_sizes(system.matrix[:, basis], system.error[:, basis], inverse.T, target)
    if sizes is None:
        return None
    steps = np.zeros(width)
    steps[basis] = sizes
    return steps


def solution_sizes(matrix: Array, error: Array, inverse: Array, target: Array) -> Array | None:
    """Bounds on |v| for some v with M·v = t, for each M within `error` of the matrix and each |t| ≤ target.

    If ‖I − M·R‖∞ ≤ 1/2 for an approximate right inverse R, then v = R·(M·R)⁻¹·t will do. None if that test fails.
    """
    sizes = np.abs(inverse)
    error = error + (matrix.shape[1] + 4) * EPS * np.abs(matrix)
    residual = 1.01 * (np.abs(np.eye(len(matrix)) - matrix @ inverse).sum(axis=1) + error @ sizes.sum(axis=1))
    if not residual.max() <= _LARGEST_RESIDUAL:
        return None
    return np.asarray(1.01 * (sizes @ (target + residual * target.max() / (1 - _LARGEST_RESIDUAL))) + TINY)

"""Reduced costs that must vanish, because their variables can go far: Newton's step, and a proof that a zero exists.

Both move the multipliers, and the point of tangency by some Δ. For a concave piece with matrix H, dᵀHd is at most
2dᵀHΔ − ΔᵀHΔ, so the reduced costs are linear in both moves.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, lstsq

from ...runtime.arrays import EPS, TINY, Array
from .certificate import Leeway, Proof, Tangents
from .form import NO_ENTRIES, Entries

_MOST_EQUATIONS = 1500  # about half a second's work
_MOST_ENTRIES = 6_000_000
_NEAR_ZERO = 30  # times its error: a reduced cost within this is likely to be pushed over by the repair
_ROUNDS = 3
_LARGEST_RESIDUAL = 0.5  # of the approximate inverse
_RANK_SHARE = 1e-11
_LEAST_EASE = 1e-30


class _System(NamedTuple):
    """How chosen reduced costs change with the multipliers, then with Δ: in scaled rows and columns."""

    matrix: Array
    error: Array
    unknowns: Array
    row_scale: Array
    column_scale: Array


def dense_work(count: int) -> float:
    """Rough nanoseconds, for this many equations."""
    return 3e5 + (0.2 * count**3 + 100.0 * count**2) * (count <= _MOST_EQUATIONS)


def endless(tangents: Tangents, y: Array) -> Array:
    """The variables with an infinite side whose reduced cost has no clear sign, and no curvature to hold it."""
    costs, error = tangents.reduced_costs(y)
    up = np.isinf(tangents.above) & (costs + _NEAR_ZERO * error > 0)
    down = np.isinf(tangents.below) & (costs - _NEAR_ZERO * error < 0)
    return np.asarray((up | down) & (tangents.bends(y) >= 0))


def eases(tangents: Tangents, y: Array, units: tuple[Array, Array]) -> Array:
    """How far each multiplier, then each coordinate of Δ, can move. `units` are the usual sizes of both."""
    node = tangents.node
    return np.concatenate([np.where(node.low == node.high, np.maximum(np.abs(y), units[0]), np.abs(y)), units[1]])


def _effects(tangents: Tangents, y: Array, hessian: Entries) -> Entries:
    row, column, value = tangents.jacobian
    return Entries.joined(Entries(column, row, -value), hessian._replace(column=hessian.column + len(y)))


def _system(effects: Entries, coefficient_error: Entries, chosen: Array, ease: Array) -> _System | None:
    effects, coefficient_error = (
        part.where(chosen[part.row] & (ease[part.column] > 0)) for part in (effects, coefficient_error)
    )
    unknowns = np.unique(effects.column)
    count = int(chosen.sum())
    if not len(unknowns) or count > _MOST_EQUATIONS or count * len(unknowns) > _MOST_ENTRIES:
        return None
    position = np.cumsum(chosen) - 1

    def dense(part: Entries, values: Array) -> Array:
        places = position[part.row] * len(unknowns) + np.searchsorted(unknowns, part.column)
        return np.bincount(places, values, count * len(unknowns)).reshape(count, -1)

    coefficient_error = coefficient_error.where(np.isin(coefficient_error.column, unknowns))
    sizes = dense(effects, np.abs(effects.value))
    error = (dense(effects, np.ones(len(effects.row))) + 8) * EPS * sizes + 2 * dense(
        coefficient_error, coefficient_error.value
    )
    column_scale = np.ldexp(1.0, np.frexp(np.maximum(ease[unknowns], _LEAST_EASE * ease.max()))[1])
    row_scale = np.ldexp(1.0, -np.frexp((sizes * column_scale).max(axis=1))[1])
    scale = row_scale[:, None] * column_scale
    matrix = dense(effects, effects.value) * scale
    return _System(matrix, error * scale, unknowns, row_scale, column_scale) if np.isfinite(matrix).all() else None


def polished(tangents: Tangents, y: Array, chosen: Array, units: tuple[Array, Array]) -> tuple[Tangents, Array] | None:
    """After the shortest step that would make the chosen reduced costs zero."""
    node = tangents.node
    ease = eases(tangents, y, units)
    room = np.minimum(tangents.above, tangents.below)
    ease[len(y) :] = np.minimum(ease[len(y) :], room)
    system = _system(_effects(tangents, y, tangents.hessian(y)), NO_ENTRIES, chosen, ease)
    if system is None:
        return None
    target = -tangents.reduced_costs(y)[0][chosen] * system.row_scale
    if not np.isfinite(target).all():
        return None
    step = np.zeros(len(ease))
    solution = lstsq(system.matrix, target, cond=_RANK_SHARE, lapack_driver="gelsy", check_finite=False)[0]
    step[system.unknowns] = system.column_scale * solution
    if not np.isfinite(step).all():
        return None
    if step[len(y) :].any():
        tangents = Tangents(node, tangents.point + step[len(y) :], tangents.with_objective)
    return tangents, tangents.usable(y + step[: len(y)])


def enclosed(tangents: Tangents, y: Array, chosen: Array, units: tuple[Array, Array]) -> Proof | None:
    """A proof with multipliers that are only known to exist, close to y, and make the chosen reduced costs zero."""
    for _ in range(_ROUNDS):
        if (leeway := _leeway(tangents, y, chosen, units)) is None:
            return None
        proof = tangents.proof(y, leeway)
        assert proof.gains is not None
        if np.isfinite(proof.value):
            return proof
        if not np.isinf(proof.gains).any():
            return None
        chosen = chosen | np.isinf(proof.gains)
    return None


def _leeway(tangents: Tangents, y: Array, chosen: Array, units: tuple[Array, Array]) -> Leeway | None:
    form = tangents.node.form
    count = len(y)
    row, column, value = form.curves.bends
    hessian = [tangents.hessian(y), Entries(column, column, -2 * value * np.abs(y[row]))]
    coefficient_error = NO_ENTRIES
    if tangents.with_objective:
        bent = np.flatnonzero(form.bend)
        hessian.append(Entries(bent, bent, -2 * form.bend[bent]))
        coefficient_error = Entries.of(form.coefficient_error.q)
        coefficient_error = Entries(
            coefficient_error.row, coefficient_error.column + count, 2 * coefficient_error.value
        )
    effects = _effects(tangents, y, Entries.joined(*hessian))
    ease = eases(tangents, y, units)
    system = _system(effects, coefficient_error, chosen, ease)
    if system is None:
        return None
    costs, error = tangents.reduced_costs(y)
    steps = _solution_sizes(system, (np.abs(costs) + error)[chosen] * system.row_scale)
    if steps is None:
        return None
    radius = np.zeros(len(ease))
    radius[system.unknowns] = steps * system.column_scale
    curved = np.flatnonzero(form.is_curved)
    if not (2 * radius[curved] <= np.abs(y[curved])).all():
        return None
    moves = Entries.joined(effects, coefficient_error)
    pushes = np.abs(moves.value) * radius[moves.column]
    on_point = moves.column >= count
    dual = 2 * float(pushes[on_point] @ radius[count + moves.row[on_point]])
    return Leeway(radius[:count], chosen, 2 * np.bincount(moves.row, pushes, form.size), dual)


def _solution_sizes(system: _System, target: Array) -> Array | None:
    """Bounds on |v|, for some v with M·v = t. They hold for each M within the error, and each |t| ≤ target."""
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
    square, inverse = system.matrix[:, basis], inverse.T
    sizes = np.abs(inverse)
    side_error = system.error[:, basis] + (count + 4) * EPS * np.abs(square)
    residual = 1.01 * (np.abs(np.eye(count) - square @ inverse).sum(axis=1) + side_error @ sizes.sum(axis=1))
    if not residual.max() <= _LARGEST_RESIDUAL:
        return None
    steps = np.zeros(width)
    steps[basis] = 1.01 * (sizes @ (target + residual * target.max() / (1 - _LARGEST_RESIDUAL))) + TINY
    return steps

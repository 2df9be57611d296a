"""Repair of reduced costs that must be zero, since their variables are unbounded: a Newton step, and an enclosure.

Both move the multipliers, and the point of tangency by some Δ. For a concave piece with matrix H, dᵀHd is at most 2dᵀHΔ
− ΔᵀHΔ, so the reduced costs are linear in both moves. A small system of them is solved as a dense one, and a large
one by its normal equations.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, lstsq

from ...runtime.arrays import EPS, TINY, Array, ragged
from ...runtime.clock import Clock
from .certificate import DualBound, DualEnclosure, Linearization
from .form import NO_TRIPLETS, Triplets
from .normal_equations import NormalEquations

_FEW_EQUATIONS = 300
_MOST_EQUATIONS = 1500  # about half a second's work
_MOST_ENTRIES = 6_000_000
_NEAR_ZERO = 30  # times its error: a reduced cost within this is likely to be pushed over by the repair
_ROUNDS = 3
_LARGEST_RESIDUAL = 0.5  # of the approximate inverse
_RANK_SHARE = 1e-11
_LEAST_STEP_SCALE = 1e-30


class _System(NamedTuple):
    """How chosen reduced costs change with the multipliers, then with Δ: in scaled rows and columns.

    `errors` are those of the data, beyond the rounding of the entries.
    """

    entries: Triplets
    errors: Triplets
    unknowns: Array
    row_scale: Array
    column_scale: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_scale), len(self.unknowns)

    @property
    def is_small(self) -> bool:
        return self.shape[0] <= _MOST_EQUATIONS and math.prod(self.shape) <= _MOST_ENTRIES

    def dense(self, part: Triplets, values: Array) -> Array:
        return np.bincount(part.row * self.shape[1] + part.column, values, math.prod(self.shape)).reshape(self.shape)

    def normal_equations(self, clock: Clock) -> NormalEquations | None:
        is_large = self.shape[0] > _FEW_EQUATIONS or not self.is_small
        return NormalEquations.of(self.entries, self.errors, self.shape, clock) if is_large else None


def dense_work(count: int) -> float:
    """The rough nanoseconds that a repair of this many reduced costs takes."""
    dense = min(count, _FEW_EQUATIONS)
    return 3e5 + 0.2 * dense**3 + 100.0 * dense**2 + 1e4 * (count - dense)


def unbounded_columns(linearized: Linearization, y: Array) -> Array:
    """The variables with an infinite side whose reduced cost has no clear sign, and no curvature to hold it."""
    costs, error = linearized.reduced_costs(y)
    up = np.isinf(linearized.above) & (costs + _NEAR_ZERO * error > 0)
    down = np.isinf(linearized.below) & (costs - _NEAR_ZERO * error < 0)
    return np.asarray((up | down) & (linearized.curvatures(y) >= 0))


def step_scales(linearized: Linearization, y: Array, units: tuple[Array, Array]) -> Array:
    """How far each multiplier, then each coordinate of Δ, can move. `units` are the usual sizes of both."""
    node = linearized.node
    scales = np.where(node.low == node.high, np.maximum(np.abs(y), units[0]), np.abs(y))
    rows, cone = node.form.tails
    scales[rows] = scales[node.form.heads[cone]]
    return np.concatenate([scales, units[1]])


def with_margins(linearized: Linearization, y: Array, margin: float) -> Array:
    """With each cone's head larger than its tail by this share, which leaves room for an enclosure."""
    form = linearized.node.form
    rows, cone = form.tails
    y = y.copy()
    y[form.heads] = np.minimum(y[form.heads], -(1 + margin) * np.sqrt(np.bincount(cone, y[rows] ** 2, len(form.heads))))
    return y


def _effects(linearized: Linearization, y: Array, hessian: Triplets) -> Triplets:
    """The Jacobian of the reduced costs in the multipliers, then in Δ."""
    row, column, value = linearized.jacobian
    return Triplets.joined(Triplets(column, row, -value), hessian._replace(column=hessian.column + len(y)))


def _system(effects: Triplets, errors: Triplets, chosen: Array, step_scale: Array) -> _System | None:
    effects = effects.where(chosen[effects.row] & (step_scale[effects.column] > 0))
    is_unknown = np.bincount(effects.column, minlength=len(step_scale)) > 0
    if not len(unknowns := np.flatnonzero(is_unknown)):
        return None
    position, place = np.cumsum(chosen) - 1, np.cumsum(is_unknown) - 1
    column_scale = np.ldexp(1.0, np.frexp(np.maximum(step_scale[unknowns], _LEAST_STEP_SCALE * step_scale.max()))[1])
    largest = np.zeros(position[-1] + 1)
    np.maximum.at(largest, position[effects.row], np.abs(effects.value) * column_scale[place[effects.column]])
    row_scale = np.ldexp(1.0, -np.frexp(largest)[1])

    def scaled(part: Triplets) -> Triplets:
        row, column = position[part.row], place[part.column]
        return Triplets(row, column, part.value * (row_scale[row] * column_scale[column]))

    entries, errors = scaled(effects), scaled(errors.where(chosen[errors.row] & is_unknown[errors.column]))
    return _System(entries, errors, unknowns, row_scale, column_scale) if np.isfinite(entries.value).all() else None


def polished(
    linearized: Linearization, y: Array, chosen: Array, units: tuple[Array, Array], margin: float, clock: Clock
) -> tuple[Linearization, Array] | None:
    """The linearization and the multipliers after the shortest step that would make the chosen reduced costs zero.

    A cone's head follows its tail, so that the step runs along the dual cone. It moves alone only by its spare part.
    """
    node = linearized.node
    step_scale = step_scales(linearized, y, units)
    room = np.minimum(linearized.above, linearized.below)
    step_scale[len(y) :] = np.minimum(step_scale[len(y) :], room)
    effects = _effects(linearized, y, linearized.hessian(y))
    heads, (tails, cone) = node.form.heads, node.form.tails
    if len(heads):
        step_scale[heads] *= np.maximum(1 - node.form.tail_shares(y) - margin, 0)
        follows = np.zeros(len(y))
        follows[tails] = np.nan_to_num(y[tails] / y[heads[cone]])
        lengths = np.zeros(len(step_scale), np.int64)
        lengths[heads] = np.bincount(cone, minlength=len(heads))
        if (counts := lengths[effects.column] * chosen[effects.row]).sum() > _MOST_ENTRIES:
            return None
        owner, place = ragged(counts)
        columns = effects.column[owner] + 1 + place
        effects = Triplets.joined(
            effects, Triplets(effects.row[owner], columns, effects.value[owner] * follows[columns])
        )
    if (system := _system(effects, NO_TRIPLETS, chosen, step_scale)) is None:
        return None
    target = -linearized.reduced_costs(y)[0][chosen] * system.row_scale
    if not np.isfinite(target).all():
        return None
    if (normal := system.normal_equations(clock)) is not None:
        solution = normal.shortest_solution(target)
    elif system.is_small:
        matrix = system.dense(system.entries, system.entries.value)
        solution = lstsq(matrix, target, cond=_RANK_SHARE, lapack_driver="gelsy", check_finite=False)[0]
    else:
        return None
    step = np.zeros(len(step_scale))
    step[system.unknowns] = system.column_scale * solution
    if not np.isfinite(step).all():
        return None
    if step[len(y) :].any():
        linearized = Linearization(node, linearized.point + step[len(y) :], linearized.with_objective)
    if not len(heads):
        return linearized, linearized.usable(y + step[: len(y)])
    step[heads] += np.bincount(cone, (follows * step[: len(y)])[tails], len(heads))
    return linearized, linearized.usable(with_margins(linearized, y + step[: len(y)], margin / 2))


def enclosed(
    linearized: Linearization, y: Array, chosen: Array, units: tuple[Array, Array], clock: Clock
) -> DualBound | None:
    """A proof with multipliers that are only known to exist, close to y, and make the chosen reduced costs zero."""
    for _ in range(_ROUNDS):
        proof = None
        for enclosure in _enclosures(linearized, y, chosen, units, clock):
            if np.isfinite((proof := linearized.proof(y, enclosure)).value):
                return proof
            if proof.gains is not None and np.isinf(proof.gains).any():
                break
        if proof is None or proof.gains is None or not np.isinf(proof.gains).any():
            return None
        chosen = chosen | np.isinf(proof.gains)
    return None


def _enclosures(
    linearized: Linearization, y: Array, chosen: Array, units: tuple[Array, Array], clock: Clock
) -> Iterator[DualEnclosure]:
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
        return
    costs, error = linearized.reduced_costs(y)
    target = (np.abs(costs) + error)[chosen] * system.row_scale
    curved = form.quadratics.row
    moves = Triplets.joined(effects, coefficient_error)
    on_point = moves.column >= count
    for method in (_shortest_solution_sizes, _basic_solution_sizes):
        if clock.expired or (steps := method(system, target, clock)) is None:
            continue
        radius = np.zeros(len(step_scale))
        radius[system.unknowns] = steps * system.column_scale
        if (2 * radius[curved] <= np.abs(y[curved])).all():
            pushes = np.abs(moves.value) * radius[moves.column]
            charge = 2 * float(pushes[on_point] @ radius[count + moves.row[on_point]])
            yield DualEnclosure(radius[:count], chosen, 2 * np.bincount(moves.row, pushes, form.size), charge)


def _shortest_solution_sizes(system: _System, target: Array, clock: Clock) -> Array | None:
    normal = system.normal_equations(clock)
    return None if normal is None else normal.solution_sizes(target, clock)


def _basic_solution_sizes(system: _System, target: Array, _: Clock) -> Array | None:
    """`solution_sizes` on a square basis of the system's columns, which an LU factorisation picks."""
    count, width = system.shape
    if count > width or not system.is_small:
        return None
    entries, errors = system.entries, system.errors
    matrix, repeats, sizes = (system.dense(entries, v) for v in (entries.value, entries.value != 0, abs(entries.value)))
    error = (repeats + 8) * EPS * sizes + 2 * system.dense(errors, errors.value)
    factors, swaps, failed = lapack.dgetrf(matrix.T)
    if failed:
        return None
    order = list(range(width))
    for k, other in enumerate(swaps.tolist()):
        order[k], order[other] = order[other], order[k]
    basis = order[:count]
    inverse, failed = lapack.dgetri(factors[:count], np.arange(count, dtype=np.int32), lwork=64 * count)
    if failed:
        return None
    if (found := solution_sizes(matrix[:, basis], error[:, basis], inverse.T, target)) is None:
        return None
    steps = np.zeros(width)
    steps[basis] = found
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

"""The compiled steps of the splitting engine. A point is a vector of cells: Z row by row, then the variables outside."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.compiled import kernel
from ..sdp import Rows

_OVERSHOOT = 1.6
_PASSES = 2  # over the rows, in a step


class Cells(NamedTuple):
    """`on_spheres` marks uᵢ² = uᵢ, where the others have uᵢ² ≤ uᵢ. `zero` marks uᵢuⱼ = 0."""

    objective: Array
    on_spheres: Array
    zero: Array


class FlatRows(NamedTuple):
    """Rows on the upper triangle's cells. `move` is the coefficient over its cell's weight in the norm."""

    starts: Array
    cell: Array
    coefficient: Array
    move: Array
    rhs: Array
    equal: Array
    stiffness: Array


class Iterates(NamedTuple):
    """`on_face` is the projection of `state` on the cone. `pressure` is what the clipping took off."""

    state: Array
    on_face: Array
    clipped: Array
    pressure: Array


def flat_rows(rows: Rows, on_spheres: Array, cells: int) -> FlatRows:
    most = 3 * len(rows.left)
    flat = FlatRows(
        np.zeros(len(rows) + 1, np.int64),
        np.empty(most, np.uint32),
        np.empty(most),
        np.empty(most),
        rows.rhs.copy(),
        rows.equal,
        np.empty(len(rows)),
    )
    _flatten(rows.starts, rows.left, rows.right, rows.coefficient, on_spheres, np.zeros(cells), flat)
    used = flat.starts[-1]
    return flat._replace(cell=flat.cell[:used], coefficient=flat.coefficient[:used], move=flat.move[:used])


@kernel
def _flatten(
    starts: Array, left: Array, right: Array, coefficient: Array, on_spheres: Array, sums: Array, flat: FlatRows
) -> None:
    """tᵢtⱼ = 4uᵢuⱼ − 2uᵢ − 2uⱼ + 1. On a sphere, uᵢ² and uᵢ share one cell, of weight three."""
    order = len(on_spheres)
    used = 0
    for r in range(len(flat.rhs)):
        touched = used
        for e in range(starts[r], starts[r + 1]):
            i = np.int64(min(left[e], right[e]))
            j = np.int64(max(left[e], right[e]))
            product = j if i == j and on_spheres[i] else i * order + j if j < order else order * (order - 1) + j
            for cell, share in ((product, 4.0), (i, -2.0), (j if j < order else product, -2.0)):
                sums[cell] += share * coefficient[e]
                flat.cell[touched] = cell
                touched += 1
            sums[0] += coefficient[e]
        flat.rhs[r] -= sums[0]
        sums[0] = 0.0
        stiffness = 0.0
        for p in range(used, touched):
            own = np.int64(flat.cell[p])
            if sums[own] != 0:
                lone = own >= order * order or own % (order + 1) == 0
                weight = 1.0 if lone else 3.0 if own < order and on_spheres[own] else 2.0
                flat.cell[used] = own
                flat.coefficient[used] = sums[own]
                flat.move[used] = sums[own] / weight
                stiffness += sums[own] * sums[own] / weight
                sums[own] = 0.0
                used += 1
        flat.stiffness[r] = stiffness
        flat.starts[r + 1] = used


@kernel
def _onto_face(state: Array, basis: Array, single: bool, result: Array) -> None:
    """The nearest positive semidefinite matrix whose columns `basis` spans. An empty basis stands for all."""
    reduced = np.dot(basis.T, np.dot(state, basis)) if len(basis) else state
    size = len(reduced)
    if single:
        rough_values, rough_axes = np.linalg.eigh(reduced.astype(np.float32))
        values, axes = rough_values.astype(np.float64), rough_axes.astype(np.float64)
    else:
        values, axes = np.linalg.eigh(reduced)
    rank = 1
    while rank < size and values[size - 1 - rank] > 0:
        rank += 1
    factor = np.empty((rank, size))
    for k in range(rank):
        root = np.sqrt(max(values[size - 1 - k], 0.0))
        for i in range(size):
            factor[k, i] = root * axes[i, size - 1 - k]
    if len(basis):
        factor = np.dot(factor, basis.T)
    np.dot(factor.T, factor, result)


@kernel
def _clip(cells: Cells, point: Array, pressure: Array) -> None:
    """Dykstra's step for the bounds on the upper triangle. On a sphere the diagonal is left to the caller."""
    order = len(cells.on_spheres)
    point[0] = 1.0
    for i in range(1, order):
        own = i * order + i
        if not cells.on_spheres[i]:
            square = point[own] + pressure[own]
            mean = point[i] - pressure[own] / 2
            pressure[own] = max(square - mean, 0.0) * (2 / 3)
            point[own] = square - pressure[own]
            point[i] = mean + pressure[own] / 2
        row = point[own + 1 : own + order - i]
        taken = pressure[own + 1 : own + order - i]
        zero = cells.zero[i, i + 1 :]
        for j in range(len(row)):
            wanted = row[j] + taken[j]
            row[j] = 0.0 if zero[j] or wanted < 0 else wanted
            taken[j] = wanted - row[j]
    for p in range(order * order, len(point)):
        wanted = point[p] + pressure[p]
        point[p] = min(max(wanted, 0.0), 1.0)
        pressure[p] = wanted - point[p]


@kernel
def _meet_rows(rows: FlatRows, steps: Array, point: Array) -> None:
    for r in range(len(steps)):
        if rows.stiffness[r] > 0:
            excess = -rows.rhs[r]
            for e in range(rows.starts[r], rows.starts[r + 1]):
                excess += rows.coefficient[e] * point[rows.cell[e]]
            change = excess / rows.stiffness[r]
            change = change if rows.equal[r] else max(change, -steps[r])
            if change != 0:
                steps[r] += change
                for e in range(rows.starts[r], rows.starts[r + 1]):
                    point[rows.cell[e]] -= change * rows.move[e]


@kernel
def split_steps(
    cells: Cells,
    rows: FlatRows,
    basis: Array,
    iterates: Iterates,
    steps: Array,
    penalty: float,
    single: bool,
    count: int,
) -> None:
    """`steps` are the rows' prices over the penalty."""
    state, on_face, point, pressure = iterates
    order = len(cells.on_spheres)
    area = order * order
    for _ in range(count):
        for p in range(len(point)):
            point[p] = 2 * on_face[p] - state[p] + cells.objective[p] / penalty
            pressure[p] = 0.0
        for i in range(1, order):
            if cells.on_spheres[i]:
                point[i] = (2 * point[i] + point[i * order + i]) / 3
        for r in range(len(steps)):
            for e in range(rows.starts[r], rows.starts[r + 1] if steps[r] != 0 else 0):
                point[rows.cell[e]] -= steps[r] * rows.move[e]
        _clip(cells, point, pressure)
        for _ in range(_PASSES if len(steps) else 0):
            _meet_rows(rows, steps, point)
            _clip(cells, point, pressure)
        for i in range(order):
            if i and cells.on_spheres[i]:
                pressure[i * order + i] = point[i * order + i] - point[i]
                point[i * order + i] = point[i]
            for j in range(i):
                point[i * order + j] = point[j * order + i]
        for p in range(len(point)):
            state[p] += _OVERSHOOT * (point[p] - on_face[p])
        _onto_face(state[:area].reshape(order, order), basis, single, on_face[:area].reshape(order, order))
        for p in range(area, len(point)):
            on_face[p] = state[p]

"""The compiled steps of the ADMM engine.

A point is a vector of cells: the matrix of (scaleᵢuᵢ)(scaleⱼuⱼ) row by row, and then the variables outside it.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...verify.sdp.program import Rows

CHEAP_STEPS = 5  # of first order, after each exact projection
_OVERSHOOT = 1.6


class Cells(NamedTuple):
    """`on_spheres` marks uᵢ² = uᵢ, where the others have uᵢ² ≤ uᵢ. `zero` marks uᵢuⱼ = 0."""

    objective: Array
    scale: Array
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


def flat_rows(rows: Rows, cells: Cells) -> FlatRows:
    """Rows on the entries of Z in t, as rows on the cells."""
    most = 3 * len(rows.left)
    flat = FlatRows(
        np.zeros(len(rows) + 1, np.uint32),
        np.empty(most, np.uint32),
        np.empty(most),
        np.empty(most),
        rows.rhs.copy(),
        rows.equal,
        np.empty(len(rows)),
    )
    _flatten(rows.starts, rows.left, rows.right, rows.coefficient, cells, np.zeros(len(cells.objective)), flat)
    used = flat.starts[-1]
    return flat._replace(cell=flat.cell[:used], coefficient=flat.coefficient[:used], move=flat.move[:used])


@kernel
def _flatten(
    starts: Array, left: Array, right: Array, coefficient: Array, cells: Cells, sums: Array, flat: FlatRows
) -> None:
    """tᵢtⱼ = 4uᵢuⱼ − 2uᵢ − 2uⱼ + 1. On a sphere, uᵢ² and uᵢ share one cell."""
    _, scale, on_spheres, zero = cells
    order = len(on_spheres)
    used = 0
    for r in range(len(flat.rhs)):
        touched = used
        for e in range(starts[r], starts[r + 1]):
            i = np.int64(min(left[e], right[e]))
            j = np.int64(max(left[e], right[e]))
            product = j if i == j and on_spheres[i] else i * order + j if j < order else order * (order - 1) + j
            weight = 0.0 if j < order and zero[i, j] else 4.0
            for cell, share in ((product, weight), (i, -2.0), (j if j < order else product, -2.0)):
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
                i, j = divmod(own, order)
                weight = 1.0 if i == j or i >= order else 2.0
                if i == 0 and on_spheres[j]:
                    weight += (scale[j] / scale[0]) ** 2
                scaled = sums[own] / (scale[i] * scale[j] if i < order else scale[0])
                flat.cell[used] = own
                flat.coefficient[used] = scaled
                flat.move[used] = scaled / weight
                stiffness += scaled * scaled / weight
                sums[own] = 0.0
                used += 1
        flat.stiffness[r] = stiffness
        flat.starts[r + 1] = used


@kernel
def _clip(cells: Cells, point: Array, pressure: Array) -> None:
    """Dykstra's step for the bounds on the upper triangle. On a sphere the diagonal is left to the caller."""
    scale = cells.scale
    order = len(scale)
    point[0] = scale[0] ** 2
    for i in range(1, order):
        own = i * order + i
        if not cells.on_spheres[i]:
            ratio = scale[i] / scale[0]
            square = point[own] + pressure[own]
            mean = point[i] - ratio * pressure[own] / 2
            pressure[own] = max(square - ratio * mean, 0.0) / (1 + ratio**2 / 2)
            point[own] = square - pressure[own]
            point[i] = mean + ratio * pressure[own] / 2
        row = point[own + 1 : own + order - i]
        taken = pressure[own + 1 : own + order - i]
        zero = cells.zero[i, i + 1 :]
        for j in range(len(row)):
            wanted = row[j] + taken[j]
            row[j] = 0.0 if zero[j] or wanted < 0 else wanted
            taken[j] = wanted - row[j]
    for p in range(order * order, len(point)):
        wanted = point[p] + pressure[p]
        point[p] = min(max(wanted, 0.0), scale[0])
        pressure[p] = wanted - point[p]


@kernel
def _meet_rows(rows: FlatRows, steps: Array, point: Array) -> None:
    """One pass of Dykstra's projections over the rows."""
    starts, cell, coefficient, move, rhs, equal, stiffness = rows
    for r in range(len(steps)):
        if stiffness[r] > 0:
            excess = -rhs[r]
            for e in range(starts[r], starts[r + 1]):
                excess += coefficient[e] * point[cell[e]]
            change = excess / stiffness[r]
            change = change if equal[r] else max(change, -steps[r])
            if change != 0:
                steps[r] += change
                for e in range(starts[r], starts[r + 1]):
                    point[cell[e]] -= change * move[e]


@kernel
def _reflect_and_clip(cells: Cells, rows: FlatRows, iterates: Iterates, steps: Array, penalty: float) -> None:
    """All of one step but the projection of Z on the cone. `steps` are the rows' duals over the penalty."""
    state, on_face, point, pressure = iterates
    objective, scale, on_spheres, _ = cells
    starts, cell, move = rows.starts, rows.cell, rows.move
    order = len(scale)
    for p in range(len(point)):
        point[p] = 2 * on_face[p] - state[p] + objective[p] / penalty
        pressure[p] = 0.0
    for i in range(1, order):
        if on_spheres[i]:
            ratio = scale[i] / scale[0]
            point[i] = (2 * point[i] + ratio * point[i * order + i]) / (2 + ratio**2)
    for r in range(len(steps)):
        if steps[r] != 0:
            for e in range(starts[r], starts[r + 1]):
                point[cell[e]] -= steps[r] * move[e]
    _clip(cells, point, pressure)
    if len(steps):
        _meet_rows(rows, steps, point)
        _clip(cells, point, pressure)
    for i in range(order):
        if i and on_spheres[i]:
            square = point[i] * scale[i] / scale[0]
            pressure[i * order + i] = point[i * order + i] - square
            point[i * order + i] = square
        for j in range(i):
            point[i * order + j] = point[j * order + i]
    for p in range(len(point)):
        state[p] += _OVERSHOOT * (point[p] - on_face[p])
    for p in range(order * order, len(point)):
        on_face[p] = state[p]


@kernel
def _eigen(matrix: Array, single: bool) -> tuple[Array, Array]:
    if single:
        values, axes = np.linalg.eigh(matrix.astype(np.float32))
        return values.astype(np.float64), np.ascontiguousarray(axes.T).astype(np.float64)
    exact_values, exact_axes = np.linalg.eigh(matrix)
    return exact_values, np.ascontiguousarray(exact_axes.T)


@kernel
def _project(state: Array, basis: Array, single: bool, result: Array) -> tuple[Array, Array, int]:
    """The nearest positive semidefinite matrix whose columns `basis` spans. An empty basis stands for all.

    Returns the eigenvalues, the eigenvectors as rows, and how many of them are negative.
    """
    values, axes = _eigen(np.dot(basis.T, np.dot(state, basis)) if len(basis) else state, single)
    if len(basis):
        axes = np.dot(axes, basis.T)
    negative = 0
    while negative < len(values) - 1 and values[negative] <= 0:
        negative += 1
    factor = axes[negative:].copy()
    for k in range(len(factor)):
        root = np.sqrt(max(values[negative + k], 0.0))
        for i in range(len(state)):
            factor[k, i] *= root
    np.dot(factor.T, factor, result)
    return values, axes, negative


@kernel
def _project_to_first_order(state: Array, values: Array, axes: Array, negative: int, result: Array) -> None:
    """Löwner's formula for the projection's derivative, at an earlier state with this spectrum."""
    positive = axes[negative:]
    block = np.dot(np.dot(positive, state), axes.T)
    for k in range(len(block)):
        own = max(values[negative + k], 1e-30)
        for j in range(negative):
            block[k, j] *= own / (own - values[j])
        for j in range(negative, len(values)):
            block[k, j] *= 0.5
    np.dot(positive.T, np.dot(block, axes), result)
    for i in range(len(result)):
        for j in range(i + 1):
            result[i, j] = result[j, i] = result[i, j] + result[j, i]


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
) -> int:
    """`count` exact projections, with cheap steps after each but the last. Returns the rank."""
    order = len(cells.scale)
    state = iterates.state[: order * order].reshape(order, order)
    on_face = iterates.on_face[: order * order].reshape(order, order)
    rank = 0
    for done in range(count):
        _reflect_and_clip(cells, rows, iterates, steps, penalty)
        values, axes, negative = _project(state, basis, single, on_face)
        rank = len(values) - negative
        for _ in range(CHEAP_STEPS if done + 1 < count else 0):
            _reflect_and_clip(cells, rows, iterates, steps, penalty)
            _project_to_first_order(state, values, axes, negative, on_face)
    return rank

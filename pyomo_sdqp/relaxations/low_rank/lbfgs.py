"""The compiled inner loop of the augmented Lagrangian: L-BFGS on V, with fixed magnitudes kept on their spheres.

It minimises  −⟨Q, VVᵀ⟩ + Σ (λ'² − λ²)/2ρ,  where λ' = λ + ρ·(row − rhs), cut off at 0 for an inequality.
Bounds on varying squares are rows of the same kind, and so is each entry of normals·V = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import (
    DOUBLE_LANES,
    inlined,
    kernel,
    load,
    splat,
    store,
    times,
    times_plus,
    total,
    weighted_rows,
)

MEMORY = 5
_EMPTY_ROW = 1e-100  # a row with a shorter gradient gets a typical penalty
_SHORTEST_STEP = 1e-9  # the line search gives up here
_ARMIJO = 1e-4  # the share of the predicted descent that a step must achieve
_VALUE_NOISE = 1e-14  # of the value: a rise this small is rounding


class Objective(NamedTuple):
    """Q's couplings, sparse or else dense; the other is empty.

    Row 0 of `diagonal` is Q's. Rows 1 and 2 are a stiffness h and a centre û, for the term −h(u − û)²/2.
    """

    starts: Array
    indices: Array
    data: Array
    dense: Array
    diagonal: Array


class DualizedRows(NamedTuple):
    """The fields of Rows, then λ and ρ. An evaluation fills in the last two."""

    starts: Array
    left: Array
    right: Array
    coefficient: Array
    rhs: Array
    equal: Array
    dual: Array
    penalty: Array
    new_dual: Array
    residual: Array


class DualizedBounds(NamedTuple):
    """The bounds on the squares, with λ and ρ. An evaluation fills in `new_dual`."""

    lo: Array
    hi: Array
    dual: Array
    penalty: Array
    new_dual: Array


class DualizedPlanes(NamedTuple):
    """normals·V = 0, with a vector of multipliers for each normal. The last two are filled in.

    The normals are orthonormal but for their first entries. The objective and the rows see V projected on the planes,
    with its first row kept: then nothing is gained by leaving them, and a mild penalty is enough.
    """

    normals: Array
    dual: Array
    penalty: float
    new_dual: Array
    projected: Array


class Scratch(NamedTuple):
    """Two square matrices for a dense objective, and two empty ones for a sparse."""

    gram: Array
    dualized: Array


@kernel
def weigh_rows(
    starts: Array,
    left: Array,
    right: Array,
    coefficient: Array,
    squares: Array,
    typical: float,
    penalty: Array,
    curvature: Array,
) -> None:
    """Fill in penalties that make each row as stiff as a typical row of Q, and add up what they do to each variable."""
    for r in range(len(penalty)):
        length = 0.0
        for e in range(starts[r], starts[r + 1]):
            length += coefficient[e] ** 2 * (1 + (left[e] == right[e])) * (squares[left[e]] + squares[right[e]])
        penalty[r] = typical / (length if length > _EMPTY_ROW else 1.0)
        for e in range(starts[r], starts[r + 1]):
            weight = penalty[r] * coefficient[e] ** 2 * (1 + (left[e] == right[e]))
            curvature[left[e]] += weight * squares[right[e]]
            curvature[right[e]] += weight * squares[left[e]]


@inlined
def _onto_planes(planes: DualizedPlanes, vectors: Array) -> float:
    normals, dual, penalty, new_dual, projected = planes
    value = 0.0
    for k in range(len(normals)):
        source = projected if k else vectors
        for column in range(0, vectors.shape[1], DOUBLE_LANES):
            activity = splat(vectors, 0.0)
            for i in range(len(vectors)):
                activity = times_plus(splat(vectors, normals[k, i]), load(vectors, i, column), activity)
            halfway = times_plus(splat(vectors, penalty / 2), activity, load(dual, k, column))
            value += total(times(halfway, activity))
            store(new_dual, k, column, times_plus(splat(vectors, penalty / 2), activity, halfway))
            for i in range(len(vectors)):
                share = splat(vectors, -normals[k, i] if i else 0.0)
                store(projected, i, column, times_plus(share, activity, load(source, i, column)))
    return value


@inlined
def _back_from_planes(planes: DualizedPlanes, gradient: Array) -> None:
    normals = planes.normals
    for k in range(len(normals)):
        for column in range(0, gradient.shape[1], DOUBLE_LANES):
            push = load(planes.new_dual, k, column)
            for i in range(1, len(gradient)):
                push = times_plus(splat(gradient, -normals[k, i]), load(gradient, i, column), push)
            for i in range(len(gradient)):
                store(gradient, i, column, times_plus(splat(gradient, normals[k, i]), push, load(gradient, i, column)))


@kernel
def _evaluate(
    objective: Objective,
    rows: DualizedRows,
    bounds: DualizedBounds,
    planes: DualizedPlanes,
    work: Scratch,
    given: Array,
    gradient: Array,
) -> float:
    """The function's value. Fills in its gradient, and the multipliers and residuals at this point."""
    starts, indices, data, dense, diagonal = objective
    row_starts, left, right, coefficient, rhs, equal, dual, penalty, new_dual, residual = rows
    lo, hi, bound_dual, bound_penalty, new_bound_dual = bounds
    gram, dualized = work
    n, rank = given.shape
    is_dense = dense.shape[0] > 0
    value = _onto_planes(planes, given)
    vectors = planes.projected if len(planes.normals) else given
    if is_dense:
        np.dot(vectors, vectors.T, gram)
        for i in range(n):
            for j in range(n):
                value -= dense[i, j] * gram[i, j]
                dualized[i, j] = -2 * dense[i, j]
    else:
        for i in range(n):
            along = splat(vectors, 0.0)
            for column in range(0, rank, DOUBLE_LANES):
                pull = weighted_rows(indices, data, starts[i], starts[i + 1], vectors, column)
                along = times_plus(pull, load(vectors, i, column), along)
                store(gradient, i, column, times(splat(vectors, -2.0), pull))
            value -= total(along)
    for r in range(len(rhs)):
        activity = 0.0
        if is_dense:
            for e in range(row_starts[r], row_starts[r + 1]):
                activity += coefficient[e] * gram[left[e], right[e]]
        else:
            along = splat(vectors, 0.0)
            for e in range(row_starts[r], row_starts[r + 1]):
                weight = splat(vectors, coefficient[e])
                for column in range(0, rank, DOUBLE_LANES):
                    along = times_plus(
                        times(weight, load(vectors, left[e], column)), load(vectors, right[e], column), along
                    )
            activity = total(along)
        residual[r] = activity - rhs[r]
        raised = dual[r] + penalty[r] * residual[r]
        new_dual[r] = raised = raised if equal[r] or raised > 0 else 0.0
        value += (raised - dual[r]) * (raised + dual[r]) / (2 * penalty[r])
        if raised == 0:
            continue
        if is_dense:
            for e in range(row_starts[r], row_starts[r + 1]):
                push = raised * coefficient[e]
                dualized[left[e], right[e]] += push
                dualized[right[e], left[e]] += push
        else:
            for e in range(row_starts[r], row_starts[r + 1]):
                a = left[e]
                b = right[e]
                weight = splat(vectors, raised * coefficient[e])
                for column in range(0, rank, DOUBLE_LANES):
                    store(gradient, a, column, times_plus(weight, load(vectors, b, column), load(gradient, a, column)))
                    store(gradient, b, column, times_plus(weight, load(vectors, a, column), load(gradient, b, column)))
    if is_dense:
        np.dot(dualized, vectors, gradient)
    _back_from_planes(planes, gradient)
    vectors = given
    for i in range(n):
        inner = splat(vectors, 0.0)
        other = gradient if lo[i] == hi[i] else vectors
        for column in range(0, rank, DOUBLE_LANES):
            inner = times_plus(load(vectors, i, column), load(other, i, column), inner)
        if lo[i] == hi[i]:
            radial = -total(inner) / hi[i]
        else:
            square = total(inner)
            shifted = square + bound_dual[i] / bound_penalty[i]
            outside = (
                shifted - hi[i] if shifted > hi[i] else (shifted - lo[i] if shifted < lo[i] and lo[i] > 0 else 0.0)
            )
            new_bound_dual[i] = raised = bound_penalty[i] * outside
            value += (raised - bound_dual[i]) * (raised + bound_dual[i]) / (2 * bound_penalty[i])
            slope = diagonal[0, i] - diagonal[1, i] * (square - diagonal[2, i])
            value -= diagonal[0, i] * square - diagonal[1, i] * (square - diagonal[2, i]) ** 2 / 2
            radial = 2 * (raised - slope)
        weight = splat(vectors, radial)
        for column in range(0, rank, DOUBLE_LANES):
            store(gradient, i, column, times_plus(weight, load(vectors, i, column), load(gradient, i, column)))
    return value


@kernel
def _dot(a: Array, b: Array) -> float:
    inner = np.float32(0)
    for p in range(len(a)):
        inner += a[p] * b[p]
    return np.float64(inner)


@kernel
def _add_multiple(target: Array, factor: float, source: Array) -> None:
    single = np.float32(factor)
    for p in range(len(target)):
        target[p] += single * source[p]


@kernel
def descend(
    objective: Objective,
    rows: DualizedRows,
    bounds: DualizedBounds,
    planes: DualizedPlanes,
    work: Scratch,
    points: Array,
    scaling: Array,
    history: Array,
    steps: int,
    enough: float,
) -> tuple[int, float]:
    """Improve points[0]; the other three planes are scratch. Returns the steps taken and the scaled gradient's norm.

    `history` holds MEMORY steps, MEMORY gradient changes, the direction and the gradient, all divided by
    `scaling` where that makes the start the identity. Directions need no more than float32.
    """
    vectors = points[0]
    gradient = points[1]
    trial = points[2]
    trial_gradient = points[3]
    direction, slope = history[2 * MEMORY], history[2 * MEMORY + 1]
    n, rank = vectors.shape
    lo, hi = bounds.lo, bounds.hi
    curvature, weights = np.empty(MEMORY), np.empty(MEMORY)
    value = _evaluate(objective, rows, bounds, planes, work, vectors, gradient)
    for i in range(n):
        for c in range(rank):
            slope[i * rank + c] = scaling[i] * gradient[i, c]
    stored = 0
    taken = 0
    gamma = 0.5
    swapped = False
    norm = math.sqrt(_dot(slope, slope))
    while taken < steps and norm > enough:
        for p in range(n * rank):
            direction[p] = -slope[p]
        oldest = max(0, stored - MEMORY)
        for age in range(stored - 1, oldest - 1, -1):
            m = age % MEMORY
            weights[m] = _dot(history[m], direction) / curvature[m]
            _add_multiple(direction, -weights[m], history[MEMORY + m])
        for p in range(n * rank):
            direction[p] *= np.float32(gamma)
        for age in range(oldest, stored):
            m = age % MEMORY
            _add_multiple(direction, weights[m] - _dot(history[MEMORY + m], direction) / curvature[m], history[m])
        descent = _dot(slope, direction)
        length = 1.0
        accepted = False
        trial_value = value
        while descent < 0 and length > _SHORTEST_STEP:
            for i in range(n):
                square = 0.0
                stride = length * scaling[i]
                for c in range(rank):
                    trial[i, c] = vectors[i, c] + stride * direction[i * rank + c]
                    square += trial[i, c] * trial[i, c]
                if lo[i] == hi[i]:
                    stretch = math.sqrt(hi[i] / square)
                    for c in range(rank):
                        trial[i, c] *= stretch
            trial_value = _evaluate(objective, rows, bounds, planes, work, trial, trial_gradient)
            taken += 1
            rise = trial_value - value
            accepted = rise <= _ARMIJO * length * descent + _VALUE_NOISE * abs(value)
            if accepted:
                break
            length *= (
                max(0.05, min(0.5, -0.5 * length * descent / (rise - length * descent))) if rise < np.inf else 0.05
            )
        if not accepted:
            _evaluate(objective, rows, bounds, planes, work, vectors, gradient)
            if not stored:
                break
            stored = 0
            gamma = 0.5
            taken = taken + 1
            continue
        step, change = history[stored % MEMORY], history[MEMORY + stored % MEMORY]
        for i in range(n):
            inverse = 1 / scaling[i]
            for c in range(rank):
                step[i * rank + c] = (trial[i, c] - vectors[i, c]) * inverse
                change[i * rank + c] = (trial_gradient[i, c] - gradient[i, c]) * scaling[i]
                slope[i * rank + c] = trial_gradient[i, c] * scaling[i]
        sy, yy = _dot(step, change), _dot(change, change)
        if sy > 0 and yy > 0:
            curvature[stored % MEMORY] = sy
            gamma = sy / yy
            stored += 1
        else:
            stored = 0
            gamma = min(4 * gamma, 1e6)
        vectors, trial, gradient, trial_gradient = trial, vectors, trial_gradient, gradient
        value = trial_value
        norm = math.sqrt(_dot(slope, slope))
        swapped = not swapped
    if swapped:
        for i in range(n):
            for c in range(rank):
                trial[i, c] = vectors[i, c]
    return taken, norm

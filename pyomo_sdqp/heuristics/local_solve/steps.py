"""The inner steps of the augmented Lagrangian method: a coordinate sweep, then a Newton step by conjugate gradients."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import TINY, Array
from ...runtime.jit import nonallocating_kernel, subroutine, view
from ..moves.arrays import SearchArrays
from ..moves.walk import Walk, activity_after, refresh, shift_all, single_gain

_GAIN_SCALE, RESIDUAL, _WORK = range(3)  # places in `LagrangianState.scalars`
STEPS = 40  # in a round
_RADIUS = 4.0  # of a step, in its variable's units
_FORCING = 1e-8  # of the squared residual, at which conjugate gradients stop
_FLATTEST = 1e-8  # of the objective's scale, in the preconditioner
_BISECTIONS = 50
_CLEAR_LOSS = 1e-9  # of the objective's scale
_SHORT_STEP = 1e-4  # in units: what it does to the merit may be lost in rounding
_FLAT_ENOUGH = 1e-3  # of the first slope, along a line


class LagrangianState(NamedTuple):
    """Work arrays, by row and by variable.

    `rho` is a row's penalty weight, and `estimate` the slope of its penalty, which becomes the next multiplier. `unit`
    is a variable's typical size, and `row_scale` the most that one variable does to a row over its unit.
    """

    multiplier: Array
    estimate: Array
    rho: Array
    row_scale: Array
    rate: Array  # of each row along a step, and its second derivative over two
    bend: Array
    unit: Array
    step: Array
    residual: Array
    direction: Array
    image: Array
    diagonal: Array  # of the objective less estimate·rows, negated
    inverse: Array  # the preconditioner; zero for a variable that is held
    hessian: Array  # the rest of it, in the pattern of the ObjectiveArrays
    jacobian: Array
    scalars: Array


def state_for(arrays: SearchArrays) -> LagrangianState:
    by_row = np.zeros((6, len(arrays.sides.low)))
    by_variable = np.zeros((7, len(arrays.box.lower)))
    others = (np.zeros(len(arrays.terms.other)), np.zeros(len(arrays.entries.row)), np.zeros(3))
    return LagrangianState._make([*by_row, *by_variable, *others])


@subroutine
def _estimate(arrays: SearchArrays, state: LagrangianState, r: int, activity: float) -> float:
    """The first-order estimate of row r's multiplier at this activity."""
    if state.rho[r] == 0:
        return 0.0
    over = state.multiplier[r] + state.rho[r] * (activity - arrays.sides.high[r])
    under = state.multiplier[r] + state.rho[r] * (activity - arrays.sides.low[r])
    return over if over > 0 else under if under < 0 else 0.0


@subroutine
def _is_active(arrays: SearchArrays, state: LagrangianState, r: int) -> bool:
    return state.estimate[r] != 0 or arrays.sides.low[r] == arrays.sides.high[r]


@subroutine
def measure_scales(arrays: SearchArrays, walk: Walk, units: Array, row_scale: Array) -> float:
    """Set each variable's typical size, and the most that one does to each row. Returns the same for the objective."""
    terms, entries, links, box = arrays.terms, arrays.entries, arrays.links, arrays.box
    for j in box.movable:
        units[j] = min(box.upper[j] - box.lower[j], max(1.0, abs(walk.x[j])))
    for r in range(len(walk.activity)):
        row_scale[r] = 0.0
    scale = 0.0
    for j in box.movable:
        unit = units[j]
        gain = abs(walk.gradient[j] + 2 * terms.curve[j] * walk.x[j]) + abs(terms.curve[j]) * unit
        for p in range(terms.starts[j], terms.starts[j + 1]):
            gain = max(gain, abs(terms.coupling[p]) * units[terms.other[p]])
        scale = max(scale, gain * unit)
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            e = entries.by_column[p]
            slope = abs(walk.slope[e] + 2 * entries.curve[e] * walk.x[j]) + abs(entries.curve[e]) * unit
            row_scale[entries.row[e]] = max(row_scale[entries.row[e]], slope * unit)
        for p in range(links.starts[j], links.starts[j + 1]):
            e = links.entry[p]
            product = abs(links.weight[p]) * unit * units[entries.variable[e]]
            row_scale[entries.row[e]] = max(row_scale[entries.row[e]], product)
    return scale if scale > 0 else 1.0


@subroutine
def _rescale(arrays: SearchArrays, walk: Walk, state: LagrangianState, penalty_ratio: float) -> float:
    """Begin a round: take the estimates as multipliers, and scale each row by its movable terms alone."""
    work = 3 * refresh(arrays, walk)
    scale = measure_scales(arrays, walk, state.unit, state.row_scale)
    state.scalars[_GAIN_SCALE] = scale
    for r in range(len(walk.activity)):
        state.multiplier[r] = state.estimate[r]
        size = state.row_scale[r]
        state.rho[r] = penalty_ratio * scale / size / size if size > 0 else 0.0
    return work


@subroutine
def _along_axis(arrays: SearchArrays, walk: Walk, state: LagrangianState, j: int, target: float) -> tuple[float, float]:
    """The merit's slope and its negated curvature, with x[j] at `target`."""
    entries = arrays.entries
    slope = walk.gradient[j] + 2 * arrays.terms.curve[j] * target
    curvature = -2 * arrays.terms.curve[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        estimate = _estimate(arrays, state, r, activity_after(arrays, walk, e, walk.x[j], target))
        if estimate != 0:
            rate = walk.slope[e] + 2 * entries.curve[e] * target
            slope -= estimate * rate
            curvature += state.rho[r] * rate * rate + 2 * estimate * entries.curve[e]
    state.scalars[_WORK] += 15 + 5 * (entries.column_starts[j + 1] - entries.column_starts[j])
    return slope, curvature


@subroutine
def _penalty(arrays: SearchArrays, state: LagrangianState, r: int, activity: float) -> float:
    estimate = _estimate(arrays, state, r, activity)
    return estimate * estimate / (2 * state.rho[r]) if estimate != 0 else 0.0


@subroutine
def _overshoots(arrays: SearchArrays, walk: Walk, state: LagrangianState, j: int, target: float) -> bool:
    """Does a long step lose merit? On quadratic rows, the slopes at its ends don't tell."""
    entries = arrays.entries
    if abs(target - walk.x[j]) < _SHORT_STEP * state.unit[j]:
        return False
    gain = single_gain(arrays, walk, j, target)
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        gain += _penalty(arrays, state, r, walk.activity[r])
        gain -= _penalty(arrays, state, r, activity_after(arrays, walk, e, walk.x[j], target))
    state.scalars[_WORK] += 10 + 8 * (entries.column_starts[j + 1] - entries.column_starts[j])
    return gain < 0


@subroutine
def _sweep(arrays: SearchArrays, walk: Walk, state: LagrangianState) -> float:
    """One coordinate step for each variable, which takes many to or from their bounds. Returns the first-order gain."""
    box = arrays.box
    gain = 0.0
    for j in box.movable:
        now = target = walk.x[j]
        first = 0.0
        for attempt in range(8):
            slope, curvature = _along_axis(arrays, walk, state, j, target)
            if attempt == 0:
                first = slope
                length = _RADIUS * max(state.unit[j], abs(now))
                length = (
                    min(length, abs(slope) / curvature) if curvature > 0 else length * (slope != 0 or curvature < 0)
                )
                target = min(max(now + length if slope >= 0 else now - length, box.lower[j]), box.upper[j])
            elif slope * first >= -_FLAT_ENOUGH * first * first and (first != 0 or slope * (target - now) >= 0):
                break
            else:
                target = now + (target - now) * max(first / (first - slope), 0.1)
            if target == now:
                break
        while _overshoots(arrays, walk, state, j, target):
            target = now + (target - now) / 4
        if target != now:
            gain += first * (target - now)
            state.scalars[_WORK] += shift_all(arrays, walk, j, target)
    return gain


@subroutine
def _linearise(arrays: SearchArrays, walk: Walk, state: LagrangianState) -> int:
    """The merit's derivatives in the variables that are off their bounds. Returns their number."""
    terms, entries, links, box = arrays.terms, arrays.entries, arrays.links, arrays.box
    for r in range(len(walk.activity)):
        state.estimate[r] = _estimate(arrays, state, r, walk.activity[r])
    count = 0
    for j in box.movable:
        state.step[j] = state.direction[j] = state.inverse[j] = 0.0
        if not box.lower[j] < walk.x[j] < box.upper[j]:
            continue
        count += 1
        slope = walk.gradient[j] + 2 * terms.curve[j] * walk.x[j]
        diagonal = -2 * terms.curve[j]
        penalty_curvature = _FLATTEST * state.scalars[_GAIN_SCALE] / state.unit[j] / state.unit[j]
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            e = entries.by_column[p]
            r = entries.row[e]
            state.jacobian[e] = walk.slope[e] + 2 * entries.curve[e] * walk.x[j]
            slope -= state.estimate[r] * state.jacobian[e]
            diagonal += 2 * state.estimate[r] * entries.curve[e]
            penalty_curvature += state.rho[r] * state.jacobian[e] * state.jacobian[e] * _is_active(arrays, state, r)
        for p in range(terms.starts[j], terms.starts[j + 1]):
            state.hessian[p] = -terms.coupling[p]
        for p in range(links.starts[j], links.starts[j + 1]):
            state.hessian[links.place[p]] += state.estimate[entries.row[links.entry[p]]] * links.weight[p]
        state.residual[j] = slope
        state.diagonal[j] = diagonal
        state.inverse[j] = 1 / (abs(diagonal) + penalty_curvature)
    return count


@subroutine
def _multiply(arrays: SearchArrays, state: LagrangianState) -> float:
    """`image` becomes the negated Hessian times `direction`. Returns the product of the two."""
    terms, entries = arrays.terms, arrays.entries
    work = 20.0 + 3 * len(state.rate) + 6 * len(arrays.box.movable)
    for r in range(len(state.rate)):
        rate = 0.0
        if _is_active(arrays, state, r):
            for e in range(entries.row_starts[r], entries.row_starts[r + 1]):
                rate += state.jacobian[e] * state.direction[entries.variable[e]]
            work += entries.row_starts[r + 1] - entries.row_starts[r]
        state.rate[r] = rate * state.rho[r]
    product = 0.0
    for j in arrays.box.movable:
        if state.inverse[j] > 0:
            image = state.diagonal[j] * state.direction[j]
            for p in range(terms.starts[j], terms.starts[j + 1]):
                image += state.hessian[p] * state.direction[terms.other[p]]
            for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
                image += state.jacobian[entries.by_column[p]] * state.rate[entries.row[entries.by_column[p]]]
            work += terms.starts[j + 1] - terms.starts[j] + entries.column_starts[j + 1] - entries.column_starts[j]
            state.image[j] = image
            product += image * state.direction[j]
    state.scalars[_WORK] += 1.2 * work
    return product


@subroutine
def _newton_step(arrays: SearchArrays, walk: Walk, state: LagrangianState, count: int, allowed: float) -> None:
    """Preconditioned conjugate gradients for the Newton step.

    A variable that meets its bound is held there, and the iteration restarts. One that leaves the trust region ends it.
    """
    box = arrays.box
    first = last = 0.0
    restart = True
    for _ in range(min(3 * count + 5, 400)):
        size = 0.0
        for j in box.movable:
            size += state.inverse[j] * state.residual[j] * state.residual[j]
        first = max(first, size)
        if not size > _FORCING * first or state.scalars[_WORK] > allowed:
            return
        for j in box.movable:
            kept = 0.0 if restart else size / last * state.direction[j]
            state.direction[j] = state.inverse[j] * state.residual[j] + kept
        last = size
        curvature = _multiply(arrays, state)
        length = size / curvature if curvature > 0 else np.inf
        blocker, is_far = -1, False
        for j in box.movable:
            if state.direction[j] != 0:
                radius = _RADIUS * max(state.unit[j], abs(walk.x[j]))
                room = box.upper[j] - walk.x[j] if state.direction[j] > 0 else walk.x[j] - box.lower[j]
                taken = state.step[j] if state.direction[j] > 0 else -state.step[j]
                limit = max(min(room, radius) - taken, 0.0) / abs(state.direction[j])
                if limit < length:
                    length, blocker, is_far = limit, j, radius < room
        if not length < np.inf:
            return
        for j in box.movable:
            state.step[j] += length * state.direction[j]
            state.residual[j] -= length * state.image[j]
        restart = blocker >= 0
        if is_far:
            return
        if restart:
            state.inverse[blocker] = 0.0
            state.step[blocker] = (box.upper if state.direction[blocker] > 0 else box.lower)[blocker] - walk.x[blocker]


@subroutine
def _search_line(arrays: SearchArrays, walk: Walk, state: LagrangianState) -> float:
    """Along the step every row is a parabola, so bisection on the merit's slope is cheap. Returns the gain."""
    terms, entries, links, box = arrays.terms, arrays.entries, arrays.links, arrays.box
    for r in range(len(walk.activity)):
        state.rate[r] = state.bend[r] = 0.0
    rate = bend = 0.0
    for j in box.movable:
        step = state.step[j]
        if step != 0:
            rate += step * (walk.gradient[j] + 2 * terms.curve[j] * walk.x[j])
            bend += step * step * terms.curve[j]
            for p in range(terms.starts[j], terms.starts[j + 1]):
                bend += step * terms.coupling[p] * state.step[terms.other[p]] / 2
            for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
                e = entries.by_column[p]
                state.rate[entries.row[e]] += step * state.jacobian[e]
                state.bend[entries.row[e]] += step * step * entries.curve[e]
            for p in range(links.starts[j], links.starts[j + 1]):
                e = links.entry[p]
                state.bend[entries.row[e]] += step * links.weight[p] * state.step[entries.variable[e]] / 2
    short, long, length, first = 0.0, 1.0, 0.0, 0.0
    first_merit = 0.0
    for attempt in range(_BISECTIONS):
        slope = rate + 2 * bend * length
        merit = length * (rate + bend * length)
        for r in range(len(walk.activity)):
            activity = walk.activity[r] + length * (state.rate[r] + length * state.bend[r])
            slope -= _estimate(arrays, state, r, activity) * (state.rate[r] + 2 * length * state.bend[r])
            merit -= _penalty(arrays, state, r, activity)
        state.scalars[_WORK] += 10 + 5 * len(walk.activity)
        if attempt == 0:
            first, first_merit, length = abs(slope), merit, 1.0
            continue
        if merit < first_merit - _CLEAR_LOSS * state.scalars[_GAIN_SCALE]:
            slope = -np.inf  # it has passed a summit
        if slope <= 0 and slope >= -_FLAT_ENOUGH * first or (slope >= 0 and length == 1):
            break
        short, long = (length, long) if slope > 0 else (short, length)
        length = (short + long) / 2
    for j in box.movable:
        target = min(max(walk.x[j] + length * state.step[j], box.lower[j]), box.upper[j])
        if length == 1 and state.inverse[j] == 0 and state.step[j] != 0:
            target = box.upper[j] if state.step[j] > 0 else box.lower[j]
        walk.x[j] = target
    return first * length


@nonallocating_kernel
def inner_steps(
    arrays: SearchArrays,
    walk: Walk,
    state: LagrangianState,
    penalty_ratio: float,
    least_gain: float,
    steps: int,
    allowed: float,
) -> tuple[float, int]:
    """Take up to `steps` steps. A call with steps = STEPS begins a new round.

    Returns the work and the steps left, or −1 steps once one gains less than `least_gain` of the objective's scale.
    """
    arrays, walk, state = view(arrays), view(walk), view(state)
    state.scalars[_WORK] = _rescale(arrays, walk, state, penalty_ratio) if steps == STEPS else 0.0
    allowed += state.scalars[_WORK]
    while steps > 0 and state.scalars[_WORK] < allowed:
        gain = _sweep(arrays, walk, state)
        _newton_step(arrays, walk, state, _linearise(arrays, walk, state), 10 * allowed)
        gain += _search_line(arrays, walk, state)
        work = refresh(arrays, walk)
        state.scalars[_WORK] += 3 * work
        steps = steps - 1 if gain > least_gain * state.scalars[_GAIN_SCALE] else -1
    residual = 0.0
    for r in range(len(walk.activity)):
        state.estimate[r] = _estimate(arrays, state, r, walk.activity[r])
        change = abs(state.estimate[r] - state.multiplier[r])
        residual = max(residual, change / max(state.rho[r] * state.row_scale[r], TINY))
    state.scalars[RESIDUAL] = residual
    return state.scalars[_WORK], steps

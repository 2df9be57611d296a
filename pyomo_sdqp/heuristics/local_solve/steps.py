"""The steps of the method of multipliers: a sweep over the variables, then Newton's step by conjugate gradients."""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import TINY, Array
from ...runtime.jit import nonallocating_kernel, subroutine, view
from ..moves.arrays import SearchArrays
from ..moves.walk import Walk, level_after, lone_gain, refresh, shift_gradient, shift_slopes

_GAIN_SCALE, RESIDUAL, _WORK = range(3)  # places in `Pulls.dials`
STEPS = 40  # in a round
_RADIUS = 4.0  # of a step, in its variable's units
_FORCING = 1e-8  # of the squared residual, at which conjugate gradients stop
_FLATTEST = 1e-8  # of the objective's scale, in the preconditioner
_BISECTIONS = 50
_CLEAR_LOSS = 1e-9  # of the objective's scale
_SHORT_STEP = 1e-4  # in units: what it does to the merit may be lost in rounding
_LEVEL_ENOUGH = 1e-3  # of the first slope, along a line


class Pulls(NamedTuple):
    """`force` is the slope of a row's penalty, and the next multiplier. `unit` and `reach` are sizes."""

    multiplier: Array
    force: Array
    stiffness: Array
    reach: Array
    rate: Array  # of each row along a step, and its second derivative over two
    bend: Array
    unit: Array
    step: Array
    residual: Array
    direction: Array
    image: Array
    diagonal: Array  # of the objective less force·rows, negated
    inverse: Array  # the preconditioner; zero for a variable that is held
    hessian: Array  # the rest of it, in the pattern of the Terms
    jacobian: Array
    dials: Array


def pulls_for(arrays: SearchArrays) -> Pulls:
    by_row = np.zeros((6, len(arrays.sides.low)))
    by_variable = np.zeros((7, len(arrays.box.lower)))
    others = (np.zeros(len(arrays.terms.other)), np.zeros(len(arrays.entries.row)), np.zeros(3))
    return Pulls._make([*by_row, *by_variable, *others])


@subroutine
def _force(arrays: SearchArrays, pulls: Pulls, r: int, level: float) -> float:
    if pulls.stiffness[r] == 0:
        return 0.0
    over = pulls.multiplier[r] + pulls.stiffness[r] * (level - arrays.sides.high[r])
    under = pulls.multiplier[r] + pulls.stiffness[r] * (level - arrays.sides.low[r])
    return over if over > 0 else under if under < 0 else 0.0


@subroutine
def _is_taut(arrays: SearchArrays, pulls: Pulls, r: int) -> bool:
    return pulls.force[r] != 0 or arrays.sides.low[r] == arrays.sides.high[r]


@subroutine
def _rescale(arrays: SearchArrays, walk: Walk, pulls: Pulls, firmness: float) -> float:
    """Begin a round: take the forces as multipliers, and size each row by its movable terms alone."""
    terms, entries, links, box = arrays.terms, arrays.entries, arrays.links, arrays.box
    work = 3 * refresh(arrays, walk)
    for j in box.movable:
        pulls.unit[j] = min(box.upper[j] - box.lower[j], max(1.0, abs(walk.x[j])))
    for r in range(len(walk.level)):
        pulls.reach[r] = 0.0
    scale = 0.0
    for j in box.movable:
        unit = pulls.unit[j]
        gain = abs(walk.gradient[j] + 2 * terms.curve[j] * walk.x[j]) + abs(terms.curve[j]) * unit
        for p in range(terms.starts[j], terms.starts[j + 1]):
            gain = max(gain, abs(terms.coupling[p]) * pulls.unit[terms.other[p]])
        scale = max(scale, gain * unit)
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            e = entries.by_column[p]
            slope = abs(walk.slope[e] + 2 * entries.curve[e] * walk.x[j]) + abs(entries.curve[e]) * unit
            pulls.reach[entries.row[e]] = max(pulls.reach[entries.row[e]], slope * unit)
        for p in range(links.starts[j], links.starts[j + 1]):
            e = links.entry[p]
            product = abs(links.weight[p]) * unit * pulls.unit[entries.variable[e]]
            pulls.reach[entries.row[e]] = max(pulls.reach[entries.row[e]], product)
    scale = scale if scale > 0 else 1.0
    pulls.dials[_GAIN_SCALE] = scale
    for r in range(len(walk.level)):
        pulls.multiplier[r] = pulls.force[r]
        pulls.stiffness[r] = firmness * scale / pulls.reach[r] / pulls.reach[r] if pulls.reach[r] > 0 else 0.0
    return work


@subroutine
def _along_axis(arrays: SearchArrays, walk: Walk, pulls: Pulls, j: int, target: float) -> tuple[float, float]:
    """The merit's slope and its negated curvature, with x[j] at `target`."""
    entries = arrays.entries
    slope = walk.gradient[j] + 2 * arrays.terms.curve[j] * target
    curvature = -2 * arrays.terms.curve[j]
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        force = _force(arrays, pulls, r, level_after(arrays, walk, e, walk.x[j], target))
        if force != 0:
            rate = walk.slope[e] + 2 * entries.curve[e] * target
            slope -= force * rate
            curvature += pulls.stiffness[r] * rate * rate + 2 * force * entries.curve[e]
    pulls.dials[_WORK] += 15 + 5 * (entries.column_starts[j + 1] - entries.column_starts[j])
    return slope, curvature


@subroutine
def _penalty(arrays: SearchArrays, pulls: Pulls, r: int, level: float) -> float:
    force = _force(arrays, pulls, r, level)
    return force * force / (2 * pulls.stiffness[r]) if force != 0 else 0.0


@subroutine
def _overshoots(arrays: SearchArrays, walk: Walk, pulls: Pulls, j: int, target: float) -> bool:
    """Does a long step lose merit? On curved rows, the slopes at its ends don't tell."""
    entries = arrays.entries
    if abs(target - walk.x[j]) < _SHORT_STEP * pulls.unit[j]:
        return False
    gain = lone_gain(arrays, walk, j, target)
    for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
        e = entries.by_column[p]
        r = entries.row[e]
        gain += _penalty(arrays, pulls, r, walk.level[r])
        gain -= _penalty(arrays, pulls, r, level_after(arrays, walk, e, walk.x[j], target))
    pulls.dials[_WORK] += 10 + 8 * (entries.column_starts[j + 1] - entries.column_starts[j])
    return gain < 0


@subroutine
def _sweep(arrays: SearchArrays, walk: Walk, pulls: Pulls) -> float:
    """It takes many variables to and from their bounds at once. Returns the gain, to first order."""
    entries, box = arrays.entries, arrays.box
    gain = 0.0
    for j in box.movable:
        now = target = walk.x[j]
        first = 0.0
        for attempt in range(8):
            slope, curvature = _along_axis(arrays, walk, pulls, j, target)
            if attempt == 0:
                first = slope
                length = _RADIUS * max(pulls.unit[j], abs(now))
                length = (
                    min(length, abs(slope) / curvature) if curvature > 0 else length * (slope != 0 or curvature < 0)
                )
                target = min(max(now + length if slope >= 0 else now - length, box.lower[j]), box.upper[j])
            elif slope * first >= -_LEVEL_ENOUGH * first * first and (first != 0 or slope * (target - now) >= 0):
                break
            else:
                target = now + (target - now) * max(first / (first - slope), 0.1)
            if target == now:
                break
        while _overshoots(arrays, walk, pulls, j, target):
            target = now + (target - now) / 4
        if target != now:
            gain += first * (target - now)
            for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
                e = entries.by_column[p]
                walk.level[entries.row[e]] = level_after(arrays, walk, e, now, target)
            pulls.dials[_WORK] += shift_gradient(arrays, walk, j, target - now) + shift_slopes(
                arrays, walk, j, target - now
            )
            walk.x[j] = target
    return gain


@subroutine
def _linearise(arrays: SearchArrays, walk: Walk, pulls: Pulls) -> int:
    """The merit's derivatives in the variables that are off their bounds. Returns their number."""
    terms, entries, links, box = arrays.terms, arrays.entries, arrays.links, arrays.box
    for r in range(len(walk.level)):
        pulls.force[r] = _force(arrays, pulls, r, walk.level[r])
    count = 0
    for j in box.movable:
        pulls.step[j] = pulls.direction[j] = pulls.inverse[j] = 0.0
        if not box.lower[j] < walk.x[j] < box.upper[j]:
            continue
        count += 1
        slope = walk.gradient[j] + 2 * terms.curve[j] * walk.x[j]
        diagonal = -2 * terms.curve[j]
        firm = _FLATTEST * pulls.dials[_GAIN_SCALE] / pulls.unit[j] / pulls.unit[j]
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            e = entries.by_column[p]
            r = entries.row[e]
            pulls.jacobian[e] = walk.slope[e] + 2 * entries.curve[e] * walk.x[j]
            slope -= pulls.force[r] * pulls.jacobian[e]
            diagonal += 2 * pulls.force[r] * entries.curve[e]
            firm += pulls.stiffness[r] * pulls.jacobian[e] * pulls.jacobian[e] * _is_taut(arrays, pulls, r)
        for p in range(terms.starts[j], terms.starts[j + 1]):
            pulls.hessian[p] = -terms.coupling[p]
        for p in range(links.starts[j], links.starts[j + 1]):
            pulls.hessian[links.place[p]] += pulls.force[entries.row[links.entry[p]]] * links.weight[p]
        pulls.residual[j] = slope
        pulls.diagonal[j] = diagonal
        pulls.inverse[j] = 1 / (abs(diagonal) + firm)
    return count


@subroutine
def _multiply(arrays: SearchArrays, pulls: Pulls) -> float:
    """`image` becomes the negated Hessian times `direction`. Returns the product of the two."""
    terms, entries = arrays.terms, arrays.entries
    work = 20.0 + 3 * len(pulls.rate) + 6 * len(arrays.box.movable)
    for r in range(len(pulls.rate)):
        rate = 0.0
        if _is_taut(arrays, pulls, r):
            for e in range(entries.row_starts[r], entries.row_starts[r + 1]):
                rate += pulls.jacobian[e] * pulls.direction[entries.variable[e]]
            work += entries.row_starts[r + 1] - entries.row_starts[r]
        pulls.rate[r] = rate * pulls.stiffness[r]
    product = 0.0
    for j in arrays.box.movable:
        if pulls.inverse[j] > 0:
            image = pulls.diagonal[j] * pulls.direction[j]
            for p in range(terms.starts[j], terms.starts[j + 1]):
                image += pulls.hessian[p] * pulls.direction[terms.other[p]]
            for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
                image += pulls.jacobian[entries.by_column[p]] * pulls.rate[entries.row[entries.by_column[p]]]
            work += terms.starts[j + 1] - terms.starts[j] + entries.column_starts[j + 1] - entries.column_starts[j]
            pulls.image[j] = image
            product += image * pulls.direction[j]
    pulls.dials[_WORK] += 1.2 * work
    return product


@subroutine
def _newton_step(arrays: SearchArrays, walk: Walk, pulls: Pulls, count: int, allowed: float) -> None:
    """A variable that meets its bound is held there, and the iteration starts anew. One that goes far ends it."""
    box = arrays.box
    first = last = 0.0
    restart = True
    for _ in range(min(3 * count + 5, 400)):
        size = 0.0
        for j in box.movable:
            size += pulls.inverse[j] * pulls.residual[j] * pulls.residual[j]
        first = max(first, size)
        if not size > _FORCING * first or pulls.dials[_WORK] > allowed:
            return
        for j in box.movable:
            kept = 0.0 if restart else size / last * pulls.direction[j]
            pulls.direction[j] = pulls.inverse[j] * pulls.residual[j] + kept
        last = size
        curvature = _multiply(arrays, pulls)
        length = size / curvature if curvature > 0 else np.inf
        blocker, is_far = -1, False
        for j in box.movable:
            if pulls.direction[j] != 0:
                radius = _RADIUS * max(pulls.unit[j], abs(walk.x[j]))
                room = box.upper[j] - walk.x[j] if pulls.direction[j] > 0 else walk.x[j] - box.lower[j]
                gone = pulls.step[j] if pulls.direction[j] > 0 else -pulls.step[j]
                limit = max(min(room, radius) - gone, 0.0) / abs(pulls.direction[j])
                if limit < length:
                    length, blocker, is_far = limit, j, radius < room
        if not length < np.inf:
            return
        for j in box.movable:
            pulls.step[j] += length * pulls.direction[j]
            pulls.residual[j] -= length * pulls.image[j]
        restart = blocker >= 0
        if is_far:
            return
        if restart:
            pulls.inverse[blocker] = 0.0
            pulls.step[blocker] = (box.upper if pulls.direction[blocker] > 0 else box.lower)[blocker] - walk.x[blocker]


@subroutine
def _search_line(arrays: SearchArrays, walk: Walk, pulls: Pulls) -> float:
    """Along the step every row is a parabola, so bisection on the merit's slope is cheap. Returns the gain."""
    terms, entries, links, box = arrays.terms, arrays.entries, arrays.links, arrays.box
    for r in range(len(walk.level)):
        pulls.rate[r] = pulls.bend[r] = 0.0
    rate = bend = 0.0
    for j in box.movable:
        step = pulls.step[j]
        if step != 0:
            rate += step * (walk.gradient[j] + 2 * terms.curve[j] * walk.x[j])
            bend += step * step * terms.curve[j]
            for p in range(terms.starts[j], terms.starts[j + 1]):
                bend += step * terms.coupling[p] * pulls.step[terms.other[p]] / 2
            for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
                e = entries.by_column[p]
                pulls.rate[entries.row[e]] += step * pulls.jacobian[e]
                pulls.bend[entries.row[e]] += step * step * entries.curve[e]
            for p in range(links.starts[j], links.starts[j + 1]):
                e = links.entry[p]
                pulls.bend[entries.row[e]] += step * links.weight[p] * pulls.step[entries.variable[e]] / 2
    short, long, length, first = 0.0, 1.0, 0.0, 0.0
    first_merit = 0.0
    for attempt in range(_BISECTIONS):
        slope = rate + 2 * bend * length
        merit = length * (rate + bend * length)
        for r in range(len(walk.level)):
            level = walk.level[r] + length * (pulls.rate[r] + length * pulls.bend[r])
            slope -= _force(arrays, pulls, r, level) * (pulls.rate[r] + 2 * length * pulls.bend[r])
            merit -= _penalty(arrays, pulls, r, level)
        pulls.dials[_WORK] += 10 + 5 * len(walk.level)
        if attempt == 0:
            first, first_merit, length = abs(slope), merit, 1.0
            continue
        if merit < first_merit - _CLEAR_LOSS * pulls.dials[_GAIN_SCALE]:
            slope = -np.inf  # it has passed a summit
        if slope <= 0 and slope >= -_LEVEL_ENOUGH * first or (slope >= 0 and length == 1):
            break
        short, long = (length, long) if slope > 0 else (short, length)
        length = (short + long) / 2
    for j in box.movable:
        target = min(max(walk.x[j] + length * pulls.step[j], box.lower[j]), box.upper[j])
        if length == 1 and pulls.inverse[j] == 0 and pulls.step[j] != 0:
            target = box.upper[j] if pulls.step[j] > 0 else box.lower[j]
        walk.x[j] = target
    return first * length


@nonallocating_kernel
def ascend(
    arrays: SearchArrays, walk: Walk, pulls: Pulls, firmness: float, share: float, steps: int, allowed: float
) -> tuple[float, int]:
    """Returns the work and the steps that are left, or −1 once a step gains less than `share` of the objective's scale.

    With all its STEPS left, a round begins.
    """
    arrays, walk, pulls = view(arrays), view(walk), view(pulls)
    pulls.dials[_WORK] = _rescale(arrays, walk, pulls, firmness) if steps == STEPS else 0.0
    allowed += pulls.dials[_WORK]
    while steps > 0 and pulls.dials[_WORK] < allowed:
        gain = _sweep(arrays, walk, pulls)
        _newton_step(arrays, walk, pulls, _linearise(arrays, walk, pulls), 10 * allowed)
        gain += _search_line(arrays, walk, pulls)
        work = refresh(arrays, walk)
        pulls.dials[_WORK] += 3 * work
        steps = steps - 1 if gain > share * pulls.dials[_GAIN_SCALE] else -1
    residual = 0.0
    for r in range(len(walk.level)):
        pulls.force[r] = _force(arrays, pulls, r, walk.level[r])
        change = abs(pulls.force[r] - pulls.multiplier[r])
        residual = max(residual, change / max(pulls.stiffness[r] * pulls.reach[r], TINY))
    pulls.dials[RESIDUAL] = residual
    return pulls.dials[_WORK], steps

"""The steps of the interior-point method: Newton's direction, and Wächter and Biegler's filter line search.

With its rows and its objective scaled, the model is taken in the elastic form

    minimise −objective + ρ·Σ (over + under)   subject to   activity − slack − over + under = 0

where each slack lies between its row's sides, and over, under ≥ 0. Its constraints are independent whatever the rows
are. No restoration phase is needed either: where the line search fails, `over` and `under` take up the residuals.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import nonallocating_kernel, subroutine, view
from ..moves.arrays import SearchArrays
from ..moves.walk import VALUE, Walk, refresh, violation
from .kkt import Kkt, factorise, solve
from .steps import measure_scales

SCALARS = 12
WORK, STEPS, MISS, SHRINKING, _MU, _RHO, _GAIN, _SHIFT, _FILTERED, _LAST_ELASTIC, _STALLS, _STAGE_STEPS = range(SCALARS)
RUNNING, CONVERGED, FAILED = range(3)
FILTER_SIZE = 32
_SLACK, _OVER, _UNDER = range(3)
_FIRST_RHO, _DECISIVE_RHO, _LARGEST_RHO = 1e2, 1e4, 1e9
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-6, 1e20
_ROW_SHIFT = 1e-13
_STEPS_IN_A_STAGE = 25
_TRIALS = 12
_DRIFT = 1e10  # how far a bound's multiplier may be from μ/distance
_DAMPING = 1e-4  # of μ: it keeps a variable with one bound from running off
_NOISE = 1e-14
_HELD = 1e60  # the weight of a variable that can't move


class Settings(NamedTuple):
    """The first μ, the start's least distance from a bound, the Hessian's least shift, and the most steps."""

    mu: float
    push: float
    shift: float
    steps: int
    last_mu: float = 1e-11
    projects: bool = False  # it ends once the rows are met


class Interior(NamedTuple):
    """`v` is x, and then the slack, over and under of each row. `free` are those that move, and `rows` have one.

    `z_lower` and `z_upper` are the bounds' multipliers, and `y` the rows'. `weight` is the barrier's curvature, `slope`
    the gradient of the barrier function, and `pull` minus that of its Lagrangian.
    """

    v: Array
    lower: Array
    upper: Array
    unit: Array
    z_lower: Array
    z_upper: Array
    weight: Array
    slope: Array
    pull: Array
    step: Array
    base: Array
    y: Array
    row_scale: Array
    residual: Array
    side: Array
    answer: Array
    free: Array
    rows: Array
    filter: Array
    scalars: Array
    settings: Settings


@subroutine
def _evaluate(arrays: SearchArrays, walk: Walk, state: Interior) -> tuple[float, float]:
    """Set the residuals at v. Returns their sum, and the barrier function."""
    size, v = len(walk.x), state.v
    for j in arrays.box.movable:
        walk.x[j] = v[j]
    state.scalars[WORK] += refresh(arrays, walk) / 2 + 8 * len(state.free)
    total, elastic, logarithms = 0.0, 0.0, 0.0
    for r in state.rows:
        k = size + 3 * r
        state.residual[r] = walk.activity[r] / state.row_scale[r] - v[k] - v[k + _OVER] + v[k + _UNDER]
        total += abs(state.residual[r])
        elastic += v[k + _OVER] + v[k + _UNDER]
    for k in state.free:
        if state.lower[k] < state.upper[k]:
            below, above = (v[k] - state.lower[k]) / state.unit[k], (state.upper[k] - v[k]) / state.unit[k]
            if max(below, above) < np.inf:
                logarithms += math.log(below * above)
            elif min(below, above) < np.inf:
                logarithms += math.log(min(below, above)) - _DAMPING * min(below, above)
    value = walk.totals[VALUE] / state.scalars[_GAIN]
    return total, state.scalars[_RHO] * elastic - value - state.scalars[_MU] * logarithms


@subroutine
def _centre(state: Interior, k: int) -> None:
    state.z_lower[k] = state.scalars[_MU] / (state.v[k] - state.lower[k])
    state.z_upper[k] = state.scalars[_MU] / (state.upper[k] - state.v[k])


@subroutine
def _absorb_residuals(walk: Walk, state: Interior) -> None:
    """Give each row the `over` and `under` that meet it and are best for the barrier function."""
    v, least = state.v, state.scalars[_MU] / state.scalars[_RHO]
    for r in state.rows:
        k = len(walk.x) + 3 * r
        miss = walk.activity[r] / state.row_scale[r] - v[k]
        smaller = (least + least * least / (math.hypot(miss, least) + abs(miss))) / 2
        v[k + _OVER], v[k + _UNDER] = smaller + max(miss, 0.0), smaller + max(-miss, 0.0)
        _centre(state, k + _OVER)
        _centre(state, k + _UNDER)
        state.y[r] = (state.z_lower[k + _UNDER] - state.z_lower[k + _OVER]) / 2
    state.scalars[_FILTERED] = 0


@subroutine
def _push_inside(state: Interior, k: int, value: float) -> None:
    value = min(max(value, state.lower[k]), state.upper[k])
    room = max(state.settings.push * min(state.unit[k], state.upper[k] - state.lower[k]), _NOISE * abs(value))
    if state.upper[k] - state.lower[k] <= 4 * room:
        state.lower[k] = state.upper[k] = (state.lower[k] + state.upper[k]) / 2
        room = 0.0
    state.v[k] = min(max(value, state.lower[k] + room), state.upper[k] - room)


@subroutine
def _begin(arrays: SearchArrays, walk: Walk, state: Interior) -> None:
    size, scalars = len(walk.x), state.scalars
    scalars[_MU], scalars[_RHO], scalars[_LAST_ELASTIC] = state.settings.mu, _FIRST_RHO, np.inf
    refresh(arrays, walk)
    measure_scales(arrays, walk, state.unit, state.row_scale)
    for j in arrays.box.movable:
        _push_inside(state, j, walk.x[j])
        walk.x[j] = state.v[j]
    scalars[WORK] += 6 * refresh(arrays, walk)
    scalars[_GAIN] = measure_scales(arrays, walk, state.unit, state.row_scale)
    for r in state.rows:
        k = size + 3 * r
        scale = state.row_scale[r] = state.row_scale[r] or 1.0
        state.lower[k], state.upper[k] = arrays.sides.low[r] / scale, arrays.sides.high[r] / scale
        state.unit[k] = state.unit[k + _OVER] = state.unit[k + _UNDER] = 1.0
        _push_inside(state, k, walk.activity[r] / scale)
        state.v[k + _OVER] = state.v[k + _UNDER] = scalars[_MU] / scalars[_RHO]
    for k in state.free:
        if state.lower[k] < state.upper[k]:
            _centre(state, k)


@subroutine
def _linearise(arrays: SearchArrays, walk: Walk, state: Interior, kkt: Kkt) -> float:
    """Set the derivatives. Returns the error in the optimality conditions of the barrier problem."""
    terms, entries, links = arrays.terms, arrays.entries, arrays.links
    size, first, gain, mu = len(walk.x), len(terms.other), state.scalars[_GAIN], state.scalars[_MU]
    for j in arrays.box.movable:
        state.slope[j] = -(walk.gradient[j] + 2 * terms.curve[j] * walk.x[j]) / gain
        pull, curvature = -state.slope[j], -2 * terms.curve[j] / gain
        for p in range(entries.column_starts[j], entries.column_starts[j + 1]):
            e = entries.by_column[p]
            r = entries.row[e]
            if state.row_scale[r] > 0:
                kkt.values[first + e] = (walk.slope[e] + 2 * entries.curve[e] * walk.x[j]) / state.row_scale[r]
                pull -= state.y[r] * kkt.values[first + e]
                curvature += 2 * state.y[r] * entries.curve[e] / state.row_scale[r]
        for p in range(terms.starts[j], terms.starts[j + 1]):
            kkt.values[p] = -terms.coupling[p] / gain
        for p in range(links.starts[j], links.starts[j + 1]):
            r = entries.row[links.entry[p]]
            if state.y[r] != 0:
                kkt.values[links.place[p]] += state.y[r] * links.weight[p] / state.row_scale[r]
        state.pull[j], state.weight[j] = pull, curvature
    miss, largest = 0.0, 0.0
    for r in state.rows:
        for kind in range(3):
            k = size + 3 * r + kind
            state.slope[k], state.weight[k] = state.scalars[_RHO] * (kind != _SLACK), 0.0
            state.pull[k] = (-state.y[r] if kind == _UNDER else state.y[r]) - state.slope[k]
        miss = max(miss, abs(state.residual[r]) - _NOISE * abs(state.v[size + 3 * r]))
        largest = max(largest, abs(state.y[r]))
    dual, slackness = 0.0, 0.0
    for k in state.free:
        if state.lower[k] == state.upper[k]:
            state.pull[k], state.slope[k], state.weight[k] = 0.0, 0.0, _HELD
            continue
        below, above = state.v[k] - state.lower[k], state.upper[k] - state.v[k]
        damping = _DAMPING * mu / state.unit[k] * ((above == np.inf) - (below == np.inf) * 1.0)
        dual = max(dual, abs(state.pull[k] + state.z_lower[k] - state.z_upper[k] - damping) * state.unit[k])
        if below < np.inf:
            slackness = max(slackness, below * state.z_lower[k])
        if above < np.inf:
            slackness = max(slackness, above * state.z_upper[k])
        barrier = mu / above - mu / below + damping
        state.slope[k] += barrier
        state.pull[k] -= barrier
        state.weight[k] += state.z_lower[k] / below + state.z_upper[k] / above
    state.scalars[WORK] += 2 * len(kkt.values) + 3 * len(links.entry) + 15 * len(state.free)
    return miss if state.settings.projects else max(miss, slackness, dual / max(1.0, largest / 100))


@subroutine
def _factorise(arrays: SearchArrays, state: Interior, kkt: Kkt) -> bool:
    """Shift the Hessian until the inertia shows that it is convex along the constraints."""
    size, shift = len(arrays.box.lower), state.scalars[_SHIFT]
    for r in state.rows:
        k = size + 3 * r
        give = 1 / state.weight[k] + 1 / state.weight[k + _OVER] + 1 / state.weight[k + _UNDER]
        kkt.diagonal[size + r] = -_ROW_SHIFT - give
    fall = 10.0
    while shift < _LARGEST_SHIFT:
        for j in arrays.box.movable:
            kkt.diagonal[j] = state.weight[j] + (state.settings.shift + shift) / state.unit[j] ** 2
        state.scalars[WORK] += 0.6 * kkt.flops + 5 * len(kkt.factor) + 10 * len(kkt.order)
        if factorise(kkt) == len(state.rows):
            state.scalars[_SHIFT] = shift / fall
            return True
        shift, fall = max(8 * shift, _FIRST_SHIFT), 3.0
    return False


@subroutine
def _direction(arrays: SearchArrays, state: Interior, kkt: Kkt, tau: float) -> float:
    """The Newton step. Returns the longest share of it that stays inside the bounds."""
    size, weight, pull = len(arrays.box.lower), state.weight, state.pull
    for j in arrays.box.movable:
        state.side[j] = pull[j]
    for r in state.rows:
        k = size + 3 * r
        given = pull[k] / weight[k] + pull[k + _OVER] / weight[k + _OVER] - pull[k + _UNDER] / weight[k + _UNDER]
        state.side[size + r] = given - state.residual[r]
    solve(kkt, state.side, state.answer)
    state.scalars[WORK] += 3 * len(kkt.factor) + 4 * len(kkt.source) + 12 * len(state.free)
    longest = 1.0
    for k in state.free:
        if k < size:
            step = state.answer[k]
        else:
            change = state.answer[size + (k - size) // 3]
            step = (pull[k] + (-change if (k - size) % 3 == _UNDER else change)) / weight[k]
        state.step[k] = step = step if state.lower[k] < state.upper[k] else 0.0
        room = tau * (state.upper[k] - state.base[k] if step > 0 else state.base[k] - state.lower[k])
        if longest * abs(step) > room:
            longest = room / abs(step)
    return longest


@subroutine
def _passes_filter(state: Interior, miss: float, value: float) -> bool:
    for p in range(min(int(state.scalars[_FILTERED]), FILTER_SIZE)):
        if miss >= state.filter[2 * p] and value >= state.filter[2 * p + 1]:
            return False
    return True


@subroutine
def _search_line(arrays: SearchArrays, walk: Walk, state: Interior, kkt: Kkt, miss: float, value: float) -> bool:
    """Move v along the Newton step. False if no length will do."""
    tau = max(0.99, 1 - state.scalars[_MU])
    for k in state.free:
        state.base[k] = state.v[k]
    length = _direction(arrays, state, kkt, tau)
    rate = 0.0
    for k in state.free:
        rate += state.slope[k] * state.step[k]
    noise = _NOISE * (1 + abs(value))
    most_miss = max(2 * miss, 100 * state.scalars[_MU] ** 0.75)  # or it would drift along flat directions late on
    for _ in range(_TRIALS):
        for k in state.free:
            state.v[k] = state.base[k] + length * state.step[k]
        new_miss, new_value = _evaluate(arrays, walk, state)
        descends = miss <= 1e-4 and rate < 0 and length * (-rate) ** 2.3 > miss**1.1
        if descends:
            gains = new_value <= value + 1e-8 * length * rate + noise
        else:
            gains = new_miss <= (1 - 1e-5) * miss or new_value <= value - 1e-8 * miss + noise
        is_safe = abs(new_value) < np.inf and new_miss < most_miss
        if gains and is_safe and _passes_filter(state, new_miss, new_value - noise):
            if not descends:
                p = 2 * (int(state.scalars[_FILTERED]) % FILTER_SIZE)
                state.filter[p], state.filter[p + 1] = (1 - 1e-5) * miss, value - 1e-8 * miss
                state.scalars[_FILTERED] += 1
            return True
        length /= 2
    for k in state.free:
        state.v[k] = state.base[k]
    _evaluate(arrays, walk, state)
    return False


@subroutine
def _move_multipliers(size: int, state: Interior) -> None:
    """They take a step of their own length, which keeps those of the bounds positive."""
    mu, own = state.scalars[_MU], 1.0
    tau = max(0.99, 1 - mu)
    for is_final in (False, True):
        for k in state.free:
            for sign in (1.0, -1.0):
                z, end = (state.z_lower, state.lower[k]) if sign > 0 else (state.z_upper, state.upper[k])
                gap = sign * (state.base[k] - end)
                if 0 < gap < np.inf:
                    change = (mu - z[k] * sign * state.step[k]) / gap - z[k]
                    if is_final:
                        central = mu / (sign * (state.v[k] - end))
                        z[k] = min(max(z[k] + own * change, central / _DRIFT), central * _DRIFT)
                    elif own * change < -tau * z[k]:
                        own = -tau * z[k] / change
    for r in state.rows:
        state.y[r] += own * state.answer[size + r]
    state.scalars[WORK] += 12 * len(state.free)


@subroutine
def _next_stage(walk: Walk, state: Interior) -> int:
    """Once a barrier problem is solved: raise ρ if some row is violated by more than μ explains, or else lower μ."""
    scalars, size = state.scalars, len(walk.x)
    mu, rho, elastic = scalars[_MU], scalars[_RHO], 0.0
    for r in state.rows:
        elastic = max(elastic, state.v[size + 3 * r + _OVER], state.v[size + 3 * r + _UNDER])
    scalars[_FILTERED] = scalars[_STAGE_STEPS] = 0
    if elastic > max(100 * mu / rho, 1e-12):
        scalars[_STALLS] = scalars[_STALLS] + 1 if elastic > 0.8 * scalars[_LAST_ELASTIC] else 0
        scalars[_LAST_ELASTIC] = elastic
        if rho >= _LARGEST_RHO or (scalars[_STALLS] >= 2 and rho >= _DECISIVE_RHO):
            return FAILED
        scalars[_RHO] = 10 * rho
        for r in state.rows:
            state.z_lower[size + 3 * r + _OVER] += 9 * rho
            state.z_lower[size + 3 * r + _UNDER] += 9 * rho
        return RUNNING
    scalars[_MU] = max(min(0.2 * mu, mu**1.5), state.settings.last_mu)
    return CONVERGED if mu <= state.settings.last_mu else RUNNING


@nonallocating_kernel
def interior_steps(arrays: SearchArrays, walk: Walk, state: Interior, kkt: Kkt, allowed: float) -> int:
    """Go on until the count of work reaches `allowed`. Returns RUNNING, CONVERGED or FAILED.

    It leaves the largest scaled violation at MISS, and at SHRINKING the factor by which the objective's scale fell.
    """
    arrays, walk, state, kkt = view(arrays), view(walk), view(state), view(kkt)
    scalars, status = state.scalars, RUNNING
    if scalars[_GAIN] == 0:
        _begin(arrays, walk, state)
    miss, value = _evaluate(arrays, walk, state)
    while status == RUNNING and scalars[WORK] < allowed:
        error = _linearise(arrays, walk, state, kkt)
        patience = _STEPS_IN_A_STAGE * (2 if scalars[_MU] > 1e-6 else 1)
        if error <= 10 * max(scalars[_MU], _NOISE) or scalars[_STAGE_STEPS] >= patience:
            status = _next_stage(walk, state)
        elif not (error < np.inf and scalars[STEPS] < state.settings.steps and _factorise(arrays, state, kkt)):
            status = FAILED
        else:
            scalars[STEPS] += 1
            scalars[_STAGE_STEPS] += 1
            if _search_line(arrays, walk, state, kkt, miss, value):
                _move_multipliers(len(walk.x), state)
            else:
                scalars[_SHIFT] = max(100 * scalars[_SHIFT], _FIRST_SHIFT)
                _absorb_residuals(walk, state)
        miss, value = _evaluate(arrays, walk, state)
    if status != RUNNING:
        scalars[SHRINKING] = scalars[_GAIN] / measure_scales(arrays, walk, state.unit, state.row_scale)
    scalars[MISS] = 0.0
    for r in range(len(walk.activity)):
        if state.row_scale[r] > 0:
            outside = max(arrays.sides.low[r] - walk.activity[r], walk.activity[r] - arrays.sides.high[r])
            scalars[MISS] = max(scalars[MISS], outside / state.row_scale[r])
        elif violation(arrays.sides, r, walk.activity[r]) > 0:  # and no variable can mend it
            scalars[MISS] = max(scalars[MISS], 1.0)
    return status

"""A local solve by a primal-dual interior-point method, with sparse Newton steps."""

from dataclasses import replace

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ..moves.arrays import FAR, SearchArrays
from ..moves.walk import walk_from
from .interior_steps import FILTER_SIZE, MISS, RUNNING, SCALARS, SHRINKING, WORK, Interior, Settings, interior_steps
from .kkt import KktPattern, kkt_on
from .lagrangian import FINE, LocalSolution

# The first barrier weight μ. A cold start is the surest to find a point, and a warm one keeps the most of its start.
COLD, TEPID, WARM = 1.0, 1e-2, 1e-4
_STEPS = 300
_LEAST_SHIFT = 1e-10
_PROJECTING = Settings(1e-18, 1e-14, 1.0, 12, projects=True)
_ROUGH_STEPS, _ROUGH_MU = 120, 2e-6
_RESCALED = 100.0  # if the objective's scale has fallen by more, the solve was too coarse
_NEAR_BOUND = 1e-7
_NEAR_ROWS = 1e-3
_SETUP_WORK = 1.5e5


def interior_point(
    arrays: SearchArrays, pattern: KktPattern, x: Array, mu: float, allowed: float, clock: Clock
) -> LocalSolution:
    """Solve locally from x, with about `allowed` work at most. Every movable variable counts as continuous.

    Variables that end near a bound are then put on it, and the others are projected onto the rows.
    """
    box = arrays.box
    solution, shrinking = _run(arrays, pattern, x, _settings(mu), allowed, clock)
    if shrinking > _RESCALED:
        finer = _run(arrays, pattern, solution.x, _settings(WARM), allowed, clock)[0]
        solution = replace(finer, work=solution.work + finer.work)
    if not solution.residual < _NEAR_ROWS:
        return solution
    x = solution.x
    near = _NEAR_BOUND * np.minimum(box.upper - box.lower, np.maximum(1.0, np.abs(x)))
    lower = np.where(box.upper - x < near, box.upper, box.lower)
    upper = np.where(x - box.lower < near, lower, box.upper)
    last = _run(arrays.within(lower, upper).without_objective(), pattern, x, _PROJECTING, np.inf, clock)[0]
    is_met = last.residual <= max(10 * FINE, solution.residual)
    return replace(last if is_met else solution, work=solution.work + last.work)


def rough_optimum(
    arrays: SearchArrays, pattern: KktPattern, x: Array, mu: float, allowed: float, clock: Clock
) -> LocalSolution:
    """To a few digits, which are enough to guide a search."""
    return _run(arrays, pattern, x, _settings(mu)._replace(steps=_ROUGH_STEPS, last_mu=_ROUGH_MU), allowed, clock)[0]


def _settings(mu: float) -> Settings:
    return Settings(mu, 0.1 * mu**0.5, _LEAST_SHIFT, _STEPS)


def _run(
    arrays: SearchArrays, pattern: KktPattern, x: Array, settings: Settings, allowed: float, clock: Clock
) -> tuple[LocalSolution, float]:
    box, entries, sides = arrays.box, arrays.entries, arrays.sides
    size, count = len(x), len(sides.low)
    walk = walk_from(arrays, np.clip(x, box.lower, box.upper))
    moves = box.lower < box.upper
    has_row = np.bincount(entries.row, moves[entries.variable], count) > 0
    kkt = kkt_on(pattern, np.append(moves, has_row), len(arrays.terms.other) + len(entries.row))
    vectors = (*np.zeros((11, size + 3 * count)), *np.zeros((3, count)), *np.zeros((2, size + count)))
    indices = (np.flatnonzero(np.append(moves, np.repeat(has_row, 3))), np.flatnonzero(has_row))
    scalars = np.zeros(SCALARS)
    state = Interior._make([*vectors, *indices, np.zeros(2 * FILTER_SIZE), scalars, settings])
    state.lower[:size] = np.where(box.lower > -FAR, box.lower, -np.inf)
    state.upper[:] = np.append(np.where(box.upper < FAR, box.upper, np.inf), np.full(3 * count, np.inf))
    scalars[MISS], scalars[WORK] = np.inf, _SETUP_WORK + 10.0 * len(pattern.source)
    status = RUNNING
    while status == RUNNING and scalars[WORK] < allowed and not clock.expired:
        status = interior_steps(arrays, walk, state, kkt, min(allowed, scalars[WORK] + CHUNK_WORK))
    residual = np.inf if status == RUNNING and scalars[MISS] >= _NEAR_ROWS else scalars[MISS]
    return LocalSolution(np.clip(walk.x, box.lower, box.upper), residual, scalars[WORK]), scalars[SHRINKING]

"""A local solve by the augmented Lagrangian method, on sparse data. Bounds hold exactly, and rows may be redundant.

Each round maximises the merit function

    objective − Σ ρ/2 · dist(activity + multiplier/ρ, [low, high])²

and then updates the multipliers. The penalty ρ grows tenfold where the residual falls too slowly.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ..moves.arrays import SearchArrays
from ..moves.walk import walk_from
from .steps import RESIDUAL, STEPS, inner_steps, state_for

FINE = 1e-13  # residuals, as shares of what one variable can do to a row
ROUGH = 1e-5
_FIRST_RATIO = 30.0  # the penalty's curvature over the objective's
_USUAL_RATIO = 1e3
_LARGEST_RATIO = 1e11
_GOOD_PROGRESS = 0.05  # of the residual, in one round
_NO_PROGRESS = 0.8
_LOOSEST_GAIN = 1e-5  # of the objective's scale: a step that gains less ends a round
_FINEST_GAIN = 1e-27
_RUNAWAY = 1e7  # times the size of the start
_STILL = 1e-14  # of a variable, in a round
_ROUNDS = 40
_CALL_WORK = 3e4  # what Python spends, which is nearly all for a tiny model
_SETUP_WORK = 6e4


@dataclass(frozen=True)
class LocalSolution:
    """`residual` is the largest scaled violation, or infinity if work or time ran out."""

    x: Array
    residual: float
    work: float


def augmented_lagrangian(
    arrays: SearchArrays,
    x: Array,
    accuracy: float,
    allowed: float,
    clock: Clock,
    rounds: int = _ROUNDS,
    stiffness: float = 1.0,
) -> LocalSolution:
    """Solve locally from x, with at most `allowed` work. Every movable variable counts as continuous.

    `stiffness` multiplies every penalty.
    """
    walk = walk_from(arrays, np.clip(x, arrays.box.lower, arrays.box.upper))
    start = walk.x.copy()
    state = state_for(arrays)
    far = _RUNAWAY * (1 + np.abs(start).max(initial=0))
    penalty_ratio, residual, stalls, work = _FIRST_RATIO, 1.0, 0, _SETUP_WORK
    for _ in range(rounds):
        least_gain = min(max((_GOOD_PROGRESS * min(residual, 1.0)) ** 2 / penalty_ratio, _FINEST_GAIN), _LOOSEST_GAIN)
        steps, last = STEPS, walk.x.copy()
        while steps > 0 and work < allowed and not clock.expired:
            spent, steps = inner_steps(arrays, walk, state, stiffness * penalty_ratio, least_gain, steps, CHUNK_WORK)
            work += _CALL_WORK + spent
        before, residual = residual, float(state.scalars[RESIDUAL])
        if work >= allowed or clock.expired:
            return LocalSolution(walk.x, np.inf, work)
        has_converged = steps < 0
        if max(before, residual) <= accuracy and (np.abs(walk.x - last) <= _STILL * np.abs(last)).all():
            break  # its steps gain rounding errors alone
        if residual <= accuracy and has_converged and least_gain <= accuracy**1.5:
            break
        if not (residual <= ROUGH or np.abs(walk.x).max() < far):  # the penalty was too weak to hold it
            walk.x[:] = start
            state.estimate[:] = 0
            before, residual = np.inf, 1.0
            penalty_ratio *= 10
        stalls = stalls + 1 if residual > _NO_PROGRESS * before and penalty_ratio > _USUAL_RATIO else 0
        if penalty_ratio < _USUAL_RATIO or (has_converged and residual > max(_GOOD_PROGRESS * before, accuracy)):
            penalty_ratio *= 10
        if stalls > 3 or penalty_ratio > _LARGEST_RATIO:
            break
    return LocalSolution(walk.x, residual, work)

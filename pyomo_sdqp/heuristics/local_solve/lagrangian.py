"""A local solve by the method of multipliers, on sparse data. Bounds hold exactly, and rows may be redundant.

It maximises the objective less Σ stiffness/2 · dist(level + multiplier/stiffness, [low, high])².
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import CHUNK_WORK, Clock
from ..moves.arrays import SearchArrays
from ..moves.walk import walk_from
from .steps import RESIDUAL, STEPS, ascend, pulls_for

FINE = 1e-13  # residuals, as shares of what one variable can do to a row
ROUGH = 1e-5
_FIRST_FIRMNESS = 30.0  # the rows' stiffness over the objective's
_USUAL_FIRMNESS = 1e3
_MOST_FIRMNESS = 1e11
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
class Climbed:
    x: Array
    residual: float
    work: float


def climb(
    arrays: SearchArrays, x: Array, accuracy: float, allowed: float, clock: Clock, rounds: int = _ROUNDS
) -> Climbed:
    """Every movable variable counts as continuous. `allowed` is the most work."""
    walk = walk_from(arrays, np.clip(x, arrays.box.lower, arrays.box.upper))
    start = walk.x.copy()
    pulls = pulls_for(arrays)
    far = _RUNAWAY * (1 + np.abs(start).max(initial=0))
    firmness, residual, stalls, work = _FIRST_FIRMNESS, 1.0, 0, _SETUP_WORK
    for _ in range(rounds):
        share = min(max((_GOOD_PROGRESS * min(residual, 1.0)) ** 2 / firmness, _FINEST_GAIN), _LOOSEST_GAIN)
        steps, last = STEPS, walk.x.copy()
        while steps > 0 and work < allowed and not clock.expired:
            spent, steps = ascend(arrays, walk, pulls, firmness, share, steps, CHUNK_WORK)
            work += _CALL_WORK + spent
        before, residual = residual, float(pulls.dials[RESIDUAL])
        if work >= allowed or clock.expired:
            return Climbed(walk.x, np.inf, work)
        has_settled = steps < 0
        if max(before, residual) <= accuracy and (np.abs(walk.x - last) <= _STILL * np.abs(last)).all():
            break  # its steps gain rounding errors alone
        if residual <= accuracy and has_settled and share <= accuracy**1.5:
            break
        if not (residual <= ROUGH or np.abs(walk.x).max() < far):  # the penalty was too weak to hold it
            walk.x[:] = start
            pulls.force[:] = 0
            before, residual = np.inf, 1.0
            firmness *= 10
        stalls = stalls + 1 if residual > _NO_PROGRESS * before and firmness > _USUAL_FIRMNESS else 0
        if firmness < _USUAL_FIRMNESS or (has_settled and residual > max(_GOOD_PROGRESS * before, accuracy)):
            firmness *= 10
        if stalls > 3 or firmness > _MOST_FIRMNESS:
            break
    return Climbed(walk.x, residual, work)

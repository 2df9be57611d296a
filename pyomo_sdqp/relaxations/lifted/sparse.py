"""The low-rank engine on a sparse lifting: first without the rows, and then with them while that pays."""

from dataclasses import replace

import numpy as np

from ...runtime.arrays import Array, squared_norms
from ...verify.bound import Bound
from ...verify.lifted.sparse_certificate import bound_on_face
from ...verify.lifted.sparse_lifting import SparseLifting
from ...verify.sdp.dual import Dual
from ...verify.sdp.program import NO_ROWS
from ..low_rank.engine import EngineContext, solve_by_mixing
from ..low_rank.lagrangian import Lagrangian
from ..sdp import Accuracy, Relaxed

_MOST_VECTOR_ENTRIES = 2e7
_STEP_WORK = 2e8  # rough nanoseconds between looks at the clock
_FIRST_PENALTY = 3.0
_FIRST_TRY = 200  # evaluations before a certificate; each later one waits for twice as many
_TRIAL_WORK = 2e9  # two certificates come within this. After it, the method goes on only while they gain
_LEAST_GAIN = 0.1  # of the bound's distance from the value
_LEAST_NOISE = 1e-8
_NEAR = 0.01  # of the bound's distance from the incumbent: a relaxation solved more finely tells no more


def relax_sparse(
    lifting: SparseLifting, accuracy: Accuracy, incumbent: float, most_work: float, context: EngineContext
) -> Relaxed:
    """Stops at the accuracy, at `most_work`, or once the value is known well beside its distance from the incumbent.

    It also gives up on a bound that has stopped falling.
    """
    sdp = lifting.sdp
    clock = context.clock
    start = solve_by_mixing(replace(sdp, rows=NO_ROWS, slack=np.empty(0)), accuracy, context)
    if clock.expired or start.vectors.size > _MOST_VECTOR_ENTRIES:
        return start
    normals = lifting.face.normals
    vectors = _near_face(start.vectors, normals, context.risk_budget.rng)
    method = Lagrangian(sdp, vectors, None, Dual(sdp, start.vectors).y, _FIRST_PENALTY, normals)
    best = start.bound
    next_try = min(_FIRST_TRY, _TRIAL_WORK / 2 / method.work_per_evaluation)
    rounds = 0
    done = False
    while not done:
        rounds += 1
        method.step(method.affordable(min(10 * rounds, 100), _STEP_WORK, fewest=4))
        method.balance_penalty()
        value = method.value()
        allowance = accuracy.allowance(value)
        allowance = max(allowance, _NEAR * (value - incumbent)) if incumbent > -np.inf else allowance
        work = method.evaluations * method.work_per_evaluation
        done = clock.expired or work > most_work
        if best > value + allowance and (done or method.evaluations >= next_try):
            context.report(method.evaluations, method.vectors.shape[1], value)
            before, best = best, min(best, _certified(lifting, method, allowance, context))
            done = done or (work >= _TRIAL_WORK and before - best < _LEAST_GAIN * (before - value))
            next_try *= 2
        done = done or best <= value + allowance
    return Relaxed(method.on_planes(), value, best, "lowrank")


def _near_face(vectors: Array, normals: Array, rng: np.random.Generator) -> Array:
    """The vectors projected on the face, with noise for the length that they lose: a zero column would never move."""
    projected = vectors - normals.T @ np.linalg.solve(normals @ normals.T, normals @ vectors)
    lost = np.maximum(squared_norms(vectors) - squared_norms(projected), _LEAST_NOISE)
    return np.asarray(projected + rng.standard_normal(projected.shape) * np.sqrt(lost / projected.shape[1])[:, None])


def _certified(lifting: SparseLifting, method: Lagrangian, allowance: float, context: EngineContext) -> Bound:
    clock = context.last_call or context.clock
    if not len(lifting.face):
        return method.dual().best(context.risk_budget, clock)
    y = np.where(lifting.on_spheres, method.stationary_diagonal(), method.bound_multipliers)
    return bound_on_face(method.dual(), y, lifting.face, allowance / 2, context.risk_budget, clock)

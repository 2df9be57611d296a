"""A tighter convex relaxation where a binary z switches a continuous x off, with no new variable or row.

At every feasible point, x·z = x and z² = z. So d·x² equals d·((x − p·z)² + 2p·x − p²·z) for any p, which is convex
too. With the best p, the root's bound is that of the perspective d·x²/z.
"""

import numpy as np
import scipy.sparse as sp

from ..backends.clarabel import ConicProgram, nonnegative_cone, second_order_cone, suggest_conic, zero_cone
from ..model.model import Model
from ..presolve.presolver import if_enabled
from ..relaxations.convex.linear_part import linear_part
from ..relaxations.convex.relaxation import ConvexBounder
from ..runtime.arrays import Array, diagonal_matrix, off_diagonal
from ..runtime.clock import Clock
from ..runtime.components import component
from ..verify.perspective import find_switches, with_switch_terms

_MOST_LINKED = 400  # variables, in the dense search for d
_KEPT_CURVATURE = 1e-3  # of each square, so that the sum is still seen to be convex
_BARRIERS = np.geomspace(1, 0.01, 10)
_STEP = 0.5
_SINGULAR = 1e-7


def with_perspectives(convex: ConvexBounder, clock: Clock) -> Model | None:
    """The same rows, and an objective with the same value at each feasible point. None if it gains nothing."""
    return if_enabled(_reformulate, convex, clock)


@component("presolver", "perspective_reformulation")
def _reformulate(convex: ConvexBounder, clock: Clock) -> Model | None:
    model = convex.model
    switches = find_switches(model)
    switched = np.flatnonzero((switches >= 0) & (model.objective.q.diagonal() < 0))
    if not len(switched) or not convex.exact or not (weights := _spare_squares(model, switched, clock)).any():
        return None
    switched, weights = switched[weights > 0], weights[weights > 0]
    breakpoints = _best_breakpoints(convex, switched, switches[switched], weights, clock)
    if breakpoints is None:
        return None
    rewritten = with_switch_terms(model, switched, switches[switched], weights, breakpoints)
    bounder = ConvexBounder(rewritten)
    if not bounder.exact:
        return None
    before, after = (each.bound(model.lower, model.upper, -np.inf, clock).value for each in (convex, bounder))
    _reformulate.count(changes=len(switched) if after < before else 0)
    return rewritten if after < before else None


def _best_breakpoints(
    convex: ConvexBounder, switched: Array, binaries: Array, weights: Array, clock: Clock
) -> Array | None:
    """The best p, from the duals of the cones t·z ≥ x². Unlike x/z, these define it where x = z = 0 too."""
    n, count = convex.model.size, len(switched)
    lp, offset, unit = linear_part(convex.model, convex.units)
    objective = convex.model.objective.shifted(offset, unit)
    square_costs = weights * unit[switched] ** 2
    hessian = -2 * (objective.q + diagonal_matrix(np.bincount(switched, square_costs, n)))
    hessian = sp.block_diag([sp.triu(hessian), sp.csr_array((count, count))], format="csc")
    cost = np.append(-objective.c, square_costs)
    variables = diagonal_matrix(np.ones(n + count)).tocsr()
    rows = sp.csr_array((lp.rows.data, lp.rows.indices, lp.rows.starts), shape=(len(lp.low), n + count))
    lines = sp.vstack([rows, variables[:n]], format="csr")
    low, high = np.append(lp.low, lp.lower), np.append(lp.high, lp.upper)
    equal = np.flatnonzero(low == high)
    below, above = (np.flatnonzero((low < high) & np.isfinite(side)) for side in (high, low))
    t, z, x = variables[n:], variables[binaries], variables[switched]
    in_cones = sp.vstack([t + z, t - z, 2 * x], format="csr")[np.arange(3 * count).reshape(3, -1).T.ravel()]
    matrix = sp.vstack([lines[equal], lines[below], -lines[above], -in_cones], format="csc")
    ends = np.concatenate([high[equal], high[below], -low[above], np.zeros(3 * count)])
    cones = [zero_cone(len(equal)), nonnegative_cone(len(below) + len(above)), *[second_order_cone(3)] * count]
    size = np.abs(cost).max()
    solution = suggest_conic(ConicProgram(hessian / size, cost / size, matrix, ends, cones), clock)
    if solution is None:
        return None
    u, v, w = np.array(solution.z)[-3 * count :].reshape(-1, 3).T
    with np.errstate(all="ignore"):
        breakpoints = -w / (u + v) * unit[switched]
        return breakpoints if np.isfinite(weights * breakpoints**2).all() else None


def _spare_squares(model: Model, switched: Array, clock: Clock) -> Array:
    """Large d, for which −Q − Diag(d) is still positive definite. The bounder checks that later."""
    q = model.objective.q
    linked = np.flatnonzero(np.diff(off_diagonal(q).indptr))
    spare = -q.diagonal()
    scales = spare[linked]
    spare[linked] = 0.0
    if 0 < len(linked) <= _MOST_LINKED and (scales > 0).all():
        block = -q[linked][:, linked].toarray() / np.sqrt(np.outer(scales, scales))
        spare[linked] = scales * _diagonal_under(block, np.flatnonzero(np.isin(linked, switched)), clock)
    return np.asarray((1 - _KEPT_CURVATURE) * spare[switched])


def _diagonal_under(matrix: Array, places: Array, clock: Clock) -> Array:
    """A large d on `places` with matrix ≻ Diag(d), by coordinate steps on Σ log dᵢ + μ·log det(matrix − Diag(d))."""
    d = np.zeros(len(matrix))
    if np.linalg.eigvalsh(matrix)[0] < _SINGULAR:
        return d
    inverse = np.linalg.inv(matrix)
    for barrier in _BARRIERS:
        for i in places.tolist() if not clock.expired else ():
            column, own = inverse[i].copy(), inverse[i, i]
            step = (1 - barrier * own * d[i]) / (own * (1 + barrier))
            step = min(step, _STEP / own)  # or the first variables would take all the room
            d[i] += step
            inverse += np.outer(column * (step / (1 - step * own)), column)
    return d

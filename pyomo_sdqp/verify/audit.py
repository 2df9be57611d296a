"""The last check on a bound: the point that is reported must not beat it, beyond what its tolerance explains."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..backends.highs import LinearProgram, solve_lp
from ..errors import ContradictedBoundError
from ..objective import error_model
from ..problem import Problem, stored_objective, written_objective
from ..runtime.arrays import EPS, Array, compressed
from ..runtime.clock import Clock
from ..tolerances import FLOAT_VALUE_SHARE, OWN_ROW_SHARE, ROW_SHARE

if TYPE_CHECKING:
    from ..model.model import Model

_GAIN_PER_ROOT = 100.0  # a miss m at a tangency is worth about √m of the objective's terms
_NEARBY = 1e-4  # of a row's terms: with more room, a row does not bind
_SECONDS = 0.3
_REFINEMENTS = 3
_LONGEST_STEP = 1e3  # times the miss that it removes


def audited_bound(problem: Problem, x: Array | None, objective: float | None, bound: float) -> float:
    """The bound, moved to the objective if the point beats it by its tolerance. Else raises ContradictedBoundError."""
    if x is None or objective is None:
        return bound
    excess = (objective - bound) * (1 if problem.sense == "max" else -1)
    if not excess > 0:
        return bound
    sizes = error_model(stored_objective(problem), written_objective(problem))[0]
    if excess <= FLOAT_VALUE_SHARE * abs(objective) + ROW_SHARE * sizes.at(np.abs(x)):
        return objective
    from ..model.canonicalize import canonicalize  # late, so that the paper's class starts no slower for it

    model = canonicalize(problem).model
    miss = _largest_miss(model, x)
    terms = sizes.at(np.where(model.discrete, np.abs(x), np.maximum(np.abs(x), 1))) - sizes.constant
    if miss and (excess <= _GAIN_PER_ROOT * math.sqrt(miss) * terms or not _has_exact_neighbour(model, x)):
        return objective
    raise ContradictedBoundError(x, bound)


def _largest_miss(model: "Model", x: Array) -> float:
    """The largest violation of a row with continuous variables, over its least coefficient. No bound covers those."""
    rows = model.rows
    miss = rows.misses(x) + EPS * model.continuous_abs_sum(np.abs(x))
    least = model.continuous_coefficients(np.ones(model.size))[0]
    shares = np.divide(miss, least, out=np.zeros(len(rows)), where=(least > 0) & ~rows.is_sign)
    return float(shares.max(initial=0.0 if model.convex is None else OWN_ROW_SHARE))


def _has_exact_neighbour(model: "Model", x: Array) -> bool:
    """Does a point near x meet the rows exactly? If not, x owes its value to the tolerance, and may beat a true bound.

    By iterative refinement (Gleixner, Steffy and Wolter): each LP removes most of the violation, measured in fractions.
    """
    rows = model.rows
    least = model.continuous_coefficients(np.ones(model.size))[0]
    reach = _NEARBY * (least + model.continuous_abs_sum(np.abs(x))) + model.margins(np.abs(x))
    near = np.flatnonzero((-rows.misses(x) <= reach) & (least > 0))
    slopes = compressed(sp.csr_array(rows.jacobian(x)[near] / least[near, None]))
    exact_rows = [rows.exact_row(r) for r in near.tolist()]
    box = (model.lower, model.upper)
    ends = np.array([[Fraction(end) if math.isfinite(end) else end for end in own] for own in box], object)
    point = np.array([*map(Fraction, x)])
    clock = Clock(_SECONDS)
    for _ in range(_REFINEMENTS):
        activities = [row.at(point) for row in exact_rows]
        sides = [(row.low - own, row.high - own) for row, own in zip(exact_rows, activities, strict=True)]
        low, high = np.array(sides, float).reshape(-1, 2).T / least[near]
        if not (miss := max(low.max(initial=0), -high.min(initial=0))):
            break
        down, up = np.clip((ends - point).astype(float) / miss, -_LONGEST_STEP, _LONGEST_STEP) * ~model.discrete
        answer = solve_lp(LinearProgram(np.zeros(len(x)), down, up, slopes, low / miss, high / miss), clock)
        if answer.outcome != "solved" or answer.x is None:
            return False
        point = np.clip(point + np.array([*map(Fraction, answer.x * miss)]), *ends)
    return True

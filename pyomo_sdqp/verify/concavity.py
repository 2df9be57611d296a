"""A bound for a concave objective from one point, on the user's own variables. No box enters its rounding.

If −Q ⪰ Diag(μ), then f(x + d) ≤ f(x) + Σ (gᵢdᵢ − μᵢdᵢ²), where g is the gradient at x. Each term is maximised over
its variable's own set. f(x) and g are exact, so near an optimum the bound is as good as the point.
"""

import math
from fractions import Fraction

import numpy as np

from ..model.domains import Domains
from ..objective import Written, error_model
from ..problem import Objective, stored_objective, written_objective
from ..runtime.arrays import EPS, Array
from ..runtime.clock import Clock
from ..runtime.exact import round_up
from ..tolerances import CONCAVE_SHARE
from .bound import Bound
from .certified import certified
from .convex.curvature import LARGEST_DENSE_ORDER, strong_concavity

CONCAVITY = "the objective's curvature, by Cholesky factorisation, and its exact slope at the point"
_MOST_TERMS = 300_000  # a fraction of a second in exact arithmetic
_MARGIN = 1 + CONCAVE_SHARE


def concave_bound(problem: Objective, domains: Domains, x: Array, unit: float, clock: Clock) -> Bound | None:
    """A bound on the objective times its sense, over `unit`. None unless that is strictly concave."""
    sense = 1 if problem.sense == "max" else -1
    moving = np.flatnonzero(~domains.constant | (domains.bound_error > 0))
    if not 0 < len(moving) <= LARGEST_DENSE_ORDER or not (sense * problem.q.diagonal()[moving] < 0).all():
        return None
    written = written_objective(problem) or Written.of_matrix(problem.q, problem.c, problem.constant)
    if written.length > _MOST_TERMS or (curvature := _concavity(problem, moving, sense, clock)) is None:
        return None
    gradient = written.gradient(x)
    gains = _gains(sense * gradient.floats()[moving], curvature, domains, x, moving)
    if not (gradient.exact and np.isfinite(gains).all()):
        return None
    bound = sense * written.value(x) + Fraction(math.fsum(gains) * _MARGIN)
    return certified(round_up(bound / Fraction(unit)), CONCAVITY)


def _concavity(problem: Objective, moving: Array, sense: int, clock: Clock) -> Array | None:
    """μ > 0 with −Q ⪰ Diag(μ), for the objective as written."""
    sizes, roundings = error_model(stored_objective(problem), written_objective(problem))
    q, error = (matrix[moving][:, moving].toarray() for matrix in (problem.q, sizes.q))
    return strong_concavity(sense * q, (roundings + 2) * EPS * error, clock)


def _gains(slope: Array, curvature: Array, domains: Domains, x: Array, moving: Array) -> Array:
    """max g·d − μ·d² for each variable. Rows and holes are left out, which only raises it."""
    bound_error = domains.bound_error[moving]
    room = np.where(slope > 0, (domains.upper - x)[moving], (x - domains.lower)[moving])
    rise = np.abs(slope) * _MARGIN
    step = np.minimum(rise / (2 * curvature), room * _MARGIN + bound_error)
    # A two-valued variable stays, or goes all the way.
    jump = np.maximum(room / _MARGIN - bound_error, 0)
    with np.errstate(invalid="ignore"):
        either = np.maximum(rise * bound_error, rise * (room * _MARGIN + bound_error) - curvature * jump**2)
    anywhere = step * (rise - curvature * step)
    return np.asarray(np.where(domains.two_valued[moving], np.minimum(either, anywhere), anywhere))

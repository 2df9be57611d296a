"""The last check on a bound: the point that is reported must not beat it, beyond what its tolerance explains."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ContradictedBoundError
from ..objective import error_model
from ..problem import Problem, stored_objective, written_objective
from ..runtime.arrays import EPS, Array
from ..runtime.clock import Clock
from ..tolerances import FLOAT_VALUE_SHARE, OWN_ROW_SHARE, ROW_SHARE

if TYPE_CHECKING:
    from ..form.program import Program

_GAIN_PER_ROOT = 100.0  # a miss m at a tangency is worth about √m of the objective's terms
_NEARBY = 1e-6  # of a coordinate, or of 1
_SECONDS = 0.3


def audited_bound(problem: Problem, x: Array | None, objective: float | None, bound: float) -> float:
    """The bound, moved to the objective if a point within tolerance beats it. Raises ContradictedBoundError."""
    if x is None or objective is None:
        return bound
    excess = (objective - bound) * (1 if problem.sense == "max" else -1)
    if not excess > 0:
        return bound
    sizes = error_model(stored_objective(problem), written_objective(problem))[0]
    if excess <= FLOAT_VALUE_SHARE * abs(objective) + ROW_SHARE * sizes.at(np.abs(x)):
        return objective
    from ..presolve.general.gather import gather  # late, so that the paper's class starts no slower for it

    program = gather(problem).program
    miss = _largest_miss(program, x)
    terms = sizes.at(np.where(program.discrete, np.abs(x), np.maximum(np.abs(x), 1))) - sizes.constant
    if miss and (excess <= _GAIN_PER_ROOT * math.sqrt(miss) * terms or _has_no_exact_neighbour(program, x)):
        return objective
    raise ContradictedBoundError(x, bound)


def _largest_miss(program: "Program", x: Array) -> float:
    """Of the rows with continuous variables, whose tolerance no bound covers, in units of their least coefficient."""
    rows = program.rows
    level = rows.at(x)
    miss = np.maximum(rows.low - level, level - rows.high) + EPS * program.continuous_gross(np.abs(x))
    least = program.continuous_coefficients(np.ones(program.size))[0]
    shares = np.divide(miss, least, out=np.zeros(len(rows)), where=(least > 0) & ~rows.is_sign)
    return float(shares.max(initial=0.0 if program.convex is None else OWN_ROW_SHARE))


def _has_no_exact_neighbour(program: "Program", x: Array) -> bool:
    """Then x is feasible by its tolerance alone, and a true bound may be anywhere."""
    from ..form.propagation import Propagator
    from ..relaxation.general.confine import without_objective
    from ..relaxation.general.convex_bound import ConvexBounder

    radius = _NEARBY * np.maximum(np.abs(x), 1) * ~program.discrete
    box = Propagator(program).tighten(np.maximum(program.lower, x - radius), np.minimum(program.upper, x + radius))
    if box.empty:
        return True
    bounder = ConvexBounder(without_objective(program))
    return bounder.bound(box.lower, box.upper, -math.inf, Clock(_SECONDS)).value == -math.inf

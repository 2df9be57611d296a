"""A second look at `infeasible`: the model may have no exact point only because its data are rounded.

The constraints on continuous variables are widened by the tolerance for points, and the model is solved again.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from ..model.canonicalize import Canonical, canonicalize
from ..model.model import Model
from ..objective import Quadratic
from ..problem import Objective, Problem
from ..result import Result
from ..runtime.arrays import Array
from ..tolerances import PROMISED_ROW_SHARE, ROW_SHARE
from ..verdicts import InfeasibleError, UnboundedError
from .progress import Progress
from .reporting import report_without_point
from .state import SolveContext

Solve = Callable[[Canonical, SolveContext], Result]

_OWN_SHARE = 0.8  # of the tolerance, for a point that is returned; the rest is for the search's own error
_ATTEMPTS = 3
_SMALL_MISS = 1e6  # times the tolerance: a larger miss is not worth telling the user of
_MOST_ROUNDING = 10  # times the tolerance for rounding: a model that misses by no more gets a closer look
_CANCELLED_SHARE = 0.02  # of the tolerance for rounding, on terms that cancelled
_BIG_M = 1e4  # times the largest coefficient: a larger side beside discrete variables earns no tolerance


def reconsidered(problem: Problem, proof: InfeasibleError, context: SolveContext, solve: Solve) -> Result:
    """A result whose point meets the constraints within their tolerance. Raises InfeasibleError if there is none."""
    original = canonicalize(problem)
    model = original.model
    if (model.discrete_rows | model.rows.is_sign).all():
        raise proof
    try:
        nothing = Objective(Quadratic(sp.csr_array(problem.q.shape), np.zeros(problem.size), 0.0), problem.sense)
        any_point = replace(_widened(original, _tolerances(model)), objective=nothing)
        near = solve(any_point, replace(context, progress=Progress(clock=context.clock)))
    except InfeasibleError:
        raise proof from None
    is_whole = model.rows.has_whole_data.all() and all(
        (np.rint(ends) == ends).all() for ends in (model.lower, model.upper)
    )
    if near.x is None:
        if is_whole or proof.beyond_rounding:
            raise proof
        message = f"{proof}; a point within their tolerance was neither found nor ruled out"
        return report_without_point(problem, near.status, message, context.progress)
    widths = _widths_at(model, near.x)
    if (miss := _miss(model, near.x)) <= _SMALL_MISS * widths.max():
        proof = InfeasibleError(f"{proof}; yet a point misses by only {miss:.2g}", proof.beyond_rounding)
    if is_whole:
        raise proof
    context.progress.line("no point is exact, so solving again within the tolerance for points")
    for _ in range(_ATTEMPTS):  # the tolerance depends on where the point lies
        context.progress.history.clear()
        try:
            result = solve(_widened(original, widths), context)
        except InfeasibleError:
            raise proof from None
        except UnboundedError as ray:
            return report_without_point(problem, "unknown", f"{proof}, and from there {ray}", context.progress)
        if result.x is None:
            break
        if model.accepts(result.x, lenient=True):
            note = f"no point meets the constraints exactly, and this one misses by {_miss(model, result.x):.2g}"
            return replace(result, message=f"{result.message}; {note}")
        widths = np.minimum(widths, _widths_at(model, result.x))
    if proof.beyond_rounding:
        raise proof
    status = "unknown" if result.status in ("optimal", "feasible") else result.status
    return report_without_point(problem, status, str(proof), context.progress)


def retried(problem: Problem, result: Result, context: SolveContext, solve: Solve) -> Result:
    """For a result with no point: linear equalities may leave only points that need all of their tolerance."""
    model = canonicalize(problem).model
    rows = model.rows
    rounded_equalities = (rows.low == rows.high) & ~rows.has_whole_data & ~model.discrete_rows
    if rows.is_quadratic.any() or rounded_equalities.sum() < 2:
        return result
    with suppress(InfeasibleError):
        again = reconsidered(problem, InfeasibleError("no exact point was found"), context, solve)
        if again.x is not None:
            return replace(again, message=again.message.replace("no point meets", "no point was found that meets"))
    return result


def _widths_at(model: Model, x: Array) -> Array:
    """Most of the tolerance for points near x, in each row."""
    least = model.continuous_coefficients(np.ones(model.size))[0]
    abs_sum = model.continuous_abs_sum(np.abs(x)) * (1 + _CANCELLED_SHARE * model.rows.notes.cancellation)
    return np.asarray(np.minimum(_OWN_SHARE * (PROMISED_ROW_SHARE * least + ROW_SHARE * abs_sum), _caps(model)))


def _tolerances(model: Model) -> Array:
    """About the tolerance for points, in each row, wherever the point lies."""
    rows = model.rows
    largest = model.continuous_coefficients(np.ones(model.size))[1]
    sides = np.where(rows.uses(model.discrete), np.minimum(rows.side_sizes, _BIG_M * largest), rows.side_sizes)
    scale = np.divide(sides, largest, out=np.zeros(len(rows)), where=largest > 0).max()  # of points, by the sides
    abs_sum = model.continuous_abs_sum(np.abs(np.clip([[-scale], [scale]], model.lower, model.upper)).max(axis=0))
    abs_sum *= _MOST_ROUNDING + _CANCELLED_SHARE * rows.notes.cancellation
    tolerances = 2 * PROMISED_ROW_SHARE * np.maximum(largest, sides) + ROW_SHARE * abs_sum
    return np.asarray(np.minimum(tolerances, _caps(model)))


def _caps(model: Model) -> Array:
    """A sign constraint has no tolerance, and (x − 5e6)² earns none from the terms that multiplying out gives it."""
    rows = model.rows
    weights = np.zeros(len(rows))
    np.maximum.at(weights, rows.row, np.abs(rows.weight))
    may_be_shifted = rows.is_quadratic & (np.diff(rows.a.indptr) > 0)
    return np.where(rows.is_sign, 0.0, np.where(may_be_shifted, PROMISED_ROW_SHARE * _BIG_M * weights, np.inf))


def _miss(model: Model, x: Array) -> float:
    rows = model.rows
    misses = rows.misses(x)
    close = np.flatnonzero(misses + model.margins(np.abs(x)) > 0)
    worst = close[np.argsort(-misses[close])[:100]]
    return float(max([0, *(model.exact_miss(r, x) for r in worst.tolist())]))


def _widened(original: Canonical, widths: Array) -> Canonical:
    """Holes stay as they are. Beside a big M, a float has no room for the width, so the side is kept as a fraction."""
    rows, widths = original.rows, widths * ~original.holes
    unrounded = dict(rows.notes.unrounded)
    sides = {"low": rows.low - widths, "high": rows.high + widths}
    for name, sign, old in (("low", -1, rows.low), ("high", 1, rows.high)):
        for r in np.flatnonzero((widths > 0) & np.isfinite(old) & (1e3 * np.spacing(np.abs(old)) > widths)).tolist():
            unrounded[r, name] = unrounded.get((r, name), Fraction(old[r])) + sign * Fraction(widths[r])
            sides[name][r] = float(unrounded[r, name])
    return replace(original, rows=replace(rows, **sides, notes=replace(rows.notes, unrounded=unrounded)))

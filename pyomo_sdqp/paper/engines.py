"""Solving (R): which engine takes it, and when the other one backs it up."""

from dataclasses import replace

import numpy as np

from ..errors import ConicMemoryError, ConicSolverError
from ..limits import MAX_INTERIOR_POINT_ORDER
from ..options import Options
from ..relaxations.conic import check_order, solve_cones, solve_conic
from ..relaxations.low_rank.engine import EngineContext, solve_lowrank
from ..relaxations.sdp import Accuracy, Relaxed
from ..runtime.arrays import Array
from ..verify.sdp.cholesky import Band
from ..verify.sdp.dual import Dual
from ..verify.sdp.program import Sdp
from .exact_class.magnitudes import solve_magnitudes, suits_magnitudes
from .exact_class.saddle import has_little_fill
from .form import NO_PAIRS, Form
from .relaxation import relaxation_of

# docs/benchmarks.md has both engines' times around these sizes.
_CONIC_FIRST_ORDER = 40  # with convex rows, which the low-rank engine meets only by their tangents
_CONIC_BACKUP_ORDER = 60
_CONES_FIRST_SIZE = 300
_PATIENCE_ALONE = 30_000  # of the low-rank engine, in evaluations
_PATIENCE_BESIDE_CONIC = 4_000


def choose_engine(form: Form, exact: bool, requested: str) -> str:
    """The name of the engine that `relax` starts with. `exact` says that Theorem 3.1, 4.2 or 5.1 fixes the signs."""
    return "lowrank" if _starts_at_rank_one(form, exact, requested) else _engine_of_any_rank(form, exact, requested)


def _starts_at_rank_one(form: Form, exact: bool, requested: str) -> bool:
    return exact and requested != "conic" and suits_magnitudes(form)


def _engine_of_any_rank(form: Form, exact: bool, requested: str) -> str:
    if exact and form.all_spins:
        return "none"
    if requested == "conic" and not exact:
        check_order(form.size)
    if requested != "auto":
        return requested
    if exact and form.squares.has_rows and form.size > _CONES_FIRST_SIZE and has_little_fill(Band.of(form.couplings)):
        return "conic"  # little fill-in suits an interior point method, and slows a first-order one
    return "conic" if form.squares.convex is not None and (exact or form.size <= _CONIC_FIRST_ORDER) else "lowrank"


def relax(
    form: Form,
    signs: Array | None,
    accuracy: Accuracy,
    options: Options,
    context: EngineContext,
    start: Relaxed | None = None,
) -> Relaxed:
    """Solve the relaxation. `signs` is the optimal sign pattern if the form is in the exact class."""
    sdp = relaxation_of(form if signs is None else replace(form, pairs=NO_PAIRS))  # those signs meet every pair anyway
    first = None
    if signs is not None and _starts_at_rank_one(form, True, options.engine):
        first = solve_magnitudes(sdp, form.squares, signs, accuracy, context)
    if first is not None and (accuracy.met_by(first) or context.clock.expired):
        return first
    result = _relax_at_any_rank(form, sdp, signs, accuracy, options, context, start)
    if first is None:
        return result
    kept = result if accuracy.met_by(result) or result.value > first.value else first
    return replace(kept, bound=min(first.bound, result.bound))


def _relax_at_any_rank(
    form: Form,
    sdp: Sdp,
    signs: Array | None,
    accuracy: Accuracy,
    options: Options,
    context: EngineContext,
    start: Relaxed | None,
) -> Relaxed:
    engine = _engine_of_any_rank(form, signs is not None, options.engine)
    if engine == "none" and signs is not None:
        return Relaxed(signs[:, None], form.value(signs), Dual(sdp, signs[:, None]).dominant(), engine)

    def conic() -> Relaxed | None:
        if (solver := options.conic_solver) == "auto":
            solver = "CLARABEL" if signs is not None or form.size <= MAX_INTERIOR_POINT_ORDER else "SCS"
        try:
            if signs is not None:
                return solve_cones(sdp, form.squares, signs, solver, context)
            return solve_conic(sdp, form.squares, solver, context)
        except ConicSolverError as error:
            if isinstance(error, ConicMemoryError) and options.engine == "conic":
                lighter = "" if solver == "SCS" else " or conic_solver='SCS'"
                raise MemoryError(f"{error} at order {form.size:,}. Use engine='auto'{lighter}") from error
            context.note(f"{error}; the low-rank engine's answer is used")
            return None

    if engine == "conic" and start is None:
        start = conic()
        if start is not None and (options.engine == "conic" or accuracy.met_by(start)):
            return start
    backed_up = options.engine == "auto" and engine == "lowrank"
    backed_up &= signs is not None or form.size <= _CONIC_BACKUP_ORDER
    patience = _PATIENCE_BESIDE_CONIC if backed_up or engine == "conic" else _PATIENCE_ALONE
    result = solve_lowrank(sdp, form.squares, accuracy, context, start, patience)
    if backed_up and not accuracy.met_by(result) and not context.clock.expired and (other := conic()) is not None:
        result = replace(other, bound=min(other.bound, result.bound))
    elif start is not None and start.engine == "conic" and not accuracy.met_by(result):
        result = replace(start, bound=result.bound)
    if signs is not None:
        result = replace(result, vectors=(signs * np.linalg.norm(result.vectors.astype(float), axis=1))[:, None])
    return result

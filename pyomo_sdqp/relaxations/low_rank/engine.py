"""The low-rank engine: iterate, try the certificate when progress slows, and add rank when it keeps failing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...model.square_set import SquareSet
from ...runtime.arrays import TINY, Array, squared_norms
from ...runtime.clock import Clock
from ...runtime.jit import SINGLE_LANES
from ...runtime.threads import Team
from ...verify.bound import NO_BOUND
from ...verify.sdp.dual import Dual, RiskBudget
from ...verify.sdp.program import Sdp, floor_of
from ...verify.sdp.vectors import pulls
from ..sdp import Accuracy, Relaxed
from .lagrangian import USED_UP, Lagrangian, padded, rank_is_used_up
from .mixing import Mixing
from .softening import softened
from .tangents import TangentRows

_FLOAT32_ACCURACY = 2e-6
_MOST_SWEEPS = 2000
_MOST_VECTOR_ENTRIES = 1.6e8
_MOST_WORK = 6e10  # rough nanoseconds, for one call of the method of multipliers
_STIFF_WORK = 1e9  # and for one on a stiff program, with no time limit
_PATIENT_WORK = 4e8  # of the Mixing method, before it may find a program stiff
_FIRST_LOOK = 16  # sweeps. At each doubling of these, the gain is compared with the last one
_STIFF_GAIN = 0.7  # of that gain
_MOST_SOFTENINGS = 3
_SOFT_WEIGHT = 8.0
_SOFT_ACCURACY = 0.25  # of the allowance
_SOFT_ROOMS = (0.6, 4.0)  # and what is tried for the stiff program's bound
_REPAIRING_SWEEPS = 4
_STEP_WORK = 1e8  # rough nanoseconds between looks at the clock
_STARTED_PER_SECOND = 1e7  # entries of V that a short time limit leaves room to set up and round
_FINEST_TOLERANCE = 1e-9  # a finer one asks for no higher rank
_SLOW = 1e-3  # a sweep that gains this share of the allowance is slow
_STALLED = 1e-4  # and one that gains this share has stalled
_FIRST_TRY = 0.008  # the certificate is first tried when a sweep gains this share of the allowance
_EARLY_TRY = 0.025  # or this share, past the order at which a try in vain costs only a few sweeps
_EARLY_ORDER = 2000
_LIGHT_DAMPING = 0.11  # a momentum nearer to 1 than this is heavy
_FAILING_EXCESS = 0.85  # of the allowance: the true excess is a little above the least that the vectors show
_SCREENED_ORDER = 300  # up to here a try costs no more than a look at its prospects
_MOST_SCREENED_ENTRIES = 2**22
_START_NOISE = 1e-3  # in columns that a warm start lacks


@dataclass(frozen=True)
class EngineContext:
    """What an engine runs with. `report` takes the iteration, the rank and the value; `note` a remark for the user."""

    clock: Clock
    risk_budget: RiskBudget
    team: Team
    report: Callable[[int, int, float], None] = lambda *_: None
    note: Callable[[str], None] = lambda _: None
    last_call: Clock | None = None  # a later deadline, for certifying what a stopped engine has reached


def random_start(sdp: Sdp, rank: int, rng: np.random.Generator) -> Array:
    """Random vectors whose squared lengths meet the bounds and the trace."""
    vectors = rng.random((sdp.size, rank), dtype=np.float32)  # four times quicker than Gaussians, and as good
    vectors -= 0.5
    squares = np.minimum(sdp.hi, np.maximum(sdp.lo, 1.0))
    spare = max(sdp.trace - sdp.lo.sum(), 0.0) / max((squares - sdp.lo).sum(), TINY)
    squares = sdp.lo + (squares - sdp.lo) * min(spare, 1.0)
    vectors *= np.sqrt(squares / squared_norms(vectors)).astype(np.float32)[:, None]
    return vectors


def solve_lowrank(
    sdp: Sdp, squares: SquareSet, accuracy: Accuracy, context: EngineContext, start: Relaxed | None, patience: int
) -> Relaxed:
    """Solves by the Mixing method if there are no rows, and by the augmented Lagrangian if there are or that stalls.

    `squares` supplies the convex rows, if any. `patience` caps the evaluations.
    """
    if start is None and not len(sdp.rows) and squares.convex is None:
        start = solve_by_mixing(sdp, accuracy, context)
        if start.is_stiff:
            start = _by_softening(sdp, accuracy, context, start)
        if accuracy.met_by(start) or context.clock.expired:
            return start
    if start is None:
        vectors = random_start(sdp, 8 if sdp.size < 30 or len(sdp.rows) < 50 else 16, context.risk_budget.rng)
        start = Relaxed(vectors, -math.inf, NO_BOUND, "lowrank")
    if start.vectors.size > _MOST_VECTOR_ENTRIES / 8:
        return start
    return _by_multipliers(sdp, squares, accuracy, context, start, patience)


def _primal_value(sdp: Sdp, vectors: Array) -> float:
    return float(pulls(sdp.couplings, vectors).sum() + sdp.diagonal @ squared_norms(vectors)) + sdp.constant


def _with_higher_rank(vectors: Array, rng: np.random.Generator) -> Array:
    rank = vectors.shape[1]
    return padded(vectors, rank + min(rank, SINGLE_LANES * (1 + rank // 64)), rng, 0.6)


def _first_rank(size: int, tolerance: float) -> int:
    """As random graphs need: the dual point's excess is about 0.1/rank, and vanishes near a rank of 1.4·∛n."""
    wanted = min(
        max(1.4 * size ** (1 / 3), 32 * (size > 200)),
        0.125 / max(tolerance, _FINEST_TOLERANCE),
        _MOST_VECTOR_ENTRIES / size,
    )
    return SINGLE_LANES * max(1, round(wanted / SINGLE_LANES))


def _certifying_gain(mixing: Mixing) -> float:
    """The certificate is tried once a sweep gains under this share of the allowance.

    It is larger under heavy momentum, where most of the gain is oscillation, which the dual point feels less.
    """
    share = _FIRST_TRY * max(1, _LIGHT_DAMPING / (1 - mixing.momentum)) ** 2
    return max(share, _EARLY_TRY) if len(mixing.vectors) > _EARLY_ORDER else share


def _would_fail(dual: Dual, mixing: Mixing, allowance: float) -> bool:
    """Does a cheap estimate say that the certificate would fail? Once the sweeps are slow, it is tried regardless."""
    vectors = mixing.vectors
    if len(vectors) <= _SCREENED_ORDER or vectors.size > _MOST_SCREENED_ENTRIES or mixing.gain <= _SLOW * allowance:
        return False
    return dual.least_excess > _FAILING_EXCESS * allowance


def solve_by_mixing(sdp: Sdp, accuracy: Accuracy, context: EngineContext) -> Relaxed:
    """Solves a program with no rows by sweeps in float32, and adds rank while the certificate fails."""
    clock, risk_budget = context.clock, context.risk_budget
    rank = _first_rank(sdp.size, accuracy.relative)
    while rank > SINGLE_LANES and sdp.size * rank > _STARTED_PER_SECOND * max(clock.remaining, 0.1):
        rank -= SINGLE_LANES
    mixing = Mixing(sdp, random_start(sdp, rank, risk_budget.rng), context.team)
    value = sdp.constant
    caution = 1.0
    last_try = 0
    bound = None
    is_stiff, last_gain = False, math.inf
    while bound is None and not clock.expired and mixing.sweeps < _MOST_SWEEPS and not is_stiff:
        mixing.sweep()
        if mixing.sweeps >= _FIRST_LOOK and mixing.sweeps.bit_count() == 1:
            is_stiff = mixing.work > _PATIENT_WORK and mixing.gain > _STIFF_GAIN * last_gain
            last_gain = mixing.gain
        if mixing.sweeps == 1:  # its gain is about the size of the objective's variable part
            value = sdp.constant + 1.3 * mixing.gain
        elif mixing.sweeps in (8, 128) and sdp.size < 1000:
            value = _primal_value(sdp, mixing.vectors)
        allowance = max(accuracy.allowance(value), _FLOAT32_ACCURACY * abs(value - sdp.constant))
        due = caution * mixing.gain <= _certifying_gain(mixing) * allowance
        if not (due and mixing.sweeps > 1.15 * last_try + 2) and mixing.sweeps < 2 * last_try + 200:
            continue
        dual = Dual(sdp, mixing.vectors)
        value = dual.estimate if sdp.fixed.all() else _primal_value(sdp, mixing.vectors)
        context.report(mixing.sweeps, mixing.vectors.shape[1], value)
        if not _would_fail(dual, mixing, allowance):
            bound = dual.within(value + 0.98 * accuracy.allowance(value), risk_budget, clock)
        last_try = mixing.sweeps
        caution *= 2
        if bound is None and mixing.gain <= 1e-2 * allowance and not clock.expired:
            least = USED_UP if mixing.gain <= _SLOW * allowance else 0.1
            if rank_is_used_up(mixing.vectors, least) and mixing.vectors.size < _MOST_VECTOR_ENTRIES:
                mixing = Mixing(sdp, _with_higher_rank(mixing.vectors, risk_budget.rng), context.team)
                caution = 1.0
                last_try = 0
                last_gain = math.inf
            elif mixing.gain <= _STALLED * allowance or allowance > accuracy.allowance(value):
                break
    if bound is None:
        value = _primal_value(sdp, mixing.vectors)
        bound = Dual(sdp, mixing.vectors).best(risk_budget, context.last_call or clock)
    return Relaxed(mixing.vectors, value, bound, "lowrank", is_stiff=is_stiff)


def _by_softening(sdp: Sdp, accuracy: Accuracy, context: EngineContext, stiff: Relaxed) -> Relaxed:
    """Solves with softer penalties. A dual point of that program is one of this, and is verified as such."""
    clock, risk_budget = context.clock, context.risk_budget
    soft, relaxed = sdp, stiff
    finer = Accuracy(_SOFT_ACCURACY * accuracy.relative, _SOFT_ACCURACY * accuracy.absolute, accuracy.constant)
    for _ in range(_MOST_SOFTENINGS):
        if not relaxed.is_stiff or clock.expired:
            break
        margins = Dual(soft, relaxed.vectors).y - soft.diagonal
        if (found := softened(soft.couplings, margins, _SOFT_WEIGHT, risk_budget.rng)) is None:
            break
        soft = replace(soft, couplings=found[0], diagonal=soft.diagonal + found[1])
        relaxed = solve_by_mixing(soft, finer, context)
    if relaxed.is_stiff or clock.expired:
        return stiff
    dual = Dual(sdp, relaxed.vectors, y=Dual(soft, relaxed.vectors).y)
    targets = (relaxed.value + room * accuracy.allowance(relaxed.value) for room in _SOFT_ROOMS)
    bounds = (dual.within(target, risk_budget, clock) for target in targets)
    bound = next((bound for bound in bounds if bound is not None), NO_BOUND)
    mixing = Mixing(sdp, relaxed.vectors, context.team)
    for _ in range(_REPAIRING_SWEEPS):
        mixing.sweep()
    value = _primal_value(sdp, mixing.vectors)
    return replace(stiff, vectors=mixing.vectors, value=value, bound=min(stiff.bound, bound))


def _by_multipliers(
    sdp: Sdp, squares: SquareSet, accuracy: Accuracy, context: EngineContext, start: Relaxed, patience: int
) -> Relaxed:
    """Solves by the augmented Lagrangian, from `start`."""
    clock, risk_budget = context.clock, context.risk_budget
    vectors = padded(start.vectors, 8, risk_budget.rng, _START_NOISE)
    tangents = None if squares.convex is None else TangentRows(sdp, squares.convex, squared_norms(vectors))
    sdp = sdp if tangents is None else tangents.sdp
    given = start.bound_multipliers
    if given is None and start.bound is not NO_BOUND:
        given = Dual(sdp, start.vectors, start.multipliers).y
    engine = Lagrangian(sdp, vectors, start.multipliers, given, 3.0)
    patience = min(patience, int(_MOST_WORK / engine.work_per_evaluation))
    is_capped = start.is_stiff and clock.remaining == math.inf
    most_evaluations = _STIFF_WORK / engine.work_per_evaluation if is_capped else math.inf
    spent = 0
    next_try = 0
    next_growth = 1000
    rounds = 0
    value = -math.inf
    bound = None
    enough = 0.0
    while bound is None and spent < patience and engine.evaluations < most_evaluations and not clock.expired:
        before = engine.evaluations
        engine.step(engine.affordable(min(30 + 10 * rounds, 400), _STEP_WORK, fewest=10), enough)
        spent += max(engine.evaluations - before, 50)
        rounds += 1
        engine.balance_penalty()
        enough = 0.05 * engine.infeasibility
        dual = engine.dual()
        value = engine.value()
        allowance = accuracy.allowance(value)
        if start.is_stiff and start.bound <= value + allowance:
            bound = start.bound
        elif abs(dual.estimate - value) < 0.6 * allowance and spent >= next_try:
            context.report(spent, engine.vectors.shape[1], value)
            bound = dual.within(value + 0.98 * allowance, risk_budget, clock)
            next_try = int(1.15 * spent)
        if bound is not None and tangents is not None and not tangents.hold(engine, allowance):
            bound = None
        if dual.estimate < floor_of(sdp):
            break
        if bound is None and spent >= next_growth:
            next_growth = 2 * spent
            context.report(spent, engine.vectors.shape[1], value)
            if rank_is_used_up(engine.vectors) and engine.vectors.size < _MOST_VECTOR_ENTRIES / 16:
                engine.restart(_with_higher_rank(engine.vectors, risk_budget.rng))
        if bound is None and tangents is not None:
            engine = tangents.follow(engine)
        elif rounds & (rounds - 1) == 0:
            engine.rescale()
    if bound is None:  # unfinished multipliers may be worse than none
        bound = min(engine.dual().best(risk_budget, context.last_call or clock), Dual(sdp, engine.vectors).dominant())
    bound = min(bound, start.bound)
    return Relaxed(engine.vectors.copy(), value, bound, "lowrank", engine.multipliers, engine.bound_multipliers)

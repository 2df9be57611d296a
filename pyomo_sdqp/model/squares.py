"""What F implies: bounds on the squares, and proofs that it is empty. Each is checked from multipliers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..backends.cvxpy import run_conic
from ..backends.highs import LinearProgram, solve_lp
from ..errors import ConicSolverError
from ..rows import linear_activity
from ..runtime.arrays import EPS, Array, absolute, compressed, entry_rows, finite_part, without
from ..runtime.clock import Clock
from ..runtime.exact import Rationals, nearest_null_vector
from ..tolerances import FARKAS_SHARE, ROW_ROUNDINGS
from .square_set import SquareSet

_LP_SETTINGS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_QUICK_ENTRIES = 10_000
_NEARLY_CANCELLED = 1e4
_MOST_EXACT_ROWS = 30
_FAR = 1e6  # how far the solvers look along a square with no bound
_NOT_FAR = 1e-3  # a square that stays within this share of that is likely bounded
_CONVERGED = 1e-3  # another pass is not worth it once no bound moves by this share
_USEFUL_FLOOR = 1e-9  # of the upper bound
_QUICK_CONIC_SIZE = 1000  # with more squares, a cone program costs more than a tight bound on their sum is worth
_ROUGH = 2.0  # times a value that F attains: a bound that will do
_MOST_SINGLE_ROWS = 30
_TANGENT_ROUNDS = 30  # in the search for a proof that F is empty
_TANGENT_ROUNDS_AT_SIZE = 4
_FARTHEST = 128  # the exponent of two up to which a ray is searched, either way
_HALVINGS = 20  # of that range


def one_sided(squares: SquareSet, rows: Array | None = None) -> SquareSet:
    """The marked rows, or all, as inequalities that need no slack: each equality as two, each side moved outwards."""
    rows = np.ones(len(squares.b), bool) if rows is None else rows
    moved = replace(
        squares, b=squares.b + rows * squares.slack, equal=squares.equal & ~rows, slack=~rows * squares.slack
    )
    if not (rows & squares.equal).any():
        return moved
    flipped = squares.keeping(rows & squares.equal)
    both = moved.with_rows(-flipped.a, flipped.slack - flipped.b)
    return replace(both, source=np.concatenate([squares.source, flipped.source]))


def implied_bounds(squares: SquareSet, passes: int = 8, clock: Clock | None = None) -> tuple[Array, Array]:
    """lo and hi tightened by one linear row at a time, and rounded outwards."""
    lo = squares.lo.copy()
    hi = squares.hi.copy()
    if not len(squares.b):
        return lo, hi
    rows = one_sided(squares)
    row = entry_rows(rows.a)
    column = rows.a.indices
    a = rows.a.data
    count = len(rows.b)
    rounding = (np.diff(rows.a.indptr) + ROW_ROUNDINGS) * EPS
    for _ in range(passes):
        least = a * np.where(a > 0, lo[column], hi[column])
        unbounded = np.isinf(least)
        least[unbounded] = 0
        room = rows.b - np.bincount(row, least, count)
        room += rounding * (np.abs(rows.b) + np.bincount(row, np.abs(least), count))
        usable = np.bincount(row, unbounded, count)[row] == unbounded
        limit = (room[row] + least) / a
        before = np.concatenate([lo, hi])
        np.minimum.at(hi, column[usable & (a > 0)], limit[usable & (a > 0)])
        np.maximum.at(lo, column[usable & (a < 0)], limit[usable & (a < 0)])
        if (lo > hi).any() or np.allclose(before, np.concatenate([lo, hi]), rtol=_CONVERGED, atol=0):
            break
        if clock is not None and clock.expired:
            break
    return lo, hi


def is_useful_floor(lo: Array, hi: Array) -> Array:
    """Where an implied lower bound on a square does more than make a thin ring."""
    return lo > _USEFUL_FLOOR * finite_part(hi)


def box_support(weights: Array, lo: Array, hi: Array, trace: float = np.inf) -> float:
    """max weights·u over lo ≤ u ≤ hi and Σu ≤ trace, rounded up."""
    dual = 0.0
    if trace < hi.sum():
        order = np.argsort(-weights)
        last = np.searchsorted(np.cumsum((hi - lo)[order]), trace - lo.sum())
        dual = max(0.0, weights[order[min(last, len(order) - 1)]])
    reduced = weights - dual
    terms = np.append(reduced * np.where(reduced > 0, hi, lo), dual * trace if dual else 0.0)
    return float(terms.sum() + 32 * EPS * np.abs(terms).sum())


def _linear_program(
    squares: SquareSet, weights: Array, clock: Clock, elastic: bool = False
) -> tuple[Array, Array] | None:
    """The maximiser of weights·u and the rows' multipliers. Elastic: the least violated point instead."""
    if not len(squares.b) or clock.expired:
        return None
    a = sp.hstack([squares.a, sp.csr_array(np.full((len(squares.b), 1), -1.0))], format="csr")
    box = np.append(squares.lo, 0), np.append(squares.hi, np.inf if elastic else 0)
    lp = LinearProgram(np.append(weights, -1), *box, compressed(a), np.full(len(squares.b), -np.inf), squares.b)
    # HiGHS's presolve is slow on dense rows, and the simplex method's time grows with the square of a row's length.
    method = {"solver": "ipm"} if squares.a.nnz > _QUICK_ENTRIES else {"presolve": "on"}
    answer = solve_lp(lp, clock, None, **_LP_SETTINGS, **method)
    if answer.outcome != "solved" or answer.x is None or answer.multipliers is None:
        return None
    return answer.x[:-1], np.maximum(answer.multipliers, 0)


def _checked_maximum(squares: SquareSet, weights: Array, multipliers: Array) -> float:
    """Weak duality for weights ≥ 0. A residual on an unbounded square is charged to its own weight."""
    rounding = (len(multipliers) + ROW_ROUNDINGS) * EPS
    noise = rounding * (absolute(squares.a).T @ multipliers + weights)
    reduced = weights - squares.a.T @ multipliers + noise
    unbounded = np.isinf(squares.hi) & (reduced > 0)
    if (undecided := unbounded & (weights == 0)).any():
        if (reduced > _NEARLY_CANCELLED * noise)[undecided].any():
            return np.inf
        return _checked_in_fractions(squares, weights, multipliers, undecided)
    share = (reduced[unbounded] / weights[unbounded]).max(initial=0.0)
    value = box_support(np.where(unbounded, 0, reduced), squares.lo, squares.hi)
    value += squares.b @ multipliers + rounding * (np.abs(squares.b) @ multipliers)
    return float(value / (1 - share) * (1 + 4 * EPS)) if share < 0.5 else np.inf


def _checked_in_fractions(squares: SquareSet, weights: Array, multipliers: Array, cancelling: Array) -> float:
    """Where unbounded squares must cancel exactly, move the multipliers so that they do, and leave those out."""
    rows, columns = np.flatnonzero(multipliers), np.flatnonzero(cancelling)
    if len(rows) > _MOST_EXACT_ROWS or len(columns) > 100 * _MOST_EXACT_ROWS:
        return np.inf
    block = squares.a[rows][:, columns].toarray().T
    moved = nearest_null_vector(Rationals.of(block.ravel()).numerators.reshape(block.shape), multipliers[rows])
    if (moved.numerators < 0).any():
        return np.inf
    multipliers = np.zeros(len(multipliers))
    multipliers[rows] = moved.floats()
    rest = replace(squares, a=without(squares.a, cancelling[squares.a.indices]))
    return _checked_maximum(rest, weights, multipliers)


def _conic_point(squares: SquareSet, weights: Array | None, clock: Clock) -> Array | None:
    """Near the maximiser of weights·u; with no weights, near the point that violates the rows least."""
    import cvxpy as cp

    assert squares.convex is not None
    u = cp.Variable(len(squares.lo))
    slack = cp.Variable() if weights is None else cp.Constant(0)
    rows = one_sided(squares)
    constraints = [*squares.convex.constraints(u, slack), u >= squares.lo, slack >= -1]
    constraints += [rows.a @ u <= rows.b + slack] if len(rows.b) else []
    bounded = np.flatnonzero(np.isfinite(squares.hi))
    constraints += [u[bounded] <= squares.hi[bounded]] if len(bounded) else []
    goal = cp.Minimize(slack) if weights is None else cp.Maximize(weights @ u)
    for cap in ([], [u <= _capped(squares)]):
        try:
            run_conic(cp.Problem(goal, constraints + cap), "CLARABEL", clock)
        except ConicSolverError:
            continue
        return np.clip(u.value, squares.lo, squares.hi)
    return None


def _capped(squares: SquareSet) -> Array:
    return np.where(np.isinf(squares.hi), _FAR * (1 + squares.lo), squares.hi)


def _polyhedron(squares: SquareSet, *points: Array | None) -> SquareSet:
    """Scaled inequalities that hold on F: its linear rows, and the tangents of its convex rows at the points."""
    linear = replace(squares, convex=None)
    for point in points:
        if squares.convex is not None and point is not None:
            linear = linear.with_rows(*squares.convex.tangents(point))
    return one_sided(linear).normalised()


def _tight_polyhedron(squares: SquareSet, weights: Array, clock: Clock) -> SquareSet:
    """One that is tight where weights·u is greatest."""
    points = () if squares.convex is None else (_conic_point(squares, weights, clock), _edge_along(squares, weights))
    return _polyhedron(squares, *points)


def _edge_along(squares: SquareSet, direction: Array) -> Array | None:
    """Just past where a ray leaves a convex row. Unlike a conic solver, this finds the scale however extreme it is."""
    assert squares.convex is not None
    inside = np.zeros(1, bool)
    for exponent in range(-100, 100):
        point = squares.lo + 2.0**exponent * direction
        values = squares.convex.values(point)
        if (inside & (values > 0)).any():
            return point
        inside = values <= 0
    return None


def largest(squares: SquareSet, weights: Array, clock: Clock) -> float:
    """An upper bound on weights·u over F, for weights ≥ 0."""
    linear = _tight_polyhedron(squares, weights, clock)
    answer = _linear_program(linear, weights, clock)
    multipliers = np.zeros(len(linear.b)) if answer is None else answer[1]
    return _checked_maximum(linear, weights, multipliers)


def exit_from(holds: Callable[[float], bool], farthest: float, clock: Clock | None = None) -> tuple[float, float]:
    """Lengths on either side of where a ray leaves a convex set, if that is before 2**farthest. 0 counts as inside."""
    inside = 0.0
    low = -float(_FARTHEST)
    high = farthest
    for _ in range(_HALVINGS):
        if clock is not None and clock.expired:
            break
        middle = (low + high) / 2
        if holds(2.0**middle):
            low = middle
            inside = 2.0**middle
        else:
            high = middle
    return inside, 2.0**high


def roughly_largest(squares: SquareSet, weights: Array, clock: Clock) -> float:
    """As `largest`. At size, one tangent where a ray leaves the convex rows often saves the cone program."""
    convex = squares.convex
    if convex is None or len(weights) <= _QUICK_CONIC_SIZE:
        return largest(squares, weights, clock)

    def along(length: float) -> Array:
        return np.asarray(np.minimum(squares.lo + length * weights, squares.hi))

    inside, outside = exit_from(lambda length: bool((convex.values(along(length)) <= 0).all()), _FARTHEST)
    linear = _polyhedron(squares, along(outside))
    bound = _largest_by_one_row(linear, weights)
    if bound <= _ROUGH * (weights @ along(inside)) and (linear.a @ along(inside / _ROUGH) <= linear.b).all():
        return bound
    return min(bound, largest(squares, weights, clock))


def _largest_by_one_row(linear: SquareSet, weights: Array) -> float:
    """Each of the longest rows is a continuous knapsack, whose dual is that of the last square to fit."""
    best = _checked_maximum(linear, weights, np.zeros(len(linear.b)))
    for row in np.argsort(-np.diff(linear.a.indptr), kind="stable")[:_MOST_SINGLE_ROWS]:
        one = linear.keeping(np.array([row]))
        costly = one.a.data > 0
        columns = one.a.indices[costly]
        costs = one.a.data[costly]
        with np.errstate(all="ignore"):
            worth = weights[columns] / costs
            order = np.argsort(-worth)
            filled = np.cumsum((costs * (one.hi - one.lo)[columns])[order])
            last = np.searchsorted(filled, one.b[0] - linear_activity(one.a, one.lo, one.hi)[0][0])
            if last < len(order):
                best = min(best, _checked_maximum(one, weights, worth[order[last : last + 1]]))
    return best


def bounded_by_rows(squares: SquareSet, clock: Clock) -> Array:
    """hi, made finite where several rows together, or a convex row, bound a square."""
    hi = squares.hi.copy()
    open_ended = np.isinf(hi) & squares.coupled
    for _ in range(4):
        if not open_ended.any() or clock.expired:
            break
        weights = open_ended.astype(float)
        most = roughly_largest(squares, weights, clock)
        if np.isfinite(most):
            hi[open_ended] = np.maximum(most, squares.lo[open_ended])
            break
        linear = _tight_polyhedron(squares, weights, clock)
        answer = _linear_program(replace(linear, hi=_capped(linear)), weights, clock)
        if answer is None:
            break
        open_ended &= answer[0] < _NOT_FAR * _FAR
    return hi


def _seems_inside(squares: SquareSet, u: Array) -> bool:
    """By less than a proof of emptiness would need."""
    assert squares.convex is not None
    rows = one_sided(squares)
    meets_rows = (rows.a @ u - rows.b <= FARKAS_SHARE * np.abs(rows.b)).all()
    return bool(meets_rows and (squares.convex.values(u) <= 0).all())


def conflicting_rows(squares: SquareSet, clock: Clock) -> Array | None:
    """The sources of rows that together empty F (−1 for a convex row), or None if there is no proof."""
    point = None if squares.convex is None else _conic_point(squares, None, clock)
    if point is not None and _seems_inside(squares, point):
        return None
    linear = _polyhedron(squares, point)
    zero = np.zeros(len(squares.lo))
    rounds = _TANGENT_ROUNDS if len(zero) <= _QUICK_CONIC_SIZE else _TANGENT_ROUNDS_AT_SIZE
    for _ in range(1 if squares.convex is None else rounds):
        answer = _linear_program(linear, zero, clock, elastic=True)
        if answer is None:
            return None
        point, multipliers = answer
        if _checked_maximum(linear, zero, multipliers) < -FARKAS_SHARE * (np.abs(linear.b) @ multipliers):
            return np.unique(linear.source[multipliers > 0])
        if squares.convex is not None:
            linear = linear.with_rows(*squares.convex.tangents(point)).normalised()
    return None


def duals_of_interior(rows: SquareSet, raised: Array, clock: Clock) -> Array | None:
    """For inequalities: their multipliers where the marked squares are all as far above zero as they can be."""
    column = sp.csr_array((rows.a @ raised / raised.sum())[:, None])
    wider = replace(
        rows, lo=np.append(rows.lo, 0), hi=np.append(rows.hi, 1), a=sp.hstack([rows.a, column], format="csr")
    )
    answer = _linear_program(wider, np.eye(1, len(wider.lo), len(rows.lo))[0], clock)
    return None if answer is None else answer[1]


def nearest_by_program(squares: SquareSet, u: Array, clock: Clock) -> Array | None:
    """A point of F, to the solver's accuracy. With linear rows it is the nearest to u in the 1-norm."""
    if squares.convex is not None:
        return _conic_point(squares, None, clock)
    rows = one_sided(squares)
    size = len(u)
    steps = replace(
        rows,
        lo=np.zeros(2 * size),
        hi=np.concatenate([squares.hi - u, u - squares.lo]),
        a=sp.hstack([rows.a, -rows.a], format="csr"),
        b=rows.b - rows.a @ u,
    )
    answer = _linear_program(steps, -np.ones(2 * size), clock)
    return None if answer is None else u + answer[0][:size] - answer[0][size:]

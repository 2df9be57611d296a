"""Moving squares onto F, so that a returned point never depends on a solver's accuracy."""

from typing import Any

import numpy as np
import scipy.sparse.linalg as sparse_linalg

from ..runtime.arrays import TINY, Array, diagonal_matrix
from ..runtime.clock import Clock
from ..tolerances import POINT_SHARE
from .square_set import SquareSet
from .squares import exit_from, nearest_by_program

_AIM = 1e-14  # of a row's terms: where Newton's method stops
_GRACE = 0.4  # seconds that a stopped run may still spend on a point
_QUICK_ENTRIES = 10_000
_MOST_FACTORED_ROWS = 1000
_ITERATION_WORK = 4e7
_LEAST_SIZE = 1e-200  # keeps a row of zeros from dividing by zero
_NEARLY_TIGHT = 1e-9  # such rows are held while the violated ones are mended
_VANISHED = 1e-9  # a square that one step shrinks by this factor is meant to be zero
_DEPENDENT = 1e-12  # rows this near to dependent count as one
_RIDGE = 1e-10  # keeps dependent rows from making the sparse factor singular
_ITERATION_ACCURACY = 1e-10  # Newton needs no more from one step


def _excess(squares: SquareSet, u: Array) -> tuple[Any, Array, Array]:
    """The linear rows in force at u, their residuals, and their violations relative to their size."""
    values = np.empty(0) if squares.convex is None else squares.convex.values(u)
    outside = not (values <= 0).all()
    a, b, equal = squares.rows_at(u, with_convex=outside)
    residual, size = a @ u - b, abs(a) @ u + np.abs(b)
    violation = np.where(equal, np.abs(residual), residual) / np.maximum(size, _LEAST_SIZE)
    if outside:
        tangent = slice(len(squares.b), None)
        violation[tangent][~(values <= np.maximum(residual[tangent], 0) + POINT_SHARE * size[tangent])] = np.inf
    return a, residual, violation


def contains(squares: SquareSet, u: Array, tolerance: float = POINT_SHARE) -> bool:
    in_box = bool(((u >= squares.lo * (1 - tolerance)) & (u <= squares.hi * (1 + tolerance))).all())
    return in_box and (not squares.has_rows or _excess(squares, u)[2].max(initial=0) <= tolerance)


def project(squares: SquareSet, u: Array, clock: Clock | None = None, thorough: bool = False) -> Array | None:
    """A point of F near u, or None. If `thorough`, a linear or conic program backs up the quick method.

    Then there is a point whenever the least squares lie in F, however late it is.
    """
    start = np.clip(u, squares.lo, squares.hi)
    if not squares.has_rows:
        return start
    clock = clock or Clock()
    point = _newton(squares, start, clock)
    if point is None and thorough and not clock.expired:
        near = nearest_by_program(squares, start, clock)
        point = None if near is None else _newton(squares, np.clip(near, squares.lo, squares.hi), clock)
    return _retreat(squares, start, clock) if point is None and thorough else point


def _retreat(squares: SquareSet, u: Array, clock: Clock) -> Array | None:
    """The last point of F on the way from the least squares to u."""
    if not contains(squares, squares.lo):
        return None

    def along(length: float) -> Array:
        return np.asarray(squares.lo + length * (u - squares.lo))

    grace = Clock(clock.remaining + _GRACE / 2)
    return along(exit_from(lambda length: contains(squares, along(length), _AIM), 0, grace)[0])


def _newton(squares: SquareSet, u: Array, clock: Clock) -> Array | None:
    """Rescale the squares, by the least relative change that makes the violated rows tight."""
    least = np.inf
    nearest = np.inf
    stalled = 0
    for _ in range(40):
        rows, residual, violation = _excess(squares, u)
        worst = violation.max(initial=0)
        if worst <= _AIM:
            return u
        # Far outside a curved row the relative violation stays as it is while the residual falls.
        distance = residual[len(squares.b) :].max(initial=0)
        stalled = 0 if worst < 0.9 * least or 0 < distance < nearest / 2 else stalled + 1
        least = min(least, worst)
        nearest = min(nearest, distance) if distance else nearest
        if stalled > 5:
            break
        tight = violation > -_NEARLY_TIGHT
        a = rows[tight]
        weights = np.where(squares.fixed, 0, u)
        for _ in range(4):
            if squares.a.nnz + len(u) > _QUICK_ENTRIES and clock.overdue(_GRACE):
                return None
            step = _least_change(a, residual[tight], weights)
            blocked = ((step > 0) & (u >= squares.hi)) | ((step < 0) & (u <= squares.lo))
            if not blocked.any():
                break
            weights = np.where(blocked, 0, weights)
        moved = np.clip(u + step, squares.lo, squares.hi)
        moved[moved <= _VANISHED * u] = 0  # a row that wants a zero is met only by an exact one
        moved = np.maximum(moved, squares.lo)
        if not np.isfinite(moved).all() or np.array_equal(moved, u):
            break
        u = moved
    return u if contains(squares, u) else None


def _least_change(a: Any, residual: Array, weights: Array) -> Array:
    """The step with the least Σ step²/weight for which a·step = −residual.

    It is found by least squares, since the tight rows may be dependent, or contradict each other.
    """
    if len(residual) > _MOST_FACTORED_ROWS and not isinstance(a, np.ndarray):
        return _least_change_by_iteration(a, residual, weights)
    gram = (a * weights) @ a.T
    diagonal = gram.diagonal()
    if not (np.isfinite(diagonal).all() and np.isfinite(residual).all()):
        return np.zeros(len(weights))
    scale = np.where(diagonal > 0, 1 / np.sqrt(np.maximum(diagonal, TINY)), 0)
    if len(residual) <= 200 or isinstance(gram, np.ndarray):
        gram = gram if isinstance(gram, np.ndarray) else gram.toarray()
        try:
            solution = np.linalg.lstsq(scale[:, None] * gram * scale, scale * residual, rcond=_DEPENDENT)[0]
        except np.linalg.LinAlgError:
            return np.zeros(len(weights))
    else:
        scaled = diagonal_matrix(scale) @ gram @ diagonal_matrix(scale) + diagonal_matrix(np.full(len(scale), _RIDGE))
        solution = sparse_linalg.spsolve(scaled.tocsc(), scale * residual)
    return -weights * (a.T @ (scale * solution))


def _least_change_by_iteration(a: Any, residual: Array, weights: Array) -> Array:
    """Many rows would fill a factor in. Newton's next step makes up for what this one leaves."""
    roots = np.sqrt(weights)
    scaled = a @ diagonal_matrix(roots)
    lengths = sparse_linalg.norm(scaled, axis=1)
    scale = np.divide(1, lengths, out=np.zeros(len(lengths)), where=lengths > 0)
    steps = int(np.clip(_ITERATION_WORK / (a.nnz + 5 * sum(a.shape)), 5, 500))
    step = sparse_linalg.lsqr(
        diagonal_matrix(scale) @ scaled,
        scale * residual,
        atol=_ITERATION_ACCURACY,
        btol=_ITERATION_ACCURACY,
        iter_lim=steps,
    )
    return -roots * step[0]

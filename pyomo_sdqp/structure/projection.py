"""Moving squares onto F, so that a returned point never depends on a solver's accuracy."""

from typing import Any

import numpy as np
import scipy.sparse.linalg as sparse_linalg

from ..arrays import Array, diagonal_matrix
from ..clock import Clock
from .form import SquareSet
from .squares import nearest_by_program

_AIM = 1e-14
FEASIBILITY = 3e-13  # of a row, relative to the size of its terms


def _excess(squares: SquareSet, u: Array) -> tuple[Any, Array, Array]:
    """The linear rows in force at u, their residuals, and their violations relative to their size."""
    values = np.empty(0) if squares.convex is None else squares.convex.values(u)
    outside = not (values <= 0).all()
    a, b, equal = squares.rows_at(u, with_convex=outside)
    residual, size = a @ u - b, abs(a) @ u + np.abs(b)
    violation = np.where(equal, np.abs(residual), residual) / np.maximum(size, 1e-200)
    if outside:
        tangent = slice(len(squares.b), None)
        violation[tangent][~(values <= np.maximum(residual[tangent], 0) + FEASIBILITY * size[tangent])] = np.inf
    return a, residual, violation


def contains(squares: SquareSet, u: Array, tolerance: float = FEASIBILITY) -> bool:
    in_box = bool(((u >= squares.lo * (1 - tolerance)) & (u <= squares.hi * (1 + tolerance))).all())
    return in_box and (not squares.has_rows or _excess(squares, u)[2].max(initial=0) <= tolerance)


def project(squares: SquareSet, u: Array, clock: Clock | None = None) -> Array | None:
    """A point of F near u, or None. Given a clock, a linear or conic program backs up the quick method."""
    start = np.clip(u, squares.lo, squares.hi)
    if not squares.has_rows:
        return start
    point = _newton(squares, start)
    if point is None and clock is not None:
        near = nearest_by_program(squares, start, clock)
        point = None if near is None else _newton(squares, np.clip(near, squares.lo, squares.hi))
    return point


def _newton(squares: SquareSet, u: Array) -> Array | None:
    """Rescale the squares, by the least relative change that makes the violated rows tight."""
    least, stalled = np.inf, 0
    for _ in range(40):
        rows, residual, violation = _excess(squares, u)
        worst = violation.max(initial=0)
        if worst <= _AIM:
            return u
        least, stalled = min(least, worst), 0 if worst < 0.9 * least else stalled + 1
        if stalled > 5:
            break
        tight = violation > -1e-9
        a, weights = rows[tight], np.where(squares.fixed, 0, u)
        for _ in range(4):
            step = _least_change(a, residual[tight], weights)
            blocked = ((step > 0) & (u >= squares.hi)) | ((step < 0) & (u <= squares.lo))
            if not blocked.any():
                break
            weights = np.where(blocked, 0, weights)
        moved = np.clip(u + step, squares.lo, squares.hi)
        moved[moved <= 1e-9 * u] = 0  # a row that wants a zero is met only by an exact one
        moved = np.maximum(moved, squares.lo)
        if not np.isfinite(moved).all() or np.array_equal(moved, u):
            break
        u = moved
    return u if contains(squares, u) else None


def _least_change(a: Any, residual: Array, weights: Array) -> Array:
    gram = (a * weights) @ a.T
    diagonal = gram.diagonal()
    if not (np.isfinite(diagonal).all() and np.isfinite(residual).all()):
        return np.zeros(len(weights))
    scale = np.where(diagonal > 0, 1 / np.sqrt(np.maximum(diagonal, 1e-300)), 0)
    if len(residual) <= 200 or isinstance(gram, np.ndarray):
        gram = gram if isinstance(gram, np.ndarray) else gram.toarray()
        try:
            solution = np.linalg.lstsq(scale[:, None] * gram * scale, scale * residual, rcond=1e-12)[0]
        except np.linalg.LinAlgError:
            return np.zeros(len(weights))
    else:
        scaled = diagonal_matrix(scale) @ gram @ diagonal_matrix(scale) + diagonal_matrix(np.full(len(scale), 1e-10))
        solution = sparse_linalg.spsolve(scaled.tocsc(), scale * residual)
    return -weights * (a.T @ (scale * solution))

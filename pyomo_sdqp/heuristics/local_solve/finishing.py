"""From the end of a search to a feasible point: fix the discrete variables, and solve locally for the others."""

from dataclasses import dataclass

import numpy as np

from ...model.signs import pair_adjacency
from ...paper.points import extend_signs
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ..interface import count_improvement
from ..moves.arrays import SearchArrays
from ..moves.structure import ModelStructure
from .dense import DenseModel
from .descent import integer_descent
from .flat_points import solve_avoiding_flat_points
from .lagrangian import ROUGH, augmented_lagrangian

_CHECK_WORK = 3e5  # of Model.accepts, and ten more for each entry of the rows
_CALL_WORK = 1e5
_HOPELESS = 1e-3  # a local solve that ends with a larger residual has found no point nearby
_CONVERGED = 1e-11


@dataclass(frozen=True)
class Found:
    """A feasible point or None, and the work: rough nanoseconds, counted from sizes and never from a clock."""

    point: Array | None
    work: float


def checked(structure: ModelStructure, x: Array) -> Found:
    """x if the model accepts it."""
    return Found(x + 0.0 if structure.model.accepts(x) else None, _CHECK_WORK + 10.0 * structure.entries)


def finish(structure: ModelStructure, x: Array, allowed: float, clock: Clock, to_beat: float = -np.inf) -> Found:
    """A local optimum of the continuous variables. One that is no better than `to_beat` is not worth checking."""
    if not structure.has_continuous:
        return checked(structure, x) if structure.model.value(x) > to_beat else Found(None, _CALL_WORK)
    if not local_solve.enabled:
        return project(structure, x, allowed, clock)
    found = local_solve(structure, x, allowed, clock, to_beat)
    count_improvement(local_solve, found.point is not None and structure.model.value(found.point) > to_beat)
    return found


@component("heuristic", "local_solve", lambda structure: structure.has_continuous)
def local_solve(structure: ModelStructure, x: Array, allowed: float, clock: Clock, to_beat: float) -> Found:
    return _solve(structure, x, allowed, clock, to_beat, True)


def improve_integers(structure: ModelStructure, x: Array, allowed: float, clock: Clock) -> Found:
    """A better point than the feasible x, by unit steps of its integers, alone or in pairs."""
    if not (integer_descent.enabled and integer_descent.applies(structure)):
        return Found(None, 0.0)
    descended, work = integer_descent(structure.arrays, x, allowed, clock)
    found = Found(None, 0.0)
    if not np.array_equal(descended, x):
        found = finish(structure, descended, allowed, clock, structure.model.value(x))
    count_improvement(integer_descent, found.point is not None)
    return Found(found.point, work + found.work)


def project(structure: ModelStructure, x: Array, allowed: float, clock: Clock) -> Found:
    """A feasible point near x with the same discrete values. It ignores the objective."""
    return _solve(structure, x, allowed, clock, -np.inf, False) if structure.has_continuous else checked(structure, x)


def _solve(structure: ModelStructure, x: Array, allowed: float, clock: Clock, to_beat: float, improving: bool) -> Found:
    """The augmented Lagrangian method, and then dense steps if its point is infeasible or inexact."""
    model, box = structure.model, structure.arrays.box
    lower, upper = np.where(structure.continuous, box.lower, x), np.where(structure.continuous, box.upper, x)

    def own_arrays() -> SearchArrays:
        arrays = structure.arrays.within(lower, upper)
        return arrays if improving else arrays.without_objective()

    work = _CALL_WORK
    if improving and (epigraph := structure.epigraph_variables).any():
        # A far epigraph variable would first drive the others into corners, where the rows are flat.
        arrays = structure.arrays.within(np.where(epigraph, lower, x), np.where(epigraph, upper, x))
        adjusted = augmented_lagrangian(arrays, x, ROUGH, allowed, clock, rounds=1)
        x, work = adjusted.x, work + adjusted.work
    if len(pairs := structure.sign_pairs):
        if (pairs[:, 2] * np.sign(x[pairs[:, :2]]).prod(axis=1) < 0).any():
            rough = augmented_lagrangian(own_arrays(), x, ROUGH, allowed, clock)
            x, work = rough.x, work + rough.work
        _keep_signs(structure, x, lower, upper)
    solution = solve_avoiding_flat_points(own_arrays(), x, allowed, clock)
    work += solution.work
    is_exact = solution.residual <= _CONVERGED and model.convex is None
    if _HOPELESS < solution.residual < np.inf or (is_exact and not model.value(solution.x) > to_beat):
        return Found(None, work)
    found = checked(structure, solution.x)
    work += found.work
    if (found.point is not None and (is_exact or not improving)) or clock.expired:
        return Found(found.point, work)
    dense = DenseModel(model, lower, upper, solution.x)
    points = [found.point]
    if dense.fits:
        points.append(dense.restored(solution.x, clock) if found.point is None else None)
        if all(point is None for point in points) or (improving and not is_exact):
            points.append(dense.restored(dense.slsqp(allowed, clock), clock))
    if improving and all(point is None for point in points) and (not dense.fits or solution.residual == np.inf):
        projected = project(structure, solution.x, allowed, clock)
        points.append(projected.point)
        work += projected.work
    best = max((point for point in points if point is not None), key=model.value, default=None)
    return Found(best, work + dense.work)


def _keep_signs(structure: ModelStructure, x: Array, lower: Array, upper: Array) -> None:
    """Narrow the box so that every sign constraint holds. Variables choose their signs in turn, the largest first."""
    size, objective, pairs = len(x), structure.model.objective, structure.sign_pairs
    nearest_zero = np.clip(0.0, lower, upper)
    zero = pairs[(pairs[:, 0] == pairs[:, 1]) & (pairs[:, 2] < 0), 0]
    lower[zero] = upper[zero] = nearest_zero[zero]
    # A bound that leaves only one sign is a pair with a last variable, which is positive.
    sided, is_negative = np.nonzero(np.column_stack([lower >= 0, upper <= 0]))
    bounds = np.column_stack([sided, np.full(len(sided), size), 1 - 2 * is_negative])
    adjacency = pair_adjacency(size + 1, np.vstack([pairs, bounds]))
    gradient = 2 * (objective.q @ x) + objective.c
    paired = np.unique(pairs[:, :2])
    has_zero = (lower <= 0) & (upper >= 0)
    order = paired[np.lexsort((-np.abs(gradient[paired]), -np.abs(x[paired]), has_zero[paired]))]
    signs = np.append(np.zeros(size), 1.0)
    extend_signs(*adjacency, order, np.where(np.where(x == 0, gradient, x) < 0, -1.0, 1.0), False, signs)
    lower[paired] = np.where(signs[:-1] >= 0, nearest_zero, lower)[paired]
    upper[paired] = np.where(signs[:-1] <= 0, nearest_zero, upper)[paired]

"""From the end of a search to a feasible point: fix the discrete variables, and solve locally for the others."""

from dataclasses import dataclass, replace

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
from .flat_points import leave_flat_points
from .interior import TEPID, interior_point
from .lagrangian import FINE, ROUGH, LocalSolution, augmented_lagrangian

_CHECK_WORK = 3e5  # of Model.accepts, and ten more for each entry of the rows
_CALL_WORK = 1e5
_HOPELESS = 1e-3  # a local solve that ends with a larger residual has found no point nearby
_CONVERGED = 1e-11
_NODE_WORK = 400.0  # of each variable and row, in a step
_SOLVE_WORK = (1.5e8, 2e9)
_PINNED = 1e-9
_NEWTON_STEPS = 60  # in a usual solve
_BRIEF_WORK, _BRIEF_ENTRY_WORK = 1e6, 1.5e3


@dataclass(frozen=True)
class Found:
    """A feasible point or None, and the work: rough nanoseconds, counted from sizes and never from a clock."""

    point: Array | None
    work: float


def checked(structure: ModelStructure, x: Array) -> Found:
    """x if the model accepts it."""
    return Found(x + 0.0 if structure.model.accepts(x) else None, _CHECK_WORK + 10.0 * structure.entries)


def solve_work(structure: ModelStructure) -> float:
    """What a local solve should be allowed. It rarely takes so long, and is worth little if it is cut short."""
    pattern = structure.kkt_pattern if structure.has_continuous else None
    step = 0.0 if pattern is None else pattern.flops + _NODE_WORK * len(pattern.order)
    return float(np.clip(5 * _NEWTON_STEPS * step, *_SOLVE_WORK))


def finish(
    structure: ModelStructure, x: Array, allowed: float, clock: Clock, to_beat: float = -np.inf, mu: float = 0.0
) -> Found:
    """A local optimum of the continuous variables. One that is no better than `to_beat` is not worth checking.

    With a barrier weight `mu` it follows the central path from there, and may end far from x.
    """
    if not structure.has_continuous:
        return checked(structure, x) if structure.model.value(x) > to_beat else Found(None, _CALL_WORK)
    if not local_solve.enabled:
        return project(structure, x, allowed, clock)
    found = local_solve(structure, x, allowed, clock, to_beat, mu)
    count_improvement(local_solve, found.point is not None and structure.model.value(found.point) > to_beat)
    return found


@component("heuristic", "local_solve", lambda structure: structure.has_continuous)
def local_solve(structure: ModelStructure, x: Array, allowed: float, clock: Clock, to_beat: float, mu: float) -> Found:
    return _solve(structure, x, allowed, clock, to_beat, True, mu)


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


def _solve(
    structure: ModelStructure,
    x: Array,
    allowed: float,
    clock: Clock,
    to_beat: float,
    improving: bool,
    mu: float = 0.0,
) -> Found:
    """A sparse solve, and then dense steps for the convex rows. If it ends short of a point, that is projected."""
    model, box = structure.model, structure.arrays.box
    lower, upper = np.where(structure.continuous, box.lower, x), np.where(structure.continuous, box.upper, x)
    work = _CALL_WORK
    if structure.has_discrete:
        work += structure.propagator.work
        ends = (np.where(model.discrete, x, end) for end in (model.lower, model.upper))
        implied = structure.propagator.tighten(*ends)
        if implied.empty:
            return Found(None, work)
        lower, upper = pinned(lower, upper, implied.lower, implied.upper)
        x = np.clip(x, lower, upper)

    def own_arrays() -> SearchArrays:
        arrays = structure.arrays.within(lower, upper)
        return arrays if improving else arrays.without_objective()

    if improving and (epigraph := structure.epigraph_variables).any():
        # A far epigraph variable would first drive the others into corners, where the rows are flat.
        arrays = structure.arrays.within(np.where(epigraph, lower, x), np.where(epigraph, upper, x))
        adjusted = augmented_lagrangian(arrays, x, ROUGH, allowed, clock, rounds=1)
        x, work = adjusted.x, work + adjusted.work
    if model.sets is not None:
        lower, upper = model.sets.box_near(x, lower, upper)
        if (lower > upper).any():
            return Found(None, work)
    if len(pairs := structure.sign_pairs):
        if (pairs[:, 2] * np.sign(x[pairs[:, :2]]).prod(axis=1) < 0).any():
            rough = augmented_lagrangian(own_arrays(), x, ROUGH, allowed, clock)
            x, work = rough.x, work + rough.work
        _keep_signs(structure, x, lower, upper)
    solution = _converge(structure, own_arrays(), x, allowed, clock, mu)
    work += solution.work
    is_exact = solution.residual <= _CONVERGED and model.convex is None
    if _HOPELESS < solution.residual < np.inf or (is_exact and not model.value(solution.x) > to_beat):
        return Found(None, work)
    found = checked(structure, solution.x)
    work += found.work
    if (found.point is not None and (is_exact or not improving)) or clock.expired:
        return Found(found.point, work)
    points, is_restored = [found.point], False
    if model.convex is not None and (dense := DenseModel(model, lower, upper, solution.x)).fits:
        points.append(dense.restored(solution.x, clock) if found.point is None else None)
        if all(point is None for point in points) or (improving and not is_exact):
            points.append(dense.restored(dense.slsqp(allowed, clock), clock))
        work, is_restored = work + dense.work, True
    if improving and all(point is None for point in points) and (not is_restored or solution.residual == np.inf):
        projected = project(structure, solution.x, allowed, clock)
        points.append(projected.point)
        work += projected.work
    best = max((point for point in points if point is not None), key=model.value, default=None)
    return Found(best, work)


def pinned(lower: Array, upper: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The box, with each variable fixed that propagation holds at one of its bounds."""
    near = _PINNED * np.minimum(upper - lower, 1.0)
    lower = np.where(upper - least <= near, upper, lower)
    return lower, np.where(most - lower <= near, lower, upper)


def _converge(
    structure: ModelStructure, arrays: SearchArrays, x: Array, allowed: float, clock: Clock, mu: float
) -> LocalSolution:
    """The augmented Lagrangian method for about as long as a Newton solve takes, and then that if it has not ended.

    With a barrier weight `mu`, the interior-point method alone.
    """
    pattern = structure.kkt_pattern if structure.model.convex is None else None
    if pattern is not None and mu and _NEWTON_STEPS * pattern.flops < allowed:
        return leave_flat_points(arrays, x, interior_point(arrays, pattern, x, mu, allowed, clock), allowed, clock)
    brief = allowed
    if pattern is not None:
        brief = _BRIEF_WORK + _BRIEF_ENTRY_WORK * (len(x) + len(pattern.source)) + _NEWTON_STEPS * pattern.flops / 2
    first = augmented_lagrangian(arrays, x, FINE, min(brief, allowed), clock)
    first = leave_flat_points(arrays, x, first, allowed, clock)
    is_lost = _HOPELESS < first.residual < np.inf  # as at a cone's apex. On linear rows, there is then no point
    is_final = first.residual <= _CONVERGED or (is_lost and not len(structure.model.rows.row))
    if pattern is None or is_final or first.work >= allowed:
        return first
    second = interior_point(arrays, pattern, x if is_lost else first.x, TEPID, allowed, clock)
    best = first if first.residual < second.residual > _CONVERGED else second
    return replace(best, work=first.work + second.work)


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

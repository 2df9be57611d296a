"""Free variables in the paper's class: derive bounds that keep an optimum, or prove a ray, or else use trial bounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..heuristics.magnitudes.polish import polish
from ..model.projection import contains
from ..model.signs import colour_matrix, implied_pairs
from ..model.square_set import SquareSet
from ..options import Options
from ..paper.engines import relax
from ..paper.exact_class.magnitudes import suits_magnitudes
from ..paper.form import Form
from ..paper.hyperplanes import round_vectors
from ..paper.points import Incumbent, PointRepair
from ..paper.presolve.flat import near_null_space
from ..paper.presolve.trace import with_trace
from ..relaxations.low_rank.engine import EngineContext
from ..relaxations.sdp import Accuracy, Relaxed
from ..runtime.arrays import EPS, Array, Sparse, absolute, diagonal_matrix, row_sums
from ..runtime.clock import Clock
from ..runtime.spectrum import DENSE_ORDER, spectrum
from ..tolerances import CURVATURE_SHARE
from ..verify.radius import bounds_from_slopes, radius_of_optima
from ..verify.sdp.cholesky import dense_test

_LARGEST_RADIUS = 1e100
_TRIAL_BOUNDS = (1e4, 1e8, 1e12, 1e16, 1e24)  # on squares: the first that holds a point serves for finding more
_ROUGH = (1e-4, 1e-9)  # relative and absolute accuracy of the trial solves
_FLAT = 64 * EPS  # curvature this small beside its terms is rounding in the user's coefficients
_LEAST_SQUARE = 1e-12  # the engines need a positive upper bound
_SHRUNK = 1e-3  # of a first point, which lies far out if the objective falls off every way
_STILL = 1e-9  # of a direction's largest entry: a variable that moves less is meant to stay
_CLEAR_SLOPE = 1e-9  # of its terms: a smaller slope is not sent to be checked


@dataclass(frozen=True)
class BoundedForm:
    """`form` has finite bounds. Those of `loose` are only trial bounds; or if `ray`, a proven ray moves them."""

    form: Form
    loose: Array
    ray: bool = False


def bound_free_variables(
    form: Form, engine_context: EngineContext, proves_ray: Callable[[Array, Array], bool]
) -> BoundedForm:
    """Bound the variables one by one, then by the objective's concavity, and failing that look for a ray.

    `proves_ray` verifies a feasible point and a direction.
    """
    terms = form.couplings, form.diagonal, _coefficient_error(form)
    form = _with_hi(form, bounds_from_slopes(*terms, form.squares, form.pairs, form.anchor))
    unbounded = np.flatnonzero(np.isinf(form.squares.hi))
    if not len(unbounded):
        return BoundedForm(form, unbounded)
    for limit in _TRIAL_BOUNDS:
        trial = _with_hi(form, np.where(np.isinf(form.squares.hi), limit * (1 + form.squares.lo), form.squares.hi))
        if engine_context.clock.expired:
            return BoundedForm(trial, unbounded)
        guess = np.sqrt(np.minimum(form.squares.hi, limit / _TRIAL_BOUNDS[0])) * form.squares.coupled
        base = PointRepair(trial, engine_context.clock).make_feasible(guess, clock=engine_context.clock)
        if base is not None:
            break
    base = _best_point(trial, engine_context)[1] if base is None else base
    curvature, duals, direction = _curvature(form, unbounded, engine_context)
    if base is not None and curvature < 0:
        attained = _attained(trial, base, unbounded, engine_context.clock)
        radius = radius_of_optima(*terms, form.squares, form.constant, -curvature, duals, attained)
        if radius < _LARGEST_RADIUS:
            return BoundedForm(
                _with_hi(form, np.where(np.isinf(form.squares.hi), radius**2, form.squares.hi)), unbounded[:0]
            )
    if engine_context.clock.expired:
        return BoundedForm(trial, unbounded)
    far = _best_point(trial, engine_context)[1]
    for d in _directions(form, unbounded, direction, far, engine_context.clock):
        for y in (base, far, _aligned_point(trial, base, d, engine_context)):
            if y is not None and not engine_context.clock.expired and _looks_like_ray(form, y, d) and proves_ray(y, d):
                return BoundedForm(trial, np.flatnonzero(d), ray=True)
    return BoundedForm(trial, unbounded)


def _attained(trial: Form, base: Array, unbounded: Array, clock: Clock) -> float:
    """A feasible value. The greater it is, the smaller the radius, and the less the bound pays for rounding."""
    shrunk = base.copy()
    shrunk[unbounded] *= _SHRUNK
    nearer = PointRepair(trial, clock).make_feasible(shrunk)
    return trial.value(base) if nearer is None else max(trial.value(base), trial.value(nearer))


def _coefficient_error(form: Form) -> Sparse:
    return sp.csr_array(form.q.shape) if form.coefficient_error is None else form.coefficient_error


def _with_hi(form: Form, hi: Array) -> Form:
    return replace(form, squares=replace(form.squares, hi=hi))


def _null_space(form: Form, variables: Array, clock: Clock) -> Array:
    """Directions in these variables along which Q has no curvature, as columns over all the variables."""
    near = near_null_space(form.q, variables, clock, _FLAT)
    null = np.zeros((form.size, near.shape[1]))
    null[variables] = near
    return null


def _free(form: Form) -> Array:
    return np.flatnonzero(np.isinf(form.squares.hi) & (form.squares.lo == 0) & ~form.squares.coupled & ~form.paired)


def _best_point(form: Form, engine_context: EngineContext) -> tuple[Relaxed, Array | None]:
    """A rough relaxation of a bounded form, and the best point that rounding it gives."""
    squares = form.squares  # the rounding below holds the point to the true zeros
    solved = with_trace(_with_hi(form, np.maximum(squares.hi, _LEAST_SQUARE)), engine_context.clock)
    signs = _exact_signs(solved)
    relaxed = relax(solved, signs, Accuracy(*_ROUGH, form.constant), Options(), engine_context)
    point_repair = PointRepair(form, engine_context.clock)
    incumbent = Incumbent(form)
    rng = engine_context.risk_budget.rng
    points = round_vectors(point_repair, relaxed.vectors, 16, rng, engine_context.clock).points
    incumbent.offer(points[0] if points else None)
    if signs is None:
        polish(point_repair, points, incumbent, False, rng, engine_context.team, engine_context.clock)
    return relaxed, incumbent.point


def _exact_signs(form: Form) -> Array | None:
    """The best signs, if the form is in the exact class and large enough to gain by that."""
    if len(form.pairs) or not suits_magnitudes(form):
        return None
    colouring = colour_matrix(form.couplings)
    return colouring.sign if colouring.conflict is None else None


def _curvature(form: Form, unbounded: Array, engine_context: EngineContext) -> tuple[float, Array, Array | None]:
    """A verified bound on dᵀ(Q − Σ dual·row)d over unit directions d, those duals, and the best direction found."""
    squares = form.squares
    q = form.q[unbounded][:, unbounded].tocsr()
    count = len(unbounded)
    if form.coefficient_error is not None:  # |y|ᵀ·error·|y| is at most this diagonal form
        q = (q + diagonal_matrix(2 * row_sums(form.coefficient_error[unbounded][:, unbounded]))).tocsr()
    duals = np.zeros(len(squares.b))
    found = spectrum(q.toarray(), engine_context.clock) if count <= DENSE_ORDER else None
    top = 0.0 if found is None else float(found[0][-1])
    if top < 0 and dense_test(q - diagonal_matrix(q.diagonal()), 0.9 * top - q.diagonal()):
        return 0.9 * top, duals, None
    position = np.full(form.size, -1)
    position[unbounded] = np.arange(count)
    pairs = implied_pairs(squares.lo > 0, form.pairs, form.couplings).copy()
    pairs[:, :2] = position[pairs[:, :2]]
    pairs = pairs[(pairs[:, :2] >= 0).all(axis=1)]

    def on_sphere(matrix: Sparse, a: Sparse, equal: Array) -> Form:
        rows = sp.vstack([a, sp.csr_array(np.ones((1, count)))], format="csr")
        b = np.append(np.zeros(len(equal)), 1.0)
        return Form(
            matrix,
            0.0,
            SquareSet(np.zeros(count), np.full(count, 2.0), rows, b, np.append(equal, True), b, 0 * b),
            pairs,
        )

    a = squares.a[:, unbounded].tocsr()
    relaxed, direction = _best_point(on_sphere(q, a, squares.equal), engine_context)
    if a.nnz and relaxed.multipliers is not None:
        duals = relaxed.multipliers[: len(duals)] * (np.diff(a.indptr) > 0)
        duals = np.where(squares.equal, duals, np.maximum(duals, 0))
        dualized = (q - diagonal_matrix(a.T @ duals)).tocsr()
        relaxed = _best_point(on_sphere(dualized, a[:0], squares.equal[:0]), engine_context)[0]
    return (
        relaxed.bound.value + CURVATURE_SHARE * (float(np.abs(q.data).max(initial=0)) + np.abs(duals).sum()),
        duals,
        direction,
    )


def _directions(form: Form, unbounded: Array, steepest: Array | None, far: Array | None, clock: Clock) -> list[Array]:
    """Guesses at a ray: the most curved direction, a far point, slopes in Q's null space, and single variables."""
    guesses = []
    for found in (steepest, None if far is None else far[unbounded]):
        if found is not None and found.any():
            d = np.zeros(form.size)
            d[unbounded] = found / np.abs(found).max()
            guesses += [d * (np.abs(d) > _STILL), np.round(12 * d) / 12]
    if far is not None:
        for variables in (_free(form), unbounded):
            null = _null_space(form, variables, clock)
            d = null @ (null.T @ (form.q @ far))
            guesses.append(d * (np.abs(d) > _STILL * np.abs(d).max()))
    rising = unbounded[np.argsort(-form.diagonal[unbounded], kind="stable")[:20]]
    guesses += [np.eye(1, form.size, i)[0] for i in rising if form.diagonal[i] >= 0]
    return [sign * d for d in guesses if d.any() for sign in (1, -1)]


def _aligned_point(trial: Form, base: Array | None, d: Array, engine_context: EngineContext) -> Array | None:
    """A feasible point with the direction's signs, and elsewhere with the signs that raise the slope along it."""
    if base is None or engine_context.clock.expired:
        return None
    aligned = np.copysign(np.maximum(np.abs(base), np.sqrt(np.minimum(trial.squares.hi, 1))), trial.q @ d)
    return PointRepair(trial, engine_context.clock).make_feasible(np.where(d != 0, 1e3 * d, aligned))


def _looks_like_ray(form: Form, y: Array, d: Array) -> bool:
    """A quick test in floats, before the exact one. It rejects a gain within the rounding of the coefficients."""
    squares = form.squares
    signs = np.sign(np.where(d != 0, d, y))
    if (form.pairs[:, 2] * signs[form.pairs[:, 0]] * signs[form.pairs[:, 1]] < 0).any() or not contains(squares, y**2):
        return False
    gross = absolute(form.q) @ np.abs(d)
    curvature, noise = d @ (form.q @ d), _FLAT * (np.abs(d) @ gross)
    return bool(
        curvature > 1e3 * noise or (curvature >= -noise and y @ (form.q @ d) > _CLEAR_SLOPE * (np.abs(y) @ gross))
    )

"""Free variables in the paper's class: derive bounds that keep an optimum, or else look for a ray.

Its relaxation does both jobs: over the unit directions, it bounds the objective's curvature and suggests the steepest.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..heuristics.magnitudes.polish import polish
from ..model.signs import colour_matrix, implied_pairs
from ..model.square_set import SquareSet
from ..options import Options
from ..paper.engines import relax
from ..paper.exact_class.magnitudes import suits_magnitudes
from ..paper.form import Form
from ..paper.hyperplanes import round_vectors
from ..paper.points import Incumbent, PointRepair
from ..paper.presolve.chain import ONCE_BOUNDED, Reduced
from ..paper.presolve.implied import with_trace
from ..paper.presolve.lift import Lifted
from ..relaxations.low_rank.engine import EngineContext
from ..relaxations.sdp import Accuracy, Relaxed
from ..runtime.arrays import Array, Sparse, diagonal_matrix, row_sums
from ..runtime.clock import Clock
from ..runtime.spectrum import DENSE_ORDER, spectrum
from ..tolerances import CURVATURE_SHARE
from ..verify.radius import bounds_from_slopes, radius_of_optima
from ..verify.sdp.cholesky import dense_test

_LARGEST_RADIUS = 1e100
_TRIAL_BOUNDS = (1e4, 1e8, 1e12, 1e16, 1e24)  # on squares: the first that holds a point serves for finding more
_ROUGH = (1e-4, 1e-9)  # relative and absolute accuracy of the trial solves
_LEAST_SQUARE = 1e-12  # the engines need a positive upper bound
_SHRUNK = 1e-3  # of a first point, which lies far out if the objective falls off every way
_STILL = 1e-9  # of a direction's largest entry: a variable that moves less is meant to stay
_FAR = 1e3
_TIME_SHARE = 0.6  # of the time that is left


def with_finite_bounds(lifted: Lifted, reduced: Reduced, engine_context: EngineContext) -> Reduced | None:
    """With every variable bounded. Raises UnboundedError on a ray, and returns None if it finds neither."""
    if np.isfinite(reduced.form.squares.hi).all():
        return reduced
    clock = engine_context.clock
    form = _bounded(lifted, reduced, replace(engine_context, clock=clock.share(_TIME_SHARE)))
    if form is None:
        return None
    form = form.charged(typical=np.ones(form.size))  # derived bounds are far out
    return replace(reduced, form=form).after(ONCE_BOUNDED, lifted, clock)


def _bounded(lifted: Lifted, reduced: Reduced, engine_context: EngineContext) -> Form | None:
    """Bound the variables one by one, and then by the objective's concavity."""
    form, clock = reduced.form, engine_context.clock
    errors = sp.csr_array(form.q.shape) if form.coefficient_error is None else form.coefficient_error
    terms = form.couplings, form.diagonal, errors
    form = form.with_squares(hi=bounds_from_slopes(*terms, form.squares, form.pairs, form.anchor))
    is_unbounded = np.isinf(form.squares.hi)
    if not len(unbounded := np.flatnonzero(is_unbounded)):
        return form
    for limit in _TRIAL_BOUNDS:
        if clock.expired:
            return None
        trial = form.with_squares(hi=np.where(is_unbounded, limit * (1 + form.squares.lo), form.squares.hi))
        repair = PointRepair(trial, clock)
        guess = np.sqrt(np.minimum(form.squares.hi, limit / _TRIAL_BOUNDS[0])) * form.squares.coupled
        if (base := repair.make_feasible(guess, clock=clock)) is not None:
            break
    if base is None and (base := _best_point(trial, engine_context)[1]) is None:
        return None
    curvature, duals, steepest = _curvature(form, unbounded, engine_context)
    if curvature < 0:
        # The greater this feasible value, the smaller the radius, and the less the bound pays for rounding.
        nearer = repair.make_feasible(np.where(is_unbounded, _SHRUNK * base, base))
        attained = max(trial.value(point) for point in (base, nearer) if point is not None)
        radius = radius_of_optima(*terms, form.squares, form.constant, -curvature, duals, attained)
        if radius < _LARGEST_RADIUS:
            return form.with_squares(hi=np.where(is_unbounded, radius**2, form.squares.hi))
    if not clock.expired:
        direction = np.zeros(form.size)
        direction[unbounded] = 0 if steepest is None else steepest
        _look_for_ray(lifted, reduced, repair, base, direction, clock)
    return None


def _look_for_ray(lifted: Lifted, reduced: Reduced, repair: PointRepair, y: Array, d: Array, clock: Clock) -> None:
    """On the model behind the form, and first from the form's point y along its direction d."""
    from ..presolve.ray_search import look_for_ray  # late, so that the paper's class starts no slower for it

    d = d / (np.abs(d).max() or 1)
    guesses = [
        sign * lifted.scale * reduced.postsolve(guess)[: len(lifted.scale)]
        for guess in (d * (np.abs(d) > _STILL), np.round(12 * d) / 12)
        for sign in (1, -1)
    ]
    # Further along d, the repair chooses the signs and the zeros that the sign constraints ask of such a ray.
    points = [y, *(repair.make_feasible(y + sign * _FAR * d) for sign in (1, -1))]
    starts = [lifted.postsolve(reduced.postsolve(point)) for point in points if point is not None]
    look_for_ray(lifted.canonical.model, lifted.name, starts, clock, guesses)


def _best_point(form: Form, engine_context: EngineContext) -> tuple[Relaxed, Array | None]:
    """A rough relaxation of a bounded form, and the best point that rounding it gives."""
    clock, rng = engine_context.clock, engine_context.risk_budget.rng
    # The rounding below holds the point to the true zeros.
    solved = with_trace(form.with_squares(hi=np.maximum(form.squares.hi, _LEAST_SQUARE)), clock)
    signs = _exact_signs(solved)
    relaxed = relax(solved, signs, Accuracy(*_ROUGH, form.constant), Options(), engine_context)
    point_repair = PointRepair(form, clock)
    incumbent = Incumbent(form)
    points = round_vectors(point_repair, relaxed.vectors, 16, rng, clock).points
    incumbent.offer(points[0] if points else None)
    if signs is None:
        polish(point_repair, points, incumbent, False, rng, engine_context.team, clock)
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
        sphere = SquareSet(np.zeros(count), np.full(count, 2.0), rows, b, np.append(equal, True), b, 0 * b)
        return Form(matrix, 0.0, sphere, pairs)

    a = squares.a[:, unbounded].tocsr()
    relaxed, direction = _best_point(on_sphere(q, a, squares.equal), engine_context)
    if a.nnz and relaxed.multipliers is not None:
        duals = relaxed.multipliers[: len(duals)] * (np.diff(a.indptr) > 0)
        duals = np.where(squares.equal, duals, np.maximum(duals, 0))
        dualized = (q - diagonal_matrix(a.T @ duals)).tocsr()
        relaxed = _best_point(on_sphere(dualized, a[:0], squares.equal[:0]), engine_context)[0]
    margin = CURVATURE_SHARE * (float(np.abs(q.data).max(initial=0)) + np.abs(duals).sum())
    return relaxed.bound + margin, duals, direction

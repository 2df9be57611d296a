"""The search for a ray on which the objective grows without limit. LPs over the recession cone suggest directions.

verify/ray.py proves them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse as sp

from ..backends.highs import LinearProgram, solve_lp, solve_mip
from ..model.exact_objective import MOST_TERMS
from ..model.model import Model
from ..relaxations.convex.linear_part import equilibrated, linear_part
from ..relaxations.convex.relaxation import ConvexBounder
from ..rows import ExactRow
from ..runtime.arrays import Array, Sparse, absolute, compressed, diagonal_matrix, row_sums
from ..runtime.clock import Clock
from ..runtime.spectrum import spectrum
from ..verify.exact_solve import Budget
from ..verify.ray import RayVerifier
from .obbt import without_objective
from .set_dive import dive_through_sets

_WORK = 6e9  # rough nanoseconds
_LP_WORK = 5e5
_ENTRY_WORK = 2000.0
_LARGEST_COST = 2.0**20  # so that a slope near rounding is still above the solver's tolerance
_NOISE = 1e-11  # of a direction's largest entry
_ACTIVE = 1e-9
_RANDOM_STARTS = 6
_COORDINATE_STARTS = 6
_CLIMBS = 12
_LARGEST_DENSE_ORDER = 1000
_FAR = 1e3  # times a variable's usual size: where a start is looked for
_MOST_FLAT_ROWS = 2000
_MIP_NODES = 2000
_UNSEEN = 1e-7
_INWARD = 1e-3
_MARGIN = 1e-5
_CONE_MARGIN = 0.05  # of a tangent's terms
_STILL = (1e-8, 1e-4, 3e-2)  # of a far point's largest entry: a smaller one may be bounded, or grow as a root
_STEPS = (0.0, 0.1, 3e-3, 1e-4, 1e-6)
_MANY_ENTRIES = 500  # with fewer, a vertex of the cone is quick to prove, and its ray names fewer variables


def look_for_ray(
    model: Model, name: Callable[[int], str], points: Sequence[Array], clock: Clock, guesses: Sequence[Array] = ()
) -> None:
    """Raises UnboundedError if it finds one. `points` are feasible, the best first, and `guesses` are tried first."""
    if model.is_bounded or model.rows.lengths.sum() > 2 * MOST_TERMS:
        return
    budget = Budget(_WORK, clock)
    with np.errstate(all="ignore"), suppress(OverflowError, np.linalg.LinAlgError):
        if model.sets is None:
            _RaySearch(model, name, points, budget, clock).run(guesses)
            return
        for box, _ in dive_through_sets(model, clock, only_unbounded=True):
            if not budget.spend(_LP_WORK):
                return
            if not model.has_open_sets(box):
                part = replace(model.within(box.low, box.high), sets=None)
                _RaySearch(part, name, list(filter(part.accepts, points)), budget, clock).run(guesses)


class _RaySearch:
    """Directions are in units of each variable's usual size, and within ±1. `starts` are points to start a ray from."""

    def __init__(
        self, model: Model, name: Callable[[int], str], points: Sequence[Array], budget: Budget, clock: Clock
    ) -> None:
        self.model = model
        self.clock = clock
        self.bounder = ConvexBounder(without_objective(model))
        self.units = self.bounder.units
        self.budget = budget
        self.verifier = RayVerifier(model, self.units, self.budget, name)
        self.moving = self.verifier.may_rise | self.verifier.may_fall
        self.scaling = diagonal_matrix(self.units * self.moving)
        self.q = (self.scaling @ model.objective.q @ self.scaling).tocsr()
        self.random = np.random.default_rng(0)
        self.starts = list(points)
        self.tried: set[tuple[bytes, int, int]] = set()

    def run(self, guesses: Sequence[Array]) -> None:
        for guess in guesses:
            self._try(guess / self.units, [])
        inner = list(self._points(np.zeros(self.model.size), interior=True))
        if self.starts and inner and self.model.rows.is_quadratic.any():
            # The best point may miss a curved row by a rounding.
            inner.append(self.starts[0] + _INWARD * (inner[0] - self.starts[0]))
        self.starts += inner
        for guess, flat in self._guesses():
            if not self.budget.spend(0):
                return
            self._try(guess, flat)
        for guess in self._inside_cones():
            self._try(guess, [])

    def _try(self, guess: Array, flat: list[ExactRow]) -> None:
        if not (size := np.abs(guess).max()) > _NOISE:
            return
        guess = np.where(np.abs(guess) > _NOISE * size, guess / size, 0.0) * self.units
        if (attempt := (guess.tobytes(), len(flat), len(self.starts))) in self.tried:
            return
        self.tried.add(attempt)
        self.verifier.check_in_floats(guess)
        if self._is_not_worth_proving(guess) or (d := self.verifier.direction(guess, flat)) is None:
            return
        self.verifier.check(d, self.starts)
        pull = self.model.objective.q @ guess
        if pull.any() and abs(pull @ guess) <= _ACTIVE * (np.abs(guess) @ (self.model.sizes.q @ np.abs(guess))):
            self.verifier.check(d, self._points(pull))

    def _is_not_worth_proving(self, d: Array) -> bool:
        """True if the objective is large, and floats see no gain along d."""
        objective, sizes = self.model.objective, self.model.sizes
        if objective.q.nnz < _MANY_ENTRIES:
            return False
        pull, noise = objective.q @ d, _UNSEEN * (sizes.q @ np.abs(d))
        if (np.abs(pull) <= noise).all():
            return bool(objective.c @ d <= _UNSEEN * (sizes.c @ np.abs(d)))
        return bool(pull @ d < -noise @ np.abs(d))

    def _guesses(self) -> Iterator[tuple[Array, list[ExactRow]]]:
        """Directions, each with the functions that are meant to have no curvature along it."""
        model, rows = self.model, self.model.rows
        curved = np.unique(rows.row[self.moving[rows.left] & self.moving[rows.right]])[:_MOST_FLAT_ROWS]
        for straightened in (curved, curved[:0]) if len(curved) else (curved,):
            flat = [self.verifier.rows[r] for r in straightened.tolist()]
            matrices = [q[np.flatnonzero(np.diff(q.indptr) * self.moving)] for q in map(rows.matrix, straightened)]
            left_out = np.isin(np.arange(len(rows)), curved) & (not len(straightened))
            for x in self.starts:
                gradient = model.objective.c + 2 * (model.objective.q @ x)
                if self._has_no_flat_slope(x, gradient):
                    continue
                flat_cone = self._cone(x, [*matrices, model.objective.q[np.flatnonzero(self.moving)]], left_out)
                for find in (self._inner, self._furthest):
                    yield find(flat_cone, gradient * self.units), [*flat, self.verifier.objective_products]
            if not self.starts or not (model.objective.q.nnz or len(curved)):
                continue
            cone = self._cone(self.starts[0], matrices, left_out)
            for start in self._first_directions(cone):
                vertex = self._furthest(cone, start)
                yield vertex, flat
                if self.q.nnz:
                    yield from ((d, flat) for d in self._climb(cone, vertex))
                elif model.objective.q.nnz:
                    for x in self._points(model.objective.q @ (vertex * self.units)):
                        gradient = model.objective.c + 2 * (model.objective.q @ x)
                        yield self._furthest(cone, gradient * self.units), flat

    def _inside_cones(self) -> Iterator[Array]:
        """Directions of far points, bent strictly inside the curved rows. A cone's tangents alone lead out of it."""
        model, rows = self.model, self.model.rows
        if not (self.moving[rows.left] & self.moving[rows.right]).any() or not self.budget.spend(10 * _LP_WORK):
            return
        far = _FAR**2 * self.units
        lower = np.where(np.isinf(model.lower), np.minimum(model.upper, 0) - far, model.lower)
        upper = np.where(np.isinf(model.upper), np.maximum(model.lower, 0) + far, model.upper)
        relaxed = ConvexBounder(model).bound(lower, upper, -math.inf, self.clock)
        self.budget.spend(relaxed.work)
        for x, still in product((relaxed.x, *self.starts[:1]), _STILL):
            if x is None or not (d := x / self.units * self.moving).any():
                continue
            d = np.where(np.abs(d) > still * np.abs(d).max(), d / np.abs(d).max(), 0.0)
            cone = self._cone(d * far, [], np.zeros(len(rows), bool))
            starts, indices, data = cone.rows
            terms = sp.csr_array((np.abs(data), indices, starts), (len(rows), len(d))) @ np.abs(d)
            is_curved = np.bincount(rows.row, d[rows.left] * d[rows.right] != 0, len(rows)) > 0
            margin = _CONE_MARGIN * terms * (is_curved & (cone.low < cone.high))
            cone = cone._replace(lower=cone.lower * np.abs(d), upper=cone.upper * np.abs(d))
            inward = self._furthest(cone._replace(low=cone.low + margin, high=cone.high - margin), d)
            yield from (d + step * inward for step in _STEPS)

    @cached_property
    def _null_space(self) -> Array | None:
        """Rows that span Q's null space on the moving variables that it holds, if floats see Q concave there."""
        curved = np.flatnonzero(row_sums(absolute(self.q)))
        depth = -self.q.diagonal()[curved]
        if not (0 < len(curved) <= _LARGEST_DENSE_ORDER and (depth > 0).all()):
            return None
        scale = 1 / np.sqrt(depth)
        found = spectrum(self.q[curved][:, curved].toarray() * scale * scale[:, None], self.clock, with_axes=True)
        if found is None or found[0][-1] > _NOISE:
            return None
        axes = np.zeros((np.count_nonzero(found[0] >= -_NOISE), self.model.size))
        axes[:, curved] = found[1][:, found[0] >= -_NOISE].T * scale
        return axes

    def _has_no_flat_slope(self, x: Array, gradient: Array) -> bool:
        """True if the objective is large, and floats see no slope at x without curvature. LPs are slow to see that."""
        if self.q.nnz < _MANY_ENTRIES or (axes := self._null_space) is None:
            return False
        if gradient[self.moving & (self.q.diagonal() == 0)].any():
            return False
        terms = (self.model.sizes.c + 2 * (self.model.sizes.q @ np.abs(x))) * self.units
        return bool((np.abs(axes @ (gradient * self.units)) <= _NOISE * (np.abs(axes) @ terms)).all())

    def _cone(self, x: Array, matrices: list[Sparse], left_out: Array) -> LinearProgram:
        """The directions that keep the rows' tangents at x, and that the matrices send to zero."""
        rows = self.model.rows
        kept = np.flatnonzero(~left_out)
        a = (sp.vstack([rows.jacobian(x)[kept], *matrices], format="csr") @ self.scaling).tocsr()
        a = equilibrated(a)[0]
        zeros = np.zeros(a.shape[0] - len(kept))
        low, high = (np.append(np.where(np.isinf(side), side, 0.0)[kept], zeros) for side in (rows.low, rows.high))
        box = -1.0 * self.verifier.may_fall, 1.0 * self.verifier.may_rise
        return LinearProgram(np.zeros(len(x)), *box, compressed(a), low, high)

    def _furthest(self, cone: LinearProgram, cost: Array) -> Array:
        """The direction of the cone that maximises cost·d, or zero if the LP fails."""
        cost = cost * self.moving
        if cost.any() and self.budget.spend(_LP_WORK + _ENTRY_WORK * (len(cone.rows.data) + len(cost))):
            for largest in (_LARGEST_COST, 1.0):
                answer = solve_lp(cone._replace(cost=cost / np.abs(cost).max() * largest), self.clock)
                if answer.outcome == "solved" and answer.x is not None:
                    return answer.x
        return np.zeros(len(cost))

    def _inner(self, cone: LinearProgram, cost: Array) -> Array:
        """An improving direction that is strictly inside every inequality, and so needs no elimination in fractions."""
        if len(cone.rows.data) < _MANY_ENTRIES:
            return np.zeros(len(cost))
        lower = np.where(self.moving & (cone.lower == 0), _MARGIN, cone.lower)
        upper = np.where(self.moving & (cone.upper == 0), -_MARGIN, cone.upper)
        has_terms = np.diff(cone.rows.starts) > 0
        low = np.where(has_terms & np.isinf(cone.high), cone.low + _MARGIN, cone.low)
        high = np.where(has_terms & np.isinf(cone.low), cone.high - _MARGIN, cone.high)
        d = self._furthest(cone._replace(lower=lower, upper=upper, low=low, high=high), cost)
        return d if d @ cost > 0 else np.zeros(len(cost))

    def _first_directions(self, cone: LinearProgram) -> Iterator[Array]:
        """Costs for first LPs: the objective's, the top eigenvector, all ones, single variables, and random ones."""
        size = self.model.size
        yield self.model.objective.c * self.units
        if (top := self._steepest(cone, None)) is not None:
            yield from (top, -top)
        yield from (np.ones(size), -np.ones(size))
        promise = self.q.diagonal() + _ACTIVE * row_sums(self.model.sizes.q)
        for j in np.argsort(np.where(self.moving, -promise, np.inf), kind="stable")[:_COORDINATE_STARTS].tolist():
            for sign, allowed in ((1, self.verifier.may_rise), (-1, self.verifier.may_fall)):
                if allowed[j]:
                    start = -_ACTIVE * (cone.lower + cone.upper)
                    start[j] = sign
                    yield start
        yield from self.random.standard_normal((_RANDOM_STARTS, size))

    def _climb(self, cone: LinearProgram, d: Array) -> Iterator[Array]:
        """Steps toward vertices that raise dᵀQd/dᵀd, and the best direction of each face. None if Q is concave."""
        for _ in range(_CLIMBS):
            if self._null_space is not None or not d.any() or not self.budget.spend(0):
                return
            quotient = d @ (self.q @ d) / (d @ d)
            if quotient > 0:
                yield d
            if (top := self._steepest(cone, d)) is not None:
                yield top if top @ d >= 0 else -top
            vertex = self._furthest(cone, self.q @ d - quotient * d)
            pair = np.array([d / np.abs(d).max(), vertex])
            weights = np.linspace([1.0, 0.0], [0.0, 1.0], 65)
            heights = ((weights @ (pair @ (self.q @ pair.T))) * weights).sum(axis=1)
            lengths = ((weights @ (pair @ pair.T)) * weights).sum(axis=1)
            k = int(np.argmax(np.where(lengths > _ACTIVE, heights / lengths, -np.inf)))
            if not k:
                return
            d = weights[k] @ pair

    def _steepest(self, cone: LinearProgram, d: Array | None) -> Array | None:
        """The direction of greatest curvature on the face of d, or with only the equalities, if that is positive."""
        starts, indices, data = cone.rows
        a = sp.csr_array((data, indices.astype(np.int32), starts.astype(np.int32)), (len(cone.low), len(cone.cost)))
        held = cone.low == cone.high
        free = self.moving
        if d is not None:
            held = (np.abs(a @ d) <= _ACTIVE * np.abs(d).max()) & (np.isfinite(cone.low) | np.isfinite(cone.high))
            free = (cone.upper - cone.lower == 2) | (np.abs(d) > _ACTIVE * np.abs(d).max())
        chosen = np.flatnonzero(free)
        if not (self.q.nnz and 0 < len(chosen) <= _LARGEST_DENSE_ORDER):
            return None
        if not self.budget.spend(2 * _LP_WORK + 0.5 * len(chosen) ** 3):
            return None
        block = a[np.flatnonzero(held)][:, chosen]
        sizes, vectors = np.linalg.eigh((block.T @ block).toarray())
        basis = vectors[:, sizes <= _NOISE * sizes[-1]]
        values, vectors = np.linalg.eigh(basis.T @ (self.q[chosen][:, chosen] @ basis))
        if not len(values) or values[-1] <= 0:
            return None
        top = np.zeros(len(free))
        top[chosen] = basis @ vectors[:, -1]
        return top

    def _points(self, cost: Array, interior: bool = False) -> Iterator[Array]:
        """Points that meet the linear rows and have a large cost·x. With `interior`, first one for the curved rows."""
        model, rows = self.model, self.model.rows
        if not self.budget.spend(10 * (_LP_WORK + _ENTRY_WORK * rows.a.nnz)):
            return
        if interior and (rows.is_quadratic.any() or model.convex is not None):
            relaxed = self.bounder.bound(model.lower, model.upper, -math.inf, self.clock).x
            yield from [] if relaxed is None else [relaxed]
        part = linear_part(model, self.units)
        lp = part.maximising(cost)
        if cost.any():
            far = _FAR * max([1.0, *(np.abs(x / part.unit).max() for x in self.starts)]) // 1
            lower, upper = np.where(np.isinf(lp.lower), -far, lp.lower), np.where(np.isinf(lp.upper), far, lp.upper)
            lp = lp._replace(lower=lower, upper=upper)
        discrete = model.discrete
        x = (solve_mip(lp, discrete, self.clock, _MIP_NODES) if discrete.any() else solve_lp(lp, self.clock)).x
        if x is not None:
            yield part.offset + part.unit * x

"""The proof of `unbounded`: a path on the user's own variables, checked in fractions.

From a feasible x, a variable that is in no row moves as x + t·d. One that is in a row has the square x² + t²·d²,
so that a linear row holds all the way if it holds for the direction d².
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.linalg

from ...objective import Polynomial, error_model
from ...problem import exact_objective, origin_of, stored_objective, written_objective
from ...runtime.arrays import EPS, Array, absolute, entry_rows
from ...runtime.clock import Clock
from ...runtime.exact import Rationals, combination, nearest_null_vector
from ...tolerances import RAY_SHARE
from ...verify.ray_on_squares import never_rises
from .flat import direction, flat_lines, near_null_space, simplified
from .lift import Lifted

_TIGHT = 1e-7  # a row that a guessed direction drifts from by less is meant to stay level
_MOST_TIGHT_ROWS = 30
_MOST_TIGHT_ENTRIES = 20_000
_MOST_FREE_COLUMNS = 200  # an exact null space takes time as the square of this


def _null_vector_near(block: Array, rounded: Array, near: Array) -> Rationals:
    """`rounded` is the block in floats. In a long vector only a few entries move on their own, and the rest as one."""
    if len(near) <= _MOST_FREE_COLUMNS:
        return nearest_null_vector(block, near)
    terms = rounded * near
    alone = scipy.linalg.qr(terms / np.abs(terms).max(axis=1)[:, None], mode="r", pivoting=True)[1][: len(block)]
    exact = Rationals.of(near)
    rest = exact.numerators.copy()
    rest[alone] = 0
    columns = np.column_stack([block[:, alone] * exact.numerators[alone], block @ rest])
    factors = nearest_null_vector(columns, np.ones(len(alone) + 1))
    numerators = rest * factors.numerators[-1]
    numerators[alone] = exact.numerators[alone] * factors.numerators[:-1]
    return Rationals(numerators, exact.denominator * factors.denominator)


class RayCheck:
    def __init__(self, lifted: Lifted, clock: Clock) -> None:
        self.clock = clock
        self.problem = lifted.problem
        self.domains = lifted.domains
        self.convex = lifted.form.squares.convex
        self.in_rows = lifted.form.squares.coupled[: self.problem.size]
        self.lifted_size = lifted.form.size

    @cached_property
    def coefficients(self) -> Rationals:
        reading_errors = origin_of(self.problem).reading_errors
        return (
            Rationals.of(self.problem.rows[0].data) if reading_errors is None else reading_errors.coefficients.exactly()
        )

    @cached_property
    def _polynomial(self) -> Polynomial | None:
        return exact_objective(self.problem)

    def proves(self, x: Array, guess: Array) -> bool:
        """Does the objective improve without limit from the feasible x, in about this direction?"""
        polynomial = self._polynomial
        if polynomial is None or not (polynomial.weight.exact and self.coefficients.exact):
            return False
        guess = guess / np.abs(guess).max()
        return self._curves_up(polynomial, x, guess) or any(
            self._slopes_up(polynomial, x, d) for d in self._flat_directions(polynomial, guess)
        )

    def _gain(self, value: Fraction) -> Fraction:
        return value if self.problem.sense == "max" else -value

    def _curves_up(self, polynomial: Polynomial, x: Array, guess: Array) -> bool:
        """The direction's squares are exact, and its curvature has room for the rounding of their roots."""
        squares = self._levelled(guess**2)
        if squares is None or (squares.numerators < 0).any():
            return False
        d = np.sign(guess) * np.sqrt(squares.floats())
        y = Rationals.of(np.append(d, 0))
        terms = polynomial.weight * y[polynomial.left] * y[polynomial.right]
        gross = Fraction(np.abs(terms.numerators).sum(), terms.denominator)
        margin = gross * Fraction(4 * EPS) + self._rounding(np.abs(d), np.abs(d), 0.0)
        return self._gain(terms.sum()) > margin and self._stays_feasible(x, np.sign(d), squares)

    def _rounding(self, step: Array, reach: Array, of_slopes: float) -> Fraction:
        """What the rounding of data that are not whole may add to stepᵀ(Q·reach + of_slopes·c)."""
        problem = self.problem
        numbers = (2 * problem.q.data, problem.c, problem.rows[0].data)
        sizes, roundings = error_model(stored_objective(problem), written_objective(problem))
        if not roundings and all((np.rint(part) == part).all() for part in numbers):
            return Fraction()
        return Fraction(RAY_SHARE * float(step @ (sizes.q @ reach + of_slopes * sizes.c)))

    def _levelled(self, squares: Array) -> Rationals | None:
        """Nearly the same squares, with which the rows that are almost level are exactly so."""
        a, low, high = self.problem.rows
        size = absolute(a) @ squares
        tight = (np.abs(a @ squares) <= _TIGHT * size) & (size > 0) & (np.isfinite(low) | np.isfinite(high))
        exact = Rationals.of(squares)
        if not tight.any() or self._keeps_rows(exact):
            return exact
        moving = np.flatnonzero(squares)
        if tight.sum() > _MOST_TIGHT_ROWS or tight.sum() * len(moving) > _MOST_TIGHT_ENTRIES:
            whole = simplified(squares)
            return None if whole is None else Rationals(whole, max(whole))
        entries = tight[entry_rows(a)] & (squares[a.indices] != 0)
        block = np.zeros((tight.sum(), len(moving)), dtype=object)
        where = (np.cumsum(tight) - 1)[entry_rows(a)[entries]], np.searchsorted(moving, a.indices[entries])
        block[where] = self.coefficients.numerators[entries]
        level = _null_vector_near(block, a[tight][:, moving].toarray(), squares[moving])
        return Rationals(direction(len(squares), moving, level.numerators).numerators[:-1], level.denominator)

    def _flat_directions(self, polynomial: Polynomial, guess: Array) -> Iterator[Rationals]:
        moving = np.flatnonzero(guess)
        whole = simplified(guess[moving])
        yield direction(len(guess), moving, Rationals.of(guess[moving]).numerators if whole is None else whole)
        if (near := near_null_space(self.problem.q, moving, self.clock)).size:
            yield direction(
                len(guess), moving, combination(flat_lines(lambda: polynomial, moving, near), guess[moving]).numerators
            )

    def _slopes_up(self, polynomial: Polynomial, x: Array, d: Rationals) -> bool:
        signs = (d.numerators[:-1] > 0).astype(int) - (d.numerators[:-1] < 0)
        if not signs.any() or self._gain(polynomial.at(d)) < 0:
            return False
        start = np.append(np.where(self.in_rows & (signs != 0), 0, x), 1)
        slopes = polynomial.gradient(d)
        side_error = Rationals.of(np.append(self.domains.bound_error, 0))
        lost = (Rationals(np.abs(slopes.numerators), slopes.denominator) * side_error).sum()
        longest = np.abs(d.numerators).max()
        step = np.abs(Rationals(d.numerators[:-1], longest).floats())
        lost += Fraction(longest, d.denominator) * self._rounding(step, 2 * np.abs(start[:-1]), 1.0)
        squares = (d * d).numerators[:-1]
        rises = self._gain((slopes * Rationals.of(start)).sum()) > lost
        return rises and self._stays_feasible(x, signs, Rationals(squares, max(squares)))

    def _stays_feasible(self, x: Array, signs: Array, squares: Rationals) -> bool:
        problem, domains = self.problem, self.domains
        if np.isfinite(domains.upper[signs > 0]).any() or np.isfinite(domains.lower[signs < 0]).any():
            return False
        final = np.where(signs != 0, signs, np.sign(x))
        if (final[problem.same_sign].prod(axis=1) < 0).any() or (final[problem.opposite_sign].prod(axis=1) > 0).any():
            return False
        padded = np.append(squares.floats(), np.zeros(self.lifted_size - problem.size))
        held = self.convex is None or not padded[self.convex.support].any() or never_rises(self.convex, padded)
        return held and self._keeps_rows(squares)

    def _keeps_rows(self, squares: Rationals) -> bool:
        a, low, high = self.problem.rows
        drift = (self.coefficients * squares[a.indices]).sums(entry_rows(a), len(low)).numerators
        return not ((drift > 0) & np.isfinite(high)).any() and not ((drift < 0) & np.isfinite(low)).any()

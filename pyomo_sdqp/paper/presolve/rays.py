"""Exact directions near a guessed ray of a problem in the paper's class. verify/ray_on_squares.py proves them."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from ...objective import Polynomial
from ...runtime.arrays import Array, absolute, entry_rows
from ...runtime.clock import Clock
from ...runtime.exact import Rationals, combination, nearest_null_vector
from ...verify.ray_on_squares import SquaresRayVerifier
from .flat import direction, flat_lines, near_null_space, simplified
from .lift import Lifted

_TIGHT = 1e-7  # a row that a guessed direction drifts from by less is meant to stay constant
_MOST_TIGHT_ROWS = 30
_MOST_TIGHT_ENTRIES = 20_000
_MOST_FREE_COLUMNS = 200  # an exact null space takes time as the square of this


def _null_vector_near(block: Array, rounded: Array, near: Array) -> Rationals:
    """An exact null vector of the block, close to `near`. `rounded` is the block in floats.

    In a long vector only a few entries move on their own, and the rest are scaled together.
    """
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
    """Turns a direction in floats into exact ones, and has them verified."""

    def __init__(self, lifted: Lifted, clock: Clock) -> None:
        self.clock = clock
        self.problem = lifted.problem
        self.verifier = SquaresRayVerifier(lifted.problem, lifted.domains, lifted.form.squares)

    def proves(self, x: Array, guess: Array) -> bool:
        """Does the objective improve without limit from the feasible x, in about this direction?"""
        if (polynomial := self.verifier.polynomial) is None:
            return False
        guess = guess / np.abs(guess).max()
        squares = self._exact_squares(guess**2)
        if squares is not None and self.verifier.proves_by_curvature(x, np.sign(guess), squares):
            return True
        return any(self.verifier.proves_by_slope(x, d) for d in self._flat_directions(polynomial, guess))

    def _exact_squares(self, squares: Array) -> Rationals | None:
        """Nearly the same squares, in fractions, along which each row that was almost constant is exactly so."""
        a, low, high = self.problem.rows
        size = absolute(a) @ squares
        tight = (np.abs(a @ squares) <= _TIGHT * size) & (size > 0) & (np.isfinite(low) | np.isfinite(high))
        exact = Rationals.of(squares)
        if not tight.any() or self.verifier.keeps_rows(exact):
            return exact
        moving = np.flatnonzero(squares)
        if tight.sum() > _MOST_TIGHT_ROWS or tight.sum() * len(moving) > _MOST_TIGHT_ENTRIES:
            whole = simplified(squares)
            return None if whole is None else Rationals(whole, max(whole))
        entries = tight[entry_rows(a)] & (squares[a.indices] != 0)
        block = np.zeros((tight.sum(), len(moving)), dtype=object)
        where = (np.cumsum(tight) - 1)[entry_rows(a)[entries]], np.searchsorted(moving, a.indices[entries])
        block[where] = self.verifier.coefficients.numerators[entries]
        null = _null_vector_near(block, a[tight][:, moving].toarray(), squares[moving])
        return Rationals(direction(len(squares), moving, null.numerators).numerators[:-1], null.denominator)

    def _flat_directions(self, polynomial: Polynomial, guess: Array) -> Iterator[Rationals]:
        """The guess in small integers, and then an exact null vector of Q near it."""
        moving = np.flatnonzero(guess)
        whole = simplified(guess[moving])
        yield direction(len(guess), moving, Rationals.of(guess[moving]).numerators if whole is None else whole)
        if (near := near_null_space(self.problem.q, moving, self.clock)).size:
            yield direction(
                len(guess), moving, combination(flat_lines(lambda: polynomial, moving, near), guess[moving]).numerators
            )

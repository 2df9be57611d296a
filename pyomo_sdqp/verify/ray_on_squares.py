"""The proof of `unbounded` in the paper's class: a path on the user's own variables, checked in fractions.

From a feasible x, a variable that is in no row moves as x + t·d. One that is in a row has the square x² + t²·d², so
that a linear row on the squares holds all the way if it holds for the direction d². Such a path exists where no
straight ray does, as on x² − 2y² = 1.
"""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ..model.convex_rows import ConvexRows
from ..model.domains import Domains
from ..model.square_set import SquareSet
from ..objective import Polynomial, error_model
from ..problem import Problem, exact_objective, origin_of, stored_objective, written_objective
from ..runtime.arrays import EPS, Array, entry_rows
from ..runtime.exact import Rationals
from ..tolerances import RAY_SHARE, RECESSION_WOBBLE

_HOMOGENEOUS = {"abs", "max", "min", "maximum", "minimum", "norm1", "norm_inf", "Pnorm", "PnormApprox", "sum_largest"}
_BILINEAR = {"multiply", "MulExpression", "DivExpression"}


class _UnknownError(Exception):
    """The slope of an atom can't be told from those of its arguments."""

    pass


class SquaresRayVerifier:
    """`squares` is the set of the problem's squares, with any variables that lifting added after its own."""

    def __init__(self, problem: Problem, domains: Domains, squares: SquareSet) -> None:
        self.problem = problem
        self.domains = domains
        self.squares = squares

    @cached_property
    def coefficients(self) -> Rationals:
        """Of the rows on the squares, as they were written."""
        errors = origin_of(self.problem).reading_errors
        return Rationals.of(self.problem.rows[0].data) if errors is None else errors.coefficients.exactly()

    @cached_property
    def polynomial(self) -> Polynomial | None:
        """The objective. None if it or a row is not known exactly, and then nothing is proven."""
        found = exact_objective(self.problem)
        return found if found is not None and found.weight.exact and self.coefficients.exact else None

    def proves_by_curvature(self, x: Array, signs: Array, squares: Rationals) -> bool:
        """For d = signs·√squares: is dᵀQd a gain, beyond the rounding of the roots and of the data?"""
        polynomial = self.polynomial
        if polynomial is None or (squares.numerators < 0).any() or (squares.numerators[signs == 0] != 0).any():
            return False
        d = np.sign(signs) * np.sqrt(squares.floats())
        y = Rationals.of(np.append(d, 0))
        terms = polynomial.weight * y[polynomial.left] * y[polynomial.right]
        gross = Fraction(np.abs(terms.numerators).sum(), terms.denominator)
        margin = gross * Fraction(4 * EPS) + self._rounding(np.abs(d), np.abs(d), 0.0)
        return self._gain(terms.sum()) > margin and self._stays_feasible(x, np.sign(d), squares)

    def proves_by_slope(self, x: Array, d: Rationals) -> bool:
        """Is dᵀQd no loss, and the objective's slope along the path's asymptote a gain? d ends with a 0."""
        signs = (d.numerators[:-1] > 0).astype(int) - (d.numerators[:-1] < 0)
        if self.polynomial is None or d.numerators[-1] or not signs.any() or self._gain(self.polynomial.at(d)) < 0:
            return False
        start = np.append(np.where(self.squares.coupled[: len(x)] & (signs != 0), 0, x), 1)
        slopes = self.polynomial.gradient(d)
        bound_error = Rationals.of(np.append(self.domains.bound_error, 0))
        lost = (Rationals(np.abs(slopes.numerators), slopes.denominator) * bound_error).sum()
        longest = np.abs(d.numerators).max()
        step = np.abs(Rationals(d.numerators[:-1], longest).floats())
        lost += Fraction(longest, d.denominator) * self._rounding(step, 2 * np.abs(start[:-1]), 1.0)
        squares = (d * d).numerators[:-1]
        rises = self._gain((slopes * Rationals.of(start)).sum()) > lost
        return rises and self._stays_feasible(x, signs, Rationals(squares, max(squares)))

    def keeps_rows(self, squares: Rationals) -> bool:
        """Does no linear row move towards a finite side, as the squares grow in these proportions?"""
        a, low, high = self.problem.rows
        drift = (self.coefficients * squares[a.indices]).sums(entry_rows(a), len(low)).numerators
        return not ((drift > 0) & np.isfinite(high)).any() and not ((drift < 0) & np.isfinite(low)).any()

    def _gain(self, value: Fraction) -> Fraction:
        return value if self.problem.sense == "max" else -value

    def _rounding(self, step: Array, reach: Array, of_slopes: float) -> Fraction:
        """What the rounding of data that are not whole may add to stepᵀ(Q·reach + of_slopes·c)."""
        problem = self.problem
        numbers = (2 * problem.q.data, problem.c, problem.rows[0].data)
        sizes, roundings = error_model(stored_objective(problem), written_objective(problem))
        if not roundings and all((np.rint(part) == part).all() for part in numbers):
            return Fraction()
        return Fraction(RAY_SHARE * float(step @ (sizes.q @ reach + of_slopes * sizes.c)))

    def _stays_feasible(self, x: Array, signs: Array, squares: Rationals) -> bool:
        from ..model.canonicalize import canonicalize  # late, so that the paper's class starts no slower for it

        problem, domains, convex = self.problem, self.domains, self.squares.convex
        if np.isfinite(domains.upper[signs > 0]).any() or np.isfinite(domains.lower[signs < 0]).any():
            return False
        final = np.where(signs != 0, signs, np.sign(x))
        if (final[problem.same_sign].prod(axis=1) < 0).any() or (final[problem.opposite_sign].prod(axis=1) > 0).any():
            return False
        padded = np.append(squares.floats(), np.zeros(len(self.squares.lo) - problem.size))
        held = convex is None or not padded[convex.support].any() or _never_rises(convex, padded)
        return held and self.keeps_rows(squares) and canonicalize(problem).model.accepts(x, lenient=True)


def _never_rises(rows: ConvexRows, direction: Array) -> bool:
    """Do the convex rows hold all along this direction of the squares? They do if none has a slope at infinity."""
    wobble = RECESSION_WOBBLE * np.cos(np.arange(len(direction)) * math.e)
    try:
        return all(
            (_final_slope(row, rows.matrix @ (direction * (1 + side * wobble))) <= 0).all()
            for row in rows.expressions
            for side in (1, -1)
        )
    except _UnknownError:
        return False


def _final_slope(node: Any, direction: Array) -> Array:
    """The slope far along the ray: at most this where the node is convex, and at least this where it is concave."""
    from cvxpy.atoms.affine.affine_atom import AffAtom

    if node.is_constant():
        return np.zeros(node.shape)
    if not node.args:
        return direction
    name = type(node).__name__
    slopes = [_final_slope(argument, direction) for argument in node.args]
    if name in _BILINEAR:
        slopes = [arg.value if arg.is_constant() else slope for arg, slope in zip(node.args, slopes, strict=True)]
    if name in _BILINEAR | _HOMOGENEOUS or (isinstance(node, AffAtom) and node.is_atom_affine()):
        return np.reshape(np.asarray(node.numeric(slopes), dtype=float), node.shape)
    wanted = -1 if node.is_convex() else 1
    for k, (argument, slope) in enumerate(zip(node.args, slopes, strict=True)):
        trend = 1 if node.is_incr(k) else -1 if node.is_decr(k) else 0
        if not ((wanted * trend * slope >= 0).all() if trend else argument.is_affine() and not slope.any()):
            raise _UnknownError
    return np.zeros(node.shape)

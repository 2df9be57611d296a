"""Detecting the paper's class, and writing it as (QP)': shifts that centre the variables, and the homogenising x₀.

Variable i stays variable i, and x₀, the anchor, comes last.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...errors import RefusalError, listing
from ...model.canonicalize import Canonical, canonicalize
from ...model.domains import Domains
from ...model.square_set import SquareSet
from ...model.squares import implied_bounds, largest
from ...presolve.presolver import if_enabled
from ...problem import Objective, Problem, has_general_constraints
from ...runtime.arrays import EPS, HUGE, Array, absolute, entry_rows, finite_part, with_data
from ...runtime.clock import Clock
from ...runtime.exact import squares_exactly
from ...tolerances import ROW_SHARE
from ..form import NO_ANCHOR, Form
from .far_bounds import pull_in_far_bounds
from .flat import fix_redundant_variables
from .shift import Shift, shift_objective

_NOISE = 16 * EPS  # of a side: a row that can't be missed by more is redundant
_COEFFICIENT_ROUNDINGS = 4  # of a row on the squares whose coefficients are not floats
_TINY = 2.0**-900  # a smaller square would underflow


@dataclass(frozen=True)
class Lifted:
    """x = offset + scale·y·y₀, and the user's objective is `sense` times the form's.

    `pair_sources` and the sources of the form's squares are rows of `canonical`.
    """

    canonical: Canonical
    domains: Domains
    form: Form
    offset: Array
    scale: Array
    sense: float
    pair_sources: Array

    @property
    def objective(self) -> Objective:
        return self.canonical.objective

    def carry(self, x: Array) -> Array:
        y = np.divide(x - self.offset, self.scale, out=np.zeros(len(x)), where=self.scale != 0)
        return y if self.form.anchor == NO_ANCHOR else np.append(y, 1.0)

    def postsolve(self, y: Array) -> Array:
        if self.form.anchor != NO_ANCHOR:
            y = y[:-1] * np.sign(y[-1])
        lower, upper = self.domains.lower, self.domains.upper
        x = np.clip(self.offset + self.scale * y, lower, upper)
        at_end = self.domains.two_valued | ((np.abs(y) == 1) & (self.scale != 1))
        return np.where(at_end, np.where(y > 0, upper, lower), x) + 0.0

    def name(self, index: int) -> str:
        return "the constant 1" if index == self.form.anchor else self.canonical.variable_names[index]

    def conflict(self, sources: Array) -> str:
        """What to say of rows that leave no squares. A negative source stands for the convex rows."""
        names = [self.canonical.row_names[source] for source in sources[sources >= 0][:50]]
        if (sources < 0).any():
            names += self.canonical.convex_names
        return f"no squares within the variables' bounds and signs meet {listing(names)}"

    def pair_name(self, index: int) -> str:
        if self.pair_sources[index] < 0:
            return f"the bounds of {self.name(self.form.pairs[index, 0])}"
        return self.canonical.row_names[int(self.pair_sources[index])]


def lift(problem: Problem, clock: Clock) -> Lifted | None:
    """For a problem that is in the paper's class as it is given."""
    return None if has_general_constraints(problem) else lift_canonical(canonicalize(problem), clock)


def lift_canonical(canonical: Canonical, clock: Clock) -> Lifted | None:
    """The paper's §2: xᵀQx + cᵀx is the quadratic form xᵀQx + x₀·cᵀx, with x₀² = 1. None outside the paper's class."""
    given, domains = canonical.objective, canonical.domains
    if canonical.sets is not None or (canonical.integer & ~domains.two_valued & ~domains.constant).any():
        return None
    on_squares = _is_on_squares(canonical)
    if (found := _pairs_of(canonical, on_squares)) is None:
        return None
    signs, ties = found
    with np.errstate(over="ignore"):
        original = _original_squares(canonical, on_squares)
    coupled = original.coupled & ~domains.constant
    paired = np.bincount(signs[:, :2].ravel(), minlength=given.size) > 0
    if _is_outside_class(domains, original, coupled, paired, clock):
        return None

    unconstrained = ~(coupled | paired | (domains.hole > 0))
    domains = fix_redundant_variables(given, domains, unconstrained, clock)
    domains = if_enabled(pull_in_far_bounds, given, domains, unconstrained, clock) or domains
    lower = domains.lower
    upper = domains.upper
    n = given.size
    # A variable whose square or sign matters elsewhere must keep its origin.
    pinned = ~unconstrained & ~domains.two_valued & ~domains.constant
    shifted = ~pinned & ~domains.centred & ~domains.constant
    interval = shifted & np.isfinite(lower) & np.isfinite(upper)
    ray = shifted & ~interval
    scale = np.where(domains.constant, 0.0, 1.0)
    scale[interval] = (upper - lower)[interval] / 2
    origin = np.where(ray | domains.constant, np.where(np.isfinite(lower), lower, upper), 0.0)
    lo = np.where(shifted | domains.constant, domains.two_valued * 1.0, original.lo)
    hi = original.hi if domains is canonical.domains else _square_bounds(domains)[1]
    hi = np.where(interval, 1.0, np.where(ray, np.inf, hi * scale))
    reach = np.sqrt(hi)
    if len(original.b):  # far bounds that the rows keep out of reach must not count towards the objective's rounding
        reach[coupled] = np.sqrt(np.maximum(implied_bounds(original, passes=1)[1], original.lo)[coupled])
    shift = Shift((np.where(interval, lower, origin), np.where(interval, upper, origin)), scale, reach)

    side = np.where(ray, np.where(np.isfinite(lower), 1, -1), pinned * ((lower >= 0).astype(int) - (upper <= 0)))
    pairs = _lifted_pairs(domains, signs, ties, side)
    sense = 1.0 if given.sense == "max" else -1.0
    with np.errstate(over="ignore", invalid="ignore"):
        objective, error, coefficient_error = shift_objective(given, shift, domains.bound_error)
    anchored = bool(
        n == 0
        or objective.c.any()
        or (pairs[:, 1] == n).any()
        or (coefficient_error is not None and coefficient_error.c[np.isinf(reach)].any())
    )
    q = objective.bordered() if anchored else objective.q
    if anchored:
        lo, hi = np.append(lo, 1.0), np.append(hi, 1.0)
    entry_errors = None
    if coefficient_error is not None:
        entry_errors = coefficient_error.bordered() if anchored else coefficient_error.q
        error += 0 if anchored else float(coefficient_error.c @ finite_part(reach))
    form = Form(
        with_data(q, sense * q.data),
        sense * objective.constant,
        original.substituted(coupled, np.arange(n), np.ones(n), lo, hi),
        pairs[:, :3],
        n if anchored else NO_ANCHOR,
        error,
        coefficient_error=entry_errors,
    )
    return Lifted(canonical, domains, form, shift.offset, scale, sense, pairs[:, 3])


def _is_on_squares(canonical: Canonical) -> Array:
    """A mask of the rows that are linear in the squares, without those that the domains stand for."""
    rows = canonical.rows
    has_others = (np.diff(rows.a.indptr) > 0) | (np.bincount(rows.row, rows.left != rows.right, len(rows)) > 0)
    return np.asarray(~has_others & ~canonical.holes)


def _pairs_of(canonical: Canonical, on_squares: Array) -> tuple[Array, Array] | None:
    """The sign constraints and the ties, as lines (i, j, s, row). None if some row has no place in the class."""
    rows, domains = canonical.rows, canonical.domains
    if not len(rows):
        return np.empty((0, 4), np.int64), np.empty((0, 4), np.int64)
    others = ~(on_squares | canonical.holes | canonical.ties)
    if (others & ~(rows.is_sign & (rows.low <= 0) & (rows.high >= 0))).any():
        return None
    signs = rows.sign_pairs(others)
    tied = np.flatnonzero(canonical.ties & (rows.lengths > 0))
    places = rows.a.indptr[tied, None] + np.arange(2)
    ties = np.column_stack([rows.a.indices[places], -np.sign(rows.a.data[places]).prod(axis=1), tied]).astype(np.int64)
    if domains.constant[ties[:, :2]].any():  # presolve puts that value in
        return None
    return signs[domains.leaves_open(signs)], ties


def _square_bounds(domains: Domains) -> tuple[Array, Array, Array]:
    """lo and hi, rounded outwards. A fixed square stays fixed, and the third array says how far out it may be."""
    least = domains.least_magnitude
    greatest = domains.greatest_magnitude
    bound_error = domains.bound_error
    with np.errstate(over="ignore", invalid="ignore"):
        lo, hi = least**2, greatest**2
        below = 2 * bound_error * least + np.where(squares_exactly(least), 0, 2 * EPS * lo)
        above = bound_error * (2 * greatest + bound_error) + np.where(squares_exactly(greatest), 0, 2 * EPS * hi)
        tiny = (hi < _TINY) & ~domains.constant
        fixed = (least == greatest) & ~tiny
        hi = np.where(tiny, _TINY, np.where(fixed | np.isinf(hi), hi, hi + above))
    return np.where(fixed, lo, np.maximum(lo - below, 0)), hi, np.where(fixed, above, 0)


def _original_squares(canonical: Canonical, on_squares: Array) -> SquareSet:
    """F in the user's own squares, without the rows that the bounds make redundant."""
    rows, domains = canonical.rows, canonical.domains
    lo, hi, square_error = _square_bounds(domains)
    squares = SquareSet.box(lo, hi)
    if (overflowed := np.isinf(hi) & np.isfinite(domains.greatest_magnitude)).any():
        raise RefusalError(f"{canonical.variable_names[int(np.argmax(overflowed))]}: its bound is too large to square")
    if on_squares.any():
        low, high = rows.low, rows.high
        a = sp.csr_array(
            (rows.weight, rows.left.astype(np.int32), rows.product_starts.astype(np.int32)), rows.a.shape, copy=True
        )
        equal = (low == high) & np.isfinite(low)
        above = np.flatnonzero(on_squares & (high < np.inf))
        below = np.flatnonzero(on_squares & (low > -np.inf) & ~equal)
        source = np.concatenate([above, below])
        squares = replace(
            squares,
            a=sp.vstack([a[above], -a[below]], format="csr"),
            b=np.maximum(np.concatenate([high[above], -low[below]]), -HUGE),
            equal=np.concatenate([equal[above], np.zeros(len(below), bool)]),
            source=source,
            slack=(absolute(a) @ square_error + _side_errors(canonical, lo))[source],
        )
        squares = squares.keeping(squares.can_bind(_tolerances(squares)))
    return squares if canonical.convex is None else replace(squares, convex=canonical.convex)


def _side_errors(canonical: Canonical, lo: Array) -> Array:
    """For the rows on the squares: the miss that a bound must cover, plus the rounding of their numbers to floats."""
    rows, notes = canonical.rows, canonical.rows.notes
    errors = canonical.model.covered_miss(np.zeros(len(lo))) if notes.offset_size.any() else notes.side_error.copy()
    rounded = np.zeros(len(rows), bool)
    for (r, key), number in notes.unrounded.items():
        if isinstance(key, tuple):
            errors[r] += _COEFFICIENT_ROUNDINGS * EPS * abs(float(number)) * lo[key[0]]
            rounded[r] = True
        else:
            errors[r] += EPS * abs(float(number))
    for side in (rows.low, rows.high):
        errors += _COEFFICIENT_ROUNDINGS * EPS * rounded * np.abs(finite_part(side))
    return errors


def _tolerances(squares: SquareSet) -> Array:
    """The miss that leaves each row redundant: only noise, unless its squares are fixed and its data not whole."""
    a = squares.a
    fixed = squares.fixed[squares.a.indices]
    count = len(squares.b)
    varies = np.bincount(entry_rows(a), ~fixed, count) > 0
    broken = (a.data % 1 != 0) | (squares.lo[a.indices] % 1 != 0)
    whole = (np.bincount(entry_rows(a), broken, count) == 0) & (squares.b % 1 == 0)
    return np.where(varies, _NOISE * np.abs(squares.b), ~whole * ROW_SHARE * (absolute(a) @ squares.lo))


def _is_outside_class(domains: Domains, squares: SquareSet, coupled: Array, paired: Array, clock: Clock) -> bool:
    """Is there a variable that must be shifted to be centred, but whose square or sign a constraint needs as it is?"""
    lower, upper = domains.lower, domains.upper
    straddles = (lower < 0) & (upper > 0)
    if (domains.two_valued & ~domains.centred & (coupled | (paired & ~straddles))).any():
        return True
    lopsided = straddles & ~domains.centred & ~domains.two_valued & (coupled | paired | (domains.hole > 0))
    if not lopsided.any():
        return False
    slack_up_to = np.minimum(-lower, upper) ** 2 * (1 + ROW_SHARE / 4)  # the nearer bound can't bind under this square
    return any(
        not coupled[i] or largest(squares, np.eye(1, len(lower), i)[0], clock) > slack_up_to[i]
        for i in np.flatnonzero(lopsided & (implied_bounds(squares)[1] > slack_up_to)).tolist()
    )


def _lifted_pairs(domains: Domains, signs: Array, ties: Array, side: Array) -> Array:
    """Lines (i, j, s, source) on y. A variable that has only one value left acts through the anchor."""
    n = len(side)
    if not (len(signs) or side.any()):
        return ties
    for end in (0, 1):
        constant = domains.constant[signs[:, end]]
        signs[constant, 2] *= np.sign(domains.lower[signs[constant, end]]).astype(int)
        signs[constant, end] = n
    signs[:, :2].sort(axis=1)
    sided = np.flatnonzero(side)
    return np.concatenate([signs, ties, np.column_stack([sided, np.full(len(sided), n), side[sided], 0 * sided - 1])])

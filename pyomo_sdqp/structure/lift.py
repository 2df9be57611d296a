"""Into the class: the sense, the shifts and the anchor x₀. Variable i stays variable i, and x₀ comes last."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..arrays import EPS, Array, Sparse, absolute, diagonal_matrix, entry_rows, row_sums, with_data, without
from ..clock import Clock
from ..errors import InfeasibleError, RefusalError
from ..problem import Problem, constraint_name, variable_name
from .convex import ConvexRows
from .domains import Domains, find_domains, numbered_pairs, pair_name
from .far_bounds import pull_in_far_bounds
from .form import NO_ANCHOR, Form, SquareSet
from .squares import implied_bounds, largest

_NOISE = 16 * EPS  # a coefficient this small beside the terms it came from is a failed cancellation


@dataclass(frozen=True)
class Lifted:
    """x = offset + scale·y·y₀, and the user's objective is `sense` times the form's."""

    problem: Problem
    domains: Domains
    form: Form
    offset: Array
    scale: Array
    sense: float
    pair_sources: Array

    def apply(self, x: Array) -> Array:
        y = np.divide(x - self.offset, self.scale, out=np.zeros(len(x)), where=self.scale != 0)
        return y if self.form.anchor == NO_ANCHOR else np.append(y, 1.0)

    def invert(self, y: Array) -> Array:
        if self.form.anchor != NO_ANCHOR:
            y = y[:-1] * np.sign(y[-1])
        lower, upper = self.domains.lower, self.domains.upper
        x = np.clip(self.offset + self.scale * y, lower, upper)
        at_end = self.domains.two_valued | ((np.abs(y) == 1) & (self.scale != 1))
        return np.where(at_end, np.where(y > 0, upper, lower), x) + 0.0

    def name(self, index: int) -> str:
        return "the constant 1" if index == self.form.anchor else variable_name(self.problem, index)

    def pair_name(self, index: int) -> str:
        if self.pair_sources[index] < 0:
            return f"the bounds of {self.name(self.form.pairs[index, 0])}"
        return pair_name(self.problem, self.pair_sources[index])


def lift(problem: Problem, clock: Clock) -> Lifted:
    if problem._contradiction:
        raise InfeasibleError(problem._contradiction)
    domains = find_domains(problem)
    with np.errstate(over="ignore"):
        original = _original_squares(problem, domains)
    coupled = original.coupled & ~domains.constant
    paired = np.bincount(domains.pairs[:, :2].ravel(), minlength=problem.size) > 0
    _refuse_misfits(problem, domains, original, coupled, paired, clock)

    domains = pull_in_far_bounds(problem, domains, ~(coupled | paired | (domains.hole > 0)))
    lower, upper, n = domains.lower, domains.upper, problem.size
    # A variable whose square or sign matters elsewhere must keep its origin.
    pinned = (coupled | paired | (domains.hole > 0)) & ~domains.two_valued & ~domains.constant
    shifted = ~pinned & ~domains.centred & ~domains.constant
    interval = shifted & np.isfinite(lower) & np.isfinite(upper)
    ray = shifted & ~interval
    offset, scale = np.where(domains.constant, lower, 0.0), np.where(domains.constant, 0.0, 1.0)
    offset[interval], scale[interval] = (upper / 2)[interval] + (lower / 2)[interval], (upper - lower)[interval] / 2
    offset[ray] = np.where(np.isfinite(lower), lower, upper)[ray]
    lo = np.where(shifted | domains.constant, domains.two_valued * 1.0, original.lo)
    hi = np.where(interval, 1.0, np.where(ray, np.inf, domains.greatest_magnitude**2 * scale))

    side = np.where(ray, np.where(np.isfinite(lower), 1, -1), pinned * ((lower >= 0).astype(int) - (upper <= 0)))
    pairs = _pairs(problem, domains, side)
    sense = 1.0 if problem.sense == "max" else -1.0
    with np.errstate(over="ignore", invalid="ignore"):
        q, linear, constant, error = _shifted_objective(problem, offset, scale, hi)
    anchored = bool(n == 0 or linear.any() or (pairs[:, 1] == n).any())
    if anchored:
        half = sp.csr_array(linear[None, :] / 2)
        q = sp.vstack([sp.hstack([q, half.T.tocsr()]), sp.hstack([half, sp.csr_array((1, 1))])], format="csr")
        lo, hi = np.append(lo, 1.0), np.append(hi, 1.0)
    squares = _lifted_squares(original, coupled, lo, hi)
    form = Form(
        with_data(q, sense * q.data), sense * constant, squares, pairs[:, :3], n if anchored else NO_ANCHOR, error
    )
    return Lifted(problem, domains, form, offset, scale, sense, pairs[:, 3])


def _original_squares(problem: Problem, domains: Domains) -> SquareSet:
    """F in the user's own squares, without the rows that the bounds make redundant."""
    squares = SquareSet.box(domains.least_magnitude**2, domains.greatest_magnitude**2)
    overflowed = np.isinf(squares.hi) & np.isfinite(domains.greatest_magnitude)
    if overflowed.any():
        raise RefusalError(f"{variable_name(problem, int(np.argmax(overflowed)))}: its bound is too large to square")
    a, low, high = problem.rows
    if len(low):
        equal = (low == high) & np.isfinite(low)
        above, below = np.flatnonzero(high < np.inf), np.flatnonzero((low > -np.inf) & ~equal)
        squares = replace(
            squares,
            a=sp.vstack([a[above], -a[below]], format="csr"),
            b=np.maximum(np.concatenate([high[above], -low[below]]), -1e300),
            equal=np.concatenate([equal[above], np.zeros(len(below), bool)]),
            source=np.concatenate([above, below]),
        )
        least, most = squares.activity()
        noise = _NOISE * np.abs(squares.b)
        squares = squares.keeping((most > squares.b + noise) | (squares.equal & (least < squares.b - noise)))
    if problem.convex is not None and problem.size:
        convex = ConvexRows.build(problem.convex, problem.size, lambda i: constraint_name(problem, "convex", i))
        squares = replace(squares, convex=convex)
    return squares


def _refuse_misfits(
    problem: Problem, domains: Domains, squares: SquareSet, coupled: Array, paired: Array, clock: Clock
) -> None:
    def users(i: int) -> str:
        if i in squares.a.indices:
            row = entry_rows(squares.a)[squares.a.indices == i][0]
            return constraint_name(problem, "rows", squares.source[row])
        if coupled[i]:
            return "a convex row" if "convex" not in problem._names else ", ".join(problem._names["convex"][:5])
        if paired[i]:
            return pair_name(problem, domains.pairs[(domains.pairs[:, :2] == i).any(axis=1)][0, 3])
        return "a lower bound on its square"

    lower, upper, reasons = domains.lower, domains.upper, []
    straddles = (lower < 0) & (upper > 0)
    for i in np.flatnonzero(domains.two_valued & ~domains.centred & (coupled | (paired & ~straddles)))[:100].tolist():
        reasons.append(
            f"{variable_name(problem, i)}: takes only the values {lower[i]:g} and {upper[i]:g}, so it can't appear in "
            f"{users(i)}. Fix it at each value in turn"
        )
    lopsided = straddles & ~domains.centred & ~domains.two_valued & (coupled | paired | (domains.hole > 0))
    if lopsided.any():
        slack_up_to = np.minimum(-lower, upper) ** 2 * (1 + 1e-9)
        for i in np.flatnonzero(lopsided & (implied_bounds(squares)[1] > slack_up_to)).tolist():
            if (
                len(reasons) > 20
                or not coupled[i]
                or largest(squares, np.eye(1, len(lower), i)[0], clock) > slack_up_to[i]
            ):
                reasons.append(
                    f"{variable_name(problem, i)}: the lopsided bounds [{lower[i]:g}, {upper[i]:g}] can bind, and "
                    f"{users(i)} keeps it from being shifted. Solve once with its lower bound at 0, and once with "
                    "its upper bound at 0"
                )
                if len(reasons) > 100:
                    break
    if reasons:
        raise RefusalError(*reasons)


def _pairs(problem: Problem, domains: Domains, side: Array) -> Array:
    """Rows (i, j, s, source) on y. A variable that has only one value left acts through the anchor."""
    n = problem.size
    ties = numbered_pairs(problem)[len(problem.same_sign) + len(problem.opposite_sign) :]
    ties = ties[(problem.lower < problem.upper)[ties[:, :2]].all(axis=1)]
    signs = domains.pairs.copy()
    for pairs, polarity in ((ties, np.where(domains.lower == problem.upper, 1, -1)), (signs, np.sign(domains.lower))):
        for end in (0, 1):
            settled = domains.constant[pairs[:, end]]
            pairs[settled, 2] *= polarity[pairs[settled, end]].astype(int)
            pairs[settled, end] = n
        pairs[:, :2].sort(axis=1)
    sided = np.flatnonzero(side)
    return np.concatenate([signs, ties, np.column_stack([sided, np.full(len(sided), n), side[sided], 0 * sided - 1])])


def _shifted_objective(problem: Problem, offset: Array, scale: Array, hi: Array) -> tuple[Sparse, Array, float, float]:
    q, c = problem.q, problem.c
    linear, constant, gross = c, problem.constant, np.abs(c)
    reach = np.sqrt(np.where(np.isinf(hi), 0, hi))
    extent = np.abs(offset) + scale * reach
    magnitude = float(extent @ (absolute(q) @ extent) + np.abs(c) @ extent)
    if not np.isfinite(magnitude + constant):
        raise RefusalError("the objective overflows within the variables' bounds: rescale the model")
    if offset.any() or (scale != 1).any():
        pull = q @ offset
        linear, constant = scale * (c + 2 * pull), constant + float(offset @ (pull + c))
        gross = scale * (gross + 2 * (absolute(q) @ np.abs(offset)))
        q = with_data(q, q.data * scale[entry_rows(q)] * scale[q.indices])
        q = without(q, q.data == 0)
    on_grid = _multiples_of(2.0**-10, problem.q.data, c, np.array([constant])) and _multiples_of(
        0.5, offset, scale, reach
    )
    if on_grid and magnitude + abs(constant) < 2.0**36:
        return q, linear, constant, 0.0
    error = 4 * EPS * (magnitude + abs(constant))
    noise = (np.abs(linear) <= _NOISE * gross) & np.isfinite(hi)
    error += float(np.abs(linear[noise]) @ reach[noise])
    rows = entry_rows(q)
    terms = np.abs(q.data) * reach[rows] * reach[q.indices]
    sums = row_sums(with_data(q, terms))
    specks = (terms > 0) & (terms <= EPS * np.maximum(sums[rows], sums[q.indices]))
    return without(q, specks), np.where(noise, 0, linear), constant, error + float(terms[specks].sum())


def _multiples_of(unit: float, *arrays: Array) -> bool:
    """On such a grid, sums and products of moderate size are exact."""
    return all(np.array_equal(np.rint(array / unit) * unit, array) for array in arrays)


def _lifted_squares(original: SquareSet, coupled: Array, lo: Array, hi: Array) -> SquareSet:
    if not original.has_rows:
        return SquareSet.box(lo, hi)
    base, matrix = np.where(coupled, 0, original.lo), diagonal_matrix(coupled * 1.0)
    matrix.resize((len(coupled), len(lo)))
    return substituted_squares(original, base, matrix, lo, hi)


def substituted_squares(squares: SquareSet, base: Array, matrix: Sparse, lo: Array, hi: Array) -> SquareSet:
    """F in new squares v, where u = base + matrix @ v."""
    a = (squares.a @ matrix).tocsr()
    a.eliminate_zeros()
    b = squares.b - squares.a @ base
    b[np.abs(b) <= _NOISE * (absolute(squares.a) @ base)] = 0
    convex = None if squares.convex is None else squares.convex.substituted(base, matrix)
    return replace(squares, lo=lo, hi=hi, a=a, b=b, convex=convex)

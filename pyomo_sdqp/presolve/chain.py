"""Shrink and scale a form, leaving its optimum and its relaxation as they were."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ..errors import InfeasibleError, listing
from ..form.form import NO_ANCHOR, Form, SquareSet
from ..form.projection import project
from ..form.signs import Colouring, class_attachments, distinct_pairs, nonzero_classes
from ..form.squares import bounded_by_rows, conflicting_rows, implied_bounds, largest, opened
from ..form.substitution import sides_less, substituted_squares
from ..problem import LazyNames, constraint_name
from ..runtime.arrays import EPS, Array, Sparse, absolute, entry_rows, off_diagonal, with_data, without
from ..runtime.clock import Clock
from ..runtime.exact import multiples_of, squares_exactly, sums_are_exact
from .lift import Lifted

_SCALING_ROUNDINGS = 2
_PINNED = 32 * EPS  # a square that a row leaves less room than this, relatively, counts as fixed


@dataclass(frozen=True)
class Reduced:
    """The larger form's y is scale·y[index], and its objective is `unit` times this form's."""

    form: Form
    index: Array
    scale: Array
    unit: float

    def apply(self, y: Array) -> Array:
        small, kept = np.zeros(self.form.size), self.scale != 0
        small[self.index[kept]] = y[kept] / self.scale[kept]
        return small

    def invert(self, y: Array) -> Array:
        """For a point, or for a matrix with a row for each variable."""
        return (y[self.index].T * self.scale).T

    def then(self, later: "Reduced") -> "Reduced":
        return Reduced(
            later.form, later.index[self.index], self.scale * later.scale[self.index], self.unit * later.unit
        )


def presolve(lifted: Lifted, clock: Clock) -> Reduced:
    form = _tightened(lifted, clock) if lifted.form.squares.has_rows else lifted.form
    reduced = reduce_form(form, contradiction=lambda classes: _describe_cycle(lifted, form, classes))
    form, squares = reduced.form, reduced.form.squares
    if squares.has_rows and not clock.expired:
        guess = np.where(np.isinf(squares.hi), squares.lo + 1, (squares.lo + squares.hi) / 2)
        if project(squares, guess, clock) is None and (rows := conflicting_rows(squares, clock)) is not None:
            raise InfeasibleError(_describe_rows(lifted, rows))
    return replace(reduced, form=with_trace(form, clock))


def with_trace(form: Form, clock: Clock) -> Form:
    squares, trace = form.squares, float(form.squares.hi.sum())
    if squares.has_rows and math.isfinite(trace) and not clock.expired:
        trace = min(trace, largest(squares, np.ones(form.size), clock.share(0.3)))
    return replace(form, trace=trace)


def _tightened(lifted: Lifted, clock: Clock) -> Form:
    """With the bounds that the rows imply."""
    form = _single_rows_as_bounds(lifted.form)
    squares = form.squares
    lo, hi = implied_bounds(squares, clock=clock)
    if (lo > hi * (1 + 1e-12)).any():
        rows = conflicting_rows(lifted.form.squares.normalised(), clock)
        raise InfeasibleError(_describe_rows(lifted, np.unique(lifted.form.squares.source) if rows is None else rows))
    hi = np.maximum(hi, squares.lo)
    lo = np.where(lo > 1e-9 * np.where(np.isinf(hi), 0, hi), np.minimum(lo, hi), squares.lo)
    squares = replace(squares, lo=lo, hi=hi)
    if (np.isinf(hi) & squares.coupled).any():
        squares = replace(squares, hi=bounded_by_rows(squares.normalised(), clock))
    return replace(form, squares=squares)


def _single_rows_as_bounds(form: Form) -> Form:
    squares = form.squares
    varying = without(squares.a, squares.fixed[squares.a.indices])
    single = np.flatnonzero(np.diff(varying.indptr) == 1)
    if not len(single):
        return form
    sides, slacks = sides_less(squares.keeping(single), np.where(squares.fixed, squares.lo, 0))
    lo, hi, kept, doubt = squares.lo.copy(), squares.hi.copy(), np.ones(len(squares.b), bool), np.zeros(form.size)
    columns, a = varying.indices[varying.indptr[single]], varying.data[varying.indptr[single]]
    limits = sides / a
    exact = (np.abs(np.frexp(a)[0]) == 0.5) | (squares_exactly(a) & squares_exactly(limits) & (a * limits == sides))
    widths = slacks / np.abs(a) + np.where(exact & (slacks == 0), 0, 2 * EPS * np.abs(limits))
    for row, i, rising, limit, width in zip(
        *(v.tolist() for v in (single, columns, a > 0, limits, widths)), strict=True
    ):
        equal = bool(squares.equal[row])
        pinned = equal and width <= _PINNED * limit and lo[i] <= limit <= hi[i]
        low = max(lo[i], limit - width * (not pinned)) if equal or not rising else lo[i]
        high = min(hi[i], limit + width * (not pinned)) if equal or rising else hi[i]
        if low <= high and not doubt[i]:  # a contradiction stays a row, to be proven and named
            lo[i], hi[i], kept[row], doubt[i] = low, high, False, width * pinned
    rest = squares.keeping(kept)
    form = replace(form, squares=replace(rest, lo=lo, hi=hi, slack=rest.slack + absolute(rest.a) @ doubt))
    return form.charged(_PINNED * absolute(form.q)) if doubt.any() else form


def reduce_form(
    form: Form, rescale: bool = True, contradiction: Callable[[Colouring], str] = lambda _: "contradictory signs"
) -> Reduced:
    """Drop zeros, merge signs between fixed magnitudes, and scale variables and objective to unit size."""
    lo, hi, pairs = form.squares.lo.copy(), form.squares.hi.copy(), form.pairs
    leader, sign = np.arange(form.size), np.ones(form.size)
    if len(pairs):
        classes = nonzero_classes(lo > 0, pairs)
        if classes.conflict:
            raise InfeasibleError(contradiction(classes))
        attached = class_attachments(lo > 0, pairs, classes)
        hi[attached[1:, 1][(attached[1:, :2] == attached[:-1, :2]).all(axis=1)]] = 0  # tied both ways
        pairs = pairs[(hi[pairs[:, :2]] > 0).all(axis=1)]
        merged = np.flatnonzero((lo == hi) & (lo > 0))
        last = np.zeros(form.size, dtype=int)
        np.maximum.at(last, classes.root[merged], merged)
        leader[merged] = last[classes.root[merged]]
        sign[merged] = classes.sign[merged] * classes.sign[leader[merged]]
    form = form.charged()
    if (lo < hi).any():
        lo, hi = _at_best_ends(form, lo, hi, np.bincount(pairs[:, :2].ravel(), minlength=form.size) > 0)

    size = np.sqrt(hi) if rescale else np.where(lo == hi, np.sqrt(hi), 1.0)
    if np.isinf(size).any():
        size = _natural_size(form, size)
    kept = np.flatnonzero((leader == np.arange(form.size)) & (hi > 0))
    position = np.zeros(form.size, dtype=int)
    position[kept] = np.arange(len(kept))
    index, scale, count = position[leader], sign * size, max(len(kept), 1)
    new_lo, new_hi = np.ones(count), np.ones(count)
    unit_ends = (lo == hi)[kept] | (np.isfinite(hi[kept]) & rescale)
    new_lo[: len(kept)] = np.where(
        (lo == hi)[kept], 1, np.minimum(lo[kept] / size[kept] ** 2, hi[kept] / size[kept] ** 2)
    )
    new_hi[: len(kept)] = np.where(unit_ends, 1, hi[kept] / size[kept] ** 2)
    new_lo = np.minimum(new_lo, new_hi)

    q, error, blur = form.q, form.error, form.blur
    if count < form.size or len(kept) == 0 or (scale != 1).any():
        q = _congruence(form.q, index, scale, count)
        merging = np.bincount(index[scale != 0], minlength=count).max()
        if not _scales_exactly(form, scale, hi, merging):
            rounding = absolute(form.q) * ((_SCALING_ROUNDINGS + merging * merging / 2) * EPS)
            blur = rounding if blur is None else blur + rounding
        blur = None if blur is None else _congruence(blur, index, np.abs(scale), count)
    unit = 2.0 ** int(np.frexp(np.abs(q.data).max())[1]) if q.nnz else 1.0
    squares = SquareSet.box(new_lo, new_hi)
    if form.squares.has_rows:
        varying = np.flatnonzero(lo < hi)
        matrix = sp.csr_array((scale[varying] ** 2, (varying, index[varying])), shape=(form.size, count))
        squares = _needed_rows(substituted_squares(form.squares, np.where(lo < hi, 0, lo), matrix, new_lo, new_hi))
    if len(pairs):
        pairs = pairs[(hi[pairs[:, :2]] > 0).all(axis=1)]
        pairs = distinct_pairs(np.column_stack([index[pairs[:, :2]], pairs[:, 2] * sign[pairs[:, :2]].prod(axis=1)]))
    anchor = NO_ANCHOR if form.anchor == NO_ANCHOR else int(index[form.anchor])
    small = Form(
        with_data(q, q.data / unit), form.constant / unit, squares, pairs.astype(np.int64), anchor, error / unit
    )
    return Reduced(small.charged(None if blur is None else blur / unit), index, scale, unit)


def _at_best_ends(form: Form, lo: Array, hi: Array, paired: Array) -> tuple[Array, Array]:
    """Fix the squares for which one end is optimal, whatever the others are."""
    squares, diagonal, lonely = form.squares, form.diagonal, np.diff(form.couplings.indptr) == 0
    outward = ~squares.coupled & ~paired & (diagonal >= 0) & np.isfinite(hi)  # convex along it
    lo = np.where(outward, hi, lo)
    if form.blur is not None:
        diagonal, lonely = diagonal + form.blur.diagonal(), lonely & (np.diff(off_diagonal(form.blur).indptr) == 0)
    held_up = np.bincount(squares.a.indices, (squares.a.data < 0) | squares.equal[entry_rows(squares.a)], form.size) > 0
    held_up |= False if squares.convex is None else squares.convex.support
    inward = ~held_up & (diagonal <= 0) & lonely
    inward &= ~paired | np.isinf(hi)  # zeroing the others would claim a guarantee that the model as written lacks
    return lo, np.where(inward, lo, hi)


def _scales_exactly(form: Form, scale: Array, hi: Array, merging: int) -> bool:
    size, bounded = np.abs(scale), np.isfinite(hi)
    if not (squares_exactly(size) & (size**2 == hi))[bounded & (size != 1)].all():
        return False
    if merging == 1 and np.isin(np.frexp(size)[0], (0, 0.5)).all():
        return True
    if form.error or form.blur is not None:
        return False
    grain = min(size[size > 0].min(initial=1), 1)
    whole = size / grain
    magnitude = float(whole @ (absolute(form.q) @ whole))
    return math.frexp(grain)[0] == 0.5 and multiples_of(1, whole) and sums_are_exact(magnitude, form.q.data)


def _natural_size(form: Form, size: Array) -> Array:
    """For a variable with no bound: about how far the bounded ones pull it, as a power of two."""
    endless = np.isinf(size)
    pull = absolute(form.couplings) @ np.where(endless, 0, size)
    stiffness = np.abs(form.diagonal)
    guess = np.divide(pull, stiffness, out=np.zeros(form.size), where=stiffness > 0)
    # Variables that nothing pulls directly get the size that gives their square a typical weight.
    weight = (guess * pull)[endless].max()
    guess = np.maximum(guess, np.sqrt(np.divide(weight, stiffness, out=np.zeros(form.size), where=stiffness > 0)))
    guess = np.maximum(guess, np.sqrt(form.squares.lo))
    return np.where(endless, 2.0 ** np.frexp(np.where(guess > 0, guess, 0.5))[1], size)


def _congruence(q: Sparse, index: Array, scale: Array, count: int) -> Sparse:
    rows = entry_rows(q)
    if count == len(index) and scale.all():
        return with_data(q, q.data * (scale[rows] * scale[q.indices]))
    where = (index[rows].astype(np.int32), index[q.indices].astype(np.int32))
    small = sp.csr_array((q.data * scale[rows] * scale[q.indices], where), shape=(count, count))
    return (small / 2 + small.T / 2).tocsr()  # sums in two orders may differ in the last bit


def _needed_rows(squares: SquareSet) -> SquareSet:
    least, most = squares.activity()
    squares = squares.keeping(
        (most > squares.b + squares.slack) | (squares.equal & (least < squares.b - squares.slack))
    )
    if squares.slack.any():  # an equality stays one while its slack is too small to matter to a point
        size = np.abs(squares.b) + absolute(squares.a) @ np.where(np.isinf(squares.hi), 1, squares.hi)
        squares = opened(squares, ~squares.equal | (squares.slack > 1e-13 * size))
    squares = squares.normalised()
    if (
        squares.convex is not None
        and not squares.convex.support.any()
        and squares.convex.values(squares.lo).max() <= 1e-9
    ):
        return replace(squares, convex=None)
    return squares


def _describe_cycle(lifted: Lifted, form: Form, classes: Colouring) -> str:
    cycle = classes.cycle()
    inside = np.flatnonzero(np.isin(form.pairs[:, :2], cycle).all(axis=1))
    lookup = {(min(i, j), max(i, j), s): k for k, (i, j, s) in zip(inside, form.pairs[inside].tolist(), strict=True)}
    chosen = []
    for step, (i, j) in enumerate(zip(cycle, [*cycle[1:], cycle[0]], strict=True)):
        agreeing = int(classes.sign[i] * classes.sign[j])
        chosen.append(lookup[min(i, j), max(i, j), -agreeing if step == len(cycle) - 1 else agreeing])
    return f"these sign constraints contradict each other: {listing(LazyNames(chosen, lifted.pair_name), 200)}"


def _describe_rows(lifted: Lifted, sources: Array) -> str:
    problem = lifted.problem
    names = [constraint_name(problem, "rows", source) for source in sources[sources >= 0][:50]]
    if (sources < 0).any():
        names += list(problem._names.get("convex", ["the convex rows"]))
    return f"no squares within the variables' bounds and signs meet {listing(names)}"

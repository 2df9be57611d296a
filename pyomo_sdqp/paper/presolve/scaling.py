"""One change of variables: zeros go, fixed magnitudes that signs join become one, and the rest get unit size.

What its products and sums round is charged as coefficient error, and what known squares do to a row as its slack.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...model.signs import distinct_pairs, nonzero_classes
from ...runtime.arrays import EPS, Array, Sparse, absolute, entry_rows, with_data
from ...runtime.components import component
from ...runtime.exact import multiples_of, squares_exactly, sums_are_exact
from ...tolerances import SCALING_ROUNDINGS
from ..form import NO_ANCHOR, Form
from .reduction import PresolveContext, VariableChange


@component("presolver", "scaling", required=True)
def apply(form: Form, given: PresolveContext, only_fixed: bool = False) -> Form:
    """With `only_fixed`, varying squares keep their scale."""
    lo = form.squares.lo
    hi = form.squares.hi
    fixed = form.squares.fixed
    size = np.where(fixed, np.sqrt(hi), 1.0) if only_fixed else np.sqrt(hi)
    if np.isinf(size).any():
        size = _natural_size(form, size)
    leader, sign = _leaders(form)
    kept = np.flatnonzero((leader == np.arange(form.size)) & (hi > 0))
    position = np.zeros(form.size, dtype=int)
    position[kept] = np.arange(len(kept))
    change = VariableChange(position[leader], sign * size, max(len(kept), 1))

    new_lo, new_hi = np.ones(change.size), np.ones(change.size)
    at_one = fixed[kept] | (np.isfinite(hi[kept]) & (not only_fixed))
    new_hi[: len(kept)] = np.where(at_one, 1, hi[kept] / size[kept] ** 2)
    new_lo[: len(kept)] = np.where(fixed[kept], 1, np.minimum(lo, hi)[kept] / size[kept] ** 2)
    squares = form.squares.substituted(~fixed, change.index, size**2, np.minimum(new_lo, new_hi), new_hi)

    q, coefficient_error = _objective(form, change)
    unit = 2.0 ** int(np.frexp(np.abs(q.data).max())[1]) if q.nnz else 1.0
    anchor = NO_ANCHOR if form.anchor == NO_ANCHOR else int(change.index[form.anchor])
    pairs = _pairs(form, change.index, sign)
    later = Form(with_data(q, q.data / unit), form.constant / unit, squares, pairs, anchor, form.error / unit)
    given.postsolve_stack.append(replace(change, unit=unit))
    return later.charged(None if coefficient_error is None else coefficient_error / unit)


@component("presolver", apply.name, required=True)
def of_fixed_squares(form: Form, given: PresolveContext) -> Form:
    return apply.run(form, given, only_fixed=True)


def _leaders(form: Form) -> tuple[Array, Array]:
    """For each variable, the last one of fixed magnitude that signs join it to, and whether they agree."""
    leader = np.arange(form.size)
    sign = np.ones(form.size)
    if len(form.pairs):
        nonzero = form.squares.lo > 0
        classes = nonzero_classes(nonzero, form.pairs)
        merged = np.flatnonzero(form.squares.fixed & nonzero)
        last = np.zeros(form.size, dtype=int)
        np.maximum.at(last, classes.root[merged], merged)
        leader[merged] = last[classes.root[merged]]
        sign[merged] = classes.sign[merged] * classes.sign[leader[merged]]
    return leader, sign


def _objective(form: Form, change: VariableChange) -> tuple[Sparse, Sparse | None]:
    """Q and its coefficient error, in the new variables."""
    index = change.index
    scale = change.scale
    coefficient_error = form.coefficient_error
    if change.size == form.size and (scale == 1).all():
        return form.q, coefficient_error
    merging = np.bincount(index[scale != 0], minlength=change.size).max()
    if not _scales_exactly(form, scale, merging):
        rounding = absolute(form.q) * ((SCALING_ROUNDINGS + merging * merging / 2) * EPS)
        coefficient_error = rounding if coefficient_error is None else coefficient_error + rounding
    q = _congruence(form.q, index, scale, change.size)
    return q, None if coefficient_error is None else _congruence(coefficient_error, index, np.abs(scale), change.size)


def _pairs(form: Form, index: Array, sign: Array) -> Array:
    pairs = form.pairs
    if len(pairs):
        pairs = pairs[(form.squares.hi[pairs[:, :2]] > 0).all(axis=1)]
        pairs = distinct_pairs(np.column_stack([index[pairs[:, :2]], pairs[:, 2] * sign[pairs[:, :2]].prod(axis=1)]))
    return pairs.astype(np.int64)


def _scales_exactly(form: Form, scale: Array, merging: int) -> bool:
    size = np.abs(scale)
    hi = form.squares.hi
    if not (squares_exactly(size) & (size**2 == hi))[np.isfinite(hi) & (size != 1)].all():
        return False
    if merging == 1 and np.isin(np.frexp(size)[0], (0, 0.5)).all():
        return True
    if form.error or form.coefficient_error is not None:
        return False
    grain = min(size[size > 0].min(initial=1), 1)
    multiples = size / grain
    magnitude = float(multiples @ (absolute(form.q) @ multiples))
    return math.frexp(grain)[0] == 0.5 and multiples_of(1, multiples) and sums_are_exact(magnitude, form.q.data)


def _natural_size(form: Form, size: Array) -> Array:
    """For a variable with no bound: about how far the bounded ones pull it, as a power of two."""
    unbounded = np.isinf(size)
    pull = absolute(form.couplings) @ np.where(unbounded, 0, size)
    stiffness = np.abs(form.diagonal)
    guess = np.divide(pull, stiffness, out=np.zeros(form.size), where=stiffness > 0)
    # Variables that nothing pulls directly get the size that gives their square a typical weight.
    weight = (guess * pull)[unbounded].max()
    guess = np.maximum(guess, np.sqrt(np.divide(weight, stiffness, out=np.zeros(form.size), where=stiffness > 0)))
    guess = np.maximum(guess, np.sqrt(form.squares.lo))
    return np.where(unbounded, 2.0 ** np.frexp(np.where(guess > 0, guess, 0.5))[1], size)


def _congruence(q: Sparse, index: Array, scale: Array, count: int) -> Sparse:
    rows = entry_rows(q)
    if count == len(index) and scale.all():
        return with_data(q, q.data * (scale[rows] * scale[q.indices]))
    where = (index[rows].astype(np.int32), index[q.indices].astype(np.int32))
    small = sp.csr_array((q.data * scale[rows] * scale[q.indices], where), shape=(count, count))
    return (small / 2 + small.T / 2).tocsr()  # sums in two orders may differ in the last bit

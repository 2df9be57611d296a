"""Putting known squares into the rows, with what that rounds kept as slack."""

from dataclasses import replace

import numpy as np

from ...model.square_set import SquareSet
from ...runtime.arrays import EPS, Array, Sparse, absolute, entry_rows
from ...runtime.exact import Rationals

_MOST_EXACT_TERMS = 100_000


def sides_less(squares: SquareSet, known: Array) -> tuple[Array, Array]:
    """b − a·known, and its slack. A side that its slack can't tell from zero is zero."""
    a = squares.a
    b = squares.b
    slack = squares.slack
    used = np.flatnonzero(known[a.indices])
    if len(used) > _MOST_EXACT_TERMS:
        slack = slack + (np.diff(a.indptr) + 2) * EPS * (absolute(a) @ known + np.abs(b))
        b = b - a @ known
    elif len(used):
        terms = Rationals.of(-a.data[used]) * Rationals.of(known[a.indices[used]])
        exact = terms.sums(entry_rows(a)[used], len(b)) + Rationals.of(b)
        b = exact.floats()
        slack = slack + 2 * np.abs((exact + Rationals.of(-b)).floats())
    lost = np.abs(b) <= slack
    return np.where(lost, 0, b), slack + np.abs(b) * lost


def substituted_squares(squares: SquareSet, base: Array, matrix: Sparse, lo: Array, hi: Array) -> SquareSet:
    """F in new squares v, where u = base + matrix @ v."""
    a = (squares.a @ matrix).tocsr()
    a.eliminate_zeros()
    b, slack = sides_less(squares, base)
    convex = None if squares.convex is None else squares.convex.substituted(base, matrix)
    return replace(squares, lo=lo, hi=hi, a=a, b=b, slack=slack, convex=convex)

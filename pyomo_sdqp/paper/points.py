"""Feasible points of (QP)': repairing any vector into one, and keeping the best."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..model.projection import contains, project
from ..model.signs import Adjacency, Colouring, nonzero_classes, pair_adjacency
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.jit import kernel
from ..tolerances import POINT_SHARE, TRUSTED_POINT_SHARE
from .form import Form


class Incumbent:
    """The best point so far. Each is checked against F and the sign constraints."""

    def __init__(self, form: Form, improved: Callable[[], None] = lambda: None) -> None:
        self.form, self._improved = form, improved
        self.point: Array | None = None
        self.value = -math.inf

    def offer(self, y: Array | None, tolerance: float = POINT_SHARE) -> bool:
        if y is None:
            return False
        form = self.form
        point = np.asarray(y, dtype=float)
        value = form.value(point)
        signs = np.sign(point)
        if not self.value < value < math.inf or not contains(form.squares, point**2, tolerance):
            return False
        if (form.pairs[:, 2] * signs[form.pairs[:, 0]] * signs[form.pairs[:, 1]] < 0).any():
            return False
        self.point, self.value = point, value
        self._improved()
        return True

    def adopt(self, y: Array | None) -> bool:
        """As `offer`, with a wider tolerance, for a point that another incumbent has accepted."""
        return self.offer(y, TRUSTED_POINT_SHARE)


class PointRepair:
    """Repairs a vector into a feasible point: it chooses signs that meet S₊ and S₋, and projects the squares onto F."""

    def __init__(self, form: Form, clock: Clock | None = None) -> None:
        self.form, self._clock = form, clock

    @cached_property
    def adjacency(self) -> Adjacency:
        return pair_adjacency(self.form.size, self.form.pairs)

    @cached_property
    def _classes(self) -> Colouring:
        return nonzero_classes(self.form.squares.lo > 0, self.form.pairs)

    def signs(self, y: Array, zero_conflicts: bool = False) -> Array:
        """Signs that meet every pair, following y where it is large. A 0 marks a variable that must vanish."""
        wanted = np.where(y < 0, -1.0, 1.0)
        if not len(self.form.pairs):
            return wanted
        nonzero = self.form.squares.lo > 0
        classes = self._classes
        votes = np.bincount(classes.root, y * classes.sign, len(y))
        signs = nonzero * classes.sign * np.where(votes < 0, -1.0, 1.0)[classes.root]
        order = np.argsort(-np.abs(y), kind="stable")
        extend_signs(*self.adjacency, order[~nonzero[order]], wanted, zero_conflicts, signs)
        return signs

    def make_feasible(self, y: Array, zero_conflicts: bool = False, clock: Clock | None = None) -> Array | None:
        """The repaired point, or None. With a clock, slower projections are tried when the quick one fails."""
        signs = self.signs(y, zero_conflicts)
        squares = self.form.squares
        if not signs.all():
            squares = replace(squares, hi=np.where(signs == 0, 0, squares.hi))
        u = project(squares, y**2, clock or self._clock, thorough=clock is not None) if np.isfinite(y).all() else None
        return None if u is None else signs * np.sqrt(u)


@kernel
def extend_signs(
    starts: Array, heads: Array, relation: Array, order: Array, wanted: Array, zero_conflicts: bool, signs: Array
) -> None:
    """Give each variable in turn its wanted sign if its neighbours allow, else the other sign, else 0."""
    for i in order:
        keeps = True
        flips = not zero_conflicts
        for p in range(starts[i], starts[i + 1]):
            agreement = relation[p] * signs[heads[p]] * wanted[i]
            keeps, flips = keeps and agreement >= 0, flips and agreement <= 0
        signs[i] = wanted[i] if keeps else (-wanted[i] if flips else 0.0)

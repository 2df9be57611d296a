"""The convex rows, by their tangents at a few points of the squares."""

import numpy as np

from ...paper.form import Form
from ...paper.node_context import PaperNodeContext
from ...paper.subproblem import Subproblem
from ...runtime.arrays import Array, squared_norms
from ...verify.sdp.program import NO_ROWS, Rows
from ..inherited import InheritedCuts
from .family import Family

_INHERITED_POINTS = 12
_MOST_POINTS = 36
_LOOK_WORK = 1e6  # rough nanoseconds
_POINT_WORK = 1.5e6


def tangents_at(form: Form, sub: Subproblem, u: Array) -> Rows:
    convex = form.squares.convex
    return NO_ROWS if convex is None else sub.recentred(Rows.on_squares(*convex.tangents(u)))


def rule_out(form: Form, sub: Subproblem) -> bool:
    """Does the tangent at the region's middle exclude all of it?"""
    if form.squares.convex is None:
        return False
    rows = tangents_at(form, sub, sub.box_middle**2)
    return bool((np.bincount(rows.row_of_entry, np.abs(rows.coefficient), len(rows)) < -rows.rhs).any())


class TangentRows(Family):
    essential = True

    def __init__(self, context: PaperNodeContext, inherited: InheritedCuts) -> None:
        super().__init__(context, inherited)
        self._points = list(inherited.members)
        if context.form.squares.convex is not None and context.best_point is not None:
            self._points.append(context.best_point**2)
        self._waiting = NO_ROWS
        self.rows = sum((tangents_at(context.form, context.sub, u) for u in self._points), NO_ROWS)
        self.first_duals = np.zeros(len(self.rows))
        self.work = _POINT_WORK * len(self._points)

    def separate(self, vectors: Array, duals: Array, least: float) -> None:
        form, sub = self.context.form, self.context.sub
        convex = form.squares.convex
        if convex is None or len(self._points) >= _MOST_POINTS:
            return
        u = squared_norms(sub.original(vectors))
        self.work += _LOOK_WORK
        if not convex.values(u).max() <= 0:
            self._points.append(convex.gentle_point(u, sub.box_radius**2))
            self._waiting = tangents_at(form, sub, self._points[-1])
            self.work += _POINT_WORK

    def renew(self, duals: Array) -> Array:
        waiting = self._waiting
        self._waiting = NO_ROWS
        self.rows += waiting
        return np.append(duals, np.zeros(len(waiting))) if len(waiting) else duals

    def inherited(self, duals: Array) -> InheritedCuts:
        return InheritedCuts(np.array(self._points[-_INHERITED_POINTS:]))

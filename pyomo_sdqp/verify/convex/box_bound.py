"""What is proven about one box of a model: a bound, a smaller box, or that it holds no feasible point."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from ...runtime.arrays import Array
from ..bound import Bound, Narrowing
from ..certified import certified
from .certificate import DualBound
from .envelopes import MOST_ENVELOPES, BoxRelaxation
from .form import ConvexForm


class BoxBound:
    """`value` is +∞ until a bound is accepted, and −∞ if the box is infeasible: the model's `rows` then are the cause.

    [lower, upper] keeps each feasible point whose objective exceeds the cutoff.
    """

    def __init__(self, form: ConvexForm, lower: Array, upper: Array) -> None:
        self._form = form
        self.lower, self.upper = np.array(lower, float), np.array(upper, float)
        is_empty = ((self.lower > self.upper) | (self.lower == math.inf) | (self.upper == -math.inf)).any()
        self.value = -math.inf if is_empty else math.inf
        self.rows: Array = np.empty(0, np.int64)
        self.certificate = _certificate(form)
        self._cutoff = -math.inf  # the highest that has tightened the box

    @property
    def bound(self) -> Bound:
        return certified(self.value, self.certificate)

    @property
    def narrowing(self) -> Narrowing:
        return Narrowing(self.lower, self.upper, certified(self._cutoff, self.certificate))

    def accept(self, proof: DualBound, cutoff: float) -> None:
        """Lower the bound, and tighten the box by reduced costs."""
        if proof.with_objective:
            self.value = min(self.value, proof.value)
            self.lower, self.upper = proof.tightened(self.lower, self.upper, cutoff)
            self._cutoff = max(self._cutoff, cutoff)

    def accept_parts(
        self, cuts: Iterable[tuple[int, float, bool]], bound: Callable[[Array, Array], "BoxBound"]
    ) -> None:
        """Lower the bound to the largest of those of parts of the box.

        A cut (j, limit, below) takes off the part where xⱼ is below the limit, or above it. The rest is the last part.
        """
        box, most = np.array([self.lower, self.upper]), self._cutoff
        for j, limit, below in cuts:
            part = box.copy()
            part[int(below), j] = box[int(not below), j] = np.clip(limit, *box[:, j])
            if (most := max(most, bound(*part).value)) >= self.value:
                return
        self.value = min(self.value, max(most, bound(*box).value))

    def accept_ceiling(self) -> None:
        self.value = min(self.value, self._form.ceiling)

    def accept_farkas(self, proof: DualBound) -> bool:
        """Does it prove the box infeasible? A negative bound on the zero function does."""
        if proof.with_objective or not proof.value < 0:
            return False
        return self._infeasible_by(np.flatnonzero(proof.multipliers[: len(self._form.low)]))

    def accept_crossed_sides(self, node: BoxRelaxation) -> bool:
        """Is the box infeasible because some row's low side exceeds its high side?"""
        crossed = np.flatnonzero(node.low - node.high > 4 * (node.tolerance + np.spacing(np.abs(node.low))))
        return bool(len(crossed)) and self._infeasible_by(crossed[:1])

    def _infeasible_by(self, rows: Array) -> bool:
        self.value = -math.inf
        self.rows = np.unique(self._form.origin[rows])
        self.certificate = "a checked combination of rows that no point meets"
        return True


def _certificate(form: ConvexForm) -> str:
    if len(form.left) > MOST_ENVELOPES:
        return "the range of each product"
    if len(form.left):
        return "checked multipliers of a relaxation by McCormick's rows"
    return f"checked multipliers of the {'linear' if form.is_linear else 'convex'} relaxation"

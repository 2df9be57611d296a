"""Splitting a node's box by the first branching rule that has a use for it.

A rule takes a BranchingContext, and returns boxes that together hold every feasible point of its box. It returns None
to leave the choice to the next rule, and no box at all if the box is too small to split.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.box import Box
from ..model.model import Model
from ..runtime.arrays import Array
from ..runtime.components import planned

INTEGRAL = 1e-6  # a relaxation's value this near a discrete value counts as that value
NEGLIGIBLE = 1e-4  # a candidate whose score or width is this small beside the best is not chosen before it


@dataclass(frozen=True)
class BranchingContext:
    """`x` is the relaxation's point, and `scores` say how much a branch on each variable is likely to gain."""

    model: Model
    box: Box
    x: Array
    scores: Array
    best_point: Array | None = None

    @classmethod
    def of(
        cls, model: Model, box: Box, x: Array | None, scores: Array | None, best_point: Array | None = None
    ) -> "BranchingContext":
        """Where the relaxation gave no point, the middle of the box stands in."""
        if x is None:
            finite = np.isfinite(box.low) & np.isfinite(box.high)
            x = np.where(finite, box.low, 0) / 2 + np.where(finite, box.high, 0) / 2
        return cls(
            model, box, np.clip(x, box.low, box.high), np.zeros(len(x)) if scores is None else scores, best_point
        )

    @cached_property
    def discrete(self) -> Array:
        """A mask of the discrete variables that are not yet fixed."""
        return np.asarray(self.model.discrete & (self.box.low < self.box.high))

    @cached_property
    def fractionality(self) -> Array:
        """How far each of those is from its nearest value, in steps."""
        model = self.model
        step = np.where(model.two_valued & self.discrete, model.upper - model.lower, 1.0)
        return np.where(self.discrete, np.abs(self.x - model.snapped(self.x)) / step, 0.0)


def is_whole(model: Model, x: Array) -> bool:
    """Does the relaxation's point leave no discrete variable or ordered set to branch on?"""
    return not (np.abs(model.snapped(x) - x)[model.discrete] > INTEGRAL).any() and model.meets_sets(
        np.abs(x) > INTEGRAL
    )


def split(
    model: Model,
    box: Box,
    x: Array | None,
    scores: Array | None,
    rules: Collection[str],
    best_point: Array | None = None,
) -> list[Box]:
    context = BranchingContext.of(model, box, x, scores, best_point)
    for rule in planned(__package__, rules):
        if (children := rule(context)) is not None:
            rule.count(children=len(children))
            return list(children)
    return []


def on_discrete(model: Model, box: Box, i: int, at: float) -> list[Box]:
    """The two sides of `at`. The nearer child comes last, and so is searched first."""
    low, high = box.low[i], box.high[i]
    below = low if model.two_valued[i] else min(np.floor(at + INTEGRAL), high - 1)
    above = high if model.two_valued[i] else below + 1
    if not (low <= below < above <= high and (model.two_valued[i] or above - below == 1)):
        return []  # floats have no room between these integers
    children = [box.narrowed(i, above, np.inf), box.narrowed(i, -np.inf, below)]
    return children if at - below < above - at else children[::-1]

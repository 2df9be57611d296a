"""A depth-first search through the ordered sets, for boxes where they hold. It only suggests, and proves nothing."""

import math
from collections.abc import Iterator

import numpy as np

from ..model.box import Box
from ..model.model import Model
from ..relaxations.convex.relaxation import ConvexBounder
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from .propagation import Propagator

_MOST_WORK = 2e9  # rough nanoseconds
_NODE_WORK = 1e6


def dive_through_sets(model: Model, clock: Clock, only_unbounded: bool = False) -> Iterator[tuple[Box, Array]]:
    """Each box comes with a point of its relaxation that meets the sets, but for noise.

    With `only_unbounded`, the boxes have no finite bound, and all their points meet the sets.
    """
    propagator, bounder = Propagator(model), ConvexBounder(model)
    stack: list[tuple[Box, object]] = [(Box(model.lower, model.upper), None)]
    work = 0.0
    while stack and work < _MOST_WORK and not clock.expired:
        box, warm = stack.pop()
        work += _NODE_WORK + propagator.work
        if (propagated := propagator.tighten(box.low, box.high)).empty:
            continue
        found = bounder.bound(propagated.lower, propagated.upper, -math.inf, clock, warm)
        work += found.work
        if found.value == -math.inf or (only_unbounded and found.value < math.inf):
            continue
        x = np.clip(0.0 if found.x is None else found.x, propagated.lower, propagated.upper)
        children = model.split_on_set(box, x, only_broken=found.value < math.inf)
        stack += [(child, found.warm) for child in children]
        if not children:
            yield box, x

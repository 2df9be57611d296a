"""A first point for a model with ordered sets. Local search can't move a set's window far, so it needs one."""

from itertools import islice

import numpy as np

from ...presolve.set_dive import dive_through_sets
from ...runtime.clock import Clock
from ...runtime.components import component
from ...tree.model_node import ModelProcessor
from ...tree.node import Best

_MOST_TRIES = 8


@component("heuristic", "set_dive")
def set_dive(processor: ModelProcessor, incumbent: Best, rng: np.random.Generator, clock: Clock) -> bool:
    """Did it improve the incumbent?"""
    for _, x in islice(dive_through_sets(processor.model, clock), _MOST_TRIES):
        if incumbent.offer(processor.model.snapped(x)) or incumbent.offer(processor.finder.quick(x, rng, clock).point):
            set_dive.count(improvements=1)
            return True
    return False

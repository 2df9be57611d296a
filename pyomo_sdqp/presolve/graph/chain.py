"""The reductions of a graph, repeated while they pay."""

from collections.abc import Callable, Sequence

from ...model.graph import Graph
from ...runtime.clock import Clock
from . import blocks, dominating, low_degree
from .shrunk import Shrunk

# A later one is tried only when the earlier ones find nothing.
REDUCTIONS: Sequence[Callable[[Graph], Shrunk | None]] = (dominating.apply, low_degree.apply, blocks.apply)

_MOST_EDGE_VISITS = 2e6  # a chain of reductions may free one vertex a pass: past this, allow only the least passes
_LEAST_PASSES = 40


def reduce(shrunk: Shrunk, clock: Clock) -> Shrunk:
    passes = 0
    visits = 0
    while (passes < _LEAST_PASSES or visits < _MOST_EDGE_VISITS) and not clock.expired:
        graph = shrunk.graph
        step = next(filter(None, (reduction(graph) for reduction in REDUCTIONS)), None)
        if step is None:
            break
        shrunk = shrunk.then(step)
        passes += 1
        visits += len(graph.weights)
    return shrunk

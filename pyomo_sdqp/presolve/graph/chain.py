"""The presolve loop of a graph."""

from ...runtime.clock import Clock
from ...runtime.components import discover
from .shrunk import PresolvedGraph

REDUCTIONS = discover(__package__)  # a later one is tried only when the earlier ones find nothing

_MOST_EDGE_VISITS = 2e6  # a chain of reductions may free one vertex a pass: past this, allow only the least passes
_LEAST_PASSES = 40


def reduce(shrunk: PresolvedGraph, clock: Clock) -> PresolvedGraph:
    """Apply the first reduction that finds something, and repeat until none does or the work limit is reached."""
    reductions = [reduction for reduction in REDUCTIONS if reduction.enabled]
    passes = 0
    visits = 0
    while (passes < _LEAST_PASSES or visits < _MOST_EDGE_VISITS) and not clock.expired:
        graph = shrunk.graph
        for reduction in reductions:
            step = reduction(graph)
            reduction.count(changes=0 if step is None else graph.size - step.graph.size)
            if step is not None:
                break
        else:
            break
        shrunk = shrunk.then(step)
        passes += 1
        visits += len(graph.weights)
    return shrunk

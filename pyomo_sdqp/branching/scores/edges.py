"""Which edge to branch on: a few candidates are tried on the cycles at hand."""

import numpy as np

from ...cuts.cycle_lp.lp import CycleLp
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component

_CANDIDATES = 12
_MOST_WORK = 5e8  # rough nanoseconds
_LEAST_DOUBT = 1e-3  # lets an edge be chosen when all are whole
_LEAST_FALL = 1e-3  # of an edge's load
_FORCE = 4.0  # times an edge's load: a weight that holds it at one end


@component("branching", "edge", required=True)
def branching_edge(lp: CycleLp, clock: Clock) -> tuple[int, float]:
    """The edge with the largest product of the bound's falls in its two children, and the work."""
    cycles, duals = lp.pool
    loads = np.abs(lp.graph.weights) + np.bincount(cycles.edges, np.repeat(duals, cycles.lengths), len(lp.x))
    candidates = _most_in_doubt(lp, loads)
    bound = lp.pool.proof(lp.graph).bound
    scores = np.zeros(len(candidates))
    work = 0.0
    for k, edge in enumerate(candidates):
        if work > _MOST_WORK or clock.expired:
            break
        force = _FORCE * loads[edge]
        scores[k] = 1.0
        for sign in (1, -1):
            trial = lp.pushed(edge, sign * force)
            work += trial.improve(clock)
            scores[k] *= max(bound + force - trial.pool.proof(trial.graph).bound, _LEAST_FALL * loads[edge])
    return int(candidates[np.argmax(scores)]), work


def _most_in_doubt(lp: CycleLp, loads: Array) -> Array:
    """Edges that are far from whole, as are the edges with large duals at both their ends."""
    graph = lp.graph
    side_error = 1 + _LEAST_DOUBT - np.abs(lp.x)
    at = np.bincount(graph.tails, side_error * loads, graph.size) + np.bincount(
        graph.heads, side_error * loads, graph.size
    )
    return np.argsort(-side_error * np.minimum(at[graph.tails], at[graph.heads]))[:_CANDIDATES]

"""The cycle LP by a proximal method: one dual at a time, as in Hildreth's method, around a centre that follows x.

With costs d = w − Aᵀλ, the point is x = clip(centre + softness·d). Any duals give a bound, so it can stop anywhere.
"""

import numpy as np

from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...verify.graph.cycles import Cycles

_STEP = 2.0
_FLOOR = 0.3  # of the median weight: weaker edges move no faster than this one would
_WIDEST = 1e-9  # of the largest weight, likewise
_TINY = 1e-100  # keeps the steps finite


def softness_of(weights: Array) -> Array:
    """The proximal step size of each edge: how far a unit of reduced cost moves it."""
    sizes = np.abs(weights)
    return np.asarray(_STEP / (sizes + max(_FLOOR * np.median(sizes), _WIDEST * sizes.max(), _TINY)))


@kernel
def sweep(cycles: Cycles, duals: Array, weights: Array, softness: Array, x: Array, sweeps: int) -> None:
    """Passes over the cycles `sweeps` times, and updates the duals and x in place."""
    starts, _, edges, signs = cycles
    free = x + softness * weights  # x before it is clipped
    stiffness = np.empty(len(duals))
    moves = np.empty(len(edges))
    for r in range(len(duals)):
        total = 0.0
        for p in range(starts[r], starts[r + 1]):
            moves[p] = signs[p] * softness[edges[p]]
            total += softness[edges[p]]
            free[edges[p]] -= duals[r] * moves[p]
        stiffness[r] = 1 / total
    for _ in range(sweeps):
        for r in range(len(duals)):
            excess = 2.0
            for p in range(starts[r], starts[r + 1]):
                excess += min(1.0, max(-1.0, signs[p] * free[edges[p]])) - 1.0
            change = max(-duals[r], excess * stiffness[r])
            if change != 0:
                duals[r] += change
                for p in range(starts[r], starts[r + 1]):
                    free[edges[p]] -= change * moves[p]
        for e in range(len(x)):
            clipped = min(1.0, max(-1.0, free[e]))
            free[e] += clipped - x[e]
            x[e] = clipped

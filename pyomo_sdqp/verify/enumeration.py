"""The exact maximum of a small node, by trying every point."""

import math
from collections.abc import Callable

import numpy as np

from ..model.model import Model
from ..runtime.arrays import Array
from .bound import Bound
from .certified import certified
from .lifted.layout import Layout
from .lifted.spins import SpinLifting

MOST_SPINS = 20
ENUMERATED = "every point of the box was tried"


def enumerate_box(
    layout: Layout, lower: Array, upper: Array, cutoff: Callable[[], float], offer: Callable[[Array], object]
) -> tuple[Bound, int]:
    """For a box whose free variables are discrete. Returns its bound, and how many points were checked and offered."""
    model, free = layout.model, np.flatnonzero(lower < upper)
    is_two_valued, widths = model.two_valued[free], (upper - lower)[free]
    assert model.discrete[free].all()
    counts = np.where(is_two_valued, 2, widths + 1).astype(int).tolist()
    steps = np.indices(counts).reshape(len(free), -1 if len(free) else 1) * np.where(is_two_valued, widths, 1)[:, None]
    steps = steps[:, _fitting(model, lower, upper, steps)]
    slope = (2 * (model.objective.q @ lower) + model.objective.c)[free]
    values = model.value(lower) + np.einsum("ij,ij->j", layout.objective_block(free) @ steps + slope[:, None], steps)
    # Steps from the lower corner have terms up to nine times the size of the objective's own.
    error = 10 * model.error(np.maximum(-lower, upper))
    bound = -math.inf
    for checked, k in enumerate(np.argsort(-values, kind="stable").tolist()):
        if values[k] + error <= max(bound, cutoff()):
            return certified(max(bound, values[k] + error), ENUMERATED), checked
        x = lower.copy()
        x[free] = np.where(is_two_valued & (steps[:, k] > 0), upper[free], lower[free] + steps[:, k])
        if model.covers(x):
            offer(x)
            bound = max(bound, model.value(x) + model.error(np.abs(x)))
    return certified(bound, ENUMERATED), len(values)


def _fitting(model: Model, lower: Array, upper: Array, steps: Array) -> Array:
    """A sieve in floats, which keeps every feasible point."""
    rows, is_free = model.rows, lower < upper
    free, numbers = np.flatnonzero(is_free), np.flatnonzero(rows.uses(is_free))
    products = np.flatnonzero(is_free[rows.left] & is_free[rows.right])
    slopes = rows.jacobian(lower)[numbers][:, free].toarray()
    activities = rows.at(lower)[numbers, None] + slopes @ steps
    if len(products):
        left, right = (np.searchsorted(free, index[products]) for index in (rows.left, rows.right))
        owner = np.searchsorted(numbers, rows.row[products])
        np.add.at(activities, owner, rows.weight[products, None] * steps[left] * steps[right])
    margins = 10 * model.margins(np.maximum(-lower, upper))[numbers]
    low, high = rows.low[numbers] - margins, rows.high[numbers] + margins
    return np.asarray(((low[:, None] <= activities) & (activities <= high[:, None])).all(axis=0))


def enumerate_spins(lifting: SpinLifting) -> tuple[Array, Bound]:
    """The node's best point, and its bound. The lifting's constant pays for the rounding of these sums too."""
    t, value = best_spins(lifting.sdp.couplings)
    return lifting.original(t[:, None])[:, 0], certified(value + lifting.sdp.constant, ENUMERATED)


def _all_signs(count: int) -> Array:
    return 1.0 - 2 * ((np.arange(2**count)[:, None] >> np.arange(count)) & 1)


def best_spins(couplings: Array) -> tuple[Array, float]:
    """The t with t[0] = 1 that maximises tᵀCt, and that value. Two halves meet in one matrix product."""
    half = len(couplings) // 2 + 1
    first = np.insert(_all_signs(half - 1), 0, 1, axis=1)
    second = _all_signs(len(couplings) - half)
    own_first = np.einsum("ij,ij->i", first @ couplings[:half, :half], first)
    own_second = np.einsum("ij,ij->i", second @ couplings[half:, half:], second)
    left = np.column_stack([2 * first @ couplings[:half, half:], own_first, np.ones(len(first))])
    values = left @ np.column_stack([second, np.ones(len(second)), own_second]).T
    i, j = np.unravel_index(np.argmax(values), values.shape)
    return np.concatenate([first[i], second[j]]), float(values[i, j])

"""The exact maximum over a box with few points."""

import math

import numpy as np

from ...relaxations.node_context import NodeContext, RelaxationResult
from ...runtime.arrays import Array
from ...runtime.components import component

ENUMERATED = "every point of the box was tried"

_MOST_POINTS = 2**14
_MOST_ENTRIES = 2e6  # points times the rows and terms that are evaluated at each


@component("relaxation", "enumeration", priority=10)
def bound_by_enumeration(context: NodeContext) -> RelaxationResult | None:
    model = context.layout.model
    rows = model.rows
    lower, upper = context.lower, context.upper
    moving = lower < upper
    free = np.flatnonzero(moving)
    counts = np.where(model.two_valued[free], 2, upper[free] - lower[free] + 1)
    if not model.discrete[free].all() or np.log2(counts).sum() > math.log2(_MOST_POINTS):
        return None
    touched = rows.uses(moving)
    products = np.flatnonzero(moving[rows.left] & moving[rows.right])
    entries = counts.prod() * (touched.sum() + len(products) + len(free))
    if entries > _MOST_ENTRIES and len(free):
        return None
    steps = np.indices(counts.astype(int).tolist()).reshape(len(free), -1 if len(free) else 1).astype(float)
    steps *= np.where(model.two_valued, upper - lower, 1)[free, None]
    reach = np.maximum(-lower, upper)
    fitting = _fitting(context, steps, free, touched, products)
    steps = steps[:, fitting]
    objective = model.objective
    slope = (2 * (objective.q @ lower) + objective.c)[free]
    values = model.value(lower) + np.einsum(
        "ij,ij->j", context.layout.objective_block(free) @ steps + slope[:, None], steps
    )
    # Steps from the lower corner have terms up to nine times the size of the objective's own.
    error = 10 * model.error(reach)
    work = 3e5 + 5 * entries
    bound = -math.inf
    for k in np.argsort(-values, kind="stable").tolist():
        if values[k] + error <= max(bound, context.cutoff()):
            return RelaxationResult(max(bound, values[k] + error), work, certificate=ENUMERATED, exhausted=True)
        x = lower.copy()
        x[free] = np.where(model.two_valued[free] & (steps[:, k] > 0), upper[free], lower[free] + steps[:, k])
        work += 2e5
        if model.covers(x):
            context.offer(x)
            bound = max(bound, model.value(x) + model.error(np.abs(x)))
    return RelaxationResult(bound, work, certificate=ENUMERATED, exhausted=True)


def _fitting(context: NodeContext, steps: Array, free: Array, touched: Array, products: Array) -> Array:
    """A sieve in floats, which keeps every feasible point."""
    model = context.layout.model
    rows = model.rows
    numbers = np.flatnonzero(touched)
    slopes = rows.jacobian(context.lower)[numbers][:, free].toarray()
    activities = rows.at(context.lower)[numbers, None] + slopes @ steps
    if len(products):
        left, right = (np.searchsorted(free, index[products]) for index in (rows.left, rows.right))
        owner = np.searchsorted(numbers, rows.row[products])
        np.add.at(activities, owner, rows.weight[products, None] * steps[left] * steps[right])
    margins = 10 * model.margins(np.maximum(-context.lower, context.upper))[numbers]
    return np.asarray(
        (
            (activities >= (rows.low[numbers] - margins)[:, None])
            & (activities <= (rows.high[numbers] + margins)[:, None])
        ).all(axis=0)
    )

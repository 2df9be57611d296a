"""A new integer for the number of items in a knapsack, so that the tree can branch on it.

A relaxation likes to take a fraction of an item more than fits. Branching on one item only moves that fraction to
another, and branching on their number ends it.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...form.program import Program
from ...objective import Quadratic
from ...rows import RowSystem
from ...runtime.arrays import Array, Sparse

_FEWEST_ITEMS = 16
_MOST_COUNTS = 4


def with_counts(program: Program) -> Program:
    """The same problem, with the counts after its own variables."""
    groups = _knapsack_items(program)
    if not 0 < len(groups) <= _MOST_COUNTS or program.convex is not None:
        return program
    size = program.size + len(groups)
    a = sp.lil_array((len(groups), size))
    for k, items in enumerate(groups):
        a[k, items] = 1
        a[k, program.size + k] = -1
    zeros = np.zeros(len(groups))
    own = replace(program.rows, a=_widened(program.rows.a, len(program.rows), size))
    return Program(
        on_more(program.objective, size),
        on_more(program.blur, size),
        np.append(program.lower, zeros),
        np.append(program.upper, [len(items) for items in groups]),
        np.append(program.integer, zeros == 0),
        np.append(program.two_valued, zeros != 0),
        RowSystem.stacked([own, RowSystem.linear(a.tocsr(), zeros, zeros)]),
        np.append(program.share, zeros),
        sense=program.sense,
    )


def _knapsack_items(program: Program) -> list[Array]:
    """The supports of long inequalities with unequal weights, on binaries that are in products."""
    rows = program.rows
    items = program.two_valued & (program.lower == 0) & (program.upper == 1) & program.in_products
    long = (rows.lengths >= _FEWEST_ITEMS) & ~rows.is_quadratic & ~rows.uses(~items) & (rows.low < rows.high)
    groups = {}
    for r in np.flatnonzero(long).tolist():
        own = slice(rows.a.indptr[r], rows.a.indptr[r + 1])
        weights = rows.a.data[own]
        if np.ptp(weights) > 0 and np.ptp(np.sign(weights)) == 0:
            groups[rows.a.indices[own].tobytes()] = rows.a.indices[own]
    return list(groups.values())


def _widened(matrix: Sparse, height: int, width: int) -> Sparse:
    wider = matrix.copy()
    wider.resize((height, width))
    return wider


def on_more(quadratic: Quadratic, size: int) -> Quadratic:
    c = np.append(quadratic.c, np.zeros(size - len(quadratic.c)))
    return Quadratic(_widened(quadratic.q, size, size), c, quadratic.constant)

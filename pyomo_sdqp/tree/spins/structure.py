"""What in a graph speaks for the cycle LP or for elimination, and against (R)."""

import numpy as np

from ...paper.form import Form
from ...runtime.arrays import entry_rows
from ...runtime.clock import Clock
from .elimination import WIDEST, EliminationPlan

_MOST_EDGES = 1e6  # past this, one pass over the graph would hold up a stop
_MOST_DEGREE = 8.0
_SIZES = (100, 200, 400)  # up to the first, a tree on (R) is quick
_SHARES = (0.0, 0.25, 0.5)


def is_sparse(form: Form) -> bool:
    """Do a few edges carry most of the weight at a typical vertex? (Σ|w|)²/Σw² counts those that matter."""
    if not form.all_spins or not 0 < form.couplings.nnz <= 2 * _MOST_EDGES:
        return False
    rows = entry_rows(form.couplings)
    sizes = np.abs(form.couplings.data)
    totals, squares = np.bincount(rows, sizes), np.bincount(rows, sizes**2)
    met = squares > 0
    return bool(met.any() and np.median(totals[met] ** 2 / squares[met]) <= _MOST_DEGREE)


def is_narrow(form: Form, clock: Clock) -> bool:
    """Could its vertices be eliminated one by one? A band can, however full it is."""
    if not form.all_spins or form.couplings.nnz > 2 * min(WIDEST * form.size, _MOST_EDGES):
        return False
    return EliminationPlan.of(form.as_graph(), clock) is not None


def share_to_beat(size: int) -> float:
    """The share of (R)'s gap under which the cycle LP must come. Hypermetric cuts would close the rest of it too."""
    return float(np.interp(size, _SIZES, _SHARES))

"""Objectives that agree with the model's at every feasible point, where a binary z switches a continuous x off.

There x·z = x and z² = z, so any multiples of x·z − x and of z − z² may be added.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..model.model import Model
from ..runtime.arrays import EPS, Array, absolute


def find_switches(model: Model) -> Array:
    """For each variable, a binary whose zero holds it at zero exactly, or −1."""
    rows = model.rows
    plain = (rows.lengths == 2) & ~rows.is_quadratic & (rows.notes.side_error == 0) & (model.rel_tol == 0)
    binary = model.two_valued & (model.lower == 0) & (model.upper == 1)
    signs: dict[tuple[int, int], set[bool]] = {}  # for (x, z): is x held from above, and from below?
    for r in np.flatnonzero(plain).tolist():
        entries = slice(rows.a.indptr[r], rows.a.indptr[r + 1])
        order = np.argsort(binary[rows.a.indices[entries]], kind="stable")
        x, z = rows.a.indices[entries][order].tolist()
        slope = float(rows.a.data[entries][order[0]])
        if binary[z] and not model.discrete[x] and slope:
            held = signs.setdefault((x, z), set())
            held |= {slope > 0} if rows.high[r] <= 0 else set()
            held |= {slope < 0} if rows.low[r] >= 0 else set()
    switches = np.full(model.size, -1)
    for (x, z), held in signs.items():
        if (True in held or model.upper[x] <= 0) and (False in held or model.lower[x] >= 0):
            switches[x] = z
    return switches


def with_switch_terms(model: Model, switched: Array, binaries: Array, weights: Array, breakpoints: Array) -> Model:
    """Plus 2a·(x·z − x) + b·(z − z²), which is zero at feasible points whatever a and b were rounded to."""
    n, objective, error = model.size, model.objective, model.coefficient_error
    a = weights * breakpoints
    b = np.bincount(binaries, a * breakpoints, n)
    every = np.arange(n)
    places = np.concatenate([switched, binaries, every]), np.concatenate([binaries, switched, every])
    q = (objective.q + sp.csr_array((np.concatenate([a, a, -b]), places), shape=(n, n))).tocsr()
    c = objective.c + (b - np.bincount(switched, 2 * a, n))
    error = replace(error, q=(error.q + EPS * absolute(q)).tocsr(), c=error.c + EPS * np.abs(c))
    return replace(model, objective=replace(objective, q=q, c=c), coefficient_error=error, written=None)

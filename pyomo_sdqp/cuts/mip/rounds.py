"""Rounds of cuts at the root of a linear model. Those that bind stay, as rows of every node's relaxation."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...backends.highs import BASIC
from ...model.model import Model
from ...relaxations.convex.relaxation import ConvexBounder
from ...rows import RowSystem
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...verify.gomory import LEAST_FRACTION, rounding_cuts

_MOST_ROUNDS = 40
_MOST_WORK = 1.5e9  # rough nanoseconds
_ROUND_WORK = 3e6
_MOST_BASIC = 1000
_CANDIDATES = 100
_MOST_CELLS = 2_000_000  # candidates times variables and rows
_NEW_ENTRIES = 4000  # in a round
_PARALLEL = 0.95  # the cosine between two cuts of a round
_LEAST_DEPTH = 1e-6
_PATIENCE = 3  # rounds that together must close this share of the gap:
_PROGRESS = 0.02
_WORTHWHILE = 0.1  # of the gap: cuts that close less would only slow the nodes


def with_cuts(model: Model, cuts: RowSystem | None) -> Model:
    if cuts is None:
        return model
    share = np.append(model.rel_tol, np.zeros(len(cuts)))
    return replace(model, rows=RowSystem.stacked([model.rows, cuts]), rel_tol=share)


@component("separator", "gomory")
def root_cuts(model: Model, cutoff: float, clock: Clock) -> RowSystem | None:
    """Gomory cuts that hold on the model's box. None if they close too little of the gap to pay for slower nodes."""
    if not (model.integer.any() and np.isfinite(model.upper - model.lower).all()):
        return None
    own = model.size + len(model.rows)
    slopes, sides = np.empty((0, model.size)), np.empty(0)
    bounds: list[float] = []
    basis, binding = None, None
    work = 0.0
    while len(bounds) <= _MOST_ROUNDS and work < _MOST_WORK and not clock.expired:
        current = with_cuts(model, _as_rows(slopes, sides))
        found = ConvexBounder(current).bound(model.lower, model.upper, cutoff, clock, basis)
        work += _ROUND_WORK + found.work
        if found.value <= cutoff:
            return _as_rows(slopes, sides)
        if found.x is None or found.warm is None or len(found.warm) != own + len(sides):
            break
        kept = found.warm[own:] != BASIC
        slopes, sides = slopes[kept], sides[kept]
        binding = _as_rows(slopes, sides)
        bounds.append(found.value)
        if len(bounds) > _PATIENCE and not bounds[-1 - _PATIENCE] - bounds[-1] > _PROGRESS * (bounds[-1] - cutoff):
            break
        multipliers = _tableau_rows(current, found.warm, found.x, min(_CANDIDATES, _MOST_CELLS // own))
        new_slopes, new_sides = rounding_cuts(current, np.vstack([multipliers, -multipliers]), found.x)
        chosen = _deepest(new_slopes, new_sides, found.x, model.upper - model.lower)
        if not chosen:
            break
        slopes, sides = np.vstack([slopes, new_slopes[chosen]]), np.append(sides, new_sides[chosen])
        basis = np.concatenate([found.warm[:own], found.warm[own:][kept], np.full(len(chosen), BASIC, np.int8)])
    return binding if bounds and bounds[0] - bounds[-1] > _WORTHWHILE * (bounds[0] - cutoff) else None


def _as_rows(slopes: Array, sides: Array) -> RowSystem | None:
    return RowSystem.linear(sp.csr_array(slopes), np.full(len(sides), -np.inf), sides) if len(sides) else None


def _tableau_rows(model: Model, basis: Array, x: Array, most: int) -> Array:
    """Multipliers of the rows that isolate each of the most fractional integers."""
    none = np.empty((0, len(model.rows)))
    basic = np.flatnonzero(basis[: model.size] == BASIC)
    active = np.flatnonzero(basis[model.size :] != BASIC)
    if not 0 < len(basic) == len(active) <= _MOST_BASIC:
        return none
    fraction = np.abs(x - np.rint(x))[basic] * model.integer[basic]
    chosen = np.argsort(-fraction, kind="stable")[: min(most, np.count_nonzero(fraction > LEAST_FRACTION))]
    try:
        solved = np.linalg.solve(model.rows.a[active][:, basic].toarray().T, np.eye(len(basic))[:, chosen])
    except np.linalg.LinAlgError:
        return none
    multipliers = np.zeros((len(chosen), len(model.rows)))
    multipliers[:, active] = solved.T
    return multipliers


def _deepest(slopes: Array, sides: Array, x: Array, width: Array) -> list[int]:
    """The most violated cuts that are not nearly parallel. Each variable is measured in units of its width."""
    normals = slopes * width
    lengths = np.linalg.norm(normals, axis=1)
    normals /= lengths[:, None]
    depths = (slopes @ x - sides) / lengths
    chosen: list[int] = []
    entries = 0
    for k in np.argsort(-depths, kind="stable").tolist():
        if depths[k] < _LEAST_DEPTH or entries > _NEW_ENTRIES:
            break
        if (normals[chosen] @ normals[k] < _PARALLEL).all():
            chosen.append(k)
            entries += int(np.count_nonzero(slopes[k]))
    return chosen

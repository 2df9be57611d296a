"""Neighbourhoods of a point, as boxes in which most discrete variables keep their values."""

import numpy as np
import scipy.sparse as sp

from ...model.box import Box
from ...runtime.arrays import Array
from ..moves.structure import ModelStructure

_CONNECTED_CHANCE = 0.7


def random_neighbourhood(structure: ModelStructure, x: Array, share: float, rng: np.random.Generator) -> Box:
    """It frees about this share of the discrete variables: any, or those near one of them in the constraint graph.

    Half of the time, all that are at their lower bounds are free too, so that whatever is taken out can go elsewhere.
    """
    model = structure.model
    fixed = model.discrete & structure.movable
    is_on = fixed & (x > model.lower)
    if is_on.any() and rng.random() < 0.5:
        fixed = is_on.copy()
    candidates = np.flatnonzero(fixed)
    seed = rng.choice(np.flatnonzero(is_on) if is_on.any() else candidates)
    distances = _distances(structure, seed, rng) if rng.random() < _CONNECTED_CHANCE else rng.random(len(x))
    distances[seed] = -1
    fixed[candidates[np.argsort(distances[candidates], kind="stable")[: 2 + int(share * len(candidates))]]] = False
    lower, upper = np.where(fixed, x, model.lower), np.where(fixed, x, model.upper)
    if is_on[seed] and rng.random() < 0.5:  # or a dive may only come back to x
        upper[seed] = model.lower[seed] if model.two_valued[seed] else x[seed] - 1
    return Box(lower, upper)


def agreeing(structure: ModelStructure, x: Array, guide: Array) -> Box:
    """It fixes the discrete variables on which x and a relaxation's point agree: RINS, or RENS if x is its rounding."""
    model = structure.model
    fixed = model.discrete & (np.abs(x - guide) <= 0.01 * np.minimum(model.upper - model.lower, 1))
    return Box(np.where(fixed, x, model.lower), np.where(fixed, x, model.upper))


def _distances(structure: ModelStructure, seed: int, rng: np.random.Generator) -> Array:
    """From one variable to all, through the rows. Edges have random lengths, and those of long rows are longer."""
    from scipy.sparse.csgraph import dijkstra

    entries, size = structure.arrays.entries, structure.model.size
    nodes = size + len(entries.row_starts) - 1
    lengths = np.diff(entries.row_starts)[entries.row] * rng.uniform(0.5, 1.5, len(entries.row))
    starts = np.append(np.zeros(size, np.int32), entries.row_starts.astype(np.int32))
    graph = sp.csr_array((lengths, entries.variable.astype(np.int32), starts), shape=(nodes, nodes))
    return np.asarray(dijkstra(graph, directed=False, indices=seed)[:size])

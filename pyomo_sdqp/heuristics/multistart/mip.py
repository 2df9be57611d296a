"""A point from HiGHS's MIP solver, for the linear rows alone. The caller must check it."""

import numpy as np

from ...backends.highs import solve_mip
from ...relaxations.convex.linear_part import linear_part
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ..moves.structure import ModelStructure

_MOST_ENTRIES = 200_000
_NODE_ENTRIES = 100_000  # nodes times the matrix's entries
_NODES = (20, 2000)


@component("heuristic", "mip_point")
def mip_point(structure: ModelStructure, x: Array, clock: Clock) -> Array | None:
    """The first point that it finds, within a bounded number of nodes. Variables gain by staying at x's bounds."""
    model = structure.model
    if model.rows.a.nnz > _MOST_ENTRIES or clock.expired:
        return None
    widths = np.where(model.two_valued & structure.movable, model.upper - model.lower, 1.0)
    gains = ((x >= model.upper) * 1.0 - (x <= model.lower)) / widths
    part = linear_part(model, np.ones(model.size))
    nodes = int(np.clip(_NODE_ENTRIES // (len(part.lp.rows.data) + 1), *_NODES))
    point = solve_mip(part.maximising(gains), model.discrete, clock, nodes, first_point=True).x
    return None if point is None else model.snapped(part.offset + part.unit * point)

"""Choosing an engine for Z from a program's structure."""

import numpy as np

from ...relaxation.general.convex_bound import ConvexBounder
from ...relaxation.general.layout import Layout
from .bounders import Plan

_MOST_LIFTED_IF_CONVEX = 300
_FEW_PRODUCTS = 600  # with more, McCormick's rows are slow and weak


def choose_plan(layout: Layout, convex: ConvexBounder, requested: str) -> Plan:
    program = layout.program
    lifted = np.count_nonzero(layout.lifted)
    by_conflicts = len(layout.conflicts) >= 2 * lifted > 0
    if requested == "auto" and not by_conflicts and convex.exact:
        if not program.in_products.any() or lifted > _MOST_LIFTED_IF_CONVEX:
            return Plan()
    return Plan(_engine(layout, requested), by_conflicts or requested != "auto")


def _engine(layout: Layout, requested: str) -> str:
    if requested != "auto":
        return "lowrank" if requested == "lowrank" else "splitting"
    return "splitting"


def tries_convex(layout: Layout, convex: ConvexBounder) -> bool:
    """At the root, beside the engine on Z."""
    program = layout.program
    return program.objective.q.nnz // 2 + len(program.rows.row) <= _FEW_PRODUCTS or convex.exact

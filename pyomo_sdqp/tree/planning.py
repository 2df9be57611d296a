"""Choosing an engine for Z from a program's structure."""

import numpy as np

from ..relaxations.convex.relaxation import ConvexBounder
from ..verify.lifted.layout import Layout
from .bounding.semidefinite import EITHER
from .relaxing import Plan

_MOST_LIFTED_IF_CONVEX = 300
_FEW_EQUALITIES = 8
_MOST_SPLIT_BY_CHOICE = 700  # past this, an eigendecomposition a step costs more than it gains
_FEW_PRODUCTS = 600  # with more, McCormick's rows are slow and weak


def choose_plan(layout: Layout, convex: ConvexBounder, requested: str) -> Plan:
    model = layout.model
    lifted = int(layout.lifted.sum())
    by_conflicts = len(layout.conflicts) >= 2 * lifted > 0
    too_plain = not model.in_products.any() or lifted > _MOST_LIFTED_IF_CONVEX
    if requested == "auto" and not by_conflicts and too_plain and convex.exact:
        return Plan()
    return Plan(_engine(layout, requested), by_conflicts or requested != "auto")


def _engine(layout: Layout, requested: str) -> str:
    if requested != "auto":
        return "lowrank" if requested == "lowrank" else "splitting"
    model = layout.model
    lifted = np.count_nonzero(layout.lifted)
    equalities = np.count_nonzero(model.rows.low == model.rows.high)
    if lifted > _MOST_SPLIT_BY_CHOICE:
        return "splitting" if equalities > _FEW_EQUALITIES else EITHER
    # Equalities and conflicts raise the rank, and make most of Z ≥ 0 bind.
    plain = not equalities and len(layout.conflicts) < lifted and model.two_valued[layout.lifted].all()
    return EITHER if plain else "splitting"


def tries_convex(layout: Layout, convex: ConvexBounder) -> bool:
    """At the root, beside the engine on Z."""
    model = layout.model
    return model.objective.q.nnz // 2 + len(model.rows.row) <= _FEW_PRODUCTS or convex.exact

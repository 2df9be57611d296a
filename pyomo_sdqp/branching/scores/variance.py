"""Branching scores from the covariance Z − zzᵀ of the semidefinite relaxation, where z is the first row of Z."""

from dataclasses import replace

import numpy as np

from ...runtime.arrays import Array
from ...runtime.components import component
from ...verify.lifted.certificate import dualized_matrix
from ...verify.lifted.lifting import Lifting
from ...verify.sdp.program import Rows

_UNDUALIZED_SHARE = 1e-3  # of the objective: what the constraints whose dual is zero weigh together


@component("branching", "variance", required=True)
def variance_scores(lifting: Lifting, z: Array, rows: Rows, duals: Array) -> Array:
    """How much of the gap each variable may stand for. Integers that only count others come first."""
    own = slice(1, 1 + len(lifting.inside))
    model = lifting.layout.model
    covariance = z - np.outer(z[0], z[0])
    counts = (model.integer & ~model.in_products)[lifting.inside] & ~lifting.on_spheres[own]
    if (lifting.on_spheres[own] | counts).all():
        score = (np.einsum("ij,ij->i", covariance, covariance) * np.maximum(covariance.diagonal(), 0))[own]
        score[counts] = 2 * score.max()
    else:
        floor = _UNDUALIZED_SHARE * lifting.span / max(len(rows), 1)
        dualized = dualized_matrix(lifting, replace(rows, coefficient=np.abs(rows.coefficient)), np.abs(duals) + floor)[
            0
        ]
        weights = np.abs(lifting.objective) + dualized
        score = (weights[own, 1:] * np.abs(covariance[own, 1:])).sum(axis=1)
    scores = np.zeros(model.size)
    scores[lifting.inside] = score
    return scores

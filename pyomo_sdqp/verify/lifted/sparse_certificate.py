"""The bound on a sparse lifting, where the dual matrix need only be semidefinite on the equalities' null space.

With w = √D·t and B = D^(-1/2)(M − Diag(y))D^(-1/2), Lanczos bounds wᵀPBPw, where P removes the normals.
A feasible w is within a tiny distance of Pw, and that distance is paid for.
"""

import math

import numpy as np

from ...model.squares import box_support
from ...runtime.arrays import EPS, TINY, Array, entry_rows, with_data
from ...runtime.clock import Clock
from ...tolerances import ROW_ROUNDINGS
from ..bound import NO_BOUND, Bound
from ..certified import certified
from ..sdp.dual import LANCZOS, Dual, RiskBudget
from ..sdp.lanczos import NORM, ProjectedLanczos
from .face import Face

_LEAST_SCALE = 1e-3  # of the mean: for variables that only the equalities hold
_DEPENDENT = 1e-7  # of the largest singular value
_ORTHONORMAL = 0.01


def bound_on_face(dual: Dual, y: Array, face: Face, allowance: float, risk_budget: RiskBudget, clock: Clock) -> Bound:
    """The bound from `dual`, which holds the dualized rows. `y` is raised as needed, or by `allowance` more."""
    sdp = dual.sdp
    margins = y - dual.diagonal
    scale = np.maximum(np.abs(margins), dual.row_sums / (NORM - 1))
    if not TINY < scale.sum() < math.inf:
        return NO_BOUND
    scale = np.maximum(scale, _LEAST_SCALE * scale.mean())
    root = np.sqrt(scale)
    normals, distance = _normals(face, root)
    if np.abs(normals @ normals.T - np.eye(len(normals))).sum() > _ORTHONORMAL:
        return NO_BOUND
    couplings = dual.couplings
    scaled = with_data(couplings, couplings.data / root[entry_rows(couplings)] / root[couplings.indices])
    lanczos = ProjectedLanczos(scaled, -margins / scale, risk_budget.rng.standard_normal(len(y)), normals)
    shift = dual.least_shift(lanczos, risk_budget, clock, allowance / scale.sum())
    charge = 1.1 * NORM * distance * (2 * math.sqrt(scale.sum()) + distance)
    value = dual.offset + box_support(y + shift * scale, sdp.lo, sdp.hi) + charge
    return certified(value, LANCZOS) if math.isfinite(value) else NO_BOUND


def _normals(face: Face, root: Array) -> tuple[Array, float]:
    """Orthonormal rows N across the face in w, and a bound on ‖Nw‖ for every feasible w."""
    left, values, right = np.linalg.svd(face.equalities / root, full_matrices=False)
    kept = values > _DEPENDENT * values[0]
    normals = np.ascontiguousarray(right[kept])
    mixing = (left[:, kept] / values[kept]).T
    residual = np.abs(normals * root - mixing @ face.equalities).sum(axis=1)
    abs_sum = np.abs(normals) @ root + np.abs(mixing) @ np.abs(face.equalities).sum(axis=1)
    noise = (len(face) + ROW_ROUNDINGS) * EPS * abs_sum
    return normals, float(np.linalg.norm(np.abs(mixing) @ face.side_error + residual + noise))

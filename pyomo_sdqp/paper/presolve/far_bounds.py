"""Pulling in bounds such as ±1e6 that no optimum comes near. Left alone, they would swamp the bound with rounding."""

from dataclasses import replace

import numpy as np

from ...model.domains import Domains
from ...objective import error_model
from ...problem import Objective, stored_objective, written_objective
from ...runtime.arrays import EPS, Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.spectrum import DENSE_ORDER, spectrum

_WIDE = 200


@component("presolver", "far_bounds")
def pull_in_far_bounds(problem: Objective, domains: Domains, unconstrained: Array, clock: Clock) -> Domains:
    """Tighten wide bounds by concavity.

    If the objective is concave in the wide variables with curvature μ, and its slope at a point of their box is at most
    g whatever the others do, their optimum lies within g/2μ of that point.
    """
    lower = domains.lower
    upper = domains.upper
    sense = 1 if problem.sense == "max" else -1
    candidates = unconstrained & ~domains.two_valued & (upper - lower >= _WIDE)
    ends = np.abs([lower[candidates], upper[candidates]])
    far = (np.isfinite(ends) & (ends >= _WIDE / 2)).any()
    if not far or not len(wide := np.flatnonzero(candidates & (sense * problem.q.diagonal() < 0))):
        return domains
    block = -sense * problem.q[wide][:, wide]
    sizes, roundings = error_model(stored_objective(problem), written_objective(problem))
    sums = sizes.q[wide][:, wide] @ np.ones(len(wide))
    found = spectrum(block.toarray(), clock) if len(wide) <= DENSE_ORDER else None
    curvature = (2 * block.diagonal() - sums).min() if found is None else found[0][0]
    if curvature <= (100 * len(wide) + 4 * roundings) * EPS * sums.max():
        return domains
    reach = domains.greatest_magnitude
    start = np.clip(0, lower[wide], upper[wide])
    reach[wide] = np.abs(start)
    slope = np.linalg.norm((sizes.c + 2 * (sizes.q @ reach))[wide])
    radius = 2.0 ** np.frexp(slope / curvature)[1]  # over twice what is needed
    if not np.isfinite(slope) or 20 * radius > (upper - lower)[wide].max():
        return domains
    lower = lower.copy()
    upper = upper.copy()
    lower[wide] = np.maximum(lower[wide], start - radius)
    upper[wide] = np.minimum(upper[wide], start + radius)
    pull_in_far_bounds.count(changes=int(np.count_nonzero((lower > domains.lower) | (upper < domains.upper))))
    return replace(domains, lower=lower, upper=upper)

"""Bounding one box with no Z: by a linear or a convex relaxation."""

import numpy as np

from ..relaxations.node_context import Request, Verdict
from .cut_loop import LiftedWarm

_ROUNDING_DEPTHS = 4  # nodes this near the root are always rounded, and the others now and then
_ROUNDING_CHANCE = 0.1
_NEARLY_WHOLE = 1e-6


def bound_convex(request: Request) -> Verdict:
    model = request.layout.model
    warm = None if isinstance(request.warm, LiftedWarm) else request.warm
    found = request.convex.bound(request.lower, request.upper, request.cutoff(), request.clock, warm)
    request.report(found.value)
    work = found.work
    if found.x is not None and found.value > request.cutoff():
        snapped = model.snapped(found.x)
        request.offer(snapped)
        whole = np.abs(snapped - found.x)[model.discrete].max(initial=0) <= _NEARLY_WHOLE
        due = whole or request.depth < _ROUNDING_DEPTHS or request.rng.random() < _ROUNDING_CHANCE
        endless = found.value == np.inf and request.convex.exact  # a local solve would only run away
        if due and not endless and found.value > request.cutoff():
            work += request.look_near(found.x)
    box = (found.lower, found.upper)
    return Verdict(
        found.value, work, found.x, found.errors, box, found.warm, found.certificate, "convex", rows=found.rows
    )

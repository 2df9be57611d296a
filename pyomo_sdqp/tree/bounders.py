"""Which bounders a box gets."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..limits import MAX_LIFTED_ORDER
from ..relaxations.node_context import Request, Verdict
from .convex_bounder import bound_convex
from .cut_loop import bound_lifted
from .enumeration import bound_by_enumeration

_FEW_PRODUCTS = 200  # with no more, the linear relaxation costs little beside an engine on Z


@dataclass(frozen=True)
class Plan:
    """`engine` works on Z, unless it is "none". `lifts_linear` says that Z pays even where no product is left."""

    engine: str = "none"
    lifts_linear: bool = False


def bound_box(request: Request, plan: Plan) -> Verdict:
    if (verdict := bound_by_enumeration(request)) is not None:
        return verdict
    if not suits_lifting(request, plan):
        return bound_convex(request)
    if not _linear_first(request):
        return bound_lifted(request, plan.engine)
    first = bound_convex(replace(request, warm=None))
    if first.bound <= request.cutoff() or request.clock.expired:
        return first
    return combined(first, bound_lifted(request, plan.engine))


def combined(first: Verdict, second: Verdict) -> Verdict:
    """The second's advice on branching, unless the first has the better bound and advice of its own."""
    better = first if first.bound < second.bound else second
    guide = better if better.scores is not None and better.scores.any() else second
    boxes = [verdict.box for verdict in (first, second) if verdict.box is not None]
    box = (np.max([low for low, _ in boxes], axis=0), np.min([high for _, high in boxes], axis=0)) if boxes else None
    return replace(better, work=first.work + second.work, x=guide.x, scores=guide.scores, box=box, warm=second.warm)


def suits_lifting(request: Request, plan: Plan) -> bool:
    return 0 < _count_lifted(request) <= MAX_LIFTED_ORDER and _gains_by_lifting(request, plan)


def suits_sparse_lifting(request: Request, plan: Plan) -> bool:
    return _count_lifted(request) > MAX_LIFTED_ORDER and _gains_by_lifting(request, plan)


def _count_lifted(request: Request) -> int:
    return int(np.count_nonzero((request.lower < request.upper) & request.layout.lifted))


def _gains_by_lifting(request: Request, plan: Plan) -> bool:
    model = request.layout.model
    free = request.lower < request.upper
    if plan.engine == "none" or not math.isfinite(float(np.max(request.upper - request.lower))):
        return False
    if not (free & model.discrete).any() and not model.rows.is_sign.any() and request.convex.exact:
        return False
    return plan.lifts_linear or _count_products(request) > 0


def _count_products(request: Request) -> int:
    model = request.layout.model
    free = request.lower < request.upper
    in_rows = np.count_nonzero(free[model.rows.left] & free[model.rows.right])
    in_convex_rows = 0 if model.convex is None else np.count_nonzero(free & model.convex.support)
    return int(request.layout.objective_pattern.dot(free * 1.0) @ free + 1) // 2 + int(in_rows + in_convex_rows)


def _linear_first(request: Request) -> bool:
    """A simplex method settles what an engine on Z is slow at: emptiness, vertices, and variables outside Z."""
    model = request.layout.model
    free = request.lower < request.upper
    plain = (model.two_valued & request.layout.lifted)[free].all()
    return not plain and _count_products(request) <= _FEW_PRODUCTS

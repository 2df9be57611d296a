"""OBBT for the factors of products: each is maximised and minimised over a node's LP, with the objective's cutoff."""

import math

import numpy as np

from ..backends.highs import BASIC
from ..relaxations.linear.node_lp import NodeLp
from ..runtime.arrays import Array
from ..runtime.components import component
from ..verify.bound import NO_POINTS, Narrowing
from ..verify.linear.safe_bound import with_cutoff

_WORTHWHILE = 0.01  # of a width: an LP's point this near a bound shows that it can't move
_STEP_WORK = 4e4  # rough nanoseconds


@component("presolver", "obbt")
def tightened_factors(lp: NodeLp, scores: Array, cutoff: float, most_work: float) -> Narrowing:
    """The variables are tried by their scores, until the work is spent. The box's ends cross if nothing is left."""
    bounder, model = lp.bounder, lp.bounder.model
    program, outside = with_cutoff(bounder.form, lp.program, cutoff)
    n, end, changes = model.size, lp.work + most_work, 0
    box = np.array([program.lower, program.upper])
    program = program._replace(lower=box[0], upper=box[1])
    basis = None if lp.basis is None else np.append(lp.basis, np.int8(BASIC))
    candidates = np.flatnonzero(bounder.nonconvex & ~model.two_valued & (lp.lower < lp.upper))
    candidates = candidates[np.argsort(-scores[candidates], kind="stable")]
    ends = box[:, candidates]
    margins = _WORTHWHILE * np.where(np.isfinite(ends[1] - ends[0]), ends[1] - ends[0], 0.0)
    is_open = np.abs(lp.z[candidates] - ends) > margins
    for k, j in enumerate(candidates.tolist()):
        for side, sign in ((0, -1.0), (1, 1.0)):
            if not is_open[side, k] or lp.work > end or lp.clock.expired:
                continue
            cost = np.zeros(len(program.cost))
            cost[j] = sign
            most, answer = lp.maximum(program._replace(cost=cost), basis, end - lp.work)
            lp.work += _STEP_WORK
            if most < sign * box[1 - side, j] or most == -math.inf:
                return Narrowing(np.full(n, math.inf), np.full(n, -math.inf), outside)
            if most < sign * box[side, j] - margins[k] / 10:
                box[side, j] = sign * most
                changes += 1
            if answer.outcome == "solved" and answer.x is not None:
                basis = answer.basis
                is_open &= np.abs(answer.x[candidates] - ends) > margins
    tightened_factors.count(changes=changes)
    return Narrowing(box[0, :n], box[1, :n], outside if changes else NO_POINTS)

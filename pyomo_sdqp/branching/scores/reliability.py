"""Reliability branching (Achterberg, Koch and Martin), on integers and on the factors of products.

A pseudocost is the mean fall of the LP's value for each unit of distance: an integer's fraction, or a factor's weighted
violation. While it rests on too few branches, the two children are solved instead (strong branching).
"""

import math
from dataclasses import dataclass

import numpy as np

from ...model.box import Box
from ...relaxations.linear.node_lp import NodeLp
from ...relaxations.node_context import NodeContext
from ...relaxations.workspace import Sum, Workspace
from ...runtime.arrays import Array
from ...runtime.components import component
from ...verify.bound import NO_POINTS, Bound
from ..spatial import halves, splittable
from ..splitting import INTEGRAL
from ..unbounded import unbounded_factors

_RELIABLE = (math.inf, 4)  # branches on each side, of a factor and of an integer. A factor's gains vary too much
_MOST_TRIALS = (30, 8)  # at the root, and below it
_LEAST_VIOLATION = 0.02  # of the largest: pseudocosts would keep choosing a factor that is already narrow
_LOOKAHEAD = 4  # trials that find nothing better
_STRONG_SHARE = 0.6  # of the tree's work
_STRONG_ALLOWANCE = 1e8  # rough nanoseconds
_TRIAL_PIVOT_WORK = 2e7
_CALL_WORK = 8e4
_LEAST_FALL = 1e-5  # of the gap: so that one side's gain counts where the other has none


@dataclass(frozen=True)
class Branch:
    """How a node came about, so that its own LP can add to the pseudocosts."""

    variable: int
    lower: float  # of the variable, before the branch
    distances: tuple[float, float]
    value: float  # of the parent's LP


@dataclass(frozen=True)
class Scored:
    """`distances` has a line for each side. Where strong branching has pruned a child, `left` is all that is left."""

    scores: Array | None
    distances: Array
    work: float = _CALL_WORK
    left: list[Box] | None = None
    left_out: Bound = NO_POINTS


def learn(workspace: Workspace, branch: Branch, child: Box, value: float, cutoff: float) -> tuple[int, float]:
    """Adds a child's value to the pseudocosts. Returns its side, and its fall."""
    side, fall = int(child.low[branch.variable] > branch.lower), max(branch.value - max(value, cutoff), 0.0)
    if math.isfinite(fall) and branch.distances[side] > 0:
        workspace.gains[side, branch.variable] += fall / branch.distances[side]
        workspace.trials[side, branch.variable] += 1
    return side, fall


@component("branching", "reliability")
def reliability_scores(context: NodeContext, lp: NodeLp, box: Box, cutoff: float) -> Scored:
    """The product of the children's expected falls, for the fractional integers, or else for the violated factors."""
    model, workspace = lp.bounder.model, context.workspace
    x = np.minimum(np.maximum(lp.z[: model.size], box.low), box.high)
    below = np.where(model.two_valued, box.low, np.floor(x))
    fractions = (x - below) / np.where(model.two_valued & (box.low < box.high), box.high - box.low, 1.0)
    distances = np.array([fractions, 1 - fractions])
    candidates, kin = np.flatnonzero(model.discrete & (distances.min(axis=0) > INTEGRAL)), model.discrete
    if not len(candidates):
        violations = lp.violations(cutoff)
        distances = np.array([violations, violations])
        own = violations * splittable(model, box)
        candidates, kin = np.flatnonzero(own > _LEAST_VIOLATION * own.max()), ~model.discrete
        if not len(candidates) or len(unbounded_factors(model, box, violations)):
            return Scored(violations, distances)
    gap = lp.gap(cutoff)
    trials, own = workspace.trials[:, candidates], distances[:, candidates]
    mean = (workspace.gains @ kin).sum() / ((workspace.trials @ kin).sum() or 1.0)
    falls = own * (workspace.gains[:, candidates] + 0.1 * mean) / (trials + 0.1)
    ties = own.min(axis=0)
    if kin is model.discrete:  # where the bound stands still, few values fail first
        ties = ties / 100 + 1 / np.where(model.two_valued, 1, box.high - box.low)[candidates]
    least = _LEAST_FALL * gap * (1 + ties / ties.max())
    ranks = np.maximum(falls, least).prod(axis=0)
    work, best, patience = _CALL_WORK, 0.0, _LOOKAHEAD
    for k in np.argsort(-ranks, kind="stable")[: _MOST_TRIALS[context.depth > 0] * (len(ranks) > 1)].tolist():
        if not (patience and workspace.affords(Sum.STRONG_BRANCHING, _STRONG_SHARE, _STRONG_ALLOWANCE)):
            break
        i = int(candidates[k])
        if trials[:, k].min() < _RELIABLE[int(model.discrete[i])] and len(children := halves(model, box, i, x[i])) == 2:
            branch = Branch(i, box.low[i], tuple(own[:, k]), lp.value)
            for child, other in zip(children, children[::-1], strict=True):
                bound, value, spent = _trial(context, lp, child, cutoff)
                work += spent
                side, fall = learn(workspace, branch, child, value, cutoff)
                falls[side, k] = fall
                if bound <= cutoff:
                    return Scored(None, distances, work, [other], bound)
            ranks[k] = np.maximum(falls[:, k], least[k]).prod()
        best, patience = max(best, ranks[k]), _LOOKAHEAD if ranks[k] > best else patience - 1
    scores = np.zeros(model.size)
    scores[candidates] = np.where(ranks > best, best / 2, ranks) if best else ranks  # a guess does not beat a trial
    return Scored(scores, distances, work)


def _trial(context: NodeContext, lp: NodeLp, child: Box, cutoff: float) -> tuple[Bound, float, float]:
    """The child's bound, its LP's value, and the work."""
    box, work = context.propagate(child.low, child.high)
    bound, value = NO_POINTS, -math.inf
    if box is not None:
        trial = lp.within(box.low, box.high)
        trial.solve(cutoff, _TRIAL_PIVOT_WORK)
        bound, value, work = trial.bound, min(trial.value, trial.bound), work + trial.work
    context.workspace.history[Sum.STRONG_BRANCHING] += work
    return bound, value, work

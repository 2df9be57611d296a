"""Running a node's relaxations in turn, the cheapest first, until one of them prunes the node.

They compete by the gap that they close for their work. The winner leads in the node's children. A dearer one that has
lost gets another try now and then, within a small share of the tree's work.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..branching.scores.reliability import Branch
from ..limits import MAX_LIFTED_ORDER
from ..relaxations.node_context import NodeContext, RelaxationResult
from ..relaxations.node_plan import Warm
from ..relaxations.workspace import Sum
from ..runtime.arrays import Array
from ..runtime.components import planned
from ..verify.bound import NO_BOUND, NO_POINTS, Bound, Narrowing
from . import bounding
from .bounding.convex import bound_convex
from .bounding.linear import bound_linear
from .bounding.semidefinite import bound_lifted
from .bounding.sparse import bound_sparse

LINEAR, CONVEX, LIFTED, SPARSE = bound_linear.name, bound_convex.name, bound_lifted.name, bound_sparse.name
NO_RELAXATION = RelaxationResult(NO_BOUND, 0.0)

_RIVALS = (LINEAR, CONVEX, LIFTED, SPARSE)
_CHALLENGE_SHARE = 0.04  # of the tree's work
_CHALLENGE_PATIENCE = 1e8  # rough nanoseconds
_NODE_WORK = 1e6  # beside the LP's own: propagation, and the choice of a branch
_MOST_LEFT = {LINEAR: 0.85, CONVEX: 0.7}  # of the leader's gap: a challenger that leaves more has lost
_LEAST_BRANCHES = 8  # before their mean counts
_NEARLY_CLOSED = 0.005  # with no more of a gap, the LP is not challenged at the root where products are sparse
_LAG = 0.1  # of the gap: an LP whose verified bound is this far above its value needs the slower, surer check


@dataclass(frozen=True)
class NodeWarm:
    """What a node leaves its children: each relaxation's warm start, the winner, and the branch that made them."""

    warms: dict[str, Warm] = field(default_factory=dict)
    leader: str = ""
    linear_bound: float = math.inf
    branch: Branch | None = None
    nbytes: int = 0  # of the node's own warm starts


def relax_node(context: NodeContext) -> RelaxationResult:
    """The best bound, with the winner's advice on branching. Its `warm` is a NodeWarm."""
    inherited = context.warm if isinstance(context.warm, NodeWarm) else NodeWarm()
    contest = _Contest(context, inherited.leader or context.plan.leader)
    outside = NO_POINTS
    for relaxation in planned(bounding.__name__, context.plan.relaxations):
        if (own := contest.context_for(relaxation.name, context)) is None:
            continue
        if (result := relaxation(replace(own, warm=inherited.warms.get(relaxation.name)))) is None:
            continue
        contest.results[relaxation.name] = result = replace(result, bound=max(result.bound, outside))
        prunes = result.exhausted or result.bound <= context.cutoff()
        relaxation.count(pruned=int(prunes))
        if prunes or context.clock.expired:
            break
        if result.lp is not None and result.box is not None and result.lp.lower is not context.lower:
            outside = result.box.outside
            context = _within(context, result.lp.lower, result.lp.upper, outside)
    return contest.outcome(inherited)


def _within(context: NodeContext, lower: Array, upper: Array, outside: Bound) -> NodeContext:
    return replace(context, lower=lower, upper=upper, report=lambda bound: context.report(max(bound, outside)))


class _Contest:
    """With no leader, all the relaxations run."""

    def __init__(self, context: NodeContext, leader: str) -> None:
        self.context, self.leader = context, leader
        self.results: dict[str, RelaxationResult] = {}
        self.has_challenges = (
            context.plan.competes
            and context.workspace.may_digress
            and context.workspace.affords(Sum.CHALLENGES, _CHALLENGE_SHARE)
        )
        self.lifting, self.products = "", 0
        if leader != LINEAR or self.has_challenges:
            self.lifting, self.products = _lifting(context)
        if leader == LIFTED and not self.lifting:
            self.leader = ""

    def context_for(self, name: str, context: NodeContext) -> NodeContext | None:
        """None if the relaxation is not to run."""
        plan = context.plan
        if name == LINEAR:
            may_run = self.leader != CONVEX or context.convex.form.is_linear  # then that only stood in for it
            if self.leader == LINEAR or (may_run and self.products <= plan.most_products_for_lp):
                return context if context.depth else replace(context, most_work=plan.first_work)
            return None
        if name == CONVEX:
            return context if self._needs_convex(context) else None
        if name in (LIFTED, SPARSE):
            return self._for_lifted(context) if name == self.lifting else None
        return context

    def _needs_convex(self, context: NodeContext) -> bool:
        is_cheap = self.products <= context.plan.most_products_for_convex
        if (linear := self.results.get(LINEAR)) is None:
            return is_cheap or self.leader == CONVEX or not self.lifting
        if self._lags(linear):
            return is_cheap or context.depth > 0
        if context.convex.form.is_linear:
            return False
        is_exact = context.convex.exact and not (context.layout.model.discrete & (context.lower < context.upper)).any()
        return is_exact or not self.leader or (self.leader == LINEAR and self.has_challenges)

    def _for_lifted(self, context: NodeContext) -> NodeContext | None:
        linear, most_work = self.results.get(LINEAR), context.plan.challenge_work
        if self.leader not in ("", LIFTED) and not self.has_challenges:
            return None
        if self.leader == LIFTED or linear is None or linear.bound == math.inf or most_work == math.inf:
            return context
        if self.lifting == SPARSE:  # it can't be cut short
            return None
        if not context.depth and context.gap(linear.bound) < _NEARLY_CLOSED * abs(linear.bound):
            return None
        return replace(context, most_work=most_work)

    def _lags(self, linear: RelaxationResult) -> bool:
        assert linear.lp is not None
        lag, gap = linear.bound - linear.lp.value, linear.lp.value - self.context.cutoff()
        return not (linear.lp.is_solved and lag < _LAG * gap)

    def outcome(self, inherited: NodeWarm) -> RelaxationResult:
        results = self.results
        if not results:
            return NO_RELAXATION
        linear = results.get(LINEAR, NO_RELAXATION)
        if LINEAR in results and self.context.depth:
            self._record_branch(inherited.linear_bound, linear)
        winner = self._winner()
        guide, best = results[winner], min(results.values(), key=lambda result: result.bound)
        warms = {name: result.warm for name, result in results.items() if result.warm is not None}
        leader = self.leader
        if self.context.plan.competes and winner in _RIVALS:
            leader = LIFTED if winner == SPARSE else winner
        warm = NodeWarm(inherited.warms | warms, leader, linear.bound, None, sum(own.nbytes for own in warms.values()))
        if len(results) == 1:
            return replace(best, warm=warm)
        work, boxes = sum(result.work for result in results.values()), [own.box for own in results.values() if own.box]
        return replace(best, work=work, x=guide.x, scores=guide.scores, lp=guide.lp, box=_common(boxes), warm=warm)

    def _record_branch(self, before: float, linear: RelaxationResult) -> None:
        if 0 < (gap := self.context.gap(before)) < math.inf:
            closed = min(max(before - linear.bound, 0.0) / gap, 1.0)
            self.context.workspace.history[Sum.BRANCHES : Sum.CLOSED + 1] += 1, _NODE_WORK + linear.work, closed

    def _winner(self) -> str:
        names = [name for name in self.results if name in _RIVALS] or list(self.results)
        winner = names[0]
        for name in names[1:]:
            if not self.context.plan.competes or self._beats(self.results[name], winner):
                winner = name
            elif name != self.leader:
                self.context.workspace.charge(Sum.CHALLENGES, self.results[name].work, False, _CHALLENGE_PATIENCE)
        return winner

    def _beats(self, challenger: RelaxationResult, name: str) -> bool:
        """Has it closed more of the gap than the levels of branching that its work would pay for?"""
        leading, history = self.results[name], self.context.workspace.history
        if leading.bound == math.inf or (leading.lp is not None and self._lags(leading)):
            return challenger.bound <= leading.bound
        left = _MOST_LEFT[name]
        if name == LINEAR and history[Sum.BRANCHES] >= _LEAST_BRANCHES:
            levels = math.log2(1 + challenger.work * history[Sum.BRANCHES] / history[Sum.BRANCH_WORK])
            left = min(left, (1 - history[Sum.CLOSED] / history[Sum.BRANCHES]) ** levels)
        return leading.bound - challenger.bound > (1 - left) * self.context.gap(leading.bound)


def _lifting(context: NodeContext) -> tuple[str, int]:
    """The semidefinite relaxation that suits the node, or "", and the count of the node's products."""
    model, plan = context.layout.model, context.plan
    free = context.lower < context.upper
    order = np.count_nonzero(free & context.layout.lifted)
    name = LIFTED if order <= MAX_LIFTED_ORDER else SPARSE
    lifts = name in plan.relaxations and order and math.isfinite(np.max(context.upper - context.lower))
    if lifts and not (free & model.discrete).any() and not model.rows.is_sign.any():
        lifts = not context.convex.exact
    in_rows = np.count_nonzero(free[model.rows.left] & free[model.rows.right])
    in_convex_rows = 0 if model.convex is None else np.count_nonzero(free & model.convex.support)
    products = int(context.layout.objective_pattern.dot(free * 1.0) @ free + 1) // 2 + int(in_rows + in_convex_rows)
    return name if lifts and (products or plan.lifts_linear) else "", products


def _common(boxes: list[Narrowing]) -> Narrowing | None:
    if len(boxes) < 2:
        return next(iter(boxes), None)
    lowers, uppers, outsides = zip(*boxes, strict=True)
    return Narrowing(np.max(lowers, axis=0), np.min(uppers, axis=0), max(outsides))

"""The LP of a node, with McCormick envelopes for all its products: solve, cut, tighten the box, and repeat."""

import math

from ...branching.splitting import is_whole
from ...cuts import linear as separators
from ...cuts.linear.separation import Separation
from ...model.model import Model
from ...presolve.obbt_products import tightened_factors
from ...relaxations.linear.node_lp import LinearWarm, NodeLp
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...relaxations.workspace import Sum
from ...runtime.components import component, planned
from ...verify.bound import NO_POINTS, Bound, Narrowing
from ...verify.convex.envelopes import MOST_ENVELOPES

_ROOT_WORK = 4e8  # rough nanoseconds, for each of cuts and OBBT
_MOST_ROUNDS = (60, 3)  # at the root, and below it, where a whole point gets those of the root
_PROGRESS = (0.005, 0.05)  # of the gap, in a round
_PATIENCE = (3, 1)  # rounds with less
_OLDEST_CUT = (2, 4)
_CUT_SHARE = 0.2  # of the tree's work
_OBBT_SHARE = 0.15
_OBBT_PASSES = 6
_OBBT_PROGRESS = 0.1  # of the gap, in a pass
_USUAL_GAIN = 0.25  # of the gap
_ROUNDING_SHARE = 0.08
_ROUNDING_PATIENCE = 3e8
_NODE_WORK = 6e4


def _suits(model: Model) -> bool:
    return model.convex is None and model.product_count <= MOST_ENVELOPES


@component("relaxation", "linear", _suits, priority=15)
def bound_linear(context: NodeContext) -> RelaxationResult:
    warm = context.warm if isinstance(context.warm, LinearWarm) else None
    node = _LinearNode(
        context, NodeLp(context.linear(), context.lower, context.upper, warm, context.workspace.simplex, context.clock)
    )
    node.run()
    lp = node.lp
    x = lp.z[: len(lp.lower)] if len(lp.z) else None
    box = lp.narrowing
    if node.outside > NO_POINTS or lp.lower is not context.lower:
        box = (
            Narrowing(lp.lower, lp.upper, node.outside)
            if box is None
            else box._replace(outside=max(box.outside, node.outside))
        )
    return RelaxationResult(node.bound, _NODE_WORK + lp.work, x, None, box, lp.warm, "convex", lp=lp)


class _LinearNode:
    """The LP's box shrinks, and `outside` bounds the points that it has left out."""

    def __init__(self, context: NodeContext, lp: NodeLp) -> None:
        self.context, self.lp = context, lp
        self.history = context.workspace.history
        self.cutoff = context.cutoff()
        self.outside = NO_POINTS
        self.is_deep = context.depth > 0

    @property
    def bound(self) -> Bound:
        return max(self.lp.bound, self.outside)

    @property
    def is_open(self) -> bool:
        return self.lp.is_solved and self.lp.bound > self.cutoff and not self.context.clock.expired

    def run(self) -> None:
        context, workspace = self.context, self.context.workspace
        self._solve(context.most_work)
        is_first = not self.is_deep and context.warm is None
        self._cut(is_first or (self.is_deep and workspace.affords(Sum.CUTS, _CUT_SHARE)))
        self._round()
        if is_first or (self.is_deep and workspace.affords(Sum.OBBT, _OBBT_SHARE)):
            self._tighten()
        if self.is_open:
            self.lp.age_cuts(_OLDEST_CUT[True] * self.is_deep)

    def _solve(self, most_work: float = math.inf) -> None:
        self.lp.solve(self.cutoff, most_work)
        if not self.is_deep:
            self.context.report(self.bound)

    def _closed(self, before: float) -> float:
        """The share of the gap that has closed since the LP had this value."""
        gap = self.context.gap(before)
        return max(before - self.lp.value, 0.0) / gap if 0 < gap < math.inf else 0.0

    def _is_whole(self) -> bool:
        return is_whole(self.lp.bounder.model, self.lp.z[: len(self.lp.lower)])

    def _cut(self, all_run: bool) -> None:
        context, lp, is_deep = self.context, self.lp, self.is_deep
        due = [
            known for known in planned(separators.__name__, context.plan.separators) if all_run or not known.priority
        ]
        began, first, rounds, stalls = lp.work, lp.value, 0, 0
        while due and self.is_open and lp.work < began + min(_ROOT_WORK, context.most_work):
            separation, before = Separation(lp), lp.value
            found = [(separator, separator(separation)) for separator in due]
            if all(cuts is None for _, cuts in found):
                break
            if not is_deep:
                lp.age_cuts(_OLDEST_CUT[False])
            for separator, cuts in found:
                if cuts is not None:
                    lp.add(cuts)
                    separator.count(cuts=len(cuts.high))
            self._solve()
            rounds += 1
            stalls = stalls + 1 if self._closed(before) < _PROGRESS[is_deep] else 0
            if (
                stalls >= _PATIENCE[is_deep]
                or rounds >= _MOST_ROUNDS[is_deep and not (self.is_open and self._is_whole())]
            ):
                break
        if all_run and is_deep:
            self._charge(Sum.CUTS, lp.work - began, first)

    def _charge(self, step: Sum, work: float, before: float) -> None:
        """Work that closes much of the gap counts for less, so the step runs where and while it pays."""
        closed = self._closed(before) if self.lp.bound > self.cutoff else 1.0
        self.history[step] += work * _USUAL_GAIN / min(max(closed, _USUAL_GAIN / 5), 2 * _USUAL_GAIN)

    def _round(self) -> None:
        context, lp = self.context, self.lp
        if not self.is_open:
            return
        x, whole = lp.z[: len(lp.lower)], self._is_whole()
        is_point = whole and not lp.violations(self.cutoff).any()
        if is_point:
            context.offer(lp.bounder.model.snapped(x))
        share = _ROUNDING_SHARE * (1 + (whole and lp.bounder.model.discrete.any())) * (2 - context.has_incumbent())
        if lp.bound > context.cutoff() and (is_point or context.workspace.affords(Sum.ROUNDING, share)):
            work = context.round_near(x)
            lp.work += work
            context.workspace.charge(Sum.ROUNDING, work, context.cutoff() > self.cutoff, _ROUNDING_PATIENCE)
        self.cutoff = context.cutoff()

    def _tighten(self) -> None:
        """OBBT, and new cuts on the smaller box, for as long as they close enough of the gap."""
        context, lp = self.context, self.lp
        if not (tightened_factors.enabled and lp.bounder.nonconvex.any()):
            return
        began, first, most_work = lp.work, lp.value, min(_ROOT_WORK, context.most_work)
        for _ in range(1 if self.is_deep else _OBBT_PASSES):
            if not self.is_open or lp.work > began + most_work:
                break
            before, scores = lp.value, lp.violations(self.cutoff)
            if lp.basis is None or len(lp.basis) != len(lp.z) + len(lp.y):
                break
            low, high, outside = tightened_factors(lp, scores, self.cutoff, began + most_work - lp.work)
            low, high = lp.bounder.model.narrowed(lp.lower, lp.upper, low, high)
            if not ((low > lp.lower).any() or (high < lp.upper).any()):
                break
            self.outside = max(self.outside, outside)
            box, work = context.propagate(low, high)
            lp.work += work
            if box is None:
                lp.bound = NO_POINTS
                break
            lp.lower, lp.upper = box.low, box.high
            self._solve()
            self._cut(not self.is_deep)
            if self._closed(before) < _OBBT_PROGRESS:
                break
        if self.is_deep:
            self._charge(Sum.OBBT, lp.work - began, first)

"""One node of a model's tree: propagate, relax, tighten the box by the duals, and branch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..branching.complementarity import on_pair
from ..branching.scores.reliability import Branch, learn, reliability_scores
from ..branching.splitting import BranchingContext, split
from ..heuristics.multistart.finder import Finder
from ..model.box import Box
from ..model.incumbent import ModelIncumbent
from ..model.model import Model
from ..presolve.propagation import Propagator
from ..reformulate.brackets import with_factors
from ..reformulate.counts import with_counts
from ..relaxations.convex.relaxation import ConvexBounder
from ..relaxations.linear.bounder import LinearBounder
from ..relaxations.node_context import NodeContext, RelaxationResult
from ..relaxations.node_plan import NodePlan
from ..relaxations.workspace import Sum, current_workspace, new_history
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.bound import NO_POINTS, Bound
from ..verify.lifted.layout import Layout
from .goal import Goal, relative_gap
from .node import Best, Branching, Node, NodeProcessor, RelaxedNode
from .relaxing import CONVEX, LIFTED, LINEAR, NodeWarm, relax_node

_NODE_WORK = 3e5  # rough nanoseconds
_REPAIR_WORK = 5e5
_EXPLORING_SHARES = ((0.01, 0.04), (0.05, 0.12), (1, 0.3), (math.inf, 0.7))  # up to each gap, and with no point
_EXPLORING_WORK = 1e8
_EXPLORING_DELAY = 6e8
_EXPLORING_PATIENCE, _MOST_PATIENCE = 2e7, 3e9  # for each variable, and in all
_RUNAWAY = 1e5
_ROOT_PATIENCE = 1.5
_RETRY_SHRINKING = 0.25  # a box that has lost this share of its variables or widths is bounded again, not split
_MOST_UNBOUNDED_DEPTH = 24  # of nodes that have no finite bound


@dataclass
class ModelProcessor(NodeProcessor):
    """The model and the caches that all the nodes of its tree share."""

    model: Model
    goal: Goal
    plan: NodePlan = NodePlan()
    strengthened: Model | None = None  # the same points and values, with a tighter convex relaxation
    unextended: Model | None = None  # if `model` is this one with counts or brackets: points are this one's

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        others = [model and _without_caches(model) for model in (self.strengthened, self.unextended)]
        return ModelProcessor, (_without_caches(self.model), self.goal, self.plan, *others)

    def extended(self) -> "ModelProcessor":
        """With new variables to branch on."""
        if (model := with_factors(self.model)) is not self.model:
            return replace(self, model=model, strengthened=None, unextended=self.model)
        if self.plan.leader != LIFTED or self.strengthened is not None:
            return self
        model = with_counts(self.model)
        return self if model is self.model else replace(self, model=model, unextended=self.model)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.model)

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.model)

    @cached_property
    def finder(self) -> Finder:
        return Finder(self.unextended or self.model)

    @cached_property
    def convex(self) -> ConvexBounder:
        return ConvexBounder(self.strengthened or self.model)

    @cached_property
    def linear(self) -> LinearBounder:
        return LinearBounder(self.model, self.convex.form)

    @property
    def has_cheap_nodes(self) -> bool:
        return self.plan.leader in (LINEAR, CONVEX)

    def new_history(self) -> Array:
        return new_history(self.model.size)

    @cached_property
    def floor(self) -> float:
        model = self.model
        reach = np.maximum(-model.lower, model.upper)
        used = (np.diff(model.sizes.q.indptr) > 0) | (model.sizes.c > 0)
        if np.isinf(reach[used]).any():
            return -math.inf
        reach = np.where(used, reach, 0)
        spread = model.sizes.at(reach) - model.sizes.constant
        return model.objective.constant - (1.01 * spread + 100 * model.error(reach) or 1.0)

    def new_incumbent(self) -> Best:
        return ModelIncumbent(self.unextended or self.model)

    def offer(self, x: Array, incumbent: Best) -> None:
        incumbent.offer(x)

    def round_near(self, x: Array, incumbent: Best, depth: int, rng: np.random.Generator, clock: Clock) -> float:
        """Look for a better point near the relaxation's. Returns the work."""
        if self.plan.polish:
            found = self.finder.quick(x, rng, clock, incumbent.value)
            incumbent.offer(found.point)
            return found.work
        repairs = incumbent.point is None or not depth
        incumbent.offer(self.finder.make_feasible(x, clock) if repairs else (self.unextended or self.model).snapped(x))
        return _REPAIR_WORK

    def node_context(
        self, node: Node, incumbent: Best, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> NodeContext:
        low, high = node.region.low, node.region.high
        least_abs_sum = self.model.sizes.at(np.maximum(0, np.maximum(low, -high)))
        own = self.unextended or self.model
        cutoffs: dict[float, float] = {}

        def cutoff() -> float:
            if (value := incumbent.value) not in cutoffs:
                cutoffs[value] = self.cutoff(value, least_abs_sum)
            return cutoffs[value]

        return NodeContext(
            self.layout,
            self.convex,
            lambda: self.linear,
            current_workspace(),
            self.plan,
            low,
            high,
            node.warm,
            node.depth,
            1.0 if node.depth else _ROOT_PATIENCE,
            math.inf,
            rng,
            clock,
            incumbent.point if own is self.model else None,
            self.goal.absolute,
            cutoff=cutoff,
            has_incumbent=lambda: incumbent.point is not None,
            propagate=self._propagate,
            report=report,
            offer=lambda x: self.offer(x[: own.size], incumbent),
            round_near=lambda x: self.round_near(x[: own.size], incumbent, node.depth, rng, clock),
        )

    def relax(
        self, node: Node, incumbent: Best, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> RelaxedNode:
        box, work = self._propagate(node.region.low, node.region.high)
        if box is None:
            return RelaxedNode(NO_POINTS, work)
        context = self.node_context(Node(node.bound, box, node.warm, node.depth), incumbent, rng, clock, report)
        relaxed = relax_node(context)
        if isinstance(node.warm, NodeWarm) and (made := node.warm.branch) and relaxed.lp is not None:
            learn(context.workspace, made, node.region, min(relaxed.lp.value, relaxed.lp.bound), context.cutoff())
        explores = self.plan.explores and context.workspace.may_digress and node.depth
        if explores and relaxed.x is not None and relaxed.bound > context.cutoff():
            work += self._explore(context, relaxed.x, node.bound, incumbent)
        branch = None if relaxed.exhausted else partial(self._branch, context, relaxed)
        return RelaxedNode(relaxed.bound, _NODE_WORK + work + relaxed.work, context.cutoff(), branch)

    def _explore(self, context: NodeContext, x: Array, bound: float, incumbent: Best) -> float:
        """A longer search for points, with a share of the tree's work that falls while it finds nothing."""
        workspace, gap = context.workspace, relative_gap(bound, incumbent.value)
        share = next(share for most, share in _EXPLORING_SHARES if most >= (math.inf if gap is None else min(gap, 1)))
        if not workspace.affords(Sum.EXPLORING, share, -_EXPLORING_DELAY * share):
            return 0.0
        patience = min(_EXPLORING_PATIENCE * self.model.size, _MOST_PATIENCE)
        guide = x[: (self.unextended or self.model).size]
        found = self.finder.explore(guide, incumbent.point, _EXPLORING_WORK, context.rng, context.clock)
        workspace.charge(Sum.EXPLORING, found.work, incumbent.offer(found.point), patience)
        return found.work

    def _propagate(self, lower: Array, upper: Array) -> tuple[Box | None, float]:
        if (lower > upper).any() or (box := self.propagator.tighten(lower, upper)).empty:
            return None, self.propagator.work
        if self.model.is_bounded:
            return Box(box.lower, box.upper), self.propagator.work
        # Ends that drive each other outward would leave numbers that no relaxation can work with.
        low = np.where(box.upper == np.inf, np.minimum(box.lower, np.maximum(lower, _RUNAWAY)), box.lower)
        high = np.where(box.lower == -np.inf, np.maximum(box.upper, np.minimum(upper, -_RUNAWAY)), box.upper)
        return Box(low, high), self.propagator.work

    def _branch(self, context: NodeContext, relaxed: RelaxationResult, bound: Bound) -> Branching:
        model, box, warm = self.model, Box(context.lower, context.upper), relaxed.warm
        narrowed = self.narrowed(box, relaxed)
        left_out = NO_POINTS if narrowed is box or relaxed.box is None else relaxed.box.outside
        if narrowed is None:
            return Branching([], left_out=left_out)
        if bound == math.inf:  # there are only so many products of known sign, so these branches come to an end
            if parts := on_pair(model, narrowed, BranchingContext.of(model, narrowed, relaxed.x, None).x, False):
                return Branching(parts, warm, left_out)
            if context.depth >= _MOST_UNBOUNDED_DEPTH:
                return Branching([], left_out=bound)
            relaxed = replace(relaxed, scores=None, lp=None)
        unseen = box if relaxed.lp is None else Box(relaxed.lp.lower, relaxed.lp.upper)
        if narrowed is not box and _shrinking(model, unseen, narrowed) >= _RETRY_SHRINKING:
            return Branching([narrowed], warm, left_out)
        lp = relaxed.lp if relaxed.lp is not None and relaxed.lp.is_solved else None
        scores, scored, work = relaxed.scores, None, 0.0
        if lp is not None and reliability_scores.name in self.plan.branching:
            scored = reliability_scores(context, lp, narrowed, context.cutoff())
            if scored.left is not None:
                return Branching(scored.left, warm, max(left_out, scored.left_out), scored.work)
            scores, work = scored.scores, scored.work
        elif lp is not None:
            scores = lp.violations(context.cutoff())
        regions = split(model, narrowed, relaxed.x, scores, self.plan.branching, context.best_point)
        if lp and scored and len(regions) == 2 and len(moved := np.flatnonzero(regions[0].low != regions[1].low)) == 1:
            assert isinstance(warm, NodeWarm)
            i = int(moved[0])
            warm = replace(warm, branch=Branch(i, narrowed.low[i], tuple(scored.distances[:, i]), lp.value))
        if not regions and narrowed is not box and ((narrowed.low == narrowed.high).all() or model.has_open_sets(box)):
            regions = [narrowed]
        return Branching(regions, warm, left_out if regions else bound, work)

    def narrowed(self, box: Box, relaxed: RelaxationResult) -> Box | None:
        """The part of the box whose points may beat the cutoff, by the relaxation's duals. None if there is none."""
        if relaxed.box is None:
            return box
        lower, upper = self.model.narrowed(box.low, box.high, relaxed.box.lower, relaxed.box.upper)
        return self._propagate(lower, upper)[0] if (lower > box.low).any() or (upper < box.high).any() else box


def _without_caches(model: Model) -> Model:
    return replace(model, rows=replace(model.rows))


def _shrinking(model: Model, before: Box, after: Box) -> float:
    """The mean share of its width that a variable has lost, where that loss is not lost in rounding."""
    old, new = before.high - before.low, after.high - after.low
    counted = np.isfinite(old) & (old > 1e-10 * np.maximum(-before.low, before.high)) & (old > 1e-30)
    counted &= model.discrete | model.in_products
    return float(1 - (new[counted] / old[counted]).mean()) if counted.any() else 0.0

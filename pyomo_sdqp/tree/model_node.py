"""One node of a model's tree: propagate, relax, tighten the box by the duals, and branch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..branching.complementarity import on_pair
from ..branching.splitting import BranchingContext, split
from ..heuristics.multistart.finder import Finder
from ..model.box import Box
from ..model.incumbent import ModelIncumbent
from ..model.model import Model
from ..presolve.propagation import Propagator
from ..reformulate.brackets import with_factors
from ..reformulate.counts import with_counts
from ..relaxations.convex.relaxation import ConvexBounder
from ..relaxations.node_context import NodeContext, RelaxationResult
from ..relaxations.node_plan import NodePlan
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.bound import NO_POINTS, Bound
from ..verify.lifted.layout import Layout
from .goal import Goal
from .node import Best, Branching, Node, NodeProcessor, RelaxedNode
from .relaxing import best_of, relax_node

_NODE_WORK = 5e5  # rough nanoseconds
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
        if self.plan.engine == "none" or self.strengthened is not None:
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
        return _NODE_WORK

    def node_context(self, node: Node, incumbent: Best, rng: np.random.Generator, clock: Clock) -> NodeContext:
        low, high = node.region.low, node.region.high
        least_abs_sum = self.model.sizes.at(np.maximum(0, np.maximum(low, -high)))
        own = self.unextended or self.model
        return NodeContext(
            self.layout,
            self.convex,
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
            cutoff=lambda: self.cutoff(incumbent.value, least_abs_sum),
            report=lambda _: None,
            offer=lambda x: self.offer(x[: own.size], incumbent),
            round_near=lambda x: self.round_near(x[: own.size], incumbent, node.depth, rng, clock),
        )

    def relax(
        self, node: Node, incumbent: Best, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> RelaxedNode:
        work = _NODE_WORK + self.propagator.work
        box = self.propagator.tighten(node.region.low, node.region.high)
        if box.empty:
            return RelaxedNode(NO_POINTS, work)
        node = replace(node, region=Box(box.lower, box.upper))
        context = replace(self.node_context(node, incumbent, rng, clock), report=report)
        relaxed = best_of(*relax_node(context).values())
        branch = None if relaxed.exhausted else partial(self._branch, context, relaxed)
        return RelaxedNode(relaxed.bound, work + relaxed.work, context.cutoff(), branch)

    def _branch(self, context: NodeContext, relaxed: RelaxationResult, bound: Bound) -> Branching:
        model, box = self.model, Box(context.lower, context.upper)
        scores, work = relaxed.scores, 0.0
        if bound == math.inf:  # there are only so many products of known sign, so these branches come to an end
            if parts := on_pair(model, box, BranchingContext.of(model, box, relaxed.x, None).x, only_broken=False):
                return Branching(parts, relaxed.warm, work=work)
            if context.depth >= _MOST_UNBOUNDED_DEPTH:
                return Branching([], left_out=bound, work=work)
        narrowed = self._narrowed(box, relaxed)
        left_out = NO_POINTS if narrowed is box or relaxed.box is None else relaxed.box.outside
        if narrowed is None:
            return Branching([], left_out=left_out, work=work)
        if narrowed is not box and _shrinking(model, box, narrowed) >= _RETRY_SHRINKING:
            return Branching([narrowed], relaxed.warm, left_out, work)
        regions = split(model, narrowed, relaxed.x, scores, self.plan.branching)
        if not regions and narrowed is not box and (narrowed.low == narrowed.high).all():
            regions = [narrowed]
        return Branching(regions, relaxed.warm, left_out if regions else bound, work)

    def _narrowed(self, box: Box, relaxed: RelaxationResult) -> Box | None:
        """The part of the box whose points may beat the cutoff, by the relaxation's duals. None if there is none."""
        if relaxed.box is None:
            return box
        lower, upper = self.model.narrowed(box.low, box.high, relaxed.box.lower, relaxed.box.upper)
        if not ((lower > box.low).any() or (upper < box.high).any()):
            return box
        propagated = None if (lower > upper).any() else self.propagator.tighten(lower, upper)
        return None if propagated is None or propagated.empty else Box(propagated.lower, propagated.upper)


def _without_caches(model: Model) -> Model:
    return replace(model, rows=replace(model.rows))


def _shrinking(model: Model, before: Box, after: Box) -> float:
    """The mean share of its width that a variable has lost, where that loss is not lost in rounding."""
    old, new = before.high - before.low, after.high - after.low
    counted = np.isfinite(old) & (old > 1e-10 * np.maximum(-before.low, before.high)) & (old > 1e-30)
    counted &= model.discrete | model.in_products
    return float(1 - (new[counted] / old[counted]).mean()) if counted.any() else 0.0

"""The one node loop: propagate → relax, with cuts and heuristics → prune or branch.

A NodeProcessor supplies the steps for one kind of problem: a Model, or spins alone.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..relaxations.node_plan import Warm
from ..relaxations.workspace import new_history
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.bound import NO_POINTS, Bound
from .goal import Goal


@dataclass(frozen=True)
class Node:
    bound: Bound
    region: Any  # plain data, of the kind that the node's processor splits
    warm: Warm | None = None
    depth: int = 0
    share: float = 1.0  # of the root, if children are alike


@dataclass(frozen=True)
class Branching:
    """The children's regions and warm start. `left_out` bounds the points of the node that are in none of them."""

    regions: Sequence[Any]
    warm: Warm | None = None
    left_out: Bound = NO_POINTS
    work: float = 0.0


@dataclass(frozen=True)
class RelaxedNode:
    """A bound up to `cutoff` prunes the node. `branch` takes its final bound, and is None if no branch could help."""

    bound: Bound
    work: float  # rough nanoseconds
    cutoff: float = -math.inf
    branch: Callable[[Bound], Branching] | None = None


@dataclass(frozen=True)
class NodeResult:
    """The children, and a bound on whatever of the node they leave out."""

    children: list[Node]
    bound: Bound
    work: float


class Best(Protocol):
    """The best point so far."""

    point: Array | None
    value: float

    def offer(self, y: Array | None, /) -> bool: ...

    def adopt(self, y: Array | None) -> bool: ...


class NodeProcessor(ABC):
    """Plain data that every node of one tree shares."""

    goal: Goal

    @property
    @abstractmethod
    def floor(self) -> float:
        """No point has a lower value, so a bound under this proves a region empty."""

    @abstractmethod
    def new_incumbent(self) -> Best: ...

    @property
    def has_cheap_nodes(self) -> bool:
        """Then a task is a whole subtree, even on a thread."""
        return False

    def new_history(self) -> Array:
        return new_history(0)

    @abstractmethod
    def relax(
        self, node: Node, incumbent: Any, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> RelaxedNode:
        """Propagate, and bound what is left. `report` takes each better bound at once, in case of a stop."""

    def cutoff(self, value: float, abs_sum: float = 0.0) -> float:
        """For an incumbent of this value, where the objective's terms are at least `abs_sum` in size."""
        return self.floor if value == -math.inf else self.goal.among(abs_sum).cutoff(value)

    def process(
        self, node: Node, incumbent: Any, rng: np.random.Generator, clock: Clock, report: Callable[[Bound], None]
    ) -> NodeResult:
        relaxed = self.relax(node, incumbent, rng, clock, report)
        bound = min(node.bound, relaxed.bound)
        if bound <= relaxed.cutoff or relaxed.branch is None:
            return NodeResult([], self.unless_empty(bound), relaxed.work)
        if clock.expired:
            return NodeResult([replace(node, bound=bound)], NO_POINTS, relaxed.work)
        branching = relaxed.branch(bound)
        share = node.share / max(len(branching.regions), 1)
        children = [Node(bound, region, branching.warm, node.depth + 1, share) for region in branching.regions]
        return NodeResult(children, self.unless_empty(min(bound, branching.left_out)), relaxed.work + branching.work)

    def unless_empty(self, bound: Bound) -> Bound:
        return NO_POINTS if bound <= self.floor else bound

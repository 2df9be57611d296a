"""What a relaxation is given at a node of a model, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..model.box import Box
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.bound import Bound, Narrowing
from ..verify.lifted.layout import Layout
from .convex.relaxation import ConvexBounder
from .linear.bounder import LinearBounder
from .linear.node_lp import NodeLp
from .low_rank.engine import EngineContext
from .node_plan import NodePlan, Warm
from .workspace import Workspace


@dataclass(frozen=True)
class NodeContext:
    """A box to bound. With more `patience`, a cut loop goes on at a slower pace, but not past `most_work`."""

    layout: Layout
    convex: ConvexBounder
    linear: Callable[[], LinearBounder]  # it is built when first needed
    workspace: Workspace
    plan: NodePlan
    lower: Array
    upper: Array
    warm: Warm | None
    depth: int
    patience: float
    most_work: float
    rng: np.random.Generator
    clock: Clock
    best_point: Array | None
    absolute_gap: float
    cutoff: Callable[[], float]  # a bound this low is enough; it rises with the incumbent
    has_incumbent: Callable[[], bool]
    propagate: Callable[[Array, Array], tuple[Box | None, float]]  # returns what is left of a box, and the work
    report: Callable[[Bound], None]  # takes each better bound at once, in case the search is stopped
    offer: Callable[[Array], object]  # takes a point, which is checked
    round_near: Callable[[Array], float]  # takes the relaxation's point, and returns the work spent on rounding it
    engine_context: EngineContext | None = None  # at the root, which has the solve's threads and its share of risk

    def gap(self, bound: float) -> float:
        """From the bound to the cutoff. While there is no incumbent, a tenth of the bound stands in."""
        return bound - self.cutoff() if self.has_incumbent() else abs(bound) / 10


@dataclass(frozen=True)
class RelaxationResult:
    """A certified bound, and the work in rough nanoseconds.

    `x` is the relaxation's point, and `scores` rank the variables for a branch. `box` holds every point that beats
    the cutoff. If `exhausted`, the bound is the box's optimum. `rows` prove a bound of −∞, where they are known.
    """

    bound: Bound
    work: float
    x: Array | None = None
    scores: Array | None = None
    box: Narrowing | None = None
    warm: Warm | None = None
    engine: str = "none"
    exhausted: bool = False
    rows: Array = field(default_factory=lambda: np.empty(0, int))
    lp: NodeLp | None = None  # for reliability branching

"""What a relaxation is given at a node of the paper's class, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..relaxations.node_plan import NodePlan
from ..relaxations.warm_start import Warm
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..verify.sdp.program import Rows
from .form import Form
from .subproblem import Subproblem


@dataclass(frozen=True)
class Seed:
    """The root's start: the relaxation's Z = vectors·vectorsᵀ, over the form's variables."""

    vectors: Array

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes


@dataclass(frozen=True)
class PaperNodeContext:
    """A node to bound. `rows` are the form's linear rows on the node's variables."""

    form: Form
    plan: NodePlan
    sub: Subproblem
    rows: Rows
    warm: Warm | None
    depth: int
    best_point: Array | None
    rng: np.random.Generator
    clock: Clock
    cutoff: Callable[[], float]  # a bound this low is enough; it rises with the incumbent
    report: Callable[[float], None]  # takes each better bound at once, in case the search is stopped
    offer: Callable[[Array], None]  # takes a point of the form
    round_from: Callable[[Array], float]  # takes a factor of the node's Z, and returns the work spent on points


@dataclass(frozen=True)
class Split:
    """The form's variable to branch on, where in [−1, 1] of its interval, and the children's start."""

    variable: int
    at: float
    warm: Warm | None


@dataclass(frozen=True)
class PaperRelaxationResult:
    """A certified bound, and the work in rough nanoseconds. `split` is None if the bound is the node's optimum."""

    bound: float
    work: float
    split: Callable[[], Split] | None = None

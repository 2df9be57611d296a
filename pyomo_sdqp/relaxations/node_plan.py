"""The plain data that travels with a node: its part of the solve's plan, and its warm start."""

import math
from dataclasses import dataclass
from typing import Protocol

EITHER = "either"  # the low-rank engine, until its certificate lags, and then ADMM


@dataclass(frozen=True)
class NodePlan:
    """The components that a node may run, by name. With `polish`, its rounded points get a local search."""

    relaxations: tuple[str, ...] = ()
    separators: tuple[str, ...] = ()
    branching: tuple[str, ...] = ()
    polish: bool = False
    engine: str = "none"  # of the semidefinite relaxation
    tolerance: float = 1e-4  # of that relaxation, where no cutoff is in reach
    lifts_linear: bool = False  # that relaxation runs even where no product is left
    most_products_for_lp: float = -1  # with more, the LP does not run before it
    most_products_for_convex: float = -1  # nor the convex relaxation
    leader: str = "semidefinite"  # the relaxation that runs at every node. With "", all run, and the best then leads
    competes: bool = False  # the others may take the lead
    explores: bool = False  # dives, sub-MIPs and restarts go on in the tree
    first_work: float = math.inf  # rough nanoseconds, for each step of the LP at the root
    challenge_work: float = math.inf  # for the semidefinite relaxation to beat the LP in


class Warm(Protocol):
    """What a relaxation leaves for a node's children. The tree only stores it, and may drop it to save memory."""

    @property
    def nbytes(self) -> int: ...

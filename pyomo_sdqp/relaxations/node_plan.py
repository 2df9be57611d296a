"""The part of a solve's plan that its nodes follow. It is plain data, and travels with each task."""

from dataclasses import dataclass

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
    most_products_for_lp: float = -1  # with more, the convex relaxation does not run before it

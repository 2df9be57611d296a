"""What the tree asks of a problem: the paper's class and the general form each have their own answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..relaxations.warm_start import Warm
from ..runtime.arrays import Array
from ..runtime.clock import Clock


@dataclass(frozen=True)
class Node:
    bound: float
    region: Any  # plain data, of the kind that the node's space splits
    warm: Warm | None = None
    depth: int = 0


@dataclass(frozen=True)
class NodeResult:
    """The children, and a bound on whatever of the node they leave out."""

    children: list[Node]
    bound: float
    work: float


class Best(Protocol):
    """The best point so far."""

    point: Array | None
    value: float

    def adopt(self, y: Array | None) -> bool: ...


class NodeProcessor(Protocol):
    """Plain data that every node of one tree shares."""

    def cutoff(self, value: float) -> float: ...

    def new_incumbent(self) -> Best: ...

    def process(
        self, node: Node, incumbent: Any, rng: np.random.Generator, clock: Clock, report: Callable[[float], None]
    ) -> NodeResult: ...

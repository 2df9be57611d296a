"""What the pipeline asks of a root node. The paper's class has one, and any other model another."""

from abc import ABC, abstractmethod
from typing import Any

from ..runtime.arrays import Array
from ..tree.queue import Show, TreeContext, TreeReport
from .schedule import Plan
from .state import SolveContext, SolveState


class RootNode(ABC):
    """After `solve`, `bound` is the relaxation's, `engine` has solved it, and `stop` names a limit that was hit."""

    context: SolveContext
    state: SolveState
    plan: Plan
    size: int
    bound: float
    engine: str = "none"
    stop: str = ""

    @abstractmethod
    def solve(self, start: Array | None) -> bool:
        """Find points and a bound. False if the solve is to go on with the next presolved problem."""

    def prepare_tree(self) -> bool:
        """Does a tree follow? Called before its clock starts."""
        return self.plan.proves

    @abstractmethod
    def search(self, context: TreeContext, show: Show) -> TreeReport: ...

    def after_tree(self) -> None:  # noqa: B027
        """Improve the point that the tree has left."""

    @abstractmethod
    def why_open(self, status: str) -> tuple[str, list[str]]:
        """A sentence to replace the status's own, or "", and remarks to follow it."""

    def lifted_vectors(self) -> Array | None:
        """V with Z = VVᵀ, if the relaxation is the one that `sdqp.relax` writes."""
        return None

    def result_fields(self, status: str) -> dict[str, Any]:
        return {}

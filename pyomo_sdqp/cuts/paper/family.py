"""A family of rows or cuts at one node: how it is separated, priced, and entered in the certificate."""

from abc import ABC, abstractmethod

from ...paper.node_context import PaperNodeContext
from ...runtime.arrays import Array
from ...verify.sdp.program import Rows
from ..inherited import InheritedCuts


class Family(ABC):
    """An engine prices `rows`, and the certificate moves them into Q at those prices. So each must hold at every
    point of the node in exact arithmetic: a family rounds its sides outwards.

    Rows of the model itself are `essential`. They are separated in every round, and count in the choice of a branch.
    """

    essential: bool
    rows: Rows
    first_duals: Array

    def __init__(self, context: PaperNodeContext, inherited: InheritedCuts) -> None:
        self.context = context
        self.work = 0.0  # rough nanoseconds

    @abstractmethod
    def separate(self, vectors: Array, duals: Array, least: float) -> None:
        """Find members that Z = vectors·vectorsᵀ violates by over `least`. They wait for `renew`."""

    @abstractmethod
    def renew(self, duals: Array) -> Array:
        """Drop the members that are not worth keeping, and take in those that wait. Returns the new rows' prices."""

    @abstractmethod
    def inherited(self, duals: Array) -> InheritedCuts: ...

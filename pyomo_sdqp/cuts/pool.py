"""A family of cuts on a lifted box: the violated members come in, and those with no price go."""

from abc import ABC, abstractmethod

import numpy as np

from ..runtime.arrays import Array
from ..verify.lifted.lifting import Lifting
from ..verify.sdp.program import NO_ROWS, Rows
from .inherited import InheritedCuts


class Pool(ABC):
    """A member is a row of numbers that means the same at every node. Its row on Z must hold at each point of the
    box, up to a few roundings of each coefficient, which the certificate charges.
    """

    def __init__(self, lifting: Lifting, inherited: InheritedCuts, rng: np.random.Generator) -> None:
        self.lifting = lifting
        self.rng = rng
        self.work = 0.0  # rough nanoseconds
        kept = self.usable(inherited.members) if len(inherited.members) else np.empty(0, bool)
        self._waiting: Array | None = None
        self._take(inherited.members[kept])
        self.first_duals = inherited.duals[kept].astype(float) * lifting.span

    def usable(self, members: Array) -> Array:
        """Which of the parent's members still mean something here."""
        return np.ones(len(members), bool)

    @abstractmethod
    def rows_of(self, members: Array) -> Rows: ...

    @abstractmethod
    def violated(self, z: Array, known: Array, least: float) -> Array | None:
        """New members that Z violates by more than `least`."""

    def _take(self, members: Array) -> None:
        self.members = members
        self.rows = self.rows_of(members) if len(members) else NO_ROWS

    def separate(self, z: Array, duals: Array, least: float) -> int:
        self._waiting = self.violated(z, self.members[duals > 0], least)
        return 0 if self._waiting is None else len(self._waiting)

    def renew(self, duals: Array) -> Array:
        """Returns the new rows' prices."""
        waiting, self._waiting = self._waiting, None
        if waiting is None or not len(waiting):
            return duals
        active = duals > 0
        self._take(np.concatenate([self.members[active], waiting]) if active.any() else waiting)
        return np.append(duals[active], np.zeros(len(waiting)))

    def inherited(self, duals: Array) -> InheritedCuts:
        active = duals > 0
        return InheritedCuts(self.members[active], (duals[active] / (self.lifting.span or 1)).astype(np.float32))

"""The interface of the engines that solve a lifted box, and the warm start that they leave for a node's children."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...verify.lifted.certificate import Duals
from ...verify.lifted.lifting import Lifting
from ...verify.sdp.program import Rows


@dataclass(frozen=True)
class EngineStart:
    """A warm start: Z = vectors·vectorsᵀ, and whichever multipliers an engine needs beside the rows' duals."""

    vectors: Array
    diagonal: Array | None = None
    dual: Array | None = None
    balance: float = 0.0


class Engine(Protocol):
    """Suggests Z and duals. `work` counts rough nanoseconds from sizes, so that budgets repeat from run to run."""

    name: str
    work: float

    def advance(self, effort: float, clock: Clock) -> None:
        """One round of iterations, times `effort`."""

    def learn(self, certified: float) -> None:
        """Takes the bound that its duals have just given, to adapt its parameters."""

    def renew(self, rows: Rows, duals: Array) -> None: ...

    @property
    def row_duals(self) -> Array: ...

    def duals(self) -> Duals: ...

    def estimate(self) -> float:
        """About the relaxation's value."""

    def moments(self) -> Array:
        """The matrix Z."""

    def mean(self) -> Array:
        """t, for each position in Z and outside it."""

    def state(self) -> EngineStart: ...


@dataclass(frozen=True)
class Handover:
    """An engine's state in low precision, with the coordinates that it is in."""

    start: EngineStart
    ids: Array
    middle: Array
    radius: Array
    unit: float

    @classmethod
    def of(cls, lifting: Lifting, state: EngineStart) -> "Handover":
        dual = None if state.dual is None else (state.dual / (lifting.span or 1)).astype(np.float32)
        start = EngineStart(state.vectors.astype(np.float32), state.diagonal, dual, state.balance)
        return cls(start, lifting.ids, lifting.middle, lifting.radius, lifting.span or 1)

    @property
    def nbytes(self) -> int:
        dual = self.start.dual
        return self.start.vectors.nbytes + (0 if dual is None else dual.nbytes) + 32 * len(self.ids)

    def carried(self, lifting: Lifting) -> EngineStart:
        """The warm start in a smaller box, where the old t is offset + scale·t."""
        start = self.start
        size = lifting.layout.model.size
        place = np.append(0, lifting.position[self.ids])
        kept = np.flatnonzero(place)
        is_variable = self.ids < size
        known = np.where(is_variable, lifting.box_middle[self.ids * is_variable], self.middle)
        known[kept - 1] = lifting.middle[place[kept] - 1]
        offset = np.append(1, np.clip((known - self.middle) / self.radius, -1, 1))
        scale = lifting.radius[place[kept] - 1] / self.radius[kept - 1]
        old = start.vectors.astype(float)
        vectors = np.zeros((lifting.order, old.shape[1]))
        vectors[0] = old[0]
        vectors[place[kept]] = (old[kept] - offset[kept, None] * old[0]) / scale[:, None]
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1), 1)[:, None]
        diagonal = np.zeros(lifting.order)
        if start.diagonal is not None:
            diagonal[place[kept]] = start.diagonal[kept] * np.abs(scale)
        dual = None
        if start.dual is not None:
            change = np.zeros((len(place), lifting.order))
            change[:, 0] = offset
            change[kept, place[kept]] = scale
            dual = change.T @ start.dual @ change * self.unit
        return EngineStart(vectors, diagonal, dual, start.balance)

"""The interface of a separator for the semidefinite relaxation of a node.

A node's box is centred: x = box_middle + box_radius·t with t in [−1, 1], and the relaxation's Z stands for
(1, t)(1, t)ᵀ. Position 0 of Z is the constant, variable `ids[k]` has position k + 1, and `on_spheres` marks tᵢ² = 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from ..model.model import Model
from ..paper.form import Form
from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Component, component
from ..verify.lifted.lifting import Lifting
from ..verify.lifted.sparse_lifting import SparseLifting
from ..verify.lifted.spins import SpinLifting
from ..verify.sdp.program import Rows

Cuts: TypeAlias = Any  # an array with a line for each cut, in the separator's own encoding; or Rows


@dataclass(frozen=True)
class SeparationContext:
    problem: Model | Form
    node: Lifting | SparseLifting | SpinLifting
    rng: np.random.Generator
    clock: Clock
    incumbent: Array | None = None


@dataclass(frozen=True)
class InheritedCuts:
    """One separator's active cuts and their duals, as a node leaves them to its children."""

    cuts: Cuts
    duals: Array

    @property
    def nbytes(self) -> int:
        return int(self.cuts.nbytes + self.duals.nbytes)

    def where(self, kept: Any) -> "InheritedCuts":
        return InheritedCuts(self.cuts[kept], self.duals[kept])


class Moments:
    """The relaxation's solution, from Z in full or from `vectors` with Z = vectors·vectorsᵀ."""

    def __init__(self, z: Array | None = None, vectors: Array | None = None) -> None:
        self._z, self.vectors = z, vectors

    @cached_property
    def z(self) -> Array:
        return np.asarray(self._z if self.vectors is None else self.vectors @ self.vectors.T)


class Separator(ABC):
    """One family of cuts at one node. A cut's row on Z must hold at every feasible point of the node's box.

    The certificate charges a few roundings of each coefficient, and no more.
    """

    component: ClassVar[Component[..., Any]]

    def __init__(self, context: SeparationContext) -> None:
        self.context = context
        self.node = context.node
        self.work = 0.0  # rough nanoseconds

    @abstractmethod
    def separate(self, moments: Moments, active: Cuts | None, least: float) -> Cuts | None:
        """Cuts that Z violates by more than `least`, other than the `active` ones."""

    def rows_of(self, cuts: Cuts) -> Rows:
        """One inequality on Z for each cut. By default the cuts are Rows already."""
        return cuts  # type: ignore[no-any-return]

    def initial_cuts(self) -> Cuts | None:
        return None

    def for_children(self, cuts: Cuts) -> Array | None:
        """The cuts in an encoding that means the same at every node. Rows have none."""
        return None if isinstance(cuts, Rows) else cuts

    def from_parent(self, inherited: InheritedCuts) -> InheritedCuts:
        """Those of the parent's cuts that still hold here, in this node's encoding. By default, none does."""
        return inherited.where(slice(0))


SEPARATORS: dict[str, type[Separator]] = {}


def separator(
    name: str, applies: Callable[[Any], bool] = lambda _: True, priority: int = 0
) -> Callable[[type[Separator]], type[Separator]]:
    """Makes the class a component. `applies` is given the presolved Model, or a Form on spins."""

    def register(cls: type[Separator]) -> type[Separator]:
        cls.component = component("separator", name, applies, priority)(cls.separate)
        SEPARATORS[name] = cls
        return cls

    return register

"""The one interface of heuristics. This is a whole new one, as a file of this folder:

    from ..runtime.components import component

    @component("heuristic", "random_points")
    def random_points(structure, start, work, rng, clock):
        points = [structure.rounded(structure.random_point(rng)) for _ in range(10)]
        return max(points, key=structure.value)

It returns a point, or None. The point need not be feasible: the caller checks it, and for a Model first solves locally
for its continuous variables. `start` is the best point so far, a relaxation's point or a random one. `work` is its
budget in rough nanoseconds, which it estimates from sizes so that solves repeat. It draws only from `rng`, returns
soon after `clock.expired`, and may be called on several threads at once.

`applies` gets the same Structure. The built-in heuristics have negative priorities, so a new one comes after them.
Every solve imports all the files of this folder, so those that are only for a Model are in `moves`.
"""

from abc import ABC, abstractmethod
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from ..runtime.arrays import Array
from ..runtime.clock import Clock
from ..runtime.components import Component, selected

Heuristic: TypeAlias = Component[..., Any]


class Structure(ABC):
    """A problem to maximise: a ModelStructure with a `model` if `is_model`, or else a FormStructure with a `form`."""

    is_model: bool

    @abstractmethod
    def value(self, x: Array) -> float:
        """The objective at x."""

    @abstractmethod
    def accepts(self, x: Array) -> bool:
        """Is x feasible?"""

    @abstractmethod
    def rounded(self, guide: Array) -> Array:
        """A point near the guide that meets the bounds and has discrete values. It may violate other constraints."""

    @abstractmethod
    def random_point(self, rng: np.random.Generator) -> Array:
        """A point of the box, not rounded."""


def heuristics_for(structure: Structure) -> list[Heuristic]:
    """The heuristics that are enabled and apply, by priority: those of this folder, and for a Model of `moves` too."""
    folders = [f"{__package__}.moves", f"{__package__}"] if structure.is_model else [f"{__package__}"]
    return sorted((known for folder in folders for known in selected(folder, structure)), key=attrgetter("priority"))


def run(
    heuristic: Heuristic, structure: Structure, start: Array, work: float, rng: np.random.Generator, clock: Clock
) -> Array:
    """Call it on a copy of the start. The start stands in for an answer that is None or not finite.

    One that is disabled gives the rounded start.
    """
    if not heuristic.enabled:
        return structure.rounded(start)
    found = heuristic(structure, np.array(start, float), work, rng, clock)
    count_improvement(heuristic, False)
    return start if found is None or not np.isfinite(found).all() else np.array(found, float)


def count_improvement(heuristic: Heuristic, improved: bool) -> None:
    """An improvement is a call whose point beat the best that its caller had."""
    if heuristic.enabled:
        heuristic.count(improvements=int(improved))

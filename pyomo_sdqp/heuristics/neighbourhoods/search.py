"""The choice of boxes, and of the method that searches each."""

import numpy as np

from ...model.box import Box
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import selected
from ..interface import Heuristic, count_improvement
from ..local_solve.finishing import Found, solve_work
from ..moves.structure import ModelStructure
from .boxes import agreeing, random_neighbourhood

_FREE_SHARES = (0.1, 0.6)  # of the discrete variables
_WHOLE_BOX_CHANCE = 0.15
_GUIDED_CHANCE = 0.4
_CLEAR_GAIN = 1e-6
_BOX_WORK = 6e5  # rough nanoseconds
_HEAD_STARTS = (3e7, 3e8)  # of the first method, with a point and without: the others are slow in the whole box
_SOLVES_IN_A_BOX = 5


def box_methods(structure: ModelStructure) -> list[Heuristic]:
    return selected(f"{__package__}", structure) if structure.suits_neighbourhoods else []


class NeighbourhoodSearch:
    """Each method gets a share of the work that grows with the better points that it has found."""

    def __init__(
        self,
        structure: ModelStructure,
        guides: list[Array],
        rng: np.random.Generator,
        clock: Clock,
        in_any_order: bool = False,
    ) -> None:
        self._structure, self._guides, self._rng, self._clock = structure, list(guides), rng, clock
        self.methods = box_methods(structure)
        self._spent = np.zeros(len(self.methods))
        self._delays = rng.uniform(-0.5 * in_any_order, 1, len(self.methods)) * np.arange(len(self.methods))
        self._wins = np.ones(len(self.methods))

    def step(self, best: Array | None) -> Found:
        """Search one box: around the best point, or the whole one if there is none."""
        structure, rng, model = self._structure, self._rng, self._structure.model
        box, x = Box(model.lower, model.upper), structure.random_point(rng)
        if self._guides and rng.random() < _GUIDED_CHANCE:
            guide = self._guides.pop()
            x = model.snapped(guide) if best is None else best
            box = agreeing(structure, x, guide)
        elif best is not None and rng.random() > _WHOLE_BOX_CHANCE:
            box, x = random_neighbourhood(structure, best, rng.uniform(*_FREE_SHARES), rng), best
        work = _BOX_WORK + 4 * structure.propagator.work
        if (tight := structure.propagator.tighten(box.low, box.high)).empty:
            return Found(None, work)
        value = -np.inf if best is None else model.merit(best)
        to_beat = value if best is None else value + _CLEAR_GAIN * abs(value)
        k = int(np.argmin(self._spent / self._wins + _HEAD_STARTS[best is None] * self._delays))
        allowed = _SOLVES_IN_A_BOX * solve_work(structure)
        found = self.methods[k](structure, Box(tight.lower, tight.upper), x, to_beat, allowed, rng, self._clock)
        count_improvement(self.methods[k], found.point is not None)
        self._spent[k] += found.work
        self._wins[k] += found.point is not None
        return Found(found.point, work + found.work)

"""The entry to the heuristics for a Model. Every point that comes out has passed `Model.accepts`."""

from collections.abc import Callable, Sequence

import numpy as np

from ...model.model import Model
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.threads import Team
from ..local_solve.finishing import Found, checked, exchanged, finish, project
from ..moves.chains import repair
from .effort import Effort, planned_work
from .mip import suggestion
from .rounds import Multistart, nearness
from .searches import by_warm_chains, searches_for
from .structure import ModelStructure

__all__ = ["Finder", "Found"]

_QUICK_WORK = 5e3  # rough nanoseconds for each variable
_QUICK_ENTRY_WORK = 50.0
_QUICK_SOLVE_FACTOR = 100  # a local solve is rarely that long, and is worth nothing if cut short
_ROUNDING_WORK = 1.5e5
_REFINING_WORK = 2e8
_REPAIR_WORK = 5e8
_REPAIR_ATTEMPTS = 4


class Finder:
    """Finds, improves and repairs points. Threads may share one: it keeps nothing but caches."""

    def __init__(self, model: Model) -> None:
        self._structure = ModelStructure(model)

    @np.errstate(all="ignore")
    def quick(self, guide: Array, rng: np.random.Generator, clock: Clock) -> Found:
        """Round a relaxation's point toward the rows, search briefly, and solve for the continuous variables."""
        structure = self._structure
        if not structure.movable.any():
            return checked(structure, structure.centre)
        work = _QUICK_WORK * structure.model.size + _QUICK_ENTRY_WORK * structure.entries
        if not structure.has_continuous:
            is_special = structure.suits_tabu or structure.suits_exchanges or structure.packing is not None
            search = searches_for(structure)[0] if is_special else by_warm_chains
            found = checked(structure, search(structure, guide, work, rng, clock))
            if found.point is None:
                found = checked(structure, by_warm_chains(structure, guide, work, rng, clock))
                work *= 2
            return Found(found.point, _ROUNDING_WORK + work + found.work)
        allowed = _QUICK_SOLVE_FACTOR * (work + _ROUNDING_WORK)
        first = finish(structure, structure.rounded(guide), allowed, clock)
        if not structure.has_discrete and first.point is not None:
            return Found(first.point, _ROUNDING_WORK + first.work)
        to_beat = -np.inf if first.point is None else structure.model.merit(first.point)
        x = by_warm_chains(structure, guide if first.point is None else first.point, work, rng, clock)
        second = finish(structure, x, allowed, clock, to_beat)
        is_better = second.point is not None and structure.model.merit(second.point) > to_beat
        return Found((second if is_better else first).point, _ROUNDING_WORK + work + first.work + second.work)

    @np.errstate(all="ignore")
    def thorough(
        self,
        effort: Callable[[ModelStructure], Effort],
        guides: Sequence[Array],
        best: Array | None,
        rng: np.random.Generator,
        team: Team,
        clock: Clock,
        offer: Callable[[Array], object],
    ) -> None:
        """Search from the guides, from `best` and from random points, and offer each point that is better."""
        if self._structure.movable.any():
            Multistart(self._structure, rng, team, clock, offer).run(guides, best, effort(self._structure))
        elif best is None and (point := checked(self._structure, self._structure.centre).point) is not None:
            offer(point)

    @np.errstate(all="ignore")
    def refine(self, x: Array, clock: Clock) -> Found:
        """Improve a feasible point to a local optimum of its integer and continuous variables."""
        structure = self._structure
        found = exchanged(structure, x, _REFINING_WORK, clock)
        if found.point is not None or not structure.has_continuous:
            return found
        return finish(structure, x, _REFINING_WORK, clock, structure.model.merit(x))

    @np.errstate(all="ignore")
    def settle(self, x: Array, clock: Clock) -> Array | None:
        """x itself if it is feasible, or else a feasible point near it, or None. It ignores the objective."""
        structure, model = self._structure, self._structure.model
        if model.accepts(x):
            return x
        x = structure.rounded(x)
        point = project(structure, x, _REPAIR_WORK, clock).point
        rng = np.random.default_rng(0)
        start: Array | None = x
        for attempt in range(_REPAIR_ATTEMPTS):
            if point is not None or start is None or not structure.movable.any():
                break
            repaired = repair(structure.arrays, start, planned_work(structure) / _REPAIR_ATTEMPTS, rng, clock)
            point = project(structure, repaired, _REPAIR_WORK, clock).point
            if point is None and model.convex is not None:
                structure = structure.with_tangents_at([repaired])
            if point is None and attempt == 0:
                start = suggestion(model, nearness(structure, x), clock)
        return point

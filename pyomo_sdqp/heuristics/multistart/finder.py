"""The entry to the heuristics for a Model. Every point that comes out has passed `Model.accepts`."""

from collections.abc import Callable, Sequence

import numpy as np

from ...model.model import Model
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...runtime.threads import Team
from ..interface import Heuristic, count_improvement, heuristics_for, run
from ..local_solve.descent import integer_descent
from ..local_solve.finishing import Found, checked, finish, improve_integers, local_solve, project, solve_work
from ..moves.chains import repair_by_chains, warm_chains
from ..moves.structure import ModelStructure
from ..neighbourhoods.search import box_methods
from .effort import Effort, EffortName, effort_for, planned_work
from .mip import mip_point
from .rounds import Multistart

_QUICK_WORK = 5e3  # rough nanoseconds for each variable
_QUICK_ENTRY_WORK = 50.0
_QUICK_SOLVE_FACTOR = 100  # a local solve is rarely that long, and is worth nothing if cut short
_ROUNDING_WORK = 1.5e5
_EXPLORING_WORK = 1e6
_BOXES_CHANCE = 0.8  # that exploring a mixed model is all in neighbourhoods
_REFINING_WORK = 2e8
_REPAIR_WORK = 5e8
_REPAIR_ATTEMPTS = 4


class Finder:
    """Finds, improves and repairs points. Threads may share one: it keeps nothing but caches."""

    def __init__(self, model: Model) -> None:
        self._structure = ModelStructure(model)

    def heuristics(self) -> list[Heuristic]:
        """All that its methods can call, if they are enabled."""
        structure = self._structure
        others: list[Heuristic] = [local_solve, integer_descent, mip_point, repair]
        searches = [*heuristics_for(structure), warm_chains, *box_methods(structure)] if structure.movable.any() else []
        return searches + [known for known in others if known.applies(structure)]

    @np.errstate(all="ignore")
    def quick(self, guide: Array, rng: np.random.Generator, clock: Clock, best: float = -np.inf) -> Found:
        """Round a relaxation's point toward the rows, search briefly, and solve for the continuous variables.

        `best` is the incumbent's value. A local optimum that is no better is not checked, and not returned.
        """
        structure = self._structure
        if not structure.movable.any():
            return checked(structure, structure.centre)
        work = _QUICK_WORK * structure.model.size + _QUICK_ENTRY_WORK * structure.entries
        if not structure.has_continuous:
            spent = _ROUNDING_WORK
            fastest = heuristics_for(structure)[:1] if structure.has_fast_moves else [warm_chains]
            for heuristic in (*fastest, warm_chains):
                found = checked(structure, run(heuristic, structure, guide, work, rng, clock))
                spent += work
                if found.point is not None:
                    count_improvement(heuristic, structure.value(found.point) > best)
                    break
            return Found(found.point, spent + found.work)
        allowed = min(_QUICK_SOLVE_FACTOR * (work + _ROUNDING_WORK), solve_work(structure))
        rounded = structure.rounded(guide)
        first = finish(structure, rounded, allowed, clock, best)
        if first.point is not None or not structure.has_discrete:
            return Found(first.point, _ROUNDING_WORK + first.work)
        x = run(warm_chains, structure, guide, work, rng, clock)
        is_new = (x != rounded)[structure.model.discrete].any()
        second = finish(structure, x, allowed, clock, best) if is_new else Found(None, 0.0)
        count_improvement(warm_chains, second.point is not None and structure.value(second.point) > best)
        return Found(second.point, _ROUNDING_WORK + work + first.work + second.work)

    @np.errstate(all="ignore")
    def thorough(
        self,
        effort: EffortName,
        guides: Sequence[Array],
        best: Array | None,
        rng: np.random.Generator,
        team: Team,
        clock: Clock,
        offer: Callable[[Array], object],
    ) -> None:
        """Search from the guides, from `best` and from random points, and offer each point that is better."""
        structure = self._structure
        if structure.movable.any():
            Multistart(structure, rng, team, clock, offer).run(guides, best, effort_for(effort, structure))
        elif best is None and (point := checked(structure, structure.centre).point) is not None:
            offer(point)

    @np.errstate(all="ignore")
    def explore(self, guide: Array, best: Array | None, work: float, rng: np.random.Generator, clock: Clock) -> Found:
        """A point that beats `best`, from rounds of heuristics, dives and sub-MIPs near it and a relaxation's point.

        It ends its last local solve or box however much of `work` is left, and reports all that it spent.
        """
        if not self._structure.movable.any():
            return Found(None, 0.0)
        in_boxes = work * (rng.random() < _BOXES_CHANCE)
        effort = Effort(work, work, 0, spare_rounds=0, asks_highs=False, in_boxes=in_boxes)
        found = Multistart(self._structure, rng, Team(), clock, lambda _: None).run([guide], best, effort)
        return Found(None if found.point is best else found.point, _EXPLORING_WORK + found.work)

    @np.errstate(all="ignore")
    def refine(self, x: Array, clock: Clock) -> Found:
        """Improve a feasible point to a local optimum of its integer and continuous variables."""
        structure = self._structure
        found = improve_integers(structure, x, _REFINING_WORK, clock)
        if found.point is not None or not structure.has_continuous:
            return found
        return finish(structure, x, _REFINING_WORK, clock, structure.model.merit(x))

    @np.errstate(all="ignore")
    def make_feasible(self, x: Array, clock: Clock) -> Array | None:
        """x itself if it is feasible, or else a feasible point near it, or None. It ignores the objective."""
        if self._structure.accepts(x):
            return x
        point = repair(self._structure, x, clock)
        count_improvement(repair, point is not None)
        return point


@component("heuristic", "repair", required=True)
def repair(structure: ModelStructure, x: Array, clock: Clock) -> Array | None:
    """Round x and project it onto the rows. If that fails, try ejection chains, from x and then from HiGHS's point."""
    x = structure.rounded(x)
    point = project(structure, x, _REPAIR_WORK, clock).point
    rng = np.random.default_rng(0)
    start: Array | None = x
    for attempt in range(_REPAIR_ATTEMPTS):
        if point is not None or start is None or not structure.movable.any():
            break
        repaired = repair_by_chains(structure.arrays, start, planned_work(structure) / _REPAIR_ATTEMPTS, rng, clock)
        point = project(structure, repaired, _REPAIR_WORK, clock).point
        if point is None and structure.model.convex is not None:
            structure = structure.with_tangents_at([repaired])
        if point is None and attempt == 0 and mip_point.enabled:
            start = mip_point(structure, x, clock)
            count_improvement(mip_point, start is not None and structure.accepts(start))
    return point

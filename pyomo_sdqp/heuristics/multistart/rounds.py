"""Multistart: rounds of jobs, each of which runs one heuristic from one start, side by side on threads.

A round depends only on the rounds before it, so the result doesn't depend on the number of threads.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.threads import Team
from ..interface import Heuristic, count_improvement, heuristics_for, run
from ..local_solve.finishing import Found, checked, finish, improve_integers, solve_work
from ..local_solve.interior import COLD, TEPID, WARM
from ..moves.chains import warm_chains
from ..moves.perturbation import PERTURBATION
from ..moves.structure import ModelStructure
from ..neighbourhoods.search import NeighbourhoodSearch
from .effort import Effort, planned_work
from .mip import mip_point

_JOBS = 4  # in a round
_SPIN_JOBS = 2  # each has many chains already
_BOX_SHARES = (0.5, 4.0)  # work in boxes for each unit in rounds: if these found the best point, and otherwise
_FIRST_JOB_SHARE = 1 / 48  # of the planned work
_LONGEST_JOB_SHARE = 1 / 12  # of the work that is done or allowed
_LONGEST_JOB_WORK = 4e9  # rough nanoseconds
_LONGEST_JOB_BESIDE_BOXES = 2e7
_LEAST_JOB_WORK = 2.5e5
_SWEEPING_WORK = 1e4  # the least for each variable, in a job
_THREAD_WORK = 2e6  # a shorter job is not worth a thread
_DESCENT_WORK = 6e8  # the most, for one new best point
_CHAIN_WORK = 2e4  # for each variable, between two local solves
_TURN_WORK = 2e5  # of drawing, rounding and valuing points in Python
# Barrier weights to draw from, for a random start and for one near a job's best. Each reaches other local optima.
_MUS = ((COLD, COLD, TEPID, WARM, 0.0), (COLD, TEPID, WARM, WARM, 0.0, 0.0))
_MOST_TANGENT_POINTS = 60
_CLEAR_GAIN = 1e-12
_SAME_VALUE = 1e-8  # of the objective's terms


@dataclass(frozen=True)
class _Job:
    heuristic: Heuristic
    start: Array | None
    work: float
    rng: np.random.Generator


@dataclass(frozen=True)
class _Outcome:
    point: Array | None
    last: Array  # accepted or not
    value: float  # the best that the job reached, or −inf
    work: float


class Multistart:
    """The state of one search. The heuristic that has done best so far gets most of the jobs."""

    def __init__(
        self,
        structure: ModelStructure,
        rng: np.random.Generator,
        team: Team,
        clock: Clock,
        offer: Callable[[Array], object],
    ) -> None:
        self._structure = structure
        self._rng = rng
        self._team = team
        self._clock = clock
        self._offer = offer
        self._best: Array | None = None
        self._value = -np.inf
        self._descended: Array | None = None
        self._last = structure.centre
        self._heuristics = heuristics_for(structure)
        self._records: dict[Heuristic, list[float]] = {heuristic: [] for heuristic in self._heuristics}
        self._jobs = _SPIN_JOBS if structure.relies_on_spins else _JOBS
        self._work = 0.0
        self._work_to_best = 0.0
        self._confirmations = 0
        self._box_share = _BOX_SHARES[1]
        self._box_credit = 0.0

    def run(self, guides: Sequence[Array], best: Array | None, effort: Effort) -> Found:
        """Jobs start short and double, so that an easy model is soon done with and a hard one gets long searches."""
        structure, clock = self._structure, self._clock
        if best is not None and structure.model.accepts(best):
            self._best, self._value = best, structure.model.merit(best)
        starts = self._begin([*guides, *([] if best is None else [best])])
        guides = [structure.inside(guide) for guide in guides]
        boxes = NeighbourhoodSearch(structure, guides, self._rng, clock, in_any_order=effort.in_boxes > 0)
        if not self._heuristics:
            self._descend()
            self._ask_highs()
            return Found(self._best, self._work)
        if not starts and not structure.has_discrete:  # modellers tend to put zero near where the solutions are
            found = finish(structure, structure.centre, solve_work(structure), clock, mu=COLD)
            self._work += found.work
            self._take(found.point)
        shortest = max(_LEAST_JOB_WORK, _SWEEPING_WORK * structure.model.size)
        planned = min(planned_work(structure), 2 * effort.most if boxes.methods else math.inf)
        work = max(shortest, _FIRST_JOB_SHARE * planned)
        done, self._box_credit = 0, effort.in_boxes
        self._search_boxes(boxes, effort)
        while not clock.expired:
            left = effort.left(self._work, self._work_to_best, self._confirmations) / self._jobs
            if left < (work / 4 if done else 0):
                break
            self._round(starts, min(work, left), done)
            done += 1
            self._search_boxes(boxes, effort)
            if done == 1 and effort.asks_highs:
                self._ask_highs()
            allowed = max(self._work, effort.most if effort.most < math.inf else planned_work(structure) * _JOBS)
            work = float(np.clip(_LONGEST_JOB_SHARE * allowed, work, min(2 * work, _LONGEST_JOB_WORK)))
            work = min(work, _LONGEST_JOB_BESIDE_BOXES) if boxes.methods else work
        for spare in range(effort.spare_rounds):
            if self._best is None and not clock.expired:
                self._round(starts, max(work, planned_work(structure) / _JOBS**2), done + spare)
                self._search_boxes(boxes, effort)
        return Found(self._best, self._work)

    def _search_boxes(self, boxes: NeighbourhoodSearch, effort: Effort) -> None:
        """For as long as the rounds have earned. It takes a step if it has any credit, and may go into debt."""
        while boxes.methods and self._box_credit > 0 and not self._clock.expired:
            found = boxes.step(self._best)
            self._work += found.work
            self._box_credit -= found.work
            if self._take(found.point):
                self._box_share = _BOX_SHARES[1]
            if effort.left(self._work, self._work_to_best, self._confirmations) <= 0:
                break

    def _begin(self, guides: list[Array]) -> list[Array]:
        """Offer each guide's rounding, and return the guides with the best last."""
        structure = self._structure
        values: list[float] = []
        for guide in guides:
            if self._clock.expired and values:
                break
            rounded = structure.rounded(guide)
            values.append(structure.model.merit(rounded))
            if values[-1] > self._value:
                self._take(checked(structure, rounded).point)
        return [structure.inside(guides[k]) for k in np.argsort(values)]

    def _take(self, point: Array | None) -> bool:
        """Keep and offer the point if it is the best so far. Returns whether it is better by more than rounding."""
        if point is None or not (value := self._structure.model.merit(point)) > self._value:
            return False
        if is_clear := value > self._value + self._same_within(point):
            self._confirmations = 0
            self._work_to_best = self._work
        self._best, self._value = point, value
        self._offer(point)
        return is_clear

    def _same_within(self, point: Array) -> float:
        return _SAME_VALUE * self._structure.model.sizes.at(np.abs(point))

    def _round(self, starts: list[Array], work: float, number: int) -> None:
        """Every heuristic gets a job in the first round. Later, one job goes to the less successful ones in turn."""
        heuristics = self._heuristics
        ranked = sorted(heuristics, key=lambda own: -np.mean(sorted(self._records[own][-6:] or [np.inf])[-2:]))
        all_run = number == 0 or self._structure.relies_on_spins
        jobs = []
        for k, rng in enumerate(self._rng.spawn(max(self._jobs, len(heuristics)) if all_run else self._jobs)):
            if all_run:
                heuristic = heuristics[k % len(heuristics)]
            else:
                heuristic = ranked[0] if k < _JOBS - 1 else ranked[-1 - number % max(len(ranked) - 1, 1)]
            start = starts.pop() if starts else self._best if k == 0 or self._structure.relies_on_spins else None
            jobs.append(_Job(heuristic, start, work, rng))
        team = self._team if work >= _THREAD_WORK else Team()
        outcomes = team.map(self._work_on, jobs)
        self._work += sum(outcome.work for outcome in outcomes)
        for job, outcome in zip(jobs, outcomes, strict=True):
            count_improvement(job.heuristic, improves := self._take(outcome.point))
            self._box_share = _BOX_SHARES[0] if improves else self._box_share
            if job.start is None:
                self._records[job.heuristic].append(outcome.value)
                if outcome.point is not None:
                    self._confirmations += outcome.value >= self._value - self._same_within(outcome.point)
        self._box_credit += self._box_share * sum(outcome.work for outcome in outcomes)
        self._descend()
        self._last = outcomes[0].last
        self._add_tangents([outcome.last for outcome in outcomes])

    def _descend(self) -> None:
        """Annealing stops above zero temperature, so among many integers it leaves a few that a unit step improves."""
        if self._best is not None and self._best is not self._descended:
            allowed = min(_DESCENT_WORK, planned_work(self._structure))
            found = improve_integers(self._structure, self._best, allowed, self._clock)
            self._work += found.work
            self._take(found.point)
            self._descended = self._best

    def _add_tangents(self, points: list[Array]) -> None:
        """Add tangents of the convex rows at those of these points that violate one."""
        convex = self._structure.model.convex
        if convex is None or len(self._structure.tangent_points) >= _MOST_TANGENT_POINTS:
            return
        if outside := [x for x in points if not (convex.values(x**2) <= 0).all()]:
            self._structure = self._structure.with_tangents_at(outside)

    @np.errstate(all="ignore")
    def _work_on(self, job: _Job) -> _Outcome:
        structure, clock = self._structure, self._clock
        x = structure.random_point(job.rng) if job.start is None else job.start
        if structure.has_continuous:
            return self._iterate(job, x)
        x = run(job.heuristic, structure, x, job.work, job.rng, clock)
        point = checked(structure, x).point
        return _Outcome(point, x, -np.inf if point is None else structure.model.merit(point), job.work)

    def _iterate(self, job: _Job, start: Array) -> _Outcome:
        """Iterated local search: the heuristic and a local solve by turns, from its best point or a random one."""
        structure, clock, rng = self._structure, self._clock, job.rng
        each = min(job.work / 2, _CHAIN_WORK * structure.model.size)
        point, value, left = None, -np.inf, job.work
        x = start
        while left > 0 and not clock.expired:
            is_given = left == job.work and job.start is not None
            perturbs = job.heuristic.name == PERTURBATION  # it takes no work, and a random start needs none of it
            if is_given or (perturbs and start is not point):
                x = structure.rounded(start)
                job.heuristic.count(calls=1)  # it is credited with what the local solve makes of this start
            else:
                x = run(job.heuristic, structure, start, each, rng, clock)
                left -= 0.0 if perturbs else each
            to_beat = value if point is None else value + _CLEAR_GAIN * abs(value)
            mu = 0.0 if is_given else rng.choice(_MUS[start is point])
            found = finish(structure, x, max(solve_work(structure), job.work), clock, to_beat, mu)
            left -= _TURN_WORK + found.work
            if found.point is not None and (new := structure.model.merit(found.point)) > value:
                point, value = found.point, new
            start = point if point is not None and rng.random() < 0.5 else structure.random_point(rng)
        return _Outcome(point, x, value, job.work - left)

    def _ask_highs(self) -> None:
        """Get a first feasible point from HiGHS, where the heuristics have found none."""
        structure = self._structure
        if self._best is not None or not mip_point.enabled or structure.model.rows.is_quadratic.all():
            return
        x = mip_point(structure, self._last, self._clock)
        if x is not None:
            self._take(checked(structure, x).point)
            self._take(finish(structure, x, solve_work(structure), self._clock).point)
            if warm_chains.enabled:
                self._take(self._work_on(_Job(warm_chains, x, planned_work(structure) / _JOBS**2, self._rng)).point)
        count_improvement(mip_point, self._best is not None)

"""Local search from the rounded points of (QP)': for a fixed amount of work, or until a clock ends."""

import numpy as np
import scipy.sparse as sp

from ...model.signs import colour_pairs
from ...paper.form import Form
from ...paper.points import Incumbent, PointRepair
from ...runtime.arrays import Array, off_diagonal
from ...runtime.clock import Clock
from ...runtime.threads import Team
from ..interface import Heuristic, Structure, count_improvement, heuristics_for, run
from ..spins.annealing import annealing
from ..spins.penalties import ejection_chains, penalty_tabu, search_with_penalties
from ..spins.penalty_detection import has_penalties
from ..spins.search import best_spins, regions
from .ascent import ascend, ascent
from .coordinates import coordinate_search, coordinate_steps

_WORK = 1e8  # rough nanoseconds on each thread
_ANNEALING_SHARE = 0.3  # of the time, where penalties call for other moves too
_OWN_SHARE = 0.8  # of the time, if other heuristics apply to the form too
_DENORMAL = 1e-20  # smaller couplings would slow float32 arithmetic


class FormStructure(Structure):
    """The paper's form (QP)' as heuristics see it. A point is y, and y and −y are the same point."""

    is_model = False

    def __init__(self, form: Form) -> None:
        self.form = form
        self._point_repair = PointRepair(form)

    def value(self, x: Array) -> float:
        return self.form.value(x)

    def accepts(self, x: Array) -> bool:
        return Incumbent(self.form).offer(x)

    def rounded(self, guide: Array) -> Array:
        point = self._point_repair.make_feasible(guide)
        return guide if point is None else point

    def random_point(self, rng: np.random.Generator) -> Array:
        squares = self.form.squares
        return rng.uniform(-1, 1, self.form.size) * np.sqrt(np.where(np.isinf(squares.hi), 1 + squares.lo, squares.hi))


def methods_for(form: Form) -> list[Heuristic]:
    """The class's own methods that apply to this form. They share their work as `polish` arranges."""
    methods: list[Heuristic] = [annealing, regions, penalty_tabu, ejection_chains, coordinate_steps, ascent]
    return [method for method in methods if method.applies(form)]


def polish(
    point_repair: PointRepair,
    starts: list[Array],
    incumbent: Incumbent,
    timed: bool,
    rng: np.random.Generator,
    team: Team,
    clock: Clock,
) -> None:
    """Run the class's own methods, and then from the best point each heuristic that `heuristics_for` finds."""
    if not starts or clock.expired:
        return
    structure = FormStructure(point_repair.form)
    others = heuristics_for(structure)
    own = clock.share(_OWN_SHARE) if others else clock
    if point_repair.form.all_spins:
        incumbent.offer(_polish_spins(point_repair.form, starts, timed, rng, team, own))
    else:
        _polish_magnitudes(point_repair, starts, incumbent, rng, team, own)
        while timed and not own.expired:
            shuffled = [starts[k] for k in rng.permutation(len(starts))]
            _polish_magnitudes(point_repair, shuffled, incumbent, rng, team, own)
    for done, heuristic in enumerate(others):
        start = starts[0] if incumbent.point is None else incumbent.point
        found = run(heuristic, structure, start, _WORK, rng, clock.share(1 / (len(others) - done)))
        count_improvement(heuristic, incumbent.offer(structure.rounded(found)))


def _polish_spins(
    form: Form, starts: list[Array], timed: bool, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    if not has_penalties(form, starts[0]):
        return best_spins(form.couplings, starts, None if timed else _WORK, rng, team, clock)
    annealed = best_spins(form.couplings, starts, None if timed else _WORK, rng, team, clock.share(_ANNEALING_SHARE))
    return search_with_penalties(form.couplings, annealed, timed, rng, team, clock)


def _flip_signs(
    point_repair: PointRepair, y: Array, work: float, rng: np.random.Generator, team: Team, clock: Clock
) -> Array:
    """The best signs for y's magnitudes. Nonzero variables that sign constraints join flip together."""
    form = point_repair.form
    groups = colour_pairs(form.size, form.pairs[(y[form.pairs[:, :2]] != 0).all(axis=1)]).root
    groups = np.unique(groups, return_inverse=True)[1].astype(np.int32)
    members = sp.csr_array((y, (np.arange(form.size, dtype=np.int32), groups)))
    couplings = off_diagonal((members.T @ form.couplings @ members).tocsr())
    couplings.data[np.abs(couplings.data) < _DENORMAL] = 0
    couplings.eliminate_zeros()
    flipped = y * best_spins(couplings, [np.ones(members.shape[1], np.int8)], work, rng, team, clock)[groups]
    return max(y, flipped, key=form.value)


def _polish_magnitudes(
    point_repair: PointRepair,
    starts: list[Array],
    incumbent: Incumbent,
    rng: np.random.Generator,
    team: Team,
    clock: Clock,
) -> None:
    """Anneal the signs, run coordinate ascent from several starts, and solve locally from the best results."""
    form = point_repair.form
    sweep_work = form.couplings.nnz + 20 * form.size
    sweeps = int(np.clip(_WORK / 16 / sweep_work, 0, 20 + 3 * form.size))
    count = int(np.clip(2 * _WORK / (sweep_work * (sweeps + 30)), 2, min(len(starts), 4 + form.size) + 1))
    if form.squares.has_rows:
        count = 1 if form.size > 300 else (2 if form.squares.convex is not None or form.size > 40 else 6)
    first = _flip_signs(point_repair, starts[0], _WORK / 4, rng, team, clock)
    chosen = [first, *starts[1 :: max(1, len(starts) // count)]][:count]

    def shake(job: tuple[int, np.random.Generator]) -> Array:
        k, own = job
        if clock.expired:
            return chosen[k]
        quiet = coordinate_search(point_repair, chosen[k], 0, 0.0, own, clock)
        noisy = coordinate_search(point_repair, quiet, sweeps, 0.1 + 0.1 * (k % 4), own, clock)
        return max(quiet, noisy, key=form.value)

    found = sorted(team.map(shake, enumerate(rng.spawn(len(chosen)))), key=form.value, reverse=True)
    for y in found if form.squares.has_rows else found[:3]:
        incumbent.offer(y)
        incumbent.offer(ascend(point_repair, y, clock))
    if form.squares.has_rows and incumbent.point is not None and not clock.expired:
        y = _flip_signs(point_repair, incumbent.point, _WORK / 4, rng, team, clock)
        if incumbent.offer(y):
            incumbent.offer(ascend(point_repair, y, clock))

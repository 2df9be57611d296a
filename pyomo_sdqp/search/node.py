"""One node of the tree: bound it, look for points in it, and split it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..form.form import Form
from ..local_search.anneal import Annealer
from ..local_search.coordinates import coordinate_search
from ..local_search.smooth import ascend
from ..relaxation.certificate import Chance
from ..relaxation.lowrank import floor_of
from ..relaxation.sdp import NO_ROWS, Rows, Sdp
from ..rounding.hyperplanes import round_vectors
from ..rounding.incumbent import Incumbent, Settler
from ..runtime.arrays import Array, squared_norms
from ..runtime.clock import Clock
from ..runtime.threads import Team
from . import enumeration
from .cuts import NO_CUTS
from .goal import Goal
from .low_rank_bounder import Bounding
from .region import Region, propagate, split
from .subproblem import Subproblem, constraint_rows

_NARROWEST = 1e-7  # a region this small is not split again, and keeps its bound
_NODE_RISK = 1e-17  # of a false Lanczos test, in a node too large to factor
_MOST_TANGENT_POINTS = 12


@dataclass(frozen=True)
class Warm:
    """The parent's solution, in low precision. Siblings share one."""

    vectors: Array
    cuts: Array = field(default_factory=lambda: NO_CUTS)
    cut_prices: Array = field(default_factory=lambda: np.empty(0))
    row_prices: Array | None = None
    tangent_points: tuple[Array, ...] = ()

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + self.cuts.nbytes + self.cut_prices.nbytes + 1000


@dataclass(frozen=True)
class Node:
    bound: float
    region: Region
    warm: Warm | None = None
    depth: int = 0


@dataclass(frozen=True)
class Space:
    """What every node of one tree shares."""

    form: Form
    goal: Goal
    polish: bool

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        form = self.form  # without its cached matrices
        return Space, (
            Form(form.q, form.constant, form.squares, form.pairs, form.anchor, form.error, form.trace),
            self.goal,
            self.polish,
        )

    @cached_property
    def rows(self) -> Rows:
        return constraint_rows(self.form)

    @cached_property
    def settler(self) -> Settler:
        return Settler(self.form)

    @cached_property
    def annealer(self) -> Annealer:
        return Annealer(self.form.couplings)

    @cached_property
    def floor(self) -> float:
        return floor_of(Sdp.of(self.form))

    def cutoff(self, value: float, gross: float = 0.0) -> float:
        """With no incumbent, a bound under every possible value proves a region empty."""
        if value == -math.inf:
            return self.floor
        return self.goal.among(gross).cutoff(value)


@dataclass(frozen=True)
class Visit:
    """Either children, or the bound that the node was closed with."""

    children: list[Node]
    bound: float
    work: float


def visit(
    space: Space,
    node: Node,
    incumbent: Incumbent,
    rng: np.random.Generator,
    clock: Clock,
    report: Callable[[float], None],
) -> Visit:
    form, work = space.form, 1.5e6
    region = propagate(form, node.region)
    if region is None:
        return Visit([], -math.inf, work / 3)
    sub = Subproblem(form, region)
    rows = sub.recentred(space.rows)
    if ((rows.lengths == 0) & (rows.rhs < 0)).any() or _breaks_convex_rows(form, sub):
        return Visit([], -math.inf, work)
    if sub.size == 1 or (
        sub.size <= enumeration.MOST_SPINS + 1
        and sub.ends_only.all()
        and not len(rows.left)
        and form.squares.convex is None
    ):
        t, value = enumeration.best_spins(sub.couplings)
        incumbent.offer(space.settler.settle(np.where(t[sub.position] > 0, region.high, region.low)))
        return Visit([], min(node.bound, value + sub.constant), work + 2.0**sub.size)

    warm = node.warm or Warm(rng.standard_normal((form.size + 1, 8)) / 3)
    points = list(warm.tangent_points)
    if form.squares.convex is not None and incumbent.point is not None:
        points.append(incumbent.point**2)
    rows = sum((sub.recentred(_tangents(form, u)) for u in points), rows)
    row_prices = np.zeros(len(rows))
    if warm.row_prices is not None:
        row_prices[: len(warm.row_prices)] = warm.row_prices
    prices = np.concatenate([row_prices * (rows.lengths > 0), warm.cut_prices])
    bounding = Bounding(
        sub, rows, sub.cuts_in(warm.cuts), prices, sub.vectors_in(warm.vectors), Chance(rng, _NODE_RISK), clock
    )

    def after_round() -> Rows | None:
        report(bounding.bound)
        if bounding.rounds in (2, 8, 24):
            bounding.work += _look_for_points(space, sub, bounding.engine.vectors, incumbent, node.depth, rng, clock)
        if form.squares.convex is None or len(points) >= 3 * _MOST_TANGENT_POINTS:
            return None
        u = squared_norms(sub.original(bounding.engine.vectors))
        bounding.work += 1e6
        if form.squares.convex.values(u).max() <= 0:
            return None
        points.append(form.squares.convex.gentle_point(u, sub.radius**2))
        return sub.recentred(_tangents(form, points[-1]))

    def cutoff() -> float:
        return space.cutoff(incumbent.value, sub.least_gross)

    bounding.run(cutoff, after_round, 1 if node.depth else (0.5 if bounding.spins else 3))
    bound, work = min(node.bound, bounding.bound), work + bounding.work + 1.5e6 * len(points)
    if bound <= cutoff():
        return Visit([], -math.inf if bound <= space.floor else bound, work)
    if sub.radius.max() < _NARROWEST:
        return Visit([], bound, work)
    k, mean = bounding.branching_variable()
    i = int(sub.free[k - 1])
    if sub.radius[i] < 1e-3 * sub.radius.max():
        i, mean = int(np.argmax(sub.radius)), 0.0
    regions = split(form, region, i, sub.middle[i] + mean * sub.radius[i], bool(sub.ends_only[sub.position[i]]))
    inherited = _warm_start(sub, bounding, len(space.rows), points)
    return Visit([Node(bound, child, inherited, node.depth + 1) for child in regions], -math.inf, work)


def _tangents(form: Form, u: Array) -> Rows:
    return NO_ROWS if form.squares.convex is None else Rows.on_squares(*form.squares.convex.tangents(u))


def _breaks_convex_rows(form: Form, sub: Subproblem) -> bool:
    if form.squares.convex is None:
        return False
    tangents = sub.recentred(_tangents(form, sub.middle**2))
    return bool((np.bincount(tangents.row_of_entry, np.abs(tangents.coefficient), len(tangents)) < -tangents.rhs).any())


def _warm_start(sub: Subproblem, bounding: Bounding, linear: int, points: list[Array]) -> Warm:
    prices, first = bounding.engine.multipliers, len(bounding.fixed_rows)
    active = prices[first:] > 0
    row_prices, kept = prices[:linear], points[-_MOST_TANGENT_POINTS:]
    cuts, cut_prices = sub.cuts_out(bounding.cuts[active]), prices[first:][active].astype(np.float32)
    return Warm(sub.vectors_out(bounding.engine.vectors), cuts, cut_prices, row_prices.astype(np.float32), tuple(kept))


def _look_for_points(
    space: Space,
    sub: Subproblem,
    vectors: Array,
    incumbent: Incumbent,
    depth: int,
    rng: np.random.Generator,
    clock: Clock,
) -> float:
    """Round and polish. Returns the work spent."""
    form, settler, original = space.form, space.settler, sub.original(vectors)
    if form.all_spins:
        spins = np.where(original @ rng.standard_normal((vectors.shape[1], 16)) < 0, -1.0, 1.0)
        if space.polish and form.couplings.nnz:
            spins = space.annealer.run(spins, 30, rng, Team(), clock).T
        incumbent.offer(spins[:, np.argmax(np.einsum("ij,ij->j", form.couplings @ spins, spins))])
        return 3e5 + 40 * form.q.nnz
    mean = settler.settle(original @ vectors[0], zero_conflicts=True, clock=clock if incumbent.point is None else None)
    points = [] if mean is None else [mean]
    if depth < 3 or not points:
        points += round_vectors(settler, original, 2, rng, clock).points[:1]
    work = 2e6 if form.squares.has_rows else 3e5
    for y in points:
        y = coordinate_search(settler, y, 0, 0.0, rng, clock) if space.polish else y
        if (incumbent.offer(y) or (depth < 6 and form.squares.has_rows)) and space.polish:
            incumbent.offer(ascend(settler, y, clock))
            work += 3e7 if form.squares.convex else 5e6
    return work

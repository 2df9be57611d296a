"""Parts of a problem that share nothing but x₀ get a tree each, so their sizes add and don't multiply."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..model.square_set import SquareSet
from ..options import Options
from ..paper.form import NO_ANCHOR, Form
from ..paper.points import Incumbent
from ..paper.relaxation import relaxation_of
from ..relaxations.node_plan import NodePlan
from ..relaxations.sdp import Relaxed
from ..runtime.arrays import EPS, Array, absolute, entry_rows, symmetric, without
from ..runtime.clock import Clock
from ..runtime.components import component
from ..verify.enumeration import MOST_SPINS
from ..verify.sdp.dual import Dual
from .goal import Goal
from .queue import Limits, Tree, TreeReport
from .spins.semidefinite_node import SemidefiniteProcessor

if TYPE_CHECKING:
    from .squares_node import SquaresProcessor

Show = Callable[[TreeReport], None]
_MOST_PARTS = 200  # beyond this, small parts share a tree


def prove(
    incumbent: Incumbent,
    goal: Goal,
    relaxed: Relaxed,
    plan: NodePlan,
    options: Options,
    limits: Limits,
    clock: Clock,
    show: Show,
) -> TreeReport:
    form = incumbent.form
    vectors = relaxed.vectors.astype(float)
    parts = _parts(form) if _parts.enabled else []
    if len(parts) < 2 or incumbent.point is None:
        processor = _processor(form, form.all_spins, goal, plan)
        return Tree(processor, processor.root(relaxed.bound.value, vectors), incumbent, options, limits, clock).search(
            show
        )
    value = incumbent.value
    bound = relaxed.bound.value
    least = 0.0 if value < 0 < bound else min(abs(value), abs(bound))
    slack = max(0.9 * goal.slack(least) - goal.error, 0) / len(parts)
    point = incumbent.point * (1 if form.anchor == NO_ANCHOR else np.sign(incumbent.point[form.anchor]))
    pieces = [Incumbent(_restricted(form, part)) for part in parts]
    for piece, part in zip(pieces, parts, strict=True):
        piece.adopt(point[part])
    bounds = [
        Dual(relaxation_of(piece.form), vectors[part]).dominant().value
        for piece, part in zip(pieces, parts, strict=True)
    ]
    # Each piece has x₀'s own term.
    shared = form.constant - (0 if form.anchor == NO_ANCHOR else (len(parts) - 1) * form.diagonal[form.anchor])
    total = TreeReport(bound)
    for k, (piece, part) in enumerate(zip(pieces, parts, strict=True)):
        own_goal = Goal.on(piece.form, 0.0, slack, 0.0)
        before = total.nodes

        def merge(
            report: TreeReport,
            k: int = k,
            piece: Incumbent = piece,
            part: Array = part,
            own_goal: Goal = own_goal,
            before: int = before,
        ) -> None:
            assert piece.point is not None
            point[part] = piece.point * (1 if form.anchor == NO_ANCHOR else np.sign(piece.point[-1]))
            incumbent.adopt(point.copy())
            bounds[k] = own_goal.reported(report.bound, piece.value)
            total.bound = shared + math.fsum(bounds) + 4 * EPS * (abs(shared) + sum(map(abs, bounds)))
            total.nodes = before + report.nodes
            total.waiting = report.waiting + len(parts) - k - 1
            total.stop = report.stop
            show(total)

        processor = _processor(piece.form, form.all_spins, own_goal, plan)
        report = Tree(processor, processor.root(bounds[k], vectors[part]), piece, options, limits, clock).search(merge)
        merge(report)
        total.notes += report.notes
        if report.stop or clock.expired or limits.work <= 0:
            break
    return total


def _processor(form: Form, on_spins: bool, goal: Goal, plan: NodePlan) -> "SemidefiniteProcessor | SquaresProcessor":
    if on_spins:
        return SemidefiniteProcessor(form, goal, plan)
    from .squares_node import SquaresProcessor  # late, so that max-cut starts no slower for it

    return SquaresProcessor(form, goal, plan)


@component("presolver", "decomposition")
def _parts(form: Form) -> list[Array]:
    """The variables of each part, smallest part first, each followed by x₀."""
    if form.squares.has_rows or (form.all_spins and form.size <= MOST_SPINS):
        return []
    graph = absolute(form.couplings) + symmetric(
        form.size, form.pairs[:, 0], form.pairs[:, 1], np.ones(len(form.pairs))
    )
    graph = without(graph, (entry_rows(graph) == form.anchor) | (graph.indices == form.anchor))
    variables = np.flatnonzero(np.arange(form.size) != form.anchor)
    labels = np.unique(connected_components(graph, directed=False)[1][variables], return_inverse=True)[1]
    sizes = np.bincount(labels)
    order = np.argsort(sizes, kind="stable")
    # Tiny parts are packed together, since each tree has a cost of its own.
    pack = max(8, form.size // _MOST_PARTS)
    group = np.empty(len(sizes), int)
    group[order] = np.where(sizes[order] < pack, np.cumsum(sizes[order]) // pack, form.size + np.arange(len(sizes)))
    anchor = np.array([] if form.anchor == NO_ANCHOR else [form.anchor], dtype=int)
    return [np.append(variables[group[labels] == g], anchor) for g in np.unique(group)]


def _restricted(form: Form, part: Array) -> Form:
    position = np.full(form.size, -1)
    position[part] = np.arange(len(part))
    pairs = np.column_stack([position[form.pairs[:, :2]], form.pairs[:, 2]])
    squares = SquareSet.box(form.squares.lo[part], form.squares.hi[part])
    anchor = NO_ANCHOR if form.anchor == NO_ANCHOR else len(part) - 1
    q = form.q[part][:, part].tocsr()
    return replace(
        form,
        q=q,
        constant=0.0,
        squares=squares,
        pairs=pairs[(pairs[:, :2] >= 0).all(axis=1)],
        anchor=anchor,
        trace=float(squares.hi.sum()),
    )

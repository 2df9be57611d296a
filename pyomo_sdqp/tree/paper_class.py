"""The proof in the paper's class. Parts that share nothing but x₀ are searched one by one."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..model.square_set import SquareSet
from ..paper.form import NO_ANCHOR, Form
from ..paper.points import Incumbent
from ..paper.relaxation import relaxation_of
from ..relaxations.node_plan import NodePlan
from ..relaxations.sdp import Relaxed
from ..runtime.arrays import Array, absolute, entry_rows, symmetric, without
from ..runtime.components import component
from ..verify.bound import Bound
from ..verify.enumeration import MOST_SPINS
from ..verify.sdp.dual import Dual
from .decomposition import Decomposition, Part, gap_for_parts
from .goal import Goal
from .node import Node, NodeProcessor
from .queue import Show, Tree, TreeContext, TreeReport
from .spins.blocks import blocks_of
from .spins.semidefinite_node import SemidefiniteProcessor

_MOST_PARTS = 200  # beyond this, small parts share a tree


def prove_form(
    incumbent: Incumbent, goal: Goal, relaxed: Relaxed, plan: NodePlan, context: TreeContext, show: Show
) -> TreeReport:
    form, bound = incumbent.form, relaxed.bound
    if context.nodes < 1:
        return TreeReport(bound, stop="node_limit")
    gap = gap_for_parts(goal, bound, incumbent.value)
    if "cycle_lp" in plan.relaxations:
        decomposition = blocks_of(incumbent, relaxed, gap, plan, context)
    elif incumbent.point is not None and _parts.enabled and len(parts := _parts(form)) > 1:
        decomposition = _decomposed(form, parts, incumbent.point, relaxed.vectors.astype(float), gap, plan)
    else:
        return Tree(*_rooted(form, form.all_spins, goal, plan, bound, relaxed.vectors), incumbent, context).search(show)
    return TreeReport(bound) if decomposition is None else decomposition.search(incumbent, goal, bound, context, show)


def _rooted(
    form: Form, on_spins: bool, goal: Goal, plan: NodePlan, bound: Bound, vectors: Array
) -> tuple[NodeProcessor, Node]:
    if on_spins:
        spins = SemidefiniteProcessor(form, goal, plan)
        return spins, spins.root(bound, vectors)
    from .squares_node import SquaresProcessor  # late, so that max-cut starts no slower for it

    squares = SquaresProcessor(form, goal, plan)
    return squares, squares.root(bound)


def _decomposed(
    form: Form, variables: list[Array], point: Array, vectors: Array, gap: float, plan: NodePlan
) -> Decomposition:
    has_anchor = form.anchor != NO_ANCHOR
    parts = []
    for own in variables:
        piece = _restricted(form, own)
        goal = Goal.on(piece, 0.0, max(gap, 0) / len(variables), 0.0)
        bound = Dual(relaxation_of(piece), vectors[own]).dominant()
        parts.append(Part(*_rooted(piece, form.all_spins, goal, plan, bound, vectors[own]), point[own]))

    def postsolve(points: list[Array]) -> Array:
        y = point.copy()
        for own, part in zip(variables, points, strict=True):
            y[own] = part * (np.sign(part[-1]) if has_anchor else 1)
        return y

    repeats = [-form.diagonal[form.anchor]] * (len(parts) - 1) * has_anchor  # each part has x₀'s own term
    return Decomposition(parts, [form.constant, *repeats], postsolve)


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

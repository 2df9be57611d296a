"""One node in the paper's class: propagate, enumerate or relax, and branch."""

import math
from collections.abc import Callable

import numpy as np

from ...paper.form import Form
from ...paper.node_context import PaperNodeContext, Split
from ...paper.points import Incumbent
from ...paper.propagation import propagate, split
from ...paper.subproblem import Subproblem
from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ...runtime.components import component
from ...verify.sdp.program import Rows
from ..node import Branching, Node, RelaxedNode
from .cut_loop import bound_by_low_rank
from .points import look_for_points
from .processor import FormProcessor
from .spin_enumeration import bound_by_enumeration

_NARROWEST = 1e-7  # a box this small is not split again, and keeps its bound
_SLIVER = 1e-3  # an interval this narrow beside the widest is not split before it
_NODE_WORK = 1.5e6  # rough nanoseconds


class PaperProcessor(FormProcessor):
    def relax(
        self, node: Node, incumbent: Incumbent, rng: np.random.Generator, clock: Clock, report: Callable[[float], None]
    ) -> RelaxedNode:
        form = self.form
        region = propagate(form, node.region)
        if region is None:
            return RelaxedNode(-math.inf, _NODE_WORK / 3)
        sub = Subproblem(form, region)
        rows = sub.recentred(self.rows)
        if ((rows.lengths == 0) & (rows.rhs < 0)).any() or _tangent_cuts_off(form, sub):
            return RelaxedNode(-math.inf, _NODE_WORK)

        def offer(y: Array) -> None:
            incumbent.offer(self.point_repair.make_feasible(y))

        context = PaperNodeContext(
            form,
            self.plan,
            sub,
            rows,
            node.warm,
            node.depth,
            incumbent.point,
            rng,
            clock,
            cutoff=lambda: self.cutoff(incumbent.value, sub.least_gross),
            report=report,
            offer=offer,
            round_from=lambda vectors: look_for_points(self, sub, vectors, incumbent, node.depth, rng, clock),
        )
        relaxed = (
            bound_by_enumeration(context)
            if bound_by_enumeration.name in self.plan.relaxations or sub.order == 1
            else None
        )
        relaxation = bound_by_enumeration if relaxed else bound_by_low_rank
        relaxed = relaxed or bound_by_low_rank(context)
        relaxation.count(pruned=int(relaxed.split is None or relaxed.bound <= context.cutoff()))
        work = _NODE_WORK + relaxed.work
        if relaxed.split is None or sub.box_radius.max() < _NARROWEST:
            return RelaxedNode(relaxed.bound, work)
        choose = relaxed.split
        return RelaxedNode(relaxed.bound, work, context.cutoff(), lambda _: _branch(form, sub, choose()))


@component("branching", "variance", required=True)
def _branch(form: Form, sub: Subproblem, chosen: Split) -> Branching:
    i, at = chosen.variable, chosen.at
    if sub.box_radius[i] < _SLIVER * sub.box_radius.max():
        i = int(np.argmax(sub.box_radius))
        at = 0.0
    regions = split(form, sub.box, i, sub.box_middle[i] + at * sub.box_radius[i], bool(sub.on_spheres[sub.position[i]]))
    _branch.count(children=len(regions))
    return Branching(regions, chosen.warm)


def _tangent_cuts_off(form: Form, sub: Subproblem) -> bool:
    """Does a convex constraint's tangent at the middle of the box exclude all of the box?"""
    if form.squares.convex is None:
        return False
    rows = sub.recentred(Rows.on_squares(*form.squares.convex.tangents(sub.box_middle**2)))
    return bool((np.bincount(rows.row_of_entry, np.abs(rows.coefficient), len(rows)) < -rows.rhs).any())

"""The semidefinite relaxation of a node that is too large for a dense Z. Under constraints it has no cuts."""

import math

from ...cuts.pool import CutPool
from ...cuts.separator import SeparationContext
from ...relaxations.lifted.sparse import relax_sparse
from ...relaxations.low_rank.engine import EngineContext
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...relaxations.sdp import Accuracy
from ...runtime.components import component
from ...runtime.threads import Team
from ...tolerances import NODE_RISK
from ...verify.lifted.sparse_lifting import SparseLifting
from ...verify.sdp.dual import RiskBudget
from ..spins.cut_loop import CutLoop

_MOST_WORK = 1e10  # rough nanoseconds


@component("relaxation", "sparse_semidefinite", priority=40)
def bound_sparse(context: NodeContext) -> RelaxationResult:
    lifting = SparseLifting(context.layout, context.lower, context.upper)
    unit, best = lifting.unit, context.best_point
    value = -math.inf if best is None else context.layout.model.value(best)
    accuracy = Accuracy(context.plan.tolerance, context.absolute_gap / unit / 2, lifting.sdp.constant)
    engine_context = context.engine_context or EngineContext(context.clock, RiskBudget(context.rng, NODE_RISK), Team())
    relaxed = relax_sparse(lifting, accuracy, value / unit, _MOST_WORK, engine_context)
    bound, work, vectors = relaxed.bound, _MOST_WORK, relaxed.vectors
    cuts = {"hypermetric"}.intersection(context.plan.separators)  # the others need a dense Z
    if not len(context.layout.model.rows) and context.engine_context is None and cuts:
        separating = SeparationContext(context.layout.model, lifting, context.rng, context.clock)
        loop = CutLoop(lifting.sdp, CutPool(separating, cuts, {}), vectors, context.rng, context.clock)
        loop.run(1.0, lambda: context.cutoff() / unit, lambda own: context.report(own.scaled(unit)), lambda _: 0.0)
        bound, work = min(bound, loop.bound), work + loop.work
    return RelaxationResult(bound.scaled(unit), work, lifting.point(vectors @ vectors[0]), engine=relaxed.engine)

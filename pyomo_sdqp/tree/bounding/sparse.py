"""The semidefinite relaxation of a node that is too large for a dense Z. It has no cuts, and so is weaker."""

import math

from ...relaxations.lifted.sparse import relax_sparse
from ...relaxations.low_rank.engine import EngineContext
from ...relaxations.node_context import NodeContext, RelaxationResult
from ...relaxations.sdp import Accuracy
from ...runtime.components import component
from ...runtime.threads import Team
from ...tolerances import NODE_RISK
from ...verify.lifted.sparse_lifting import SparseLifting
from ...verify.sdp.dual import RiskBudget

_MOST_WORK = 1e10  # rough nanoseconds


@component("relaxation", "sparse_semidefinite", priority=40)
def bound_sparse(context: NodeContext) -> RelaxationResult:
    lifting = SparseLifting(context.layout, context.lower, context.upper)
    unit, best = lifting.unit, context.best_point
    value = -math.inf if best is None else context.layout.model.value(best)
    accuracy = Accuracy(context.plan.tolerance, context.absolute_gap / unit / 2, lifting.sdp.constant)
    engine_context = context.engine_context or EngineContext(context.clock, RiskBudget(context.rng, NODE_RISK), Team())
    relaxed = relax_sparse(lifting, accuracy, value / unit, _MOST_WORK, engine_context)
    x = lifting.point(relaxed.vectors @ relaxed.vectors[0])
    return RelaxationResult(relaxed.bound.scaled(unit), _MOST_WORK, x, engine=relaxed.engine)

"""How a problem that keeps rows on x after presolve would be bounded."""

import numpy as np

from ..limits import MAX_LIFTED_ORDER
from ..model.box import Box
from ..options import Options
from ..problem import LazyNames, variable_name
from ..relaxations.low_rank.engine import EngineContext
from ..runtime.clock import Clock
from ..runtime.threads import Team
from ..tree.bounding.semidefinite import EITHER
from ..tree.model_node import ModelProcessor
from ..tree.node import Node
from ..tree.planning import choose_plan, tries_convex
from ..tree.relaxing import suits_lifting, suits_sparse_lifting
from ..verify.sdp.dual import Chance
from .describing import ENGINES, Method, proof_section, without_bounds
from .model_proving import proves_by_default
from .model_root.bounding_box import propagated_processor
from .model_state import PresolvedModel
from .progress import Progress
from .state import SolveContext

_FAR = 1e153  # stands for a bound that a solve would derive: past any that a variable may have


def method_for_rows(presolved: PresolvedModel) -> Method:
    context = SolveContext(Options(), Progress(), EngineContext(Clock(), Chance(np.random.default_rng(0)), Team()))
    processor = propagated_processor(presolved, context)
    engine, lines = _relaxation(processor, context)
    endless = np.flatnonzero(np.isinf(processor.model.upper - processor.model.lower)).tolist()
    sections = [
        ("guarantee", ["none, since the paper's theorems don't cover rows on x; the bound is proven all the same"]),
        ("engine", lines),
        proof_section(proves_by_default(processor)),
        without_bounds(LazyNames(endless, lambda i: variable_name(presolved.canonical.problem, i))),
    ]
    return Method("none", engine, sections)


def _relaxation(processor: ModelProcessor, context: SolveContext) -> tuple[str, list[str]]:
    model = processor.model
    layout = processor.layout
    plan = choose_plan(layout, processor.convex, context.options.engine)
    order = int(np.count_nonzero(layout.lifted))
    root = Node(np.inf, Box(np.maximum(model.lower, -_FAR), np.minimum(model.upper, _FAR)))
    node_context = processor.node_context(root, processor.new_incumbent(), context.rng, context.clock)
    if suits_sparse_lifting(node_context, plan):
        weaker = f"the bound is a weaker one, with no cuts, since {order:,} variables are over {MAX_LIFTED_ORDER:,}"
        return "lowrank", [ENGINES["lowrank"], weaker]
    if not suits_lifting(node_context, plan):
        return "convex", [ENGINES["convex"]]
    lines = [f"{ENGINES[plan.engine]}; Z holds {order:,} of the {model.size:,} variables"]
    if tries_convex(layout, processor.convex):
        lines.append("a linear or convex relaxation is tried first, and is kept if Z gains too little")
    return "lowrank" if plan.engine == EITHER else plan.engine, lines

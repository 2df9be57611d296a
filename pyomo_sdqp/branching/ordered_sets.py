"""Branching on a special ordered set that the relaxation's point breaks."""

from ..model.box import Box
from ..runtime.components import component
from .splitting import BranchingContext


@component("branching", "ordered_sets", lambda model: model.sets is not None, priority=15)
def on_violated_set(context: BranchingContext) -> list[Box] | None:
    return context.model.split_on_set(context.box, context.x, only_broken=True) or None

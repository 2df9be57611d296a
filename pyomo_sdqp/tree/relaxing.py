"""Running a node's relaxations in turn, the cheapest first, until one of them prunes the node."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..relaxations.node_context import NodeContext, RelaxationResult
from .relaxation_schedule import relaxations_for

NO_RELAXATION = RelaxationResult(np.inf, 0.0)


def relax_node(context: NodeContext) -> dict[str, RelaxationResult]:
    """The result of each relaxation that ran, by its name."""
    results = {}
    for relaxation in relaxations_for(context):
        if (result := relaxation(context)) is not None:
            results[relaxation.name] = result
            prunes = result.exhausted or result.bound <= context.cutoff()
            relaxation.count(pruned=int(prunes))
            if prunes or context.clock.expired:
                break
    return results


def best_of(*results: RelaxationResult) -> RelaxationResult:
    return reduce(_combined, results) if results else NO_RELAXATION


def _combined(first: RelaxationResult, second: RelaxationResult) -> RelaxationResult:
    """The second's advice on branching, unless the first has the better bound and advice of its own."""
    better = first if first.bound < second.bound else second
    guide = better if better.scores is not None and better.scores.any() else second
    boxes = [relaxed.box for relaxed in (first, second) if relaxed.box is not None]
    box = (np.max([low for low, _ in boxes], axis=0), np.min([high for _, high in boxes], axis=0)) if boxes else None
    return replace(better, work=first.work + second.work, x=guide.x, scores=guide.scores, box=box, warm=second.warm)

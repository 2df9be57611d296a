"""Parts of a problem that are independent get a tree each, so that their sizes add and don't multiply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..runtime.arrays import Array
from ..verify.bound import Bound, bound_on_sum
from .goal import Goal
from .node import Best, Node, NodeProcessor
from .queue import Show, Tree, TreeContext, TreeReport

_GAP_SHARE = 0.9  # of the whole's gap, for its parts together
_SHOWN_SHARE = 0.01  # of the variables: smaller parts don't each pay for a pass over the whole


class Part:
    """A problem of its own. The whole's objective has `unit` times this one's, and `unit` is a power of two."""

    def __init__(self, processor: NodeProcessor, root: Node, point: Array, unit: float = 1.0) -> None:
        self.processor, self.root, self.size, self.unit = processor, root, len(point), unit
        self.incumbent = processor.new_incumbent()
        self.incumbent.adopt(point)
        self.bound = root.bound

    def accept(self, bound: Bound) -> None:
        self.bound = min(self.bound, bound)

    def prepare(self, context: TreeContext, show: Callable[[], None]) -> bool:
        """The work that every part gets before any tree starts. Is there anything left to search?"""
        return True

    def search(self, context: TreeContext, show: Show) -> TreeReport:
        return Tree(self.processor, self.root, self.incumbent, context).search(show)


def gap_for_parts(goal: Goal, bound: float, value: float) -> float:
    """The absolute gap that they may leave together, wherever between the value and the bound the optimum lies."""
    return _GAP_SHARE * goal.slack(0.0 if value < 0 < bound else min(abs(value), abs(bound))) - goal.error


@dataclass(frozen=True)
class Decomposition:
    """The optimum is at most the sum of the `constants` and the parts' optima. `postsolve` joins their points."""

    parts: Sequence[Part]
    constants: Sequence[float]
    postsolve: Callable[[list[Array]], Array]

    def search(self, incumbent: Best, goal: Goal, bound: Bound, context: TreeContext, show: Show) -> TreeReport:
        total, parts, clock = TreeReport(bound, nodes=1), self.parts, context.clock
        size = sum(part.size for part in parts)
        joined: list[float] | None = None

        def update(changed: Part | None = None) -> None:
            nonlocal joined
            if changed is not None and changed.size < _SHOWN_SHARE * size:
                return
            if (values := [part.incumbent.value for part in parts]) != joined:
                joined = values
                incumbent.adopt(self.postsolve([np.asarray(part.incumbent.point) for part in parts]))
            bounds = [
                part.processor.goal.reported(part.bound, part.incumbent.value).scaled(part.unit) for part in parts
            ]
            total.bound = min(total.bound, bound_on_sum(bounds, self.constants))
            show(total)

        def merge(part: Part, nodes_before: int, parts_after: int, report: TreeReport) -> None:
            part.accept(report.bound)
            total.nodes, total.waiting = max(nodes_before + report.nodes, 1), report.waiting + parts_after
            total.stop = report.stop
            update(part)

        waiting = [part for part in parts if not clock.expired and part.prepare(context, partial(update, part))]
        update()
        nodes = 0
        for k, part in enumerate(waiting):
            if total.stop or clock.expired or context.work <= 0 or goal.closed(total.bound, incumbent.value):
                break
            show_part = partial(merge, part, nodes, len(waiting) - k - 1)
            show_part(report := part.search(context, show_part))
            total.notes += report.notes
            nodes += report.nodes
        update()
        return total

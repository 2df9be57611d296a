"""How long a search that was not asked for goes on: past its budget if the end is near, and not to it if hopeless.

The forecast looks at the last half of the work. It takes the gap to keep falling by as much for each doubling of the
work, or the open nodes to keep falling at their present rate, whichever ends sooner. Where the gap stands still, the
tree is searched in depth, and it goes by the share of the tree that is open.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

_LONGEST = 3.0  # times the budget
_FIRST_LOOK = 0.25  # of the budget
_HOPELESS = 100.0  # times the budget
_FEW_NODES = 8  # with no more open, a search may end at any time
_GROWTH = 1.5  # of the open nodes, in the last half of a hopeless search
_STEP = 0.1  # of the budget: what one extension grants


class Stage(NamedTuple):
    """`work` is all so far, in rough nanoseconds. `share` is of the root, if each branch halves a node."""

    work: float
    gap: float
    waiting: int
    share: float


class Forecast:
    def __init__(self, budget: float) -> None:
        self._budget = budget
        self._stages: list[Stage] = []

    def allowed(self, left: float, now: Stage) -> float:
        """The work that may yet be done, of which `left` is in the budget. For a search that has a point."""
        self._stages.append(now)
        earlier = bisect_right(self._stages, now.work / 2, key=lambda stage: stage.work)
        if now.work < _FIRST_LOOK * self._budget:
            return left
        then = self._stages[max(earlier - 1, 0)]
        is_growing = now.waiting > max(_FEW_NODES, _GROWTH * then.waiting)
        total = _total_work(then, now) / self._budget
        if left <= 0 and now.work < _LONGEST * self._budget and total < _LONGEST:
            return _STEP * self._budget
        return 0.0 if total > _HOPELESS and is_growing and then.work <= now.work / 2 else left


def _total_work(then: Stage, now: Stage) -> float:
    def at_this_rate(before: float, left: float) -> float:
        return now.work + (now.work - then.work) * left / (before - left) if left < before else math.inf

    if now.gap == math.inf:
        return math.inf
    if now.gap < then.gap:
        by_gap = now.work * (now.work / then.work) ** min(now.gap / (then.gap - now.gap), 50)
        return min(by_gap, at_this_rate(then.waiting, now.waiting))
    return at_this_rate(then.share, now.share)

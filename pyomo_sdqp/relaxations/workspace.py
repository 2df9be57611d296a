"""What the nodes of one task share: a live simplex solver, and the history of the search so far.

The history is one array of sums. A task starts from the tree's, and hands back what it has added.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from enum import IntEnum

import numpy as np

from ..backends.highs import Simplex
from ..runtime.arrays import Array


class Sum(IntEnum):
    """The history's first entries. Work is in rough nanoseconds."""

    WORK = 0  # of all the nodes
    ROUNDING = 1  # the work of each optional step
    EXPLORING = 2
    STRONG_BRANCHING = 3
    OBBT = 4
    CUTS = 5
    CHALLENGES = 6  # of relaxations that then lost to the LP
    BRANCHES = (
        7  # the count of LP nodes that came from a branch, their work, and the shares of the gap that they closed
    )
    BRANCH_WORK = 8
    CLOSED = 9


def new_history(variables: int) -> Array:
    return np.zeros(len(Sum) + 4 * variables)


class Workspace:
    """`gains` and `trials` make the pseudocosts: by the side of the branch, down or up, and by variable.

    Only one of the tasks in flight `may_digress` into a long optional step, since the others can't see its cost.
    """

    def __init__(self, history: Array, may_digress: bool = True) -> None:
        self.history, self.may_digress = history, may_digress
        self.gains, self.trials = history[len(Sum) :].reshape(2, 2, -1)
        self.simplex = Simplex()

    def affords(self, step: Sum, share: float, allowance: float = 0.0) -> bool:
        """Has the step taken no more than this share of all the work, and the allowance?"""
        return bool(self.history[step] <= share * self.history[Sum.WORK] + allowance)

    def charge(self, step: Sum, work: float, has_paid: bool, patience: float) -> None:
        """Work that brought nothing counts double once `patience` is spent, and so on. The step's share then falls."""
        self.history[step] += work * (0.5 if has_paid else 1 + self.history[step] / patience)

    @contextmanager
    def opened(self) -> Iterator["Workspace"]:
        token = _CURRENT.set(self)
        try:
            with closing(self.simplex):
                yield self
        finally:
            _CURRENT.reset(token)


_CURRENT: ContextVar[Workspace] = ContextVar("sdqp_workspace")


def current_workspace() -> Workspace:
    return _CURRENT.get()

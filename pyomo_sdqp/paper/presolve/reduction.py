"""What a reduction of (QP)' takes beside the form, and the postsolve step of those that change variables.

A reduction returns a form with the same optimum. Whatever it rounds or drops is charged in that form: to its `error`,
its `coefficient_error` or its rows' `slack`.
"""

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from .lift import Lifted


@dataclass(frozen=True)
class VariableChange:
    """The earlier y is scale·y[index], over `size` later variables.

    The earlier objective is `unit`, a power of two, times the later.
    """

    index: Array
    scale: Array
    size: int
    unit: float = 1.0

    def postsolve(self, y: Array) -> Array:
        """A later point, or a matrix with a row for each later variable, in the earlier variables."""
        return (y[self.index].T * self.scale).T

    def carry(self, y: Array) -> Array:
        """An earlier point in the later variables. It need not be feasible there."""
        later = np.zeros(self.size)
        kept = self.scale != 0
        later[self.index[kept]] = y[kept] / self.scale[kept]
        return later


@dataclass(frozen=True)
class PresolveContext:
    """The context of a reduction. `lifted` has the user's names, for the message of an infeasibility proof."""

    lifted: Lifted
    clock: Clock
    postsolve_stack: list[VariableChange]

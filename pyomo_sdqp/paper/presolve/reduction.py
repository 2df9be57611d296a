"""What every reduction is: a rewriting of the form that keeps its optimum, beside the way back."""

from dataclasses import dataclass

from ...runtime.arrays import Array
from ...runtime.clock import Clock
from ..form import Form
from .lift import Lifted


@dataclass(frozen=True)
class Given:
    """`lifted` has the user's names, for a contradiction that a reduction finds."""

    lifted: Lifted
    clock: Clock


class PostsolveStep:
    """The way back from one reduction. This one serves those that keep every variable as it is."""

    unit: float = 1.0  # the earlier objective is this power of two times the later

    def postsolve(self, y: Array) -> Array:
        """A later point, or a matrix with a row for each later variable, in the earlier variables."""
        return y

    def carry(self, y: Array) -> Array:
        """An earlier point in the later variables. It need not be feasible there."""
        return y


SAME_VARIABLES = PostsolveStep()


@dataclass(frozen=True)
class Applied:
    """Whatever the reduction rounded or dropped is charged in `form`: to its error, its blur or its rows' slack."""

    form: Form
    inverse: PostsolveStep = SAME_VARIABLES

"""What all presolvers share: their stages, the call that respects `disable=`, and the postsolve stack."""

from collections.abc import Sequence
from enum import Enum
from typing import ParamSpec, Protocol, TypeVar

from ..runtime.components import Component

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")
_Point = TypeVar("_Point")


class Stage(Enum):
    """Presolve first tries to bring a model into the paper's class. Only if that fails does it tighten the model.

    Tightening comes second since a derived bound hides that a variable is free, and the class has no use for it.
    """

    RECOGNITION = 1
    TIGHTENING = 2


def when_tightening(stage: Stage) -> bool:
    """The `applies` of a reduction that runs only in the second stage."""
    return stage is Stage.TIGHTENING


def if_enabled(
    presolver: Component[_Arguments, _Value], *arguments: _Arguments.args, **keywords: _Arguments.kwargs
) -> _Value | None:
    """Call the presolver, or return None if it is switched off. Its count of `changes` starts at zero."""
    if not presolver.enabled:
        return None
    presolver.count(changes=0)
    return presolver(*arguments, **keywords)


class PostsolveStep(Protocol[_Point]):
    """The inverse of one reduction. A point is an array, or a mapping to exact values, as the presolve has it."""

    def postsolve(self, point: _Point, /) -> _Point:
        """Map a point of the reduced model to one of the model before. It may change the point in place."""


def postsolve(stack: Sequence[PostsolveStep[_Point]], point: _Point) -> _Point:
    """Undo the reductions, last first."""
    for step in reversed(stack):
        point = step.postsolve(point)
    return point

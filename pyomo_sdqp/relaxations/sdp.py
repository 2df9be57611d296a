"""What an engine for a semidefinite program returns, and how accurate it is asked to be."""

from dataclasses import dataclass

from ..runtime.arrays import Array
from ..verify.bound import Bound


@dataclass(frozen=True)
class Relaxed:
    """An engine's answer: Z = vectors·vectorsᵀ and a verified bound. `value` only estimates the optimum."""

    vectors: Array
    value: float
    bound: Bound
    engine: str
    multipliers: Array | None = None
    bound_multipliers: Array | None = None
    is_stiff: bool = False  # the Mixing method gave up, as it does under large penalties


@dataclass(frozen=True)
class Accuracy:
    """How far a certified bound may lie above the value."""

    relative: float
    absolute: float
    constant: float

    def allowance(self, value: float) -> float:
        # A huge constant must not loosen the tolerance, nor a value of zero make it unreachable.
        variable_part = abs(value - self.constant)
        return max(self.relative * min(max(abs(value), 1e-2 * variable_part), 10 * variable_part), self.absolute)

    def met_by(self, relaxed: Relaxed) -> bool:
        return relaxed.bound <= relaxed.value + self.allowance(relaxed.value)

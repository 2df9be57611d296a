"""A verified upper bound, and the few steps that lead from one to another."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..model.lattice import Lattice
from ..runtime.arrays import Array


class Bound(float):
    """An upper bound on a maximum, with the name of its certificate.

    `min` and `max` of Bounds give a Bound. Any arithmetic gives a plain float, which mypy does not take for one.
    """

    certificate: str

    def __new__(cls, value: float, certificate: str) -> "Bound":
        bound = super().__new__(cls, value)
        bound.certificate = certificate
        return bound

    def __reduce__(self) -> tuple[type, tuple[float, str]]:
        return Bound, (float(self), self.certificate)

    @property
    def value(self) -> float:
        return float(self)

    def named(self, certificate: str) -> "Bound":
        return Bound(self, certificate)

    def scaled(self, unit: float) -> "Bound":
        """For the objective times a power of two."""
        return Bound(self * unit, self.certificate)

    def widened(self, error: float) -> "Bound":
        """For an objective that may be this much higher."""
        return bound_on_sum([self], [error]) if error else self

    def on_lattice(self, lattice: Lattice, value: float) -> "Bound":
        """Lowered to a value that the objective can take, given one that it does take."""
        return self if self <= value else Bound(lattice.rounded_down(self, value), self.certificate)


NO_BOUND = Bound(math.inf, "none")
NO_POINTS = Bound(-math.inf, "the constraints leave no better point")  # the maximum over nothing


def bound_on_sum(bounds: Sequence[Bound], constants: Sequence[float]) -> Bound:
    """For a sum of independent objectives and constants, rounded up."""
    value = math.fsum([*bounds, *constants])
    certificate = bounds[0].certificate if bounds else "nothing is left after presolve"
    return Bound(math.nextafter(value, math.inf) if math.isfinite(value) else value, certificate)


class Narrowing(NamedTuple):
    """A part of a box, and a bound on the points of the box that lie outside it."""

    lower: Array
    upper: Array
    outside: Bound

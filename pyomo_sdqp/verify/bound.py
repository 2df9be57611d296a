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

    def __new__(cls, *_: object) -> "Bound":
        raise TypeError("a Bound comes from verify.certified, which only verify/ may import")

    @classmethod
    def _of(cls, value: float, certificate: str) -> "Bound":
        bound = float.__new__(cls, value)
        bound.certificate = certificate
        return bound

    def __reduce__(self) -> tuple[object, ...]:
        return Bound._of, (float(self), self.certificate)

    def named(self, certificate: str) -> "Bound":
        return Bound._of(self, certificate)

    def scaled(self, unit: float) -> "Bound":
        """For the objective times a power of two."""
        return Bound._of(self * unit, self.certificate)

    def widened(self, error: float) -> "Bound":
        """For an objective that may be this much higher."""
        return bound_on_sum([self], [error]) if error else self

    def on_lattice(self, lattice: Lattice, value: float) -> "Bound":
        """Lowered to a value that the objective can take, given one that it does take."""
        return self if self <= value else Bound._of(lattice.rounded_down(self, value), self.certificate)


NO_BOUND = Bound._of(math.inf, "none")
NO_POINTS = Bound._of(-math.inf, "the constraints leave no better point")  # the maximum over nothing


def bound_on_sum(bounds: Sequence[Bound], constants: Sequence[float]) -> Bound:
    """For a sum of independent objectives and constants, rounded up."""
    value = math.fsum([*bounds, *constants])
    certificate = bounds[0].certificate if bounds else "nothing is left after presolve"
    return Bound._of(math.nextafter(value, math.inf) if math.isfinite(value) else value, certificate)


class Narrowing(NamedTuple):
    """A part of a box, and a bound on the points of the box that lie outside it."""

    lower: Array
    upper: Array
    outside: Bound

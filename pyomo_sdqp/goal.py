"""When the gap counts as closed."""

import math
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .options import Options
from .problem import Problem
from .structure.lattice import Lattice, find_lattice
from .structure.presolve import Reduced


@dataclass(frozen=True)
class Goal:
    """In the units of the reduced form. `error` is added to every bound."""

    relative: float
    absolute: float
    lattice: Lattice
    error: float
    least_coefficient: float = 0.0

    @classmethod
    def of(cls, problem: Problem, reduced: Reduced, options: Options) -> "Goal":
        form = reduced.form
        as_written = _negligible(np.concatenate([problem.q.data, problem.c])) / reduced.unit
        default = max(min(as_written, _negligible(form.q.data)), min(4 * form.error, as_written * 1e3))
        absolute = default if options.abs_gap is None else options.abs_gap / reduced.unit
        return cls(options.rel_gap, absolute, find_lattice(form), form.error, 1e6 * default)

    def slack(self, value: float) -> float:
        return max(self.relative * abs(value), self.absolute)

    def reported(self, bound: float, value: float) -> float:
        """The certified bound as the user sees it: widened by the error, and lowered to an attainable value."""
        return max(value, self.lattice.rounded_down(bound + self.error, value))

    def closed(self, bound: float, value: float) -> bool:
        return math.isfinite(value) and self.reported(bound, value) - value <= self.slack(value)

    def gap(self, bound: float, value: float) -> float | None:
        """For a reported bound. A closed gap around zero is measured against the coefficients instead."""
        if not math.isfinite(value):
            return None
        if math.isinf(bound) or bound <= value:
            return math.inf if bound > value else 0.0
        negligible = bound - value <= 1e-6 * self.least_coefficient
        return float((bound - value) / max(abs(value), abs(bound), negligible * self.least_coefficient))

    def cutoff(self, value: float) -> float:
        """A certified bound this low closes the gap."""
        if not math.isfinite(value):
            return value
        room, step = 0.99 * self.slack(value), self.lattice.step
        if step and room >= self.lattice.error:
            room = max(room, step * ((room - self.lattice.error) // step + 1 - 1e-5) - self.lattice.error)
        return value + room - self.error


def _negligible(coefficients: Array) -> float:
    """Small beside the least coefficient, so that a large penalty can't hide the terms that matter."""
    sizes = np.abs(coefficients[coefficients != 0])
    return max(1e-6 * sizes.min(), 1e-10 * sizes.max()) if len(sizes) else 1e-12

"""A verified upper bound."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Bound:
    """An upper bound, and how it was verified."""

    value: float
    certificate: str

    def __lt__(self, other: "Bound") -> bool:
        return self.value < other.value


NO_BOUND = Bound(np.inf, "none")

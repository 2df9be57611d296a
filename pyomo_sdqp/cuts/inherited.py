"""The cuts that a node leaves for its children."""

from dataclasses import dataclass, field

import numpy as np

from ..runtime.arrays import Array


@dataclass(frozen=True)
class InheritedCuts:
    """A family's members and their prices as the children get them: small, and in the form's numbering."""

    members: Array = field(default_factory=lambda: np.empty(0))
    duals: Array = field(default_factory=lambda: np.empty(0))

    @property
    def nbytes(self) -> int:
        return self.members.nbytes + self.duals.nbytes

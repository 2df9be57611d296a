"""One special ordered set of a model or a file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from .row import InputRow

ZERO, NONZERO = -1, -2  # in place of a variable's number: a member that is a constant


@dataclass(frozen=True)
class InputSet:
    """Two members that are `level` or more places apart can't both be nonzero. `str(source)` is its name."""

    source: Any
    level: int
    members: list[int]

    @property
    def banned_pairs(self) -> int:
        return math.comb(max(len(self.members) - self.level + 1, 0), 2)

    def pair_rows(self) -> Iterator[InputRow]:
        """xᵢxⱼ = 0 for each banned pair."""
        for place, i in enumerate(self.members):
            if i != ZERO:
                yield from (self._banning(i, j) for j in self.members[place + self.level :] if j != ZERO)

    def around_constant(self) -> tuple[list[InputRow], "InputSet"]:
        """With a member that is NONZERO: the rows that put the far members at zero, and the set of the near ones."""
        place = self.members.index(NONZERO)
        first, end = max(place - self.level + 1, 0), place + self.level
        rows = [self._banning(NONZERO, j) for j in self.members[:first] + self.members[end:] if j != ZERO]
        return rows, replace(self, members=self.members[first:end])

    def _banning(self, i: int, j: int) -> InputRow:
        i, j = sorted((i, j))
        if i != NONZERO:
            return InputRow(self.source, {}, {(i, j): 1.0}, 0.0, 0.0)
        return InputRow.impossible(self.source) if j == NONZERO else InputRow(self.source, {j: 1.0}, {}, 0.0, 0.0)

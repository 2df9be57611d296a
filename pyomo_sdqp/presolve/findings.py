"""What presolve tells the user: what it found, and which rows contradict each other."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any, TypeAlias

from ..errors import listing
from ..problem import LazyNames
from ..verdicts import InfeasibleError

Reason: TypeAlias = Any  # the original rows behind a deduction: a row's number, a tuple of these, or None

_EXAMPLES = 3


class TooCloseError(Exception):
    """The rows contradict each other, but by so little that the user's tolerance may still admit a point."""


class Findings:
    """Counts each kind of reduction, with a few examples by the user's names."""

    def __init__(self, row_names: Sequence[str], variable_names: Sequence[str]) -> None:
        self._row_names = row_names
        self._variable_names = variable_names
        self._found = defaultdict[str, dict[int, Sequence[str]]](dict)  # each index, with the names that it is among

    def of_row(self, finding: str, source: int) -> None:
        self._found[finding][source] = self._row_names

    def of_variable(self, finding: str, variable: int) -> None:
        self._found[finding][variable] = self._variable_names

    def sentences(self) -> list[str]:
        sentences = []
        for finding, found in self._found.items():
            examples = ", ".join(names[k] for k, names in islice(found.items(), _EXAMPLES))
            sentences.append(f"{finding}: {len(found):,} ({examples}{', ...' * (len(found) > _EXAMPLES)})")
        return sentences

    def contradiction(self, reason: Reason, points: str = "point") -> InfeasibleError:
        """The error that names the original rows behind `reason`."""
        sources = set()
        seen = set()
        pending = [reason]
        while pending:
            reason = pending.pop()
            if isinstance(reason, int):
                sources.add(reason)
            elif reason is not None and id(reason) not in seen:
                seen.add(id(reason))
                pending += reason
        names = listing(LazyNames(sorted(sources), self._row_names.__getitem__))
        return InfeasibleError(f"no {points} within the variables' bounds and domains meets {names}")

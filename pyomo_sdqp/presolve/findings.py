"""What presolve tells the user: what it found, and which rows contradict each other."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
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

    def __init__(self, row_names: Sequence[str], variable_name: Callable[[int], str]) -> None:
        self._row_names = row_names
        self._variable_name = variable_name
        self._counts: Counter[str] = Counter()
        self._examples: defaultdict[str, list[tuple[bool, int]]] = defaultdict(list)
        self._noted: set[tuple[str, int]] = set()

    def of_row(self, finding: str, source: int) -> None:
        self._note(finding, True, source)

    def of_variable(self, finding: str, variable: int) -> None:
        self._note(finding, False, variable)

    def _note(self, finding: str, is_row: bool, index: int) -> None:
        if (finding, index) not in self._noted:
            self._noted.add((finding, index))
            self._counts[finding] += 1
            if self._counts[finding] <= _EXAMPLES:
                self._examples[finding].append((is_row, index))

    def sentences(self) -> list[str]:
        sentences = []
        for finding, count in self._counts.items():
            names = [self._row_names[k] if is_row else self._variable_name(k) for is_row, k in self._examples[finding]]
            sentences.append(f"{finding}: {count:,} ({', '.join(names)}{', ...' * (count > len(names))})")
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

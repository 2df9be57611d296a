"""Special ordered sets. In a set of type k, two members that are k or more places apart can't both be nonzero."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as core

from ..assembly.row import InputRow
from .terms import Reader
from .walk import UnreadableError, constant_value

MOST_BANNED_PAIRS = 1_000_000  # in all the sets of a model: each pair is a row


@dataclass(frozen=True)
class OrderedSet:
    """An SOS constraint of type `level`, in Pyomo's word."""

    source: Any
    level: int
    members: list[tuple[Any, Any]]  # each variable with its weight

    @property
    def banned_pairs(self) -> int:
        return math.comb(max(len(self.members) - self.level + 1, 0), 2)

    def rows(self, reader: Reader) -> Iterator[InputRow]:
        """xᵢxⱼ = 0 for each banned pair. Every member has its number before the first row comes."""
        members = [(reader.index(variable), variable) for variable in self._in_order()]
        present = [i is not None or _fixed_value(variable) != 0 for i, variable in members]
        for place, (i, _) in enumerate(members):
            for other in range(place + self.level, len(members)):
                if present[place] and present[other]:
                    yield self._banning(i, members[other][0])

    def _banning(self, i: int | None, j: int | None) -> InputRow:
        """None stands for a member that is fixed, and not at zero."""
        unfixed = sorted(k for k in (i, j) if k is not None)
        if len(unfixed) == 2:
            return InputRow(self.source, {}, {(unfixed[0], unfixed[1]): 1.0}, 0.0, 0.0)
        return InputRow(self.source, {unfixed[0]: 1.0}, {}, 0.0, 0.0) if unfixed else InputRow.impossible(self.source)

    def _in_order(self) -> list[Any]:
        if self.level == 1 or not self.banned_pairs:
            return [variable for variable, _ in self.members]
        by_weight: dict[float, Any] = {}
        for variable, given in self.members:
            if given is None or math.isnan(weight := constant_value(given)):
                raise UnreadableError(f"gives {variable.name} no weight, so the set has no order")
            if weight in by_weight:
                names = f"{by_weight[weight].name} and {variable.name}"
                raise UnreadableError(f"gives {names} the same weight, so the set has no order. Make them differ")
            by_weight[weight] = variable
        return [by_weight[weight] for weight in sorted(by_weight)]


def _fixed_value(variable: Any) -> float:
    if math.isnan(value := constant_value(variable)):
        raise UnreadableError(f"uses {variable.name}, which is fixed at NaN")
    return value


def active_suffixes(blocks: Sequence[Any], name: str) -> list[Any]:
    found = (block.component(name) for block in blocks)
    return [suffix for suffix in found if isinstance(suffix, core.Suffix) and suffix.active and len(suffix)]


def suffix_sets(numbers: Sequence[Any], weights: Sequence[Any]) -> list[OrderedSet]:
    """AMPL's way: variables of the same `sosno` form a set, of type 2 if it is negative, in the order of `ref`."""
    weight_of = {id(variable): weight for variable, weight in _entries(weights)}
    members = defaultdict(list)
    for variable, number in _entries(numbers):
        members[constant_value(number)].append((variable, weight_of.get(id(variable))))
    return [OrderedSet(numbers[0], 1 + (number < 0), own) for number, own in members.items() if number]


def _entries(suffixes: Sequence[Any]) -> list[tuple[Any, Any]]:
    """An entry for one variable wins over the entry for its whole Var."""
    entries = {}
    for suffix in reversed(suffixes):
        if not suffix.export_enabled():
            raise UnreadableError(f"{suffix.name} is not exported. Give it direction=Suffix.EXPORT, or deactivate it")
        if any(getattr(key, "ctype", None) is not core.Var for key in suffix):
            raise UnreadableError(f"{suffix.name} has an entry that is not a variable")
        for key, value in sorted(suffix.items(), key=lambda entry: not entry[0].is_indexed()):
            entries.update({id(v): (v, value) for v in (key.values() if key.is_indexed() else [key])})
    return list(entries.values())

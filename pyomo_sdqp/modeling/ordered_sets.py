"""Reading special ordered sets: SOSConstraint, and the suffixes `sosno` and `ref`."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.core as core

from ..assembly.ordered_set import NONZERO, ZERO, InputSet
from .terms import Reader
from .walk import UnreadableError, constant_value


@dataclass(frozen=True)
class OrderedSet:
    """An SOS constraint of type `level`, in Pyomo's word."""

    source: Any
    level: int
    members: list[tuple[Any, Any]]  # each variable with its weight

    def read(self, reader: Reader) -> InputSet:
        return InputSet(self.source, self.level, [_member(reader, variable) for variable in self._in_order()])

    def _in_order(self) -> list[Any]:
        if self.level == 1 or len(self.members) <= self.level:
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


def _member(reader: Reader, variable: Any) -> int:
    if (i := reader.index(variable)) is not None:
        return i
    if math.isnan(value := constant_value(variable)):
        raise UnreadableError(f"uses {variable.name}, which is fixed at NaN")
    return NONZERO if value else ZERO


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

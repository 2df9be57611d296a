"""The cut pool of a node: violated cuts come in, those whose dual is zero go, and the children inherit the rest."""

from collections.abc import Collection, Iterator, Mapping
from typing import TypeAlias

import numpy as np

from ..runtime.arrays import Array
from ..runtime.components import planned
from ..verify.sdp.program import NO_ROWS, Rows
from .separator import SEPARATORS, Cuts, InheritedCuts, Moments, SeparationContext, Separator

Inheritance: TypeAlias = Mapping[str, InheritedCuts]  # by separator


class _Family:
    """One separator's cuts, their rows, and the cuts that wait for the next renewal."""

    def __init__(self, separator: Separator, inherited: InheritedCuts | None, unit: float) -> None:
        self.separator = separator
        self.cuts: Cuts | None = None
        self.rows = NO_ROWS
        duals = np.empty(0)
        if inherited is not None:
            own = separator.from_parent(inherited)
            self.cuts, duals = own.cuts, own.duals.astype(float) * unit
        self.waiting = separator.initial_cuts()
        self.first_duals = self.renew(duals, np.ones(len(duals), bool))

    def active(self, duals: Array) -> Cuts | None:
        return None if self.cuts is None else self.cuts[duals > 0]

    def renew(self, duals: Array, kept: Array) -> Array:
        """Keep these cuts, and take in those that wait. Returns the duals of the new rows."""
        parts = [self.cuts[kept]] if kept.any() else []  # type: ignore[index]
        parts += [self.waiting] if self.waiting is not None else []
        self.waiting = None
        if len(parts) == 2:
            parts = [parts[0] + parts[1] if isinstance(parts[0], Rows) else np.concatenate(parts)]
        self.cuts = parts[0] if parts else None
        self.rows = self.separator.rows_of(self.cuts) if parts else NO_ROWS
        return np.append(duals[kept], np.zeros(len(self.rows) - np.count_nonzero(kept)))


class CutPool:
    """`duals` are always those of `rows`, in order. They are inherited as shares of `unit`, the objective's size."""

    def __init__(
        self, context: SeparationContext, names: Collection[str], inheritance: Inheritance, unit: float = 1.0
    ) -> None:
        self._unit = unit
        self._families = [
            _Family(SEPARATORS[known.name](context), inheritance.get(known.name), unit)
            for known in planned(__package__, names)
        ]
        self.first_duals = np.concatenate([[], *(family.first_duals for family in self._families)])

    @property
    def rows(self) -> Rows:
        return sum((family.rows for family in self._families), NO_ROWS)

    @property
    def work(self) -> float:
        return sum(family.separator.work for family in self._families)

    def _with_duals(self, duals: Array) -> Iterator[tuple[_Family, Array]]:
        for family in self._families:
            own, duals = duals[: len(family.rows)], duals[len(family.rows) :]
            yield family, own

    def separate(self, moments: Moments, duals: Array, least: float) -> int:
        """Returns the number of cuts found, which wait for `renew`."""
        count = 0
        for family, own in self._with_duals(duals):
            separator = family.separator
            found = separator.component(separator, moments, family.active(own), least)
            new = 0 if found is None else len(found)
            family.waiting = found if new else None
            separator.component.count(cuts=new)
            count += new
        return count

    def renew(self, duals: Array, purge: bool = False) -> Array:
        """Returns the duals of the new `rows`. Unless `purge`, a family with no new cuts keeps its slack ones."""
        renewed = [
            family.renew(own, own > 0) if family.waiting is not None or (purge and len(own)) else own
            for family, own in self._with_duals(duals)
        ]
        return np.concatenate([[], *renewed])

    def inheritance(self, duals: Array) -> Inheritance:
        inheritance = {}
        for family, own in self._with_duals(duals):
            if (own > 0).any() and (cuts := family.separator.for_children(family.active(own))) is not None:
                shares = (own[own > 0] / (self._unit or 1)).astype(np.float32)
                inheritance[family.separator.component.name] = InheritedCuts(cuts, shares)
        return inheritance

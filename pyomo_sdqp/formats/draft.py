"""A model as a solver's file states it, by names, and its way into a Problem."""

import math
from dataclasses import dataclass

from ..assembly.assembler import Assembler
from ..assembly.ordered_set import InputSet
from ..assembly.row import InputRow
from ..assembly.terms import TermList
from ..assembly.values import ValueSet
from ..errors import listing
from ..limits import MAX_ROWS
from ..problem import LazyNames, Problem
from .text import Text

INFINITY = 1e20  # from here on a bound or a side is infinite, for CPLEX, Gurobi, HiGHS and SCIP alike
_USUAL_INFINITIES = (INFINITY, 1e21)  # the second is Pyomo's
_PLAIN_INFINITY = 1e30


@dataclass
class DraftSet:
    """At most `kind` members are not zero, and two such are neighbours in the order of the weights."""

    name: str
    kind: int
    position: int
    members: list[tuple[float, int]]  # (weight, variable)


class Draft:
    """Positions count in the text's lines. A variable is continuous and not negative unless the file says otherwise."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.index: dict[str, int] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.semicontinuous: set[int] = set()
        self.sense = "min"
        self.objective = TermList()
        self.rows: list[InputRow] = []
        self.in_rows: set[int] = set()  # even with a coefficient of 0
        self.sets: list[DraftSet] = []
        self._products = 0
        self._large: list[str] = []
        self._rebounded: dict[int, None] = {}

    def variable(self, name: str, position: int) -> int:
        if name not in self.index:
            self.text.check_size(position, len(self.index) + 1, 0)
            self.index[name] = len(self.index)
        return self.index[name]

    def bound(self, i: int, low: float | None, high: float | None) -> None:
        """A later bound replaces an earlier one."""
        for ends, end in ((self.lower, low), (self.upper, high)):
            if end is not None:
                if ends.get(i, end) != end and math.isfinite(ends[i]):
                    self._rebounded[i] = None
                ends[i] = end

    def limit(self, value: float) -> float:
        """A bound or a side, which may stand for infinity."""
        if abs(value) < INFINITY:
            return value
        if abs(value) < _PLAIN_INFINITY and abs(value) not in _USUAL_INFINITIES:
            self._large.append(f"{value:g}")
        return math.copysign(math.inf, value)

    def add_row(self, name: str, terms: TermList, low: float, high: float, position: int) -> None:
        self.in_rows.update(terms.linear, terms.left, terms.right)
        row = InputRow.of(name, terms, low, high)
        if not all(map(math.isfinite, (terms.constant, *row.linear.values(), *row.products.values()))):
            raise self.text.error(position, f"the coefficients of {name} are too large to add up")
        self._make_room(1, len(row.products), position)
        self.rows.append(row)

    def _make_room(self, rows: int, products: int, position: int) -> None:
        self._products += products
        self.text.check_size(position, len(self.index), self._products + len(self.objective.weight))
        self.check_rows(len(self.rows) + rows, position)

    def check_rows(self, count: int, position: int) -> None:
        if count > MAX_ROWS:
            raise self.text.error(position, f"{count:,} rows are past the size limit of {MAX_ROWS:,}")

    def _in_order(self, ordered: DraftSet) -> InputSet:
        members = [i for _, i in sorted(ordered.members)]
        if len(set(members)) < len(members):
            raise self.text.error(ordered.position, f"the set {ordered.name} lists a variable twice")
        if ordered.kind == 2 and len({weight for weight, _ in ordered.members}) < len(members):
            raise self.text.error(ordered.position, f"the set {ordered.name} has equal weights, and so no order")
        return InputSet(ordered.name, ordered.kind, members)

    def only_negative_upper(self) -> list[int]:
        """The variables whose upper bound is below the lower one that they have by default."""
        return [i for i, most in self.upper.items() if most < 0 and i not in self.lower]

    def caution(self, variables: list[int], what: str) -> None:
        if variables:
            names = LazyNames(variables, list(self.index).__getitem__)
            self.text.cautions.append(f"{what}: {listing(names, 3)}")

    def _declare(self, assembler: Assembler, i: int) -> None:
        low = self.lower.get(i, 0.0)
        high = self.upper.get(i, math.inf)
        if i in self.binary:
            low = max(low, 0.0)
            high = min(high, 1.0)
        integer = i in self.integer or i in self.binary
        if i not in self.semicontinuous or low <= 0 <= high:
            assembler.declare(ValueSet(low, high, integer))
            return
        assembler.declare(ValueSet(min(low, 0.0), max(high, 0.0), integer))
        pieces = [(0.0, 0.0), (low, high)] if low <= high else [(0.0, 0.0)]
        assembler.restrict(i, sorted(pieces), f"the gap of the semi-continuous {assembler.name(i)}")

    def problem(self, sense: str | None) -> Problem:
        end = len(self.text.lines)
        if not self.index:
            raise self.text.error(end, "the model has no variables")
        self._make_room(0, 0, end)
        sets = [self._in_order(ordered) for ordered in self.sets]
        self.caution(list(self._rebounded), "of two bounds on the same side, the later one counts")
        if self._large:
            self.text.cautions.append(f"bounds and sides from {INFINITY:g} on are infinite: {listing(self._large, 3)}")
        labels = tuple(self.index)
        assembler = Assembler(labels.__getitem__)
        for i in range(len(labels)):
            self._declare(assembler, i)
        for row in self.rows:
            assembler.add(row)
        assembler.sets += sets
        total, written = self.objective.written(len(labels)).expanded()
        if not total.is_finite:
            raise self.text.error(0, "the coefficients of the objective are too large to add up")
        return assembler.finish(total, written, sense or self.sense, labels)

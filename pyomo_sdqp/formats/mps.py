"""The MPS format, free or fixed, with the sections that solvers have added for products and sets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction

from ..assembly.terms import TermList
from ..errors import listing
from ..problem import Problem, parse_sense
from .draft import Draft, DraftSet
from .mps_bounds import apply_defaults, read_bound
from .mps_lines import Section, has_blanks_in_names, number, records, sections, without_comments
from .mps_products import add_products, is_symmetric
from .numbers import is_number
from .text import Text

_SEVERAL_OBJECTIVES = 6  # fields on an N line: CPLEX and Gurobi add a priority, a weight and two tolerances
# Pyomo leaves out of COLUMNS the variables that only products or sets hold, so their bounds must wait for those.
_TURNS = {"OBJNAME": -1, "SOS": 1, "SETS": 1, "BOUNDS": 2}


@dataclass
class _Row:
    """A row of the file, as its sections fill it in."""

    kind: str
    position: int
    slopes: dict[int, float] = field(default_factory=dict)
    terms: TermList = field(default_factory=TermList)
    side: float | None = None
    width: float | None = None
    has_products: bool = False


def read_mps(text: Text, sense: str | None) -> Problem:
    return _Reader(text).read(sense).problem(sense)


class _Reader:
    """Reads the sections of one file into a Draft."""

    def __init__(self, text: Text) -> None:
        self.comments = [line.upper().split() for line in text.lines[:2] if line.startswith("*")]
        self.text = without_comments(text.with_marked_names())
        self.sections = sections(self.text)
        self.fixed = has_blanks_in_names(self.text, self.sections)
        self.draft = Draft(self.text)
        self.rows: dict[str, _Row] = {}
        self.objective = ""
        self.columns = 0
        self.marked: list[int] = []
        self.asymmetric: list[str] = []  # rows whose QCMATRIX is not symmetric
        self.vectors: dict[str, str] = {}

    def read(self, sense: str | None) -> Draft:
        readers = {
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS", "DELAYEDROWS", "MODELCUTS"), self._rows),
            **dict.fromkeys(("SOS", "SETS"), self._sets),
            **dict.fromkeys(("RHS", "RANGES"), self._sides),
            **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), self._products),
            "NAME": self._name,
            "OBJNAME": self._objective_name,
            "COLUMNS": self._columns,
            "BOUNDS": self._bounds,
        }
        stated = sense or any(section.kind.startswith("OBJSENS") for section in self.sections)
        if ["*SENSE:MAXIMIZE"] in self.comments and not stated:
            self.draft.sense = "max"
            self.text.cautions.append("maximised, as PuLP's comment *SENSE:Maximize says; most solvers would minimise")
        for section in sorted(self.sections, key=lambda section: _TURNS.get(section.kind, 0)):
            readers[section.kind](section)
        apply_defaults(self.draft, self.marked, self.columns)
        self._finish_rows()
        if self.asymmetric:
            self.text.cautions.append(
                f"QCMATRIX is not symmetric for {listing(self.asymmetric, 3)}. Each entry counts once, as in SCIP, "
                "while Xpress mirrors it, and CPLEX and Gurobi refuse the file: list both triangles"
            )
        return self.draft

    def _records(self, section: Section) -> Iterator[tuple[int, list[str]]]:
        return records(self.text, section, self.fixed)

    def _row(self, position: int, name: str) -> _Row:
        if name not in self.rows:
            raise self.text.error(position, f"the row {name[:60]} is not listed under ROWS")
        return self.rows[name]

    def _name(self, section: Section) -> None:
        if section.stop > section.position + 1:
            raise self.text.expected(section.position + 1, "a section such as ROWS")

    def _only_word(self, section: Section) -> str:
        words = [section.argument, *map(str.strip, self.text.lines[section.position + 1 : section.stop])]
        if len(words := [word for word in words if word]) != 1:
            raise self.text.error(section.position, f"expected one word after {section.kind}, found {len(words)}")
        return words[0]

    def _sense(self, section: Section) -> None:
        word = self._only_word(section)
        try:
            self.draft.sense = parse_sense(word)
        except ValueError:
            raise self.text.expected(section.stop - 1, "MIN or MAX") from None

    def _objective_name(self, section: Section) -> None:
        self.objective = self._only_word(section)

    def _rows(self, section: Section) -> None:
        self.draft.check_rows(len(self.rows) + section.stop - section.position - 2, section.position)
        for position, fields in self._records(section):
            kind = fields[0].upper()
            if kind == "N" and len(fields) == _SEVERAL_OBJECTIVES:
                raise self.text.error(position, "several objectives are not read: keep one, or their weighted sum")
            if len(fields) != 2 or kind not in ("N", "L", "G", "E"):
                raise self.text.expected(position, "N, L, G or E, and a row's name")
            if fields[1] in self.rows:
                raise self.text.error(position, f"two rows are named {fields[1]}")
            self.rows[fields[1]] = _Row(kind, position)
            if kind == "N" and not self.objective:
                self.objective = fields[1]

    def _columns(self, section: Section) -> None:
        integer = False
        for position, fields in self._records(section):
            if len(fields) > 2 and fields[-2].upper() in ("'MARKER'", "MARKER") and fields[-2] not in self.rows:
                marker = fields[-1].upper().strip("'")
                if marker not in ("INTORG", "INTEND"):
                    raise self.text.error(position, f"the marker {fields[-1]} is not read: write sets under SOS")
                integer = marker == "INTORG"
                continue
            if len(fields) not in (3, 5):
                raise self.text.expected(position, "a column's name, then one or two pairs of a row and a number")
            i = self.draft.variable(fields[0], position)
            if integer and i not in self.draft.integer:
                self.draft.integer.add(i)
                self.marked.append(i)
            for k in range(1, len(fields), 2):
                slopes = self._row(position, fields[k]).slopes
                value = number(self.text, position, fields[k + 1])
                if i not in slopes or not slopes[i]:  # SCIP repeats an entry as 0
                    slopes[i] = value
                elif value:
                    cause = f"{fields[0]} has two entries in the row {fields[k]}"
                    raise self.text.error(position, f"{cause}, which some solvers add up and others don't: keep one")
        self.columns = len(self.draft.index)

    def _one_vector(self, section: Section, position: int, name: str) -> None:
        if self.vectors.setdefault(section.kind, name) != name:
            names = f"{self.vectors[section.kind]} and {name}"
            raise self.text.error(position, f"{section.kind} holds several vectors, {names}: keep one")

    def _sides(self, section: Section) -> None:
        attribute = "side" if section.kind == "RHS" else "width"
        for position, fields in self._records(section):
            if not 2 <= len(fields) <= 5:
                raise self.text.expected(position, "a vector's name, then one or two pairs of a row and a number")
            if named := len(fields) % 2:
                self._one_vector(section, position, fields[0])
            for k in range(named, len(fields), 2):
                row = self._row(position, fields[k])
                if getattr(row, attribute) is not None:
                    raise self.text.error(position, f"the row {fields[k]} has two entries under {section.kind}")
                if row.kind == "N" and attribute == "width":
                    raise self.text.error(position, f"the row {fields[k]} is of type N, and so can have no range")
                constant = fields[k] == self.objective
                value = number(self.text, position, fields[k + 1], infinite=not constant)
                setattr(row, attribute, value if constant else self.draft.limit(value))

    def _bounds(self, section: Section) -> None:
        for position, fields in self._records(section):
            if vector := read_bound(self.draft, position, fields):
                self._one_vector(section, position, vector)

    def _sets(self, section: Section) -> None:
        members: list[tuple[float, int]] | None = None
        name = ""
        for position, fields in self._records(section):
            kind = fields[0].upper()
            if kind in ("S1", "S2") and (members is None or not self._is_member(fields)):
                names = fields[2:3] if fields[1:2] == ["SOS"] else fields[1:2]
                name = names[0] if names else f"the set on line {self.text.numbers[position]}"
                members = []
                self.draft.sets.append(DraftSet(name, int(kind[1]), position, members))
                continue
            fields = fields[0].rsplit(":", 1) if len(fields) == 1 else fields
            if members is None or len(fields) not in (2, 3) or (len(fields) == 3 and fields[0] != name):
                raise self.text.expected(position, "S1 or S2, or below that a column and its weight")
            members.append((number(self.text, position, fields[-1]), self.draft.variable(fields[-2], position)))

    def _is_member(self, fields: list[str]) -> bool:
        """Is a line that starts with S1 or S2 a set's member? A column or a set may have that name."""
        if len(fields) == 3 and fields[0] == self.draft.sets[-1].name:
            return fields[1] in self.draft.index
        return len(fields) == 2 and fields[0] in self.draft.index and is_number(fields[1])

    def _products(self, section: Section) -> None:
        if section.kind == "QCMATRIX" and not section.argument:
            raise self.text.expected(section.position, "a row's name after QCMATRIX")
        name = section.argument or self.objective
        if not name:
            name = self.objective = " "  # no row can have this name
            self.rows[name] = _Row("N", section.position)
        row = self._row(section.position, name)
        if row.has_products:
            raise self.text.error(section.position, f"this is the second section of products for {name}")
        row.has_products = True
        add_products(self.draft, row.terms, section, self._records(section))
        if section.kind == "QCMATRIX" and not is_symmetric(row.terms):
            self.asymmetric.append(name)

    def _finish_rows(self) -> None:
        for row in self.rows.values():
            row.terms.linear = list(row.slopes)
            row.terms.slope = list(row.slopes.values())
        if self.objective:
            objective = self.rows.pop(self.objective, None)
            if objective is None or objective.kind != "N":
                position = next(section.position for section in self.sections if section.kind == "OBJNAME")
                raise self.text.error(position, f"the objective {self.objective} is no row of type N")
            self.draft.objective = objective.terms
            objective.terms.constants += [-objective.side] if objective.side else []
            if objective.side and [words[1:2] for words in self.comments] == [["PROBLEM:"], ["CLASS:"]]:
                cause = "the objective's constant is minus its RHS entry, though GLPK, which wrote this file, adds it"
                self.text.cautions.append(f"{cause}: change that entry's sign")
        if free := [name for name, row in self.rows.items() if row.kind == "N"]:
            self.text.cautions.append(f"the objective is {self.objective}; these N rows are free: {listing(free, 3)}")
        for name, row in self.rows.items():
            self.draft.add_row(name, row.terms, *_row_sides(row), row.position)


def _row_sides(row: _Row) -> tuple[float, float]:
    side = row.side or 0.0
    if row.kind == "N":
        return -math.inf, math.inf
    width = row.width if row.width is not None else 0.0 if row.kind == "E" else math.inf
    step = width if row.kind == "E" else abs(width) if row.kind == "G" else -abs(width)
    far = step if math.isinf(step) else side
    if step and math.isfinite(side + step):
        far = float(Fraction(repr(side)) + Fraction(repr(step)))  # in decimals, so that 0.1 and 0.7 make 0.8
    return (far, side) if step < 0 else (side, far)

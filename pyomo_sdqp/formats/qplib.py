"""The QPLIB format. An entry `i j v` adds ½·v·xᵢxⱼ, and the three type letters say which sections are present."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ..assembly.assembler import Assembler
from ..assembly.row import InputRow
from ..assembly.values import ValueSet
from ..errors import listing
from ..objective import Quadratic
from ..problem import LazyNames, Problem
from ..runtime.arrays import Array
from .numbers import is_number, loose_words, parse_counts, parse_number, plain_lines
from .text import Text

_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]", re.IGNORECASE)
# An index, then words: a name or a remark, whose commas and marks say nothing about the numbers.
_WORDS = re.compile(r'^([ \t,;]*"?\d+"?[ \t,;]+)"?(?!(?:inf|infinity|nan)\b)[^-+−.\d\s,;"#%!/].*', re.I | re.M)
_NAME = re.compile(r'[\s,;]*"?[^\s,;"]+"?[\s,;]+(?:"([^"]+)"|(\S*[^\s,;]))')


def type_position(text: Text) -> int | None:
    """Where the type letters stand, after the name and perhaps a title."""
    firsts = [(loose_words(line) or [""])[0] for line in text.lines[:6]]
    for position, (kind, sense) in enumerate(pairwise(firsts)):
        if _TYPE.fullmatch(kind) and sense.lower().startswith(("minim", "maxim")):
            return position
    return None


class _Cursor:
    """Reads the file's lines in order."""

    def __init__(self, text: Text, start: int) -> None:
        self.text = text
        self.position = start - 1
        self._start = start
        body = "\n".join(text.lines)
        if "," in body or ";" in body:
            text = replace(text, lines=_WORDS.sub(r"\1_", body).split("\n"))
        self._lines = plain_lines(text, start)

    def words(self, count: int, what: str) -> list[str]:
        """Words may follow the fields of a line, as a remark."""
        self.position += 1
        if self.position >= len(self.text.lines):
            raise self.text.error(self.position, f"the file ends before {what}: it may be truncated")
        words = self._lines[self.position - self._start].split()
        if len(words) < count or (len(words) > count and is_number(words[count])):
            raise self.text.expected(self.position, f"{count} fields for {what}", ": a count above may be wrong")
        return words[:count]

    def count(self, what: str) -> int:
        (count,) = parse_counts(self.text, self.position + 1, self.words(1, f"the number of {what}"), what)
        self.text.check_size(self.position, 0, count)
        return count

    def number(self, what: str, infinite: bool = False) -> float:
        return parse_number(self.text, self.position + 1, self.words(1, what)[0], infinite)

    def index(self, word: str, size: int) -> int:
        value = parse_number(self.text, self.position, word)
        if value % 1 or not 1 <= value <= size:
            raise self.text.error(self.position, f"the index {word[:30]} is out of range: it must be from 1 to {size}")
        return int(value) - 1

    def entries(self, what: str, *sizes: int, infinite: bool = False) -> list[tuple[list[int], float]]:
        found = []
        for _ in range(self.count(what)):
            *indices, value = self.words(len(sizes) + 1, what)
            position = [self.index(word, size) for word, size in zip(indices, sizes, strict=True)]
            found.append((position, parse_number(self.text, self.position, value, infinite)))
        return found

    def vector(self, what: str, size: int, infinity: float | None = None) -> Array:
        vector = np.full(size, self.number(f"the default of the {what}", infinity is not None))
        for (i,), value in self.entries(what, size, infinite=infinity is not None):
            vector[i] = value
        return vector if infinity is None else np.where(np.abs(vector) >= infinity, np.copysign(np.inf, vector), vector)

    def names(self, what: str, size: int) -> dict[int, str]:
        names = {}
        for _ in range(self.count(what)):
            index, name = self.words(2, what)
            written = _NAME.match(self.text.lines[self.position])
            names[self.index(index, size)] = (written[1] or written[2]) if written else name
        return names


def read_qplib(text: Text, sense: str | None) -> Problem:
    start = type_position(text)
    if start is None:
        raise text.error(1, "expected QPLIB's three type letters, such as QBN, then minimize or maximize")
    objective_kind, variable_kind, row_kind = list(loose_words(text.lines[start])[0].upper())
    cursor = _Cursor(text, start + 2)
    has_rows = row_kind not in "NB"
    n = cursor.count("variables")
    m = cursor.count("constraints") if has_rows else 0
    text.check_size(cursor.position, max(n, m), 0)
    products = cursor.entries("quadratic terms", n, n) if objective_kind != "L" else []
    c = cursor.vector("linear coefficients", n)
    constant = cursor.number("the objective's constant")
    quadratic: list[dict[tuple[int, int], float]] = [defaultdict(float) for _ in range(m)]
    linear: list[dict[int, float]] = [defaultdict(float) for _ in range(m)]
    for (r, i, j), value in cursor.entries("quadratic terms in constraints", m, n, n) if row_kind in "DCQ" else ():
        quadratic[r][min(i, j), max(i, j)] += value / 2
    for (r, i), value in cursor.entries("linear terms in constraints", m, n) if has_rows else ():
        linear[r][i] += value
    infinity = cursor.number("the value for infinity", infinite=True)
    if infinity <= 0:
        raise text.error(cursor.position, "the value for infinity must be positive")
    low, high = (
        cursor.vector(f"{side}-hand sides", m, infinity) if has_rows else np.empty(0) for side in ("left", "right")
    )
    lower = np.zeros(n)
    upper = np.ones(n)
    kinds = np.full(n, {"C": 0, "I": 1}.get(variable_kind, 2))
    if variable_kind != "B":
        lower, upper = (cursor.vector(f"{side} bounds", n, infinity) for side in ("lower", "upper"))
    if variable_kind in "MG":
        kinds = cursor.vector("variable types", n)
        if not np.isin(kinds, (0, 1, 2)).all():
            raise text.error(cursor.position, "a variable's type must be 0, 1 or 2")
    for what, size in (("starting values", n), *[("starting duals", m)] * has_rows, ("starting bound duals", n)):
        cursor.vector(what, size, math.inf)
    variable_names = cursor.names("variable names", n)
    row_names = cursor.names("constraint names", m) if cursor.position + 1 < len(text.lines) or has_rows else {}
    if cursor.position + 1 < len(text.lines):
        raise text.error(cursor.position + 1, "there is more after the last section: a count above may be wrong")

    labels = [variable_names.get(i, f"x{i + 1}") for i in range(n)] if variable_names else range(1, n + 1)
    if len(narrowed := np.flatnonzero((kinds == 2) & ((lower > 0) | (upper < 1)))):
        names = listing(LazyNames(narrowed.tolist(), lambda i: f"variable {labels[i]}"), 3)
        text.cautions.append(f"the type binary overrides narrower bounds: {names}")
    assembler = Assembler(LazyNames(labels, "variable {}".format).__getitem__)
    for least, most, kind in zip(lower.tolist(), upper.tolist(), kinds.tolist(), strict=True):
        assembler.declare(ValueSet(0, 1, True) if kind == 2 else ValueSet(least, most, kind == 1))
    for r in range(m):
        slopes, weights = ({key: a for key, a in terms.items() if a} for terms in (linear[r], quadratic[r]))
        row = InputRow(row_names.get(r, f"constraint {r + 1}"), slopes, weights, float(low[r]), float(high[r]))  # type: ignore[arg-type]
        assembler.add(row)
    where = np.array([position for position, _ in products], dtype=int).reshape(-1, 2)
    q = sp.csr_array((np.array([value / 2 for _, value in products], dtype=float), where.T), shape=(n, n))
    sense = sense or loose_words(text.lines[start + 1])[0].lower()[:3]
    return assembler.finish(Quadratic(q, c, constant), None, sense, labels)

"""A square matrix as a table, with or without labels above it and beside it."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import FormatError
from ..runtime.arrays import Array
from .columns import is_numbering, names_the_ends
from .entries import EntryList, as_matrix
from .fields import find_separator, split_fields
from .node_names import node_labels
from .numbers import is_loose_number, parse_table, plain_lines
from .text import Text

_CELLS = {"": "0", "true": "1", "false": "0"}
_QUOTED = re.compile(r'"[^"]*"')
_NO_INDEX = re.compile(r"^[-−]|[.,]0*[1-9][0-9]*$")  # a negative number or a fraction
_TOP = 4  # lines that may be titles or a header
_WIDEST_EDGES = 3


@dataclass(frozen=True)
class _Table:
    """The cells of a matrix, and the labels above and beside them."""

    cells: Text  # the body alone
    above: list[str] | None
    beside: list[str] | None
    remarks: list[str]

    @property
    def labels_agree(self) -> bool:
        return self.above is not None and self.beside is not None and set(self.above) == set(self.beside)

    @cached_property
    def matrix(self) -> Array:
        size = len(self.cells.lines)
        matrix = parse_table(self.cells, 0, plain_lines(self.cells, 0), size)
        if self.labels_agree and self.above and self.beside:
            place = {name: k for k, name in enumerate(self.above)}
            return matrix[:, [place[name] for name in self.beside]]
        return matrix


def dense_entries(text: Text) -> EntryList:
    table = square_table(text)
    if table is None:
        cause = "expected a square matrix, with distinct labels or none, but the rows and columns don't fit"
        raise text.error(0, cause)
    return _entries(text, table)


def guessed_dense_entries(text: Text, small_too: bool = True) -> EntryList | None:
    """The entries, if the table is more likely a matrix than a list of edges. Small ones can be both."""
    table = square_table(text)
    if table is None:
        return None
    if table.labels_agree and not is_numbering(table.above or [], (0,)):
        return _entries(text, table)
    try:
        matrix = table.matrix
    except FormatError:
        if table.above is None and table.beside is None and len(table.cells.lines) > _WIDEST_EDGES + 1:
            raise
        return None
    size = len(matrix)
    symmetric = np.allclose(matrix, matrix.T, atol=0)
    triangular = not (np.tril(matrix, -1).any() and np.triu(matrix, 1).any())
    if names_the_ends(table.above or []) and not (symmetric and size > _WIDEST_EDGES):
        return None
    if size > _WIDEST_EDGES:
        shaped = symmetric or triangular or np.isin(matrix, (0, 1)).all()
        return _entries(text, table) if shaped or (table.above is None) == (table.beside is None) else None
    hollow = not matrix.diagonal().any()
    fractional = (matrix[:, :2] % 1).any()
    if not small_too or not (symmetric or (triangular and size == _WIDEST_EDGES)):
        return None
    warning = f"the table fits {size} edges and a matrix, and was taken as {{}}: give the format, csv, matrix or qubo"
    if (symmetric and hollow) or (size == _WIDEST_EDGES and (hollow or fractional or table.beside is not None)):
        text.cautions.append(warning.format("a matrix"))
        return _entries(text, table)
    if size == _WIDEST_EDGES:
        text.cautions.append(warning.format("edges"))
    return None


def _entries(text: Text, table: _Table) -> EntryList:
    matrix = table.matrix
    size = len(matrix)
    names = table.beside or table.above
    if table.above and table.beside and not table.labels_agree:
        # A pivot table of one triangle has rows 0, 1 and columns 1, 2, and must not go by position.
        numbered = (is_numbering(table.above) or is_numbering(table.beside)) and np.array_equal(matrix, matrix.T)
        if set(table.above) & set(table.beside) and not numbered:
            odd = next(name for name in table.above if name not in table.beside)
            raise table.cells.error(0, f"the column {odd[:40]!r} has no row of that name")
        if not is_numbering(table.beside) and not is_numbering([name.lstrip("VX") for name in table.above]):
            text.cautions.append("the rows and the columns have different labels, and were matched by position")
        elif is_numbering(table.beside, (0,)):
            names = table.above
    text.notes += table.remarks
    _note_values_as_labels(text, [*(table.above or []), *(table.beside or [])])
    labels, places = (range(size), np.arange(size)) if names is None else node_labels(text, names, np.arange(size))
    rows, columns = np.nonzero(matrix)
    lines = np.array(table.cells.numbers)[rows]
    return as_matrix(EntryList(labels, places[rows], places[columns], matrix[rows, columns], lines))


def _note_values_as_labels(text: Text, labels: list[str]) -> None:
    """Warn of labels that look like entries: a damaged matrix can have the shape of a smaller one with labels."""
    if all(map(is_loose_number, labels)) and (odd := next(filter(_NO_INDEX.search, labels), None)):
        advice = "if they are entries, fill the first cell, and make the matrix square"
        text.cautions.append(f"numbers such as {odd[:40]} taken as the matrix's labels: {advice}")


def square_table(text: Text) -> _Table | None:
    if len(text.lines) > max(map(len, text.lines[:_TOP])) + _TOP + 1:
        return None
    separator = find_separator(text)
    start, width = _after_titles(text, separator)
    height = len(text.lines) - start
    if abs(height - width) > 2 or height < 2:
        return None
    text.check_size(start, height - 1, height * (height - 1) // 2)
    body = text.part(start)
    rows = [[word.strip() for word in row] or [""] for row in split_fields(body, separator)]
    width = max(map(len, rows))
    if height == width and len(rows[0]) == width - 1 and not body.lines[0].rstrip().endswith(separator):
        rows[0] = ["", *rows[0]]  # R writes nothing above the row names
    for row, line in zip(rows, body.lines, strict=True):
        if separator != " " and line.count(separator) >= width - 1:
            row += [""] * (width - len(row))
    firsts = [row[0] for row in rows]
    corner = height == width and (not rows[0][0] or not _is_cell(rows[0][0])) and _distinct(rows[0][1:], width - 1)
    has_above, has_beside = corner or height == width + 1, corner or height == width - 1
    size = height - has_above
    above, beside = (rows[0][has_beside:] if has_above else None), (firsts[has_above:] if has_beside else None)
    labels = [names for names in (above, beside) if names is not None]
    if size != width - has_beside or size < 2 or not all(_distinct(names, size) for names in labels):
        return None
    cells = [row[has_beside:] for row in rows[has_above:]]
    remarks = [f"line {number} taken as a title" for number in text.numbers[:start]]
    remarks += [f"line {body.numbers[0]} taken as labels"] * has_above + ["column 1 taken as labels"] * has_beside
    remarks += ["empty cells taken as 0"] * any("" in row for row in cells)
    joint = ";" if separator == ";" else "\t"
    lines = [joint.join(map(_CELLS.get, map(str.lower, row), row)) for row in cells]
    return _Table(replace(body.part(has_above), lines=lines), above, beside, remarks)


def _after_titles(text: Text, separator: str) -> tuple[int, int]:
    """The position of the table's first line, and about how many fields its lines have."""
    top = split_fields(text, separator, _TOP)
    # Empty cells at a line's end are not among its fields.
    widths = [
        len(row) if separator == " " else _QUOTED.sub("", line).count(separator) + 1
        for row, line in zip(top, text.lines, strict=False)
    ]
    for start, row in enumerate(top[:-1]):
        is_as_wide = 0 <= widths[-1] - widths[start] <= 1 or len(row) == len(top[-1])
        if all(map(_is_cell, row)) or (len(row) > 1 and is_as_wide):
            return start, max(map(len, top[start:]))
    return len(top) - 1, len(top[-1])


def _is_cell(word: str) -> bool:
    return word.strip().lower() in _CELLS or is_loose_number(word)


def _distinct(names: list[str], size: int) -> bool:
    return len(names) == len(set(names) - {""}) == size

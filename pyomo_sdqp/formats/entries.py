"""Lists of entries `i j value`."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..runtime.arrays import Array
from .numbers import data_start, is_number, parse_counts, parse_table, plain_lines
from .text import Text

Weight: TypeAlias = str | Literal[False] | None  # a column's name, no weights, or what the file suggests
NO_WEIGHT = "weight=False (--no-weight)"


@dataclass(frozen=True)
class EntryList:
    """Indices count from 0. `lines` has the number of each entry's line."""

    labels: range | list[int] | list[str]
    left: Array
    right: Array
    values: Array
    lines: list[int] | Array
    weighted: bool = True
    of_matrix: bool = False  # where both directions of a pair are the rule


def counted_entries(text: Text, start: int) -> EntryList:
    """A header `n m` at position `start`, then m entries. Without values, each is 1."""
    header, *lines = plain_lines(text, start)
    if len(header.split()) != 2:
        raise text.expected(start, "a header with the numbers of nodes and of entries")
    size, count = parse_counts(text, start, header.split(), "nodes", "entries")
    text.check_size(start, size, count)
    first = start + 1
    if len(lines) == count + 1 and not any(map(is_number, lines[0].split())):
        text.notes.append(f"line {text.numbers[first]} taken as column names")
        first = first + 1
        lines = lines[1:]
    columns = 2 if lines and all(len(line.split()) == 2 for line in lines[:2]) and (len(lines) > 1 or count != 1) else 3
    table = parse_table(text, first, lines, columns)
    check_count(text, start, count, len(table), first)
    ends = table[:, :2]
    base = 0 if (ends == 0).any() and not (ends == size).any() else 1
    text.notes.append(f"indices from {base}")
    return indexed_entries(text, first, table, range(base, size + base))


def check_count(text: Text, header: int, announced: int, found: int, first: int) -> None:
    if found != announced:
        cause = f"the header on line {text.numbers[header]} announces {announced} entries, but the file has {found}"
        raise text.error(first + min(announced, found), cause + (": it may be truncated" if found < announced else ""))


def indexed_entries(text: Text, first: int, table: Array, labels: range) -> EntryList:
    """From rows `i j` or `i j value` that start at position `first`."""
    ends = table[:, :2]
    weighted = table.shape[1] > 2
    wrong = np.flatnonzero(((ends < labels.start) | (ends >= labels.stop) | (ends % 1 != 0)).any(axis=1))
    if len(wrong):
        cause = f"{len(labels)} nodes are numbered {labels.start} to {labels.stop - 1}"
        raise text.error(first + wrong[0], f"an index in {text.quoted(first + wrong[0])} is out of range: {cause}")
    left, right = (ends.T - labels.start).astype(np.int64)
    values = table[:, 2] if weighted else np.ones(len(table))
    return EntryList(labels, left, right, values, text.numbers[first:], weighted)


def uncounted_table(text: Text, columns: int | None = None) -> tuple[Array, Array]:
    """Where no header counts the nodes: each line's two nodes, and its other numbers."""
    first = data_start(text)
    text.check_size(first, 0, len(text.lines) - first)
    lines = plain_lines(text, first)
    table = parse_table(text, first, lines, columns or max(2, len(lines[0].split())))
    wrong = np.flatnonzero(((table[:, :2] % 1 != 0) | (np.abs(table[:, :2]) >= 2**53)).any(axis=1))
    if len(wrong):
        raise text.expected(first + wrong[0], "two whole numbers first")
    return table[:, :2].astype(np.int64), table[:, 2:]


def uncounted_entries(text: Text, ends: Array, values: Array) -> EntryList:
    """From an `uncounted_table`. The nodes are the numbers that occur, in rising order."""
    nodes, places = np.unique(ends.ravel(), return_inverse=True)
    text.check_size(0, len(nodes), 0)
    lines = text.numbers[-len(ends) :]
    return EntryList(nodes.tolist(), places[::2], places[1::2], values, lines, bool((values != 1).any()))


def as_matrix(entries: EntryList) -> EntryList:
    """In a matrix, a zero is no edge, and ones alone are no weights."""
    kept = entries.values != 0
    values, lines = entries.values[kept], np.asarray(entries.lines)[kept]
    return EntryList(
        entries.labels, entries.left[kept], entries.right[kept], values, lines, bool((values != 1).any()), True
    )

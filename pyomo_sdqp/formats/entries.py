"""Lists of entries `i j value`, and what repeats among them mean."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .numbers import check_header, is_number, parse_count, parse_table, plain_lines
from .text import Text


@dataclass(frozen=True)
class Entries:
    """Indices count from 0. Entry k stands at position `first` + k of the text."""

    labels: range | list[int] | list[str]
    left: Array
    right: Array
    values: Array
    first: int


def counted_entries(text: Text, start: int) -> Entries:
    """A header `n m` at position `start`, then m entries. Without values, each is 1."""
    header, *lines = plain_lines(text, start)
    if len(header.split()) != 2:
        raise text.error(
            start, f"expected a header with the numbers of nodes and of entries, found {text.quoted(start)}"
        )
    size, count = (
        parse_count(text, start, word, what) for word, what in zip(header.split(), ("nodes", "entries"), strict=True)
    )
    check_header(text, start, size, count)
    first = start + 1
    if len(lines) == count + 1 and not any(map(is_number, lines[0].split())):
        text.notes.append(f"line {text.numbers[first]} taken as column names")
        first, lines = first + 1, lines[1:]
    columns = 2 if lines and all(len(line.split()) == 2 for line in lines[:2]) and (len(lines) > 1 or count != 1) else 3
    table = parse_table(text, first, lines, columns)
    if len(table) != count:
        cause = f"the header on line {text.numbers[start]} announces {count} entries, but the file has {len(table)}"
        raise text.error(
            first + min(count, len(table)), cause + (": it may be truncated" if len(table) < count else "")
        )
    ends = table[:, :2]
    base = 0 if (ends == 0).any() and not (ends == size).any() else 1
    wrong = np.flatnonzero(((ends < base) | (ends >= size + base) | (ends % 1 != 0)).any(axis=1))
    if len(wrong):
        cause = (
            f"an index in {text.quoted(first + wrong[0])} is out of range: {size} nodes are numbered "
            f"{base} to {size + base - 1}"
        )
        raise text.error(first + wrong[0], cause)
    text.notes.append(f"indices from {base}")
    left, right = (ends.T - base).astype(np.int64)
    return Entries(range(base, size + base), left, right, table[:, 2] if columns == 3 else np.ones(count), first)


def each_pair_once(text: Text, entries: Entries) -> Array:
    """The values, halved if the file lists both directions of every pair. Repeats in one direction add up."""
    size, off = len(entries.labels), np.flatnonzero(entries.left != entries.right)
    left, right = entries.left, entries.right
    undirected = np.sort(np.minimum(left, right) * size + np.maximum(left, right))
    if (undirected[1:] != undirected[:-1]).all():
        return entries.values
    directed = left * size + right
    keys, firsts, inverse = np.unique(directed, return_index=True, return_inverse=True)
    if len(keys) < len(directed):
        line = text.numbers[entries.first + int(np.setdiff1d(np.arange(len(directed)), firsts)[0])]
        text.cautions.append(f"{len(directed) - len(keys)} repeated entries were added up (the first on line {line})")
    totals, mirrored = np.bincount(inverse, entries.values), (right * size + left)[off]
    mirror = np.minimum(np.searchsorted(keys, mirrored), len(keys) - 1)
    paired = keys[mirror] == mirrored
    if not paired.any():
        return entries.values
    unequal = paired & (totals[mirror] != totals[inverse[off]])
    if unequal.any() or not paired.all():
        k = np.flatnonzero(unequal if unequal.any() else paired)[0]
        detail = "with another value" if unequal.any() else "while other pairs are listed once"
        cause = (
            f"this reverses the pair on line {text.numbers[entries.first + off[k]]}, {detail}. List each "
            "pair once, or all pairs both ways"
        )
        raise text.error(entries.first + firsts[mirror[k]], cause)
    text.cautions.append("every pair is listed in both directions, and counted once")
    return np.where(left == right, entries.values, entries.values / 2)

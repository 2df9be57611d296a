"""Edge lists with no count line: CSV, TSV or blank-separated. A header and weights are optional."""

import csv
import re
import unicodedata
from collections import defaultdict
from itertools import chain, count
from operator import itemgetter

import numpy as np

from ..arrays import Array
from .entries import Entries
from .numbers import check_decimal_commas, check_header, is_number, parse_number
from .plain_edges import plain_edges
from .text import Text

_SOURCES = {
    "source",
    "src",
    "from",
    "tail",
    "start",
    "origin",
    "node1",
    "nodea",
    "vertex1",
    "id1",
    "fromnodeid",
    "u",
    "i",
}
_TARGETS = {
    "target",
    "dst",
    "dest",
    "destination",
    "to",
    "head",
    "end",
    "node2",
    "nodeb",
    "vertex2",
    "id2",
    "tonodeid",
    "v",
    "j",
}
_WEIGHTS = {"weight", "weights", "w", "value", "cost", "capacity"}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_SAMPLE = 50
_LOOKAHEAD = 20_000  # rows in which a word of the first lines may come back as a node


def _separator(text: Text) -> str:
    """The first of tab, semicolon and comma that most lines have outside quotes; else blanks."""
    sample = [re.sub(r'"[^"]*"', "", line).strip(" \t") for line in text.lines[-_SAMPLE:]]
    for mark in "\t;,":
        if 2 * sum(mark in line for line in sample) >= len(sample):
            spaced = mark == "," and all(
                re.fullmatch(r"[^,\s]+ +[^,\s]+ +[+-]?\d+(,\d+)?", line) for line in sample[1:] or sample
            )
            if spaced:
                raise text.error(
                    len(text.lines),
                    "blanks or commas might separate the fields: use tabs or semicolons, or quote the names",
                )
            return mark
    return " "


def _fields(text: Text, separator: str, most: int | None = None) -> list[list[str]]:
    lines = text.lines[:most]
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if not all(map(str.isascii, lines)):  # one accent, typed in two ways, must not make two nodes
        lines = [unicodedata.normalize("NFC", line) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise text.error(reader.line_num - 1, f"the quoting is broken ({error})") from None
    if len(rows) != len(lines):
        raise text.error(
            next((k for k, line in enumerate(lines) if line.count('"') % 2), 0), "a quote is not closed on its line"
        )
    lasts = set(map(itemgetter(-1), filter(None, rows)))
    untidy = "#" in "".join(lines) or not all(map(str.strip, lasts))
    for row in rows if untidy else ():
        while row and (not row[-1].strip() or (len(row) > 2 and row[-1].startswith("#"))):
            row.pop()
        if separator == " " and "#" in row[2:]:
            del row[row.index("#", 2) :]
        elif len(row) == 3 and " #" in row[2]:
            row[2] = row[2].partition(" #")[0]
    return rows


def _looks_like_weight(word: str) -> bool:
    return is_number(word.strip().replace(",", ".").replace("−", "-"))


def _is_title(row: list[str], later: list[list[str]]) -> bool:
    """Words, none of which comes back as a node."""
    numeric = all(map(_looks_like_weight, row))
    return not numeric and (len(row) == 1 or not any(word in other[:2] for other in later for word in row[:2]))


def _layout(text: Text, rows: list[list[str]]) -> tuple[int, int, list[int]]:
    """The position of the first edge, the number of fields, and the columns of source, target and perhaps weight."""
    lengths = [len(row) for row in rows[:_SAMPLE]][::-1]
    width, first = max(lengths, key=lambda length: (lengths.count(length), length > 1)), 0
    if width < 2:
        raise text.error(0, f"expected two nodes and perhaps a weight, found {text.quoted(0)}")
    while first < min(2, len(rows) - 1) and len(rows[first]) != width and _is_title(rows[first], rows[first + 1 :]):
        (text.notes if len(rows[first]) == 1 else text.cautions).append(f"line {text.numbers[first]} taken as a title")
        first += 1
    head = rows[first]
    names = [re.sub(r"[\W_]", "", word.lower()) for word in head]
    named = [
        next((k for k, name in enumerate(names) if name in known), None) for known in (_SOURCES, _TARGETS, _WEIGHTS)
    ]
    later = rows[first + 1 :]
    recurs = any(word in row[:2] for row in later for word in head[:2]) if width == 2 else False
    if named[0] is not None and named[1] is not None and not recurs and not _looks_like_weight(head[-1]):
        columns = [k for k in named if k is not None]
        if len(columns) == 2 and width == 3 and "type" not in names and names[0]:
            columns.append(3 - sum(columns))
        if len(columns) < width:
            text.cautions.append("columns other than source, target and weight are not used")
        return first + 1, width, columns
    if width == 2 and named[2] is not None and named[:2] != [None, None] and not recurs:
        raise text.error(first, "the header names a weight, but not both a source and a target")
    if width > 3:
        raise text.error(first, f"found {width} fields: name the columns source, target and weight in a header")
    if width == 3:
        header = not _looks_like_weight(head[-1]) and not any(word in row[:2] for row in later for word in head[:2])
    else:
        header = (
            bool(later)
            and not any(map(is_number, head))
            and all(is_number(word.strip()) for row in later for word in row)
        )
        if not header and not recurs and len(later) > 1 and not any(map(is_number, head)):
            text.cautions.append(
                f"line {text.numbers[first]} taken as an edge; if it is a header, name the columns source and target"
            )
    return first + header, width, list(range(width))


def _weights(text: Text, first: int, words: list[str], separator: str) -> Array:
    body = "\n".join(words).replace("−", "-")
    if "," in body:
        check_decimal_commas(text, first, body, separator)
    words = body.replace(",", ".").split("\n")
    try:
        weights = np.array(words, dtype=float)
        if np.isfinite(weights).all() and "_" not in body:
            return weights
    except ValueError:
        pass
    return np.array([parse_number(text, position, word.strip()) for position, word in enumerate(words, first)])


def _any_edges(
    text: Text, first: int, separator: str, width: int, columns: list[int]
) -> tuple[list[str], Array, Array]:
    rows = _fields(text, separator)[first:]
    for position, row in enumerate(rows if set(map(len, rows)) != {width} else (), first):
        if len(row) != width and not max(columns) < len(row) < width:
            raise text.error(position, f"expected {width} fields as on the other lines, found {len(row)}")
    position_of: dict[str, int] = defaultdict(count().__next__)
    words = map(str.strip, chain.from_iterable(map(itemgetter(*columns[:2]), rows)))
    ends = np.fromiter(map(position_of.__getitem__, words), np.int64, 2 * len(rows))
    if "" in position_of:
        raise text.error(first + int(np.argmax(ends == position_of[""])) // 2, "a node's name is empty")
    weights = (
        _weights(text, first, [row[columns[2]] for row in rows], separator) if len(columns) == 3 else np.ones(len(rows))
    )
    return list(position_of), ends, weights


def named_entries(text: Text) -> Entries:
    separator = _separator(text)
    first, width, columns = _layout(text, _fields(text, separator, _LOOKAHEAD))
    text.notes += (
        [f"line{'s' * (first > 1)} {', '.join(map(str, text.numbers[:first]))} taken as a header"] if first else []
    )
    if first == len(text.lines):
        raise text.error(first, "the file has a header and no edges")
    _note_edges_in_comments(text, separator, width, text.numbers[first - 1] if first else text.numbers[0])
    layout = (separator, width, columns)
    names, ends, weights = plain_edges(text.lines[first:], *layout) or _any_edges(text, first, *layout)
    check_header(text, first, len(names), len(weights))
    if all(map(_INTEGER.fullmatch, names)):
        numbers, rank = np.unique(np.array(names, dtype=np.int64), return_inverse=True)
        return Entries(numbers.tolist(), rank[ends[::2]], rank[ends[1::2]], weights, first)
    _note_lookalikes(text, names)
    return Entries(names, ends[::2], ends[1::2], weights, first)


def _note_lookalikes(text: Text, names: list[str]) -> None:
    folded = [name.rstrip(".") for name in unicodedata.normalize("NFKC", "\n".join(names)).casefold().split("\n")]
    if len(set(folded)) < len(names):
        firsts = dict(zip(reversed(folded), reversed(names), strict=True))
        key, name = next(pair for pair in zip(folded, names, strict=True) if firsts[pair[0]] != pair[1])
        text.cautions.append(f"{firsts[key][:40]!r} and {name[:40]!r} look alike, and are taken as different nodes")


def _note_edges_in_comments(text: Text, separator: str, width: int, after: int) -> None:
    for number, line in text.comments:
        fields = line.strip().split(separator)
        glued = len(fields[0].lstrip("#%/!")) > 0 and not fields[0].lstrip("#%/!")[0].isspace()
        if glued and len(fields) == width and (_looks_like_weight(fields[-1]) if width == 3 else number > after):
            text.cautions.append(
                f"line {number} looks like an edge but was taken as a comment; quote a name that starts with "
                f"{line.strip()[0]}"
            )
            return

"""Edge lists with no count line: CSV, TSV or blank-separated. A header and weights are optional."""

import re
from dataclasses import replace
from itertools import chain
from operator import itemgetter

import numpy as np

from ..runtime.arrays import Array
from .columns import find_layout, names_the_ends
from .entries import NO_WEIGHT, EntryList, Weight
from .fields import find_separator, split_fields
from .node_names import by_first_use, node_labels
from .numbers import check_decimal_commas, is_loose_number, parse_number
from .plain_edges import Edges, plain_edges
from .text import Text

_TOTAL = re.compile(r"(?:grand )?totals?:?|sum", re.IGNORECASE)
_LOOKAHEAD = 20_000  # rows in which a word of the first lines may come back as a node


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
    for position, word in enumerate(words, first):
        if not is_loose_number(word.lower().replace("d", "e")):
            raise text.expected(position, "numbers as weights", f"; {NO_WEIGHT} leaves them out")
    return np.array([parse_number(text, position, word.strip()) for position, word in enumerate(words, first)])


def _any_edges(text: Text, first: int, separator: str, width: int, columns: list[int]) -> Edges:
    rows = split_fields(text, separator)[first:]
    for position, row in enumerate(rows if set(map(len, rows)) != {width} else (), first):
        if len(row) != width and not max(columns) < len(row) < width:
            raise text.error(position, f"expected {width} fields as on the other lines, found {len(row)}")
    names, ends = by_first_use(map(str.strip, chain.from_iterable(map(itemgetter(*columns[:2]), rows))))
    if "" in names:
        raise text.error(first + int(np.argmax(ends == names.index(""))) // 2, "a node's name is empty")
    if len(columns) == 2:
        return names, ends, np.ones(len(rows))
    return names, ends, _weights(text, first, [row[columns[2]] for row in rows], separator)


def named_entries(text: Text, weight: Weight = None, header: bool | None = None) -> EntryList:
    separator = find_separator(text)
    text = text if header is False else _with_commented_header(text, separator)
    first, width, columns = find_layout(text, split_fields(text, separator, _LOOKAHEAD), weight, header)
    if first == len(text.lines):
        raise text.error(first, "the file has a header and no edges")
    text.check_size(first, 0, len(text.lines) - first)
    _note_edges_in_comments(text, separator, width, text.numbers[first - 1] if first else text.numbers[0])
    _note_totals(text, separator)
    layout = (separator, width, columns)
    names, ends, weights = plain_edges(text.lines[first:], *layout) or _any_edges(text, first, *layout)
    text.check_size(first, len(names), 0)
    labels, ends = node_labels(text, names, ends)
    return EntryList(labels, ends[::2], ends[1::2], weights, text.numbers[first:], weighted=len(columns) == 3)


def _with_commented_header(text: Text, separator: str) -> Text:
    """Restore a header that is a comment, as from NumPy's savetxt, if the nodes are not the first two columns."""
    for number, line in text.comments[:100]:
        if number == text.numbers[0] - 1:
            line = line.strip().lstrip("#% ")
            words = line.split(None if separator == " " else separator)
            fits = len(words) == len(split_fields(text, separator, 1)[0])
            if fits and names_the_ends(words) and not names_the_ends(words[:2]):
                return replace(text, lines=[line, *text.lines], numbers=[number, *text.numbers])
    return text


def _note_totals(text: Text, separator: str) -> None:
    word = text.lines[-1].strip().partition(separator)[0].strip('" ')
    if _TOTAL.fullmatch(word) and not any(word in line for line in text.lines[1:-1]):
        text.cautions.append(f"line {text.numbers[-1]} looks like totals, but was taken as an edge: if so, delete it")


def _note_edges_in_comments(text: Text, separator: str, width: int, after: int) -> None:
    for number, line in text.comments:
        fields = line.strip().split(separator)
        glued = fields[0].lstrip("#%/!")[:1].strip()  # no blank follows the mark
        if glued and len(fields) == width and (is_loose_number(fields[-1]) if width == 3 else number > after):
            advice = f"quote a name that starts with {line.strip()[0]}"
            text.cautions.append(f"line {number} looks like an edge but was taken as a comment; {advice}")
            return

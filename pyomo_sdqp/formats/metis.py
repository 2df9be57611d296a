"""METIS graphs: `n m [code [weights per node]]`, then a line of neighbours for each node, blank if it has none."""

from dataclasses import replace

import numpy as np

from ..errors import FormatError
from ..runtime.arrays import Array, ragged
from .entries import EntryList
from .numbers import data_start, loose_words, parse_counts, parse_ragged, plain_lines
from .text import Text

_CODES = (0, 1, 10, 11, 100, 101, 110, 111)  # whether there are node sizes, node weights and edge weights


def fits_metis(text: Text) -> bool:
    """Does it parse as METIS? That lists every edge at both its ends, which other formats seldom do by chance."""
    try:
        return len(metis_entries(replace(text, notes=[], cautions=[])).left) > 0
    except FormatError:
        return False


def metis_entries(text: Text) -> EntryList:
    start = data_start(text)
    words = loose_words(text.lines[start])
    if not 2 <= len(words) <= 4:
        raise text.expected(start, "METIS's numbers of nodes and edges")
    counted = ("nodes", "edges", "the code", "node weights")
    size, count, code, node_weights = parse_counts(text, start, [*words, "0", "0"], *counted)
    if code not in _CODES:
        raise text.error(start, f"METIS's third number is a code such as 1, 10 or 11, not {words[2][:30]}")
    text.check_size(start, max(size, node_weights), count)
    nodes = _nodes(text, start, size)
    skipped, step = code // 100 + (code // 10 % 2) * max(node_weights, 1), 1 + code % 2
    numbers, lengths = parse_ragged(text, start + 1, plain_lines(text, start)[1:])
    odd = np.flatnonzero((lengths < skipped) | ((lengths - skipped) % step != 0))
    if len(odd):
        raise text.error(start + 1 + odd[0], f"{lengths[odd[0]]} numbers don't fit the header's code {code}")
    if skipped:
        text.cautions.append("the nodes' weights are not used: a cut counts edges alone")
    row, place = ragged(lengths)
    listed = place >= skipped
    row = row[listed][::step]
    table = numbers[listed].reshape(-1, step)
    wrong = np.flatnonzero((table[:, 0] < 1) | (table[:, 0] > size) | (table[:, 0] % 1 != 0))
    if len(wrong):
        raise text.error(start + 1 + row[wrong[0]], f"a neighbour is out of range: nodes are numbered 1 to {size}")
    if len(table) != 2 * count:
        cause = f"METIS lists {count} edges as {2 * count} neighbours, but the file has {len(table)}"
        raise text.error(len(text.lines), cause + ": it may be truncated" * (len(table) < 2 * count))
    left = nodes[row]
    right = table[:, 0].astype(np.int64) - 1
    values = table[:, 1] if step == 2 else np.ones(len(table))
    lines = np.array(text.numbers[start + 1 :])[row]
    if (left == right).any():
        raise text.error_on_line(lines[np.argmax(left == right)], "in METIS no node is its own neighbour")
    _check_mutual(text, left * size + right, right * size + left, values, lines)
    once = left < right
    return EntryList(range(1, size + 1), left[once], right[once], values[once], lines[once], step == 2)


def _nodes(text: Text, start: int, size: int) -> Array:
    """The node of each line that holds something."""
    count = len(text.lines) - start - 1
    if count >= size:
        nodes = np.arange(min(count, size + 1))
    else:
        numbers = np.array(text.numbers[start:])
        places = numbers - np.searchsorted([number for number, _ in text.comments], numbers)
        nodes = places[1:] - places[0] - 1
    if count and nodes[-1] >= size:
        cause = f"the header announces {size} nodes, but there are more lines (in METIS a blank line is a node)"
        raise text.error(start + 1 + int(np.searchsorted(nodes, size)), cause)
    return nodes


def _check_mutual(text: Text, there: Array, back: Array, values: Array, lines: Array) -> None:
    forward, backward = np.lexsort((values, there)), np.lexsort((values, back))
    odd = np.flatnonzero((there[forward] != back[backward]) | (values[forward] != values[backward]))
    if len(odd):
        k = forward[odd[0]]
        j = backward[odd[0]]
        line = lines[k if there[k] <= back[j] else j]
        raise text.error_on_line(
            line, "in METIS both ends list an edge, with one weight, and a neighbour here does not"
        )

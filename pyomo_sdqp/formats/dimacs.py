"""Files with `c` comments and a `p` line: DIMACS graphs, and qbsolv's QUBOs."""

import re
from dataclasses import replace

import numpy as np

from .entries import EntryList, check_count, indexed_entries
from .numbers import loose_words, parse_counts, parse_table, plain_lines
from .text import Text

_GRAPHS = ("edge", "edges", "col", "clq", "sp", "tw", "td", "ds", "cep", "mc", "maxcut")
_OTHERS = ("qubo", "cnf", "wcnf", "max", "min", "asn", "mat")
_COMMENTS = ("c", "C")
_LETTER = re.compile(r'^[ \t"]*[ea]"?[ \t,;]+', re.MULTILINE)
_NODE = re.compile(r'[ \t"]*[nv]"?[ \t,;]')
_TITLES = 3


def problem_line(text: Text) -> tuple[int, list[str]] | None:
    """The `p` line's position, and its words after the p."""
    titles = 0
    for position, line in enumerate(text.lines):
        if line.lstrip().startswith(_COMMENTS):
            continue
        words = loose_words(line[:200].lower())
        if len(words) >= 4 and words[0] == "p" and words[1] in (*_GRAPHS, *_OTHERS):
            return position, words[1:]
        titles += 1
        if titles > _TITLES:
            break
    return None


def dimacs_entries(text: Text) -> EntryList:
    """`p edge n m`, then lines `e i j` or `e i j weight`. Arcs start with `a`, and PACE's edges with nothing."""
    start, words = problem_line(text) or (0, [""])
    if words[0] not in _GRAPHS:
        raise text.expected(start, "a DIMACS graph's line `p edge nodes edges`")
    size, count = parse_counts(text, start, words[1:], "nodes", "edges")
    text.check_size(start, size, count)
    body = _body(text, start, nodes=True)
    unlettered = replace(body, lines=_LETTER.sub("", "\n".join(body.lines)).split("\n"))
    lines = plain_lines(unlettered, 1)
    table = parse_table(body, 1, lines, 3 if lines and len(lines[0].split()) > 2 else 2)
    entries = indexed_entries(body, 1, table, range(1, size + 1))
    # Colouring files count an edge once or twice, whether they list it once or twice.
    if count == 2 * len(table) and count:
        text.cautions.append(f"the header announces {count} edges: taken to count each of the {len(table)} twice")
    elif 2 * count != len(table) or count != len(np.unique(np.sort(table[:, :2]), axis=0)):
        check_count(body, 0, count, len(table), 1)
    return entries


def qbsolv_entries(text: Text) -> EntryList:
    """`p qubo topology variables diagonals couplers`, then lines `i j value` with indices from 0."""
    start, words = problem_line(text) or (0, [""])
    if words[0] != "qubo" or len(words) != 5:
        raise text.expected(start, "qbsolv's line `p qubo 0 variables diagonals couplers`")
    size, diagonals, couplers = parse_counts(text, start, words[2:], "variables", "diagonals", "couplers")
    text.check_size(start, size, couplers)
    body = _body(text, start, nodes=False)
    table = parse_table(body, 1, plain_lines(body, 1), 3)
    check_count(body, 0, diagonals + couplers, len(table), 1)
    found = np.count_nonzero(table[:, 0] == table[:, 1])
    if found != diagonals:
        raise body.error(0, f"the header announces {diagonals} entries on the diagonal, but the file has {found}")
    return indexed_entries(body, 1, table, range(size))


def _body(text: Text, start: int, nodes: bool) -> Text:
    """The `p` line and the entries. With `nodes`, lines that give a node's weight are left out too."""
    above = zip(text.numbers[:start], text.lines, strict=False)
    text.notes += [f"line {k} taken as a title" for k, line in above if not line.lstrip().startswith(_COMMENTS)]
    kept = [k for k in range(start, len(text.lines)) if not text.lines[k].lstrip().startswith(_COMMENTS)]
    edges = [k for k in kept if not _NODE.match(text.lines[k])] if nodes else kept
    if len(edges) < len(kept):
        text.cautions.append(f"{len(kept) - len(edges)} lines about nodes are not used: a cut counts edges alone")
    return text.keeping(edges)

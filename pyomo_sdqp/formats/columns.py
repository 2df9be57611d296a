"""Which line of an edge list is its header, and which columns hold the nodes and the weight."""

import re
from itertools import pairwise

from ..errors import FormatError, listing
from .entries import NO_WEIGHT, Weight
from .numbers import is_loose_number, is_number
from .text import Text

_SOURCES = {
    *("source", "src", "from", "tail", "start", "origin"),
    *("node1", "nodea", "vertex1", "id1", "fromnodeid", "u", "i"),
}
_TARGETS = {
    *("target", "dst", "dest", "destination", "to", "head", "end"),
    *("node2", "nodeb", "vertex2", "id2", "tonodeid", "v", "j"),
}
_WEIGHTS = {"weight", "weights", "w", "value", "cost", "capacity"}
_SAVED_INDEX = re.compile(r"|index|level0|unnamed\d+")  # pandas' own names
_INDEX = re.compile(r"idx|id|edgeid|edge|row|rowid|rownames?|no|nr")
_SAMPLE = 50
_CHOICE = f"weight= (--weight) names the weights' column, and {NO_WEIGHT} takes none"

Rows = list[list[str]]


def find_layout(text: Text, rows: Rows, weight: Weight, header: bool | None) -> tuple[int, int, list[int]]:
    """The position of the first edge, the number of fields, and the columns of source, target and perhaps weight."""
    lengths = [len(row) for row in rows[:_SAMPLE]][::-1]
    width = max(lengths, key=lambda length: (lengths.count(length), length > 1))
    first = 0
    if width < 2:
        raise text.expected(0, "two nodes and perhaps a weight")
    while first < min(2, len(rows) - 1) and len(rows[first]) != width:
        if header is not False and _lacks_the_corner(text.lines[first], rows[first], rows[first + 1 :], width):
            rows[first] = ["", *rows[first]]
            break
        if len(rows[first]) == width - 1 and text.lines[first][-1] in ",;\t" and names_the_ends(rows[first]):
            rows[first] = [*rows[first], ""]  # the last column has no name
            break
        _check_ends_are_filled(text, first, rows[first], width)
        if not _is_title(rows[first], rows[first + 1 :]):
            break
        (text.notes if len(rows[first]) == 1 else text.cautions).append(f"line {text.numbers[first]} taken as a title")
        first += 1
    head = [word.strip() for word in rows[first]]
    later = rows[first + 1 :]
    if header is None:
        header = isinstance(weight, str) or _is_header(text, first, head, later, width)
    if header:
        columns = _named_columns(text, first, (head + [""] * width)[:width], later, weight)
    elif isinstance(weight, str):
        raise text.error(first, f"the weight {weight!r} needs a header that names it")
    else:
        columns = _unnamed_columns(text, first, rows[first:], width, weight)
    first += header
    if first:
        text.notes.append(f"line{'s' * (first > 1)} {', '.join(map(str, text.numbers[:first]))} taken as a header")
    return first, width, columns


def names_the_ends(words: list[str]) -> bool:
    names = set(map(_folded, words))
    alphabet = sum(len(name) == 1 for name in names) > 5  # a matrix's labels A to J hold i and j by chance
    return bool(names & _SOURCES and names & _TARGETS) and not alphabet


def is_numbering(words: list[str], starts: tuple[int, ...] = (0, 1)) -> bool:
    return any(all(word.strip() == str(k) for k, word in enumerate(words, start)) for start in starts)


def _folded(word: str) -> str:
    return re.sub(r"[\W_]", "", word.lower())


def _column(rows: Rows, k: int) -> list[str]:
    return [row[k].strip() if k < len(row) else "" for row in rows]


def _recurs(words: list[str], later: Rows) -> bool:
    return any(word in row[:2] for row in later for word in words)


def _is_title(row: list[str], later: Rows) -> bool:
    """Words, none of which comes back as a node."""
    return not all(map(is_loose_number, row)) and (len(row) == 1 or not _recurs(row[:2], later))


def _check_ends_are_filled(text: Text, first: int, head: list[str], width: int) -> None:
    """Refuse an empty column of nodes. Trailing empty cells are dropped, so its header would pass for a title."""
    if names_the_ends(head) and not names_the_ends(head[:width]) and re.search(r"[,;\t] *$", text.lines[first + 1]):
        raise text.error(first + 1, f"a node's name is empty, under {_listed(head, range(width, len(head)))}")


def _lacks_the_corner(line: str, row: list[str], later: Rows, width: int) -> bool:
    """Is this a header with no field above the row names, as R writes it, or pandas with blanks as separators?"""
    if len(row) != width - 1 or width < 3 or any(map(is_number, row)):
        return False
    names = _column(later, 0)
    if line.count('"') == 2 * len(row):
        return len(set(names)) == len(names)
    return line.startswith(" ") and is_numbering(names, (0,))


def _is_header(text: Text, first: int, head: list[str], later: Rows, width: int) -> bool:
    number = text.numbers[first]
    recurs = _recurs([word for word in head[:2] if word], later[:_SAMPLE])
    if names_the_ends(head) and (not is_loose_number(head[-1]) or head[-1] == "0"):  # an unnamed Series is called 0
        return (width > 2 and head[-1] != "0") or not _recurs(head[:2], later)
    if len(head) != width:
        return False
    if not head[0] and later and later[0][:1] != [""]:
        named = [word for word in head if word]
        return is_numbering(named, (0,)) or not (recurs or any(map(is_loose_number, named)))
    if later and is_numbering(head, (0,)):
        return _is_numbered_header(text, first, head, later)
    if is_loose_number(head[-1]) or recurs or (width == 2 and is_number(head[0])) or _recurs(head[:2], later):
        return False
    names = set(map(_folded, head))
    if width == 2 and names & _WEIGHTS and names & (_SOURCES | _TARGETS):
        raise text.error(first, "the header names a weight, but not both a source and a target")
    if width == 2:
        header = bool(later) and all(is_number(word.strip()) for row in later for word in row)
    else:
        above_numbers = (is_loose_number(b) and not is_loose_number(a) for a, b in zip(head, *later[:1], strict=False))
        header = not later or any(above_numbers) or _folded(head[-1]) in _WEIGHTS
    if not header and len(later) > 1 and not any(map(is_number, head)):
        text.cautions.append(f"line {number} taken as an edge; if it is a header, give the format csv-header")
    return header


def _is_numbered_header(text: Text, first: int, head: list[str], later: Rows) -> bool:
    """Is the line 0, 1, 2 pandas' default header, and not an edge?"""
    nodes = {*_column(later, 0), *_column(later, 1)}
    if len(head) > 3 or not any(map(is_loose_number, nodes)):
        return True
    if text.numbers[first] > 1 or not re.search("[,;\t]", text.lines[first]):
        return False
    remark = (
        f"line {text.numbers[first]} taken as an edge, though it may be pandas' column numbers: "
        "give the format, csv-header or csv-noheader"
    )
    # Many a list starts with the edge 0,1. Where that edge is like the others, a warning would only be noise.
    ordinary = len(head) == 2 and {"0", "1"} <= nodes and head not in later and head[::-1] not in later
    (text.notes if ordinary else text.cautions).append(remark)
    return False


def _is_index_beside_ends(name: str, values: list[str], leads: bool) -> bool:
    if _SAVED_INDEX.fullmatch(name) or _INDEX.fullmatch(name):
        return leads or is_numbering(values, (0, 1) if name else (0,))
    return leads and len(values) > 3 and is_numbering(values) and name not in _WEIGHTS


def _leading_indices(names: list[str], later: Rows, columns: list[int]) -> list[int]:
    """The first columns that hold row numbers. Two columns are always left for the nodes."""
    if len(columns) == 3 and not names[columns[0]] and not names[columns[1]]:
        return []  # `,,0` heads a Series by pairs
    indices: list[int] = []
    for place, k in enumerate(columns):
        values = _column(later, k)
        if sum(names[other] not in _WEIGHTS for other in columns[place + 1 :]) < 2:
            break
        if _SAVED_INDEX.fullmatch(names[k]):  # its rows may have been filtered, sorted or joined
            if any(values) and len(set(values)) < len(values) and not _counts_in_runs(values):
                break
        elif not (_INDEX.fullmatch(names[k]) and is_numbering(values)):
            break
        indices.append(k)
    return indices


def _counts_in_runs(values: list[str]) -> bool:
    return all(a != b and (b == "0" or (a.isdecimal() and b == str(int(a[:18]) + 1))) for a, b in pairwise(values))


def _weight_column(text: Text, first: int, head: list[str], weight: str) -> int:
    found = [k for k, word in enumerate(head) if word == weight.strip()]
    found = found or [k for k, word in enumerate(head) if word.casefold() == weight.strip().casefold()]
    if len(found) != 1:
        fault = "more than one column is" if found else "no column is"
        raise text.error(first, f"{fault} named {weight!r}; the first line has {_listed(head, range(len(head)))}")
    return found[0]


def _listed(head: list[str], columns: list[int] | range) -> str:
    return listing([repr(head[k][:40]) for k in columns], 8)


def _named_columns(text: Text, first: int, head: list[str], later: Rows, weight: Weight) -> list[int]:
    names = list(map(_folded, head))
    chosen = [_weight_column(text, first, head, weight)] if isinstance(weight, str) else []
    rest = [k for k in range(len(head)) if k not in chosen]
    named_ends = names_the_ends(head)
    if named_ends:
        ends = [next(k for k, name in enumerate(names) if name in known) for known in (_SOURCES, _TARGETS)]
        indices = [
            k for k in rest if k not in ends and _is_index_beside_ends(names[k], _column(later, k), k < min(ends))
        ]
    else:
        indices = [] if is_numbering(head, (0,)) else _leading_indices(names, later, rest)
        candidates = [k for k in rest if k not in indices]
        ends = [k for k in candidates if names[k] != "weight" or len(candidates) == 2][:2]
    if len(ends) < 2 or set(chosen) & set(ends):
        raise text.error(first, "two columns must be left for the nodes, beside the weight")
    for k in indices:
        remark = f"column {k + 1} taken as row numbers"
        sure = _SAVED_INDEX.fullmatch(names[k])
        if sure or (named_ends and (weight is not None or _INDEX.fullmatch(names[k]))):
            text.notes.append(remark)
        else:
            text.cautions.append(f"{remark}; " + (_CHOICE if named_ends else "or name the columns source and target"))
    rest = [k for k in rest if k not in ends + indices]
    if not named_ends and len(rest + chosen) > 1:
        if weight is None:
            raise _too_wide(text, first, len(head))
        text.cautions.append(f"the columns {_listed(head, ends)} taken as the nodes; or name them source and target")
    if weight is None and rest:
        chosen = _likely_weight(text, head, later, rest, guess=not named_ends or len(head) == 3)
    elif chosen:
        text.notes.append(f"weights from the column {_listed(head, chosen)}")
    return ends + chosen


def _likely_weight(text: Text, head: list[str], later: Rows, rest: list[int], guess: bool) -> list[int]:
    """The column that is named like a weight, or with `guess` the only one left."""
    known = sorted((k for k in rest if _folded(head[k]) in _WEIGHTS), key=lambda k: _folded(head[k]) != "weight")
    guess = guess and _folded(head[rest[0]]) != "type" and any(map(is_loose_number, _column(later, rest[0])))
    chosen = known[:1] or rest[:guess]
    unused = [k for k in rest if k not in chosen]
    if chosen and (unused or not (known or head[chosen[0]].isdecimal())):
        others = f", and not {_listed(head, unused)}" if unused else ""
        text.cautions.append(f"the column {_listed(head, chosen)} was taken as the weight{others}; {_CHOICE}")
    elif unused:
        text.cautions.append(f"columns other than the nodes' are not used ({_listed(head, unused)}); {_CHOICE}")
    return chosen


def _unnamed_columns(text: Text, first: int, rows: Rows, width: int, weight: Weight) -> list[int]:
    columns = list(range(width))
    firsts = _column(rows, 0)
    if width > 2 and not any(firsts):
        columns.pop(0)
    elif width > 2 and len(rows) > 1 and is_numbering(firsts):
        if not any(map(is_loose_number, _column(rows, 2))) or (width == 4 and len(rows) > 2):
            columns.pop(0)
            text.cautions.append("column 1 taken as row numbers; if it holds nodes, name the columns in a header")
        elif len(rows) > 3 and _column(rows, 1)[:-1] != firsts[1:]:  # a path or a ring counts its rows too
            text.cautions.append(
                "column 1 counts the rows, and was taken as a node; if it is an index, "
                "add the header index,source,target"
            )
    if len(columns) > 3 and weight is None:
        raise _too_wide(text, first, width)
    return columns[: 3 if weight is None else 2]


def _too_wide(text: Text, first: int, width: int) -> FormatError:
    cause = f"found {width} fields: name the columns source, target and weight in a header; {_CHOICE}"
    return text.error(first, f"{cause}. For a square matrix give the format, matrix or qubo")

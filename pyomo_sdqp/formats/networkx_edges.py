"""What networkx's write_edgelist writes: two nodes, then a dictionary of attributes.

Its own reader fails on two things that it writes, tuples as nodes and `np.float64(0.5)` as a weight.
"""

import ast
import math
import re
import unicodedata
import warnings

import numpy as np

from ..errors import listing
from .columns import names_the_ends
from .entries import NO_WEIGHT, EntryList, Weight
from .node_names import by_first_use, node_labels
from .numbers import is_number, loose_words, parse_number
from .text import Text

_DICTIONARY = re.compile(r"[^{]*[\s,;|]\"?\{(\}|['\"].*\})\"?[\s,;]*(#.*)?$")
_TUPLES = re.compile(r"\s*\([^\t]*?\) +\(")
_WEIGHT_ALONE = re.compile(r"\{'weight': (?:np\.\w+\()?([-+.\de]+)\)?\}")
_LONGEST_LINE = 100_000


def first_edge(text: Text) -> int | None:
    """The position of the first line in networkx's style, which a title may precede."""
    for position, line in enumerate(text.lines[:3]):
        if _DICTIONARY.match(line[:_LONGEST_LINE]) or _TUPLES.match(line[:_LONGEST_LINE]):
            return position
        words = loose_words(line)
        if names_the_ends(words) or (len(words) > 1 and all(map(is_number, words))):
            break
    return None


def networkx_entries(text: Text, weight: Weight) -> EntryList:
    first, key = first_edge(text) or 0, weight or "weight"
    text.check_size(first, 0, len(text.lines) - first)
    text.cautions += [f"line {number} taken as a title" for number in text.numbers[:first]]
    words, values = [], []
    known: dict[str, dict[str, float | None]] = {}
    for position, line in enumerate(text.lines[first:], first):
        head, brace, tail = line.partition("{")
        fields = _split(unicodedata.normalize("NFC", head), bool(brace))
        if len(fields) != 2 and (brace or len(fields) != 3):
            raise text.expected(position, "two nodes", ": names with blanks need a delimiter")
        words += fields[:2]
        if len(fields) == 3:
            values.append(parse_number(text, position, fields[2]))
            continue
        if tail not in known:
            known[tail] = _attributes(text, position, "{" + tail) if brace else {}
        value = 1.0 if weight is False else known[tail].get(key, 1.0)
        if value is None:
            raise text.error(position, f"the attribute {key!r} must be a finite number; {NO_WEIGHT} leaves it out")
        values.append(value)
    numeric = list({name: 0 for found in known.values() for name, value in found.items() if value is not None})
    others = listing([repr(name[:40]) for name in numeric], 8)
    if weight and key not in numeric:
        raise text.error(first, f"no edge has the attribute {key!r}; the numeric ones are: {others or 'none'}")
    if weight is None and numeric and key not in numeric:
        text.cautions.append(f"each edge weighs 1, and {others} is not used; weight= (--weight) names the attribute")
    names, ends = by_first_use(words)
    text.check_size(first, len(names), 0)
    labels, ends = node_labels(text, names, ends)
    return EntryList(labels, ends[::2], ends[1::2], np.array(values), text.numbers[first:], set(values) != {1})


def _split(head: str, ends_in_delimiter: bool) -> list[str]:
    """The fields, split at the delimiter but not inside a tuple."""
    last = head.rstrip(' "')[-1:]
    delimiter = last if ends_in_delimiter and last and last in "\t,;|" else None
    fields: list[str] = []
    depth = 0
    for piece in (head.rstrip(' "') if ends_in_delimiter else head).split(delimiter):
        if depth > 0:
            fields[-1] += (delimiter or " ") + piece
        elif piece.strip():
            fields.append(piece)
        depth += piece.count("(") - piece.count(")") if depth > 0 or piece.lstrip().startswith("(") else 0
    return [field.strip() for field in fields]


def _attributes(text: Text, position: int, source: str) -> dict[str, float | None]:
    """Each attribute's value, or None if that is no finite number. The text is parsed, and never run."""
    source = source.rstrip(' \t,;"')
    if (alone := _WEIGHT_ALONE.fullmatch(source)) and is_number(alone[1]):
        return {"weight": parse_number(text, position, alone[1])}
    if len(source) > _LONGEST_LINE:
        raise text.error(position, f"an edge's attributes are past the size limit of {_LONGEST_LINE:,} characters")
    try:
        with warnings.catch_warnings(action="ignore"):  # on odd escapes in strings
            tree = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if not isinstance(tree, ast.Dict):
        raise text.expected(position, "a dictionary of attributes")
    pairs = zip(tree.keys, tree.values, strict=True)
    return {str(key.value): _number(value) for key, value in pairs if isinstance(key, ast.Constant)}


def _number(node: ast.expr) -> float | None:
    if isinstance(node, ast.Call) and len(node.args) == 1 and isinstance(node.func, ast.Attribute):
        is_numpy = re.fullmatch(r"(float|u?int)\d+", node.func.attr)
        node = node.args[0] if is_numpy else node
    try:
        value = float(ast.literal_eval(node))
    except (TypeError, ValueError, OverflowError, RecursionError):
        return None
    return value if math.isfinite(value) else None

"""From the nodes' names in a file to the problem's labels."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from itertools import count, filterfalse, islice

import numpy as np

from ..runtime.arrays import Array
from .text import Text

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,17})([.,][0-9]{1,30})?([eE]\+[01]?[0-9])?")
_NUMERAL = re.compile(r"[+-]?[0-9][0-9.,eE+-]*")
_WHOLE = re.compile(r"^-?[0-9]+[.,]0+$|^-?[0-9](?:[.,][0-9]+)?[eE]\+[01]?[0-9]$", re.MULTILINE)


def by_first_use(words: Iterable[str]) -> tuple[list[str], Array]:
    """The distinct words, and each word's position among them."""
    position_of: dict[str, int] = defaultdict(count().__next__)
    positions = np.fromiter(map(position_of.__getitem__, words), np.int64)
    return list(position_of), positions


def node_labels(text: Text, names: list[str], ends: Array) -> tuple[list[int] | list[str], Array]:
    """The labels, and `ends` as positions among them. Integers are sorted; other names keep their order."""
    if not all(map(_INTEGER.fullmatch, names)):
        names, ends = _merge_spellings(text, names, ends)
        if not all(map(_INTEGER.fullmatch, names)):
            _note_lookalikes(text, names)
            _note_stray_words(text, names)
            return names, ends
    numbers, rank = np.unique(np.array(names, dtype=np.int64), return_inverse=True)
    return numbers.tolist(), rank[ends]


def _merge_spellings(text: Text, names: list[str], ends: Array) -> tuple[list[str], Array]:
    """Make one node of 1 and 1.0 (pandas, in a column that had a gap), and of 100000 and 1e+05 (R)."""
    joined = "\n".join(names)
    plain = {}
    for name in _WHOLE.findall(joined) if any(mark in joined for mark in (".0", ",0", "+")) else ():
        value = Decimal(name.replace(",", "."))
        if _DECIMAL.fullmatch(name) and value == int(value):
            plain[name] = str(int(value))
    merged, positions = by_first_use(plain.get(name, name) for name in names) if plain else (names, ends)
    if len(merged) == len(names):
        return names, ends
    shared = np.bincount(positions)[positions] > 1
    name = next(name for name, twice in zip(names, shared, strict=True) if twice and name in plain)
    remark = f"numbers such as {name} and {plain[name]} taken as one node"
    (text.notes if all(map(_DECIMAL.fullmatch, names)) else text.cautions).append(remark)
    return merged, positions[ends]


def _note_lookalikes(text: Text, names: list[str]) -> None:
    folded = [name.rstrip(".") for name in unicodedata.normalize("NFKC", "\n".join(names)).casefold().split("\n")]
    if len(set(folded)) < len(names):
        firsts = dict(zip(reversed(folded), reversed(names), strict=True))
        key, name = next(pair for pair in zip(folded, names, strict=True) if firsts[pair[0]] != pair[1])
        text.cautions.append(f"{firsts[key][:40]!r} and {name[:40]!r} look alike, and are taken as different nodes")


def _note_stray_words(text: Text, names: list[str]) -> None:
    """Warn of a word or two among numbered nodes: they are more likely NaN, a unit or a total."""
    words = list(islice(filterfalse(_NUMERAL.fullmatch, names), 3))
    if 0 < len(words) < 3 and len(names) >= 4 * len(words):
        text.cautions.append(f"the nodes are numbers, except {' and '.join(repr(word[:40]) for word in words)}")

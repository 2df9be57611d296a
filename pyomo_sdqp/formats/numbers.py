"""Lines of numbers, whatever separates them and whichever mark is the decimal point."""

import contextlib
import math
import re

import numpy as np

from ..runtime.arrays import Array
from .text import COMMENT_MARKS, Text

# A spreadsheet's failed cell, such as #N/A, stands for a value and opens no remark.
HASH_REMARK = re.compile(r"#(?!N/A\b|(?:DIV/0|VALUE|REF|NUM|NULL|SPILL|CALC)!|NAME\?)")
_REMARK = re.compile(rf"({HASH_REMARK.pattern}|%(?=\s|$)(?<=\s%)|//|!).*")
_SPACED_FIELDS = re.compile(r"[^,\s][ \t]+[^,\s]")
_NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_PLAIN = str.maketrans({'"': " ", ";": " ", "\xa0": " ", "−": "-"})
# Integers parse twice as fast, but before NumPy 2.3 loadtxt truncates what is no integer instead of failing.
_KINDS = (np.int64, float) if np.lib.NumpyVersion(np.__version__) >= "2.3.0" else (float,)


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def is_loose_number(word: str) -> bool:
    return is_number(word.strip().replace(",", ".").replace("−", "-"))


def loose_words(line: str) -> list[str]:
    """The fields of a line, for guessing at the layout: a decimal comma splits its number in two."""
    return _REMARK.sub("", line).translate(_PLAIN).replace(",", " ").split()


def skip_titles(text: Text) -> int:
    """The position of the first line of numbers, if at most three lines of words precede it; else 0."""
    for position, line in enumerate(text.lines[:4]):
        words = loose_words(line)
        if words and all(map(is_number, words)):
            return position
    return 0


def data_start(text: Text) -> int:
    """The position of a counted file's header. Titles above it are noted."""
    start = skip_titles(text)
    for position in range(start):
        words = loose_words(text.lines[position])
        if len(words) <= 2 and words and is_number(words[0]) and len(loose_words(text.lines[start])) > 2:
            return position
    text.notes += [f"line {number} taken as a title" for number in text.numbers[:start]]
    return start


def check_decimal_commas(text: Text, first: int, body: str, separator: str) -> None:
    """Refuse an ambiguous 1,234. Semicolons, or any comma that can't group thousands, show that commas are decimal."""
    with_commas = [word for word in body.split() if "," in word]
    mixed = re.search(r"\d\.\d", body) is not None
    if with_commas and (mixed or (separator != ";" and all(map(_THOUSANDS.fullmatch, with_commas)))):
        position = first + body.count("\n", 0, body.index(with_commas[0]))
        cause = f"the comma in {with_commas[0][:30]} may be a decimal point or may group thousands"
        raise text.error(position, f"{cause}: write it with a point, or with none")


def plain_lines(text: Text, first: int) -> list[str]:
    """The lines from `first` on, with blanks between fields, points for decimals, and no remarks."""
    body = "\n".join(text.lines[first:])
    if any(mark in body for mark in COMMENT_MARKS):
        body = _REMARK.sub("", body)
    separator = ";" if ";" in body else ""
    if gap := re.search(r"[,;] *[,;] *[^,;\s]", body) if separator or "," in body else None:
        raise text.error(first + body.count("\n", 0, gap.start()), "a field is empty")
    if not body.isascii() or '"' in body or separator:
        body = re.sub(r'"([+-]?\d+),(\d+)"', r"\1.\2", body) if '","' in body or ',"' in body else body
        body = body.translate(_PLAIN)
    if "," in body:
        decimal = bool(separator or _SPACED_FIELDS.search(body))
        if decimal:
            check_decimal_commas(text, first, body, separator)
        body = body.replace(",", "." if decimal else " ")
    return body.split("\n") if first < len(text.lines) else []


def parse_number(text: Text, position: int, word: str, infinite: bool = False, what: str = "") -> float:
    """Fortran's 1D3 is a number too. The error for any other word quotes its line or, given `what`, the word."""
    try:
        value = float(word)
        if math.isfinite(value) and word.isascii() and "_" not in word:  # float() takes more spellings than files do
            return value
    except ValueError:
        pass
    plain = word.replace("D", "e").replace("d", "e").replace("−", "-")
    if not is_number(plain):
        cause = f"expected {what}, found {word[:30]!r}"
        raise text.error(position, cause) if what else text.expected(position, "numbers")
    value = float(plain)
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise text.error(position, f"{word[:30]} is NaN or infinite")
    return value


def parse_counts(text: Text, position: int, words: list[str], *counted: str) -> list[int]:
    """From the first words of a header: the number of each of the things that it counts."""
    counts = []
    for word, what in zip(words, counted, strict=False):
        value = parse_number(text, position, word)
        if value < 0 or value % 1:
            raise text.error(position, f"the number of {what} must be a whole number, not {word[:30]}")
        counts.append(int(value))
    return counts


def parse_table(text: Text, first: int, lines: list[str], columns: int) -> Array:
    """`lines` start at position `first`. Each must hold `columns` finite numbers."""
    if not lines:
        return np.empty((0, columns))
    for kind in _KINDS if lines[0].strip() else ():
        with contextlib.suppress(ValueError, OverflowError):
            table = np.loadtxt(lines, kind, ndmin=2, comments=None).astype(float)
            if table.shape == (len(lines), columns) and np.isfinite(table).all():
                return table
    rows = []
    for position, line in enumerate(lines, first):
        rows.append([parse_number(text, position, word) for word in line.split()])
        if (found := len(rows[-1])) != columns:
            hint = ": the file may be truncated" if position == len(text.lines) - 1 and found < columns else ""
            raise text.error(position, f"expected {columns} numbers, found {found}{hint}")
    return np.array(rows)


def parse_ragged(text: Text, first: int, lines: list[str]) -> tuple[Array, Array]:
    """All the finite numbers on `lines`, which start at position `first`, and how many each line has."""
    lengths = np.array([len(line.split()) for line in lines], dtype=np.int64)
    body = " ".join(lines)
    if body.isascii() and "_" not in body:  # float() takes more spellings than files do
        with contextlib.suppress(ValueError):
            numbers = np.array(body.split(), dtype=float)
            if np.isfinite(numbers).all():
                return numbers, lengths
    values = [parse_number(text, k, word) for k, line in enumerate(lines, first) for word in line.split()]
    return np.array(values), lengths

"""Telling the formats apart, and turning each into a Problem."""

import os
import re
import warnings
from pathlib import Path

import numpy as np

from ..arrays import symmetric
from ..builders import boxqp, maxcut, qubo
from ..errors import FormatError, RefusalError, printable
from ..problem import Problem, parse_sense
from .entries import Entries, counted_entries, each_pair_once
from .named_edges import named_entries
from .numbers import check_header, is_number, loose_words, parse_count, parse_number, plain_lines, skip_titles
from .qplib import read_qplib, type_position
from .text import Text, load_text, paused_collection

FORMATS = ("gset", "csv", "qubo", "boxqp", "qplib")
_SPELLINGS = {"rudy": "gset", "tsv": "csv", "sparse": "qubo", "biqmac": "qubo", "in": "boxqp"} | {f: f for f in FORMATS}
_EDGE_LISTS = ("edges", "edgelist", "maxcut")
_DESCRIPTIONS = {
    "gset": "a max-cut edge list with a count line",
    "csv": "a max-cut edge list with no count line",
    "qubo": "a Biq Mac QUBO",
    "boxqp": "a box QP on [0, 1]",
    "qplib": "a QPLIB instance",
}


def read_problem(path: str | os.PathLike[str], format: str | None, sense: str | None) -> Problem:
    asked = None if format is None else str(format).lower().lstrip(".")
    if asked is not None and asked not in (*_SPELLINGS, *_EDGE_LISTS):
        raise ValueError(f"unknown format {format!r}: choose from {', '.join(FORMATS)}")
    sense = None if sense is None else parse_sense(sense)
    with paused_collection(), np.errstate(over="ignore", invalid="ignore"):
        text = load_text(path)
        kind = _SPELLINGS[asked] if asked in _SPELLINGS else _guess(text, asked is not None)
        try:
            problem = _read(text, kind, sense, certain=asked is not None or _suffix(text) in _SPELLINGS)
        except (FormatError, RefusalError):
            raise
        except (ValueError, OverflowError) as error:  # sums that overflow
            raise text.error(len(text.lines), f"the numbers are too large ({error})") from None
    problem.notes = [f"format {kind} ({_DESCRIPTIONS[kind]})", f"sense {problem.sense}", *text.notes, *text.cautions]
    for caution in text.cautions:
        warnings.warn(printable(f"{text.name}: {caution}"), stacklevel=3)
    return problem


def _suffix(text: Text) -> str:
    return Path(text.name.lower().removesuffix(".gz")).suffix[1:]


def _guess(text: Text, edges_only: bool) -> str:
    """By the file's extension where that settles it, and else by its first lines."""
    by_name = _SPELLINGS.get(_suffix(text))
    if by_name not in (None, "csv", "boxqp") and not edges_only:
        return by_name
    if type_position(text) is not None and not edges_only:
        return "qplib"
    start = skip_titles(text)
    foreign = text.comments and text.comments[0][1].lower().startswith("%%matrixmarket")
    if foreign or any(re.match(r"p\s+[a-z]+(\s+\d+){2,}\s*$", line) for line in text.lines[:100]):
        raise text.error(0, f"Matrix Market and DIMACS files are not read. The formats are {', '.join(FORMATS)}")
    header, *body = [loose_words(line) for line in text.lines[start : start + 3]]
    if not all(map(is_number, header)):
        return "boxqp" if by_name == "boxqp" and not edges_only else "csv"
    if len(header) == 1 and not edges_only:
        return "boxqp"
    if len(header) != 2:
        if start and len(words := loose_words(text.lines[start - 1])) == 2 and is_number(words[0]):
            return "gset"  # a damaged count line, which is not to be skipped as a title
        return "csv"
    if not body or any(len(words) > 2 for words in body):
        return "gset"
    return _guess_unweighted(text, start, float(header[0]), float(header[1]))


def _guess_unweighted(text: Text, start: int, size: float, count: float) -> str:
    """With two numbers on every line, the first line may be an edge or the counts."""
    words = loose_words(" ".join(line.partition("#")[0] for line in text.lines[start + 1 :]))
    if not all(map(is_number, words)) or size < max(map(float, words), default=0):
        return "csv"
    agrees, tabular = count == len(text.lines) - start - 1, _suffix(text) in ("csv", "tsv")
    if agrees != tabular and (agrees or count <= size):
        return "gset" if agrees else "csv"
    raise text.error(
        start,
        f"{text.quoted(start)} may be an edge, or counts of nodes and edges (the file has "
        f"{len(text.lines) - start - 1} more lines): give the format, csv or gset",
    )


def _data_start(text: Text) -> int:
    start = skip_titles(text)
    for position in range(start):
        words = loose_words(text.lines[position])
        if len(words) <= 2 and words and is_number(words[0]) and len(loose_words(text.lines[start])) > 2:
            return position
    text.notes += [f"line {number} taken as a title" for number in text.numbers[:start]]
    return start


def _read(text: Text, kind: str, sense: str | None, certain: bool) -> Problem:
    if kind == "qplib":
        return read_qplib(text, sense)
    if kind == "boxqp":
        return _read_boxqp(text, _data_start(text), sense or "max")
    entries = named_entries(text) if kind == "csv" else counted_entries(text, _data_start(text))
    loops = np.flatnonzero(entries.left == entries.right)
    if kind == "gset" and len(loops) and not certain:
        cause = "this is a self-loop of a graph, or the diagonal of a QUBO: give the format, gset or qubo"
        raise text.error(entries.first + loops[0], cause)
    if kind != "qubo" and len(loops):
        text.cautions.append(
            f"{len(loops)} self-loops can't be cut, and were left out (the first on line "
            f"{text.numbers[entries.first + loops[0]]})"
        )
    return _from_entries(text, entries, kind, sense)


def _from_entries(text: Text, entries: Entries, kind: str, sense: str | None) -> Problem:
    values = each_pair_once(text, entries) * np.where(entries.left == entries.right, 1, 2)
    matrix = symmetric(len(entries.labels), entries.left, entries.right, values)
    problem = qubo(matrix, sense or "min") if kind == "qubo" else maxcut(matrix, sense or "max")
    problem.labels = entries.labels if isinstance(entries.labels, range) else tuple(entries.labels)
    return problem


def _read_boxqp(text: Text, start: int, sense: str) -> Problem:
    """n, then c, then Q by rows, for ½xᵀQx + cᵀx. Long rows may be wrapped."""
    header, *lines = [line.split() for line in plain_lines(text, start)]
    if len(header) != 1:
        raise text.error(start, f"expected the number of variables alone, found {text.quoted(start)}")
    n = parse_count(text, start, header[0], "variables")
    check_header(text, start, n, n * (n + 1) // 2)
    lengths = np.array([len(words) for words in lines], dtype=int)
    odd = np.flatnonzero(lengths != n)
    if len(odd) and len(lines) == n + 1:
        raise text.error(start + 1 + odd[0], f"expected {n} numbers, found {lengths[odd[0]]}")
    if lengths.sum() != n * (n + 1):
        cause = f"{n} variables need {n * (n + 1)} numbers, but the file has {lengths.sum()}"
        position = start + 1 + int(np.searchsorted(np.cumsum(lengths), n * (n + 1), side="right"))
        raise text.error(position, cause + (": it may be truncated" if lengths.sum() < n * (n + 1) else ""))
    numbers = np.array([parse_number(text, k, word) for k, words in enumerate(lines, start + 1) for word in words])
    problem = boxqp(numbers[n:].reshape(n, n) / 2, numbers[:n], sense=sense)
    problem.labels = range(1, n + 1)
    return problem

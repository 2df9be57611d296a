"""Telling the formats apart: by what a file says of itself, else by its extension, else by its first lines."""

import re

from .columns import names_the_ends
from .coo import stated_vartype
from .dense_matrix import square_table
from .dimacs import problem_line
from .konect import network_kind
from .lp import is_lp, resembles_lp
from .matrix_market import banner
from .metis import fits_metis
from .mps_lines import is_mps, resembles_mps
from .networkx_edges import first_edge
from .numbers import is_number, loose_words, skip_titles
from .qplib import type_position
from .text import Text

BY_SUFFIX = {"rudy": "gset", "tsv": "csv", "sparse": "qubo", "biqmac": "qubo", "in": "boxqp"}
BY_SUFFIX |= {kind: kind for kind in ("gset", "csv", "qubo", "boxqp", "qplib", "metis")}
_SAMPLE = 50


def stated_format(text: Text) -> str | None:
    if banner(text):
        return "mtx"
    if found := problem_line(text):
        return "qbsolv" if found[1][0] == "qubo" else "dimacs"
    if stated_vartype(text):
        return "coo"
    return "konect" if network_kind(text) else None


def guess_format(text: Text, edges_only: bool) -> str:
    """The format's name. `csv` stands for any table, and so may be a matrix."""
    if not edges_only and is_lp(text):
        return "lp"
    if not edges_only and is_mps(text):
        return "mps"
    stated = stated_format(text)
    by_name = None if edges_only else BY_SUFFIX.get(text.suffix)
    if by_name == "qubo":
        return guess_qubo(text)
    if stated is not None and not (edges_only and stated in ("coo", "qbsolv")):
        return stated
    if by_name not in (None, "csv", "boxqp"):
        return by_name
    if type_position(text) is not None and not edges_only:
        return "qplib"
    if first_edge(text) is not None:
        return "networkx"
    start = skip_titles(text)
    if text.suffix == "lp" and resembles_lp(text.part(start)) and not edges_only:
        return "lp"
    if text.suffix in ("mps", "qps") and resembles_mps(text.part(start)) and not edges_only:
        return "mps"
    if text.suffix == "graph" and _is_metis(text, start):
        return "metis"
    return _guess_from_shape(text, start, by_name == "boxqp", edges_only)


def guess_qubo(text: Text) -> str:
    """Which of the layouts that hold a QUBO."""
    if (stated := stated_format(text)) in ("mtx", "qbsolv", "coo"):
        return "qubo-mtx" if stated == "mtx" else str(stated)
    start = skip_titles(text)
    if _is_orlib(text, start):
        return "orlib"
    header, *body = [loose_words(line) for line in text.lines[start : start + 3]]
    counts = len(header) == 2 and all(map(str.isdecimal, header)) and not _has_corner(text, start)
    counted = counts and (list(map(len, body)) != [2] or header[1] == "1")
    return "qubo-matrix" if not counted and square_table(text) else "qubo"


def _is_orlib(text: Text, start: int) -> bool:
    return [len(loose_words(line)) for line in text.lines[start : start + 2]] == [1, 2] and any(
        len(re.split(r"[\s;]+", line.strip(" \t;"))) == 3
        or (len(loose_words(line)) == 3 and not re.search(r"\d[\s;]+\S", line))
        for line in text.lines[start + 2 : start + 3]
    )


def _has_corner(text: Text, start: int) -> bool:
    """A header whose first field is empty, as above pandas' index."""
    empty = [line.startswith((",", ";", "\t", '""')) for line in text.lines[start : start + 2]]
    return empty == [True, False] and loose_words(text.lines[start]) in (["0"], ["0", "1"], ["1", "2"])


def _is_metis(text: Text, start: int) -> bool:
    """Is this .graph file METIS, or a plain edge list? Lines of uneven length mean METIS, even with a fault."""
    header, *body = [loose_words(line) for line in text.lines[start : start + _SAMPLE]]
    if fits_metis(text):
        if len(header) == 2 and set(map(len, body)) == {2} and float(header[1]) == len(text.lines) - start - 1:
            text.cautions.append(
                "taken as METIS by its name, though it fits an edge list too: give the format, metis or gset"
            )
        return True
    return len(header) <= 4 and all(map(str.isdecimal, header)) and len(set(map(len, body))) > 2


def _guess_from_shape(text: Text, start: int, named_boxqp: bool, edges_only: bool) -> str:
    header, *body = [loose_words(line) for line in text.lines[start : start + 3]]
    if not all(map(is_number, header)):
        return "boxqp" if named_boxqp else "csv"
    above = loose_words(text.lines[start - 1]) if start else []
    headed = len(above) in (2, 3) and names_the_ends(above) and all(len(words) <= 2 for words in body)
    if headed or _has_corner(text, start):
        return "csv"
    if len(header) == 1 and not edges_only:
        return "orlib" if _is_orlib(text, start) else "boxqp"
    if len(header) != 2:
        if len(above) == 2 and is_number(above[0]):
            return "gset"  # a damaged count line, which is not to be skipped as a title
        return "csv"
    if not body or any(len(words) > 2 for words in body):
        return "gset"
    return _guess_unweighted(text, start, float(header[0]), float(header[1]))


def _guess_unweighted(text: Text, start: int, size: float, count: float) -> str:
    """`csv` or `gset`, for two numbers on every line, where the first line may be an edge or the counts."""
    words = loose_words(" ".join(line.partition("#")[0] for line in text.lines[start + 1 :]))
    if not all(map(is_number, words)) or size < max(map(float, words), default=0):
        return "csv"
    below = len(text.lines) - start - 1
    agrees, tabular = count == below, text.suffix in ("csv", "tsv")
    if agrees != tabular and (agrees or count <= size):
        return "gset" if agrees else "csv"
    described = any(names_the_ends(line.split()) for _, line in text.comments[:10])
    if not agrees and (described or text.suffix in ("edgelist", "edges")):
        return "csv"
    cause = f"{text.quoted(start)} may be an edge, or counts of nodes and edges (the file has {below} more lines)"
    raise text.error(start, f"{cause}: give the format, csv or gset")

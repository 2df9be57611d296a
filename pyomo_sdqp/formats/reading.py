"""From a path to a Problem, through the reader of the file's format."""

import os
import re
import warnings

import numpy as np

from ..errors import FormatError, RefusalError, printable
from ..problem import Problem, parse_sense
from . import unread
from .boxqp import read_boxqp
from .coo import read_coo
from .dense_matrix import dense_entries, guessed_dense_entries
from .dimacs import dimacs_entries, qbsolv_entries
from .entries import EntryList, Weight, counted_entries
from .guessing import BY_SUFFIX, guess_format, guess_qubo
from .konect import konect_entries
from .lp import read_lp
from .matrix_market import matrix_market_entries
from .metis import fits_metis, metis_entries
from .mps import read_mps
from .named_edges import named_entries
from .networkx_edges import networkx_entries
from .numbers import data_start
from .orlib import orlib_entries
from .pairs import cut_problem, terms_problem, triangle_problem
from .qplib import read_qplib
from .text import Text, load_bytes, parse_text, paused_collection, suffix_of

_GRAPHS = {
    "gset": "a max-cut edge list with a count line",
    "csv": "a max-cut edge list with no count line",
    "matrix": "a max-cut adjacency matrix",
    "mtx": "a max-cut adjacency matrix in Matrix Market form",
    "networkx": "a max-cut edge list with networkx's attributes",
    "dimacs": "a DIMACS graph, for max-cut",
    "metis": "a METIS graph, for max-cut",
    "konect": "a KONECT network, for max-cut",
}
_DESCRIPTIONS = _GRAPHS | {
    "qubo": "a Biq Mac QUBO",
    "qubo-matrix": "a QUBO's square matrix",
    "qubo-mtx": "a QUBO's matrix in Matrix Market form",
    "orlib": "an OR-Library QUBO",
    "qbsolv": "a qbsolv QUBO",
    "coo": "a dimod model",
    "boxqp": "a box QP on [0, 1]",
    "qplib": "a QPLIB instance",
    "lp": "a model in CPLEX's LP format",
    "mps": "a model in MPS format",
}
_VARIANTS = ("csv-header", "csv-noheader", "coo-binary", "coo-spin", "lp-cplex", "lp-gurobi")
_SPELLINGS = BY_SUFFIX | {"matrixmarket": "mtx", "adjacency": "matrix", "col": "dimacs", "clq": "dimacs", "qps": "mps"}
_EDGE_LISTS = ("edges", "edgelist", "maxcut")
_IF_LOOPS = "if they are a model's linear terms, give the format, coo-binary or coo-spin"


def read_problem(path: str | os.PathLike[str], format: str | None, sense: str | None, weight: object = None) -> Problem:
    asked = _parse_format(format)
    weight = _parse_weight(weight)
    sense = None if sense is None else parse_sense(sense)
    with paused_collection(), np.errstate(over="ignore", invalid="ignore"):
        text, kind, problem = _read_or_name_the_format(os.fspath(path), asked, sense, weight)
    problem.notes = [f"format {kind} ({_DESCRIPTIONS[kind]})", f"sense {problem.sense}", *text.notes, *text.cautions]
    for caution in text.cautions:
        warnings.warn(printable(f"{text.name}: {caution}"), stacklevel=3)
    return problem


def _parse_format(format: str | None) -> str | None:
    if format is None:
        return None
    asked = str(format).lower().lstrip(".")
    asked = _SPELLINGS.get(asked, asked)
    if asked not in (*_DESCRIPTIONS, *_VARIANTS, *_EDGE_LISTS) and not re.fullmatch(r"orlib:[0-9]{1,9}", asked):
        raise ValueError(f"unknown format {format!r}: choose from {', '.join([*_DESCRIPTIONS, *_VARIANTS])}")
    return asked


def _parse_weight(weight: object) -> Weight:
    if weight is None or isinstance(weight, bool | np.bool_):
        return None if weight is None or weight else False
    if not isinstance(weight, str | int | np.integer) or not str(weight).strip():
        raise ValueError(f"weight must be a column's name or False, not {weight!r}")
    return str(weight)


def _read_or_name_the_format(
    name: str, asked: str | None, sense: str | None, weight: Weight
) -> tuple[Text, str, Problem]:
    """Read the file, or say which unsupported format it is in. An edge list is checked too: most text parses as one."""
    data = load_bytes(name)
    head = data[: unread.HEAD]
    named = unread.by_suffix(suffix_of(name))
    try:
        text = parse_text(data, name)
        del data
        kind, problem = _read_or_try_metis(text, asked, sense, weight)
    except FormatError as error:
        if found := unread.by_content(head):
            raise FormatError(printable(f"{name}, line 1: {found.refusal}")) from None
        if named and asked is None:
            raise FormatError(printable(f"{name}: {named.refusal}. Nor is it in another format ({error})")) from None
        raise
    except RefusalError:
        raise
    except (ValueError, OverflowError) as error:  # sums that overflow
        raise text.error(len(text.lines), f"the numbers are too large ({error})") from None
    if kind in ("csv", "matrix", "networkx") and asked in (None, *_EDGE_LISTS):
        if found := unread.by_content(head):
            raise text.error(0, found.refusal)
        if named:
            text.cautions.append(
                f"taken as a graph, since {named.name} files are not read: if it is one, give the format {kind}"
            )
    return text, kind, problem


def _read_or_try_metis(text: Text, asked: str | None, sense: str | None, weight: Weight) -> tuple[str, Problem]:
    """Read as guessed, or else as METIS, which has no mark of its own and takes a full reading to recognise."""
    cautions = list(text.cautions)
    try:
        return _read(text, asked, sense, weight)
    except FormatError:
        if asked not in (None, *_EDGE_LISTS) or isinstance(weight, str) or not fits_metis(text):
            raise
    text.notes = []
    text.cautions = cautions
    return _read(text, "metis", sense, weight)


def _read(text: Text, asked: str | None, sense: str | None, weight: Weight) -> tuple[str, Problem]:
    if asked is None or asked in _EDGE_LISTS:
        kind = guess_format(text, edges_only=asked is not None)
    else:
        kind = guess_qubo(text) if asked == "qubo" else asked
    kind, variant = re.split("[-:]", kind) if kind in _VARIANTS or ":" in kind else (kind, "")
    if kind not in _GRAPHS:
        if weight is not None:
            raise text.error(0, f"this is {_DESCRIPTIONS[kind]}, but weight is for the edges of a graph")
        return kind, _read_model(text, kind, variant, sense)
    entries = None
    if kind == "csv" and not variant and not isinstance(weight, str):
        entries = guessed_dense_entries(text, small_too=asked != "csv")
        kind = "csv" if entries is None else "matrix"
    entries = entries or _graph_entries(text, kind, variant, weight)
    if kind == "gset" and asked is None and text.suffix not in BY_SUFFIX:
        _check_gset(text, entries)
    if kind == "csv" and asked is None and text.suffix == "coo":
        text.cautions.append("taken as a graph; for a dimod model give the format, coo-binary or coo-spin")
    return kind, cut_problem(text, entries, sense, weight, _IF_LOOPS * (kind == "csv" and entries.weighted))


def _read_model(text: Text, kind: str, variant: str, sense: str | None) -> Problem:
    match kind:
        case "qplib":
            return read_qplib(text, sense)
        case "lp":
            return read_lp(text, sense, variant)
        case "mps":
            return read_mps(text, sense)
        case "boxqp":
            return read_boxqp(text, sense)
        case "coo":
            return read_coo(text, sense, variant)
        case "qbsolv":
            return terms_problem(qbsolv_entries(text), sense)
        case "orlib":
            return triangle_problem(text, orlib_entries(text, int(variant) if variant else None), sense or "max")
        case "qubo-matrix":
            return terms_problem(dense_entries(text), sense)
        case "qubo-mtx":
            entries, triangle = matrix_market_entries(text)
            return triangle_problem(text, entries, sense or "min") if triangle else terms_problem(entries, sense)
    return triangle_problem(text, counted_entries(text, data_start(text)), sense or "min")


def _graph_entries(text: Text, kind: str, variant: str, weight: Weight) -> EntryList:
    if kind == "csv":
        return named_entries(text, weight, {"header": True, "noheader": False}.get(variant))
    if kind == "networkx":
        return networkx_entries(text, weight)
    if isinstance(weight, str):
        raise text.error(0, f"this is {_DESCRIPTIONS[kind]}, which has no column named {weight!r}")
    if kind == "gset":
        return counted_entries(text, data_start(text))
    if kind == "mtx":
        return matrix_market_entries(text)[0]
    readers = {"matrix": dense_entries, "dimacs": dimacs_entries, "metis": metis_entries, "konect": konect_entries}
    return readers[kind](text)


def _check_gset(text: Text, entries: EntryList) -> None:
    """For a guessed Gset file: refuse one that may be a QUBO, and warn of one that fits METIS too."""
    loops = np.flatnonzero(entries.left == entries.right)
    if len(loops):
        cause = "this is a self-loop of a graph, or the diagonal of a QUBO: give the format, gset or qubo"
        raise text.error_on_line(entries.lines[loops[0]], cause)
    if not entries.weighted and len(entries.left) <= len(entries.labels):
        degrees = np.bincount(np.concatenate([entries.left, entries.right]))
        if np.isin(degrees, (0, 2)).all() and fits_metis(text):
            text.cautions.append("taken as an edge list, though it fits METIS too: give the format, gset or metis")

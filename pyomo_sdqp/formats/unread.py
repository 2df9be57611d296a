"""Formats that are not read, so that a refusal can name them and say what to do."""

import re
from dataclasses import dataclass

HEAD = 20_000  # bytes
_MODEL = "save the model as LP or MPS"
_GRAPH = "load the graph with networkx, and pass it to maxcut"
_DATA = "save the table as CSV, or load it and pass it to maxcut, qubo or Problem"
_ARCHIVE = "unpack it first (only .gz, .bz2 and .xz are opened)"


@dataclass(frozen=True)
class Unread:
    """A format that is not read: how to recognise it, and what to advise."""

    name: str
    suffixes: str
    advice: str
    start: str = "(?!)"  # a pattern for the start of the file

    @property
    def refusal(self) -> str:
        return f"{self.name} files are not read: {self.advice}"


_FORMATS = (
    Unread("Excel or OpenDocument", "xlsx xlsm xls ods", _DATA, r"PK\x03\x04.*(?:xl/|\.spreadsheet)|\xd0\xcf\x11\xe0"),
    Unread("NumPy", "npy npz", _DATA, r"\x93NUMPY|PK\x03\x04.{0,99}\.npy"),
    Unread("MATLAB", "mat", _DATA, r"MATLAB \d\.\d MAT-file"),
    Unread("Parquet, Arrow or HDF5", "parquet feather arrow h5 hdf5", _DATA, r"PAR1\x15|ARROW1|\x89HDF"),
    Unread("Python pickle", "pkl pickle", _DATA, r"\x80[\x02-\x05]"),
    Unread(
        "dimod binary", "bqm cqm", "load the model with dimod, and pass it to SDQPSampler", r"DIMOD[A-Z]*[\x01-\x09]"
    ),
    Unread("ZIP", "zip", _ARCHIVE, r"PK\x03\x04"),
    Unread("tar", "tar tgz", _ARCHIVE, r".{1,257}ustar ? ?00"),
    Unread("7-Zip, RAR or Zstandard", "7z rar zst", _ARCHIVE, r"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd"),
    Unread("PDF", "pdf", _MODEL, r"%PDF-"),
    Unread("AMPL .nl", "nl", _MODEL, r"[gb]\d+(?: +\d+)+[^\n]*\n(?: +\d+){5}"),
    Unread("GAMS", "gms gdx", _MODEL, r"(?i:.*(?:^\$off(?:listing|digit)|\.\.\s[^;]{0,999}=[elg]=[^;]{0,999};))"),
    Unread("BARON", "bar", _MODEL, r".*^ *(?:OPTIONS?\s*\{|(?:POSITIVE|BINARY|INTEGER)_VARIABLES?\s[^;]{0,999}[,;])"),
    Unread(
        "AMPL, MathProg, MiniZinc or ZIMPL",
        "mod ampl mzn fzn zpl",
        _MODEL,
        r"(?=.*^var\s+\w+[^;\n]*;).*^(?:m..imize \w+\s*:|solve m..imize)",
    ),
    Unread("OSiL", "osil", _MODEL, r"<.*<osil|<osil"),
    Unread("Conic Benchmark Format (CBF)", "cbf", _MODEL, r"(?:#[^\n]*\n\s*)*VER\s+\d\s+[A-Z#]"),
    Unread("SCIP .cip", "cip", _MODEL, r"STATISTICS\s+Problem name"),
    Unread("CPLEX .sav", "sav", _MODEL),
    Unread("MOSEK", "opf ptf task jtask", _MODEL),
    Unread("OPB or CNF", "opb wbo cnf wcnf", _MODEL, r"\* #variable="),
    Unread("SDPA", "dat-s", "sdqp takes the quadratic problem, not its semidefinite relaxation"),
    Unread("Python", "py ipynb", 'run it, and solve its model with SolverFactory("sdqp")'),
    Unread("GraphML or GEXF", "graphml gexf", _GRAPH, r"(?=<).*<(?i:graphml|gexf)"),
    Unread("XML or HTML", "xml html", f"{_MODEL}, or the graph as CSV", r"<(?i:\?xml|!doctype|html)"),
    Unread("GML", "gml", _GRAPH, r"(?:Creator[^\n]*\n\s*)?(?i:graph)\s*\[\s*$"),
    Unread("Pajek", "net paj", _GRAPH, r"(?:%[^\n]*\n\s*)*(?i:\*vertices)\s+\d"),
    Unread("Graphviz", "dot gv", _GRAPH, r"(?:strict )?(?:di)?graph[^\n{]*\{\s"),
    Unread(
        "JSON",
        "json jsonl",
        "load it, and pass the data to maxcut, qubo or Problem",
        r'[\[\s]{0,99}\{\s*"[^"\n]*"\s*:|\[\s*\[',
    ),
)


def by_content(start: bytes) -> Unread | None:
    head = start.replace(b"\0", b"").decode("latin-1")  # without the zeros, UTF-16 looks like ASCII
    head = head.lstrip("\xef\xbb\xbf\xff\xfe \t\r\n")
    return next((kind for kind in _FORMATS if re.match(kind.start, head, re.DOTALL | re.MULTILINE)), None)


def by_suffix(suffix: str) -> Unread | None:
    return next((kind for kind in _FORMATS if suffix in kind.suffixes.split()), None)

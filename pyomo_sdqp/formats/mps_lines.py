"""The sections of an MPS file, and the fields of their lines: between blanks, or in the fixed columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from .numbers import parse_number
from .text import Text

READ = {
    *("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "LAZYCONS", "USERCUTS", "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    *("SOS", "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX", "ENDATA"),
    *("DELAYEDROWS", "MODELCUTS", "SETS"),  # Xpress's words for LAZYCONS, USERCUTS and SOS
}
_UNREAD = {
    "INDICATORS": "indicator constraints are not read: write each as a row with a big M",
    "GENCONS": "general constraints are not read: write them as linear or quadratic rows",
    "PWLOBJ": "piecewise-linear functions are not read: write them as linear or quadratic rows",
    "PWLCON": "piecewise-linear functions are not read: write them as linear or quadratic rows",
    "CSECTION": "cones are not read: write them as quadratic rows",
    "SCENARIOS": "scenarios are not read: write one model a file",
}
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION")
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_FIXED_LINE = re.compile(r" .{2} .{8}  .{8}  .{12}   .{8}  .{12}")
_WIDTH = _FIELDS[-1][1]
_REMARK = re.compile(r"\s\$(?:\s.*)?$")
_COMMENT = re.compile(r"\*|\s+\*+(?!\S)")  # further in, a name may begin with a star
_HEAD = 12  # lines


@dataclass
class Section:
    """Its heading stands at `position`, and its lines end before `stop`."""

    kind: str
    argument: str
    position: int
    stop: int


def without_comments(text: Text) -> Text:
    kept = [k for k, line in enumerate(text.lines) if "*" not in line or not _COMMENT.match(line)]
    return text if len(kept) in (0, len(text.lines)) else text.keeping(kept)


def is_mps(text: Text) -> bool:
    """By its content: ROWS stands alone near the top, above the first row's type."""
    lines = (line.upper().split() for line in text.lines if not line.lstrip().startswith("*"))
    head = pairwise(islice(lines, _HEAD))
    has_rows = any(words == ["ROWS"] and len(below) > 1 and below[0] in tuple("NLGE") for words, below in head)
    return has_rows and any(line.strip().upper() == "COLUMNS" for line in text.lines)


def resembles_mps(text: Text) -> bool:
    """A looser test, for a file named .mps: a faulty model must not pass for a graph."""
    firsts = [line.split()[:1] for line in text.lines[:_HEAD]]
    return any(word in READ or word == "*" or word.upper() == "ROWS" for words in firsts for word in words)


def sections(text: Text) -> list[Section]:
    """Split the file at its headings. Free MPS lets data stand at the margin too, so a heading goes by its word."""
    found: list[Section] = []
    margin = len(text.lines[0]) - len(text.lines[0].lstrip())
    for position, line in enumerate(text.lines):
        if position and line[margin : margin + 1] in (" ", "\t", ""):
            continue
        word, argument = [*line.split(None, 1), "", ""][:2]
        kind = word.upper()
        in_data = bool(found) and found[-1].kind in ("COLUMNS", "RHS", "RANGES", "SOS", "SETS")
        is_heading = not argument or (kind in _WITH_ARGUMENT and not (in_data and kind == "NAME"))
        is_heading = is_heading or (kind == "LAZYCONS" and argument.strip().isdecimal())  # Gurobi's level of laziness
        if kind in _UNREAD and is_heading:
            raise text.error(position, _UNREAD[kind])
        if kind in READ and is_heading:
            if found:
                found[-1].stop = position
            if kind == "ENDATA":
                _check_after_end(text, position + 1)
                return found
            found.append(Section(kind, argument.strip(), position, len(text.lines)))
        elif not found or not (argument or found[-1].kind.startswith("OBJ")):
            raise text.expected(position, "a section such as NAME or ROWS")
    raise text.error(len(text.lines), "the file ends before the line ENDATA: it may be truncated")


def _check_after_end(text: Text, start: int) -> None:
    """Refuse a section below ENDATA, where solvers stop reading. Other text there is a remark, and is left out."""
    for position in range(start, len(text.lines)):
        word = "".join(text.lines[position].split()[:1])
        if word in READ or word in _UNREAD:
            raise text.error(position, f"there is a section {word} after ENDATA: move it above that line, or delete it")
    if start < len(text.lines):
        priorities = text.lines[start].strip() == "IMPORTANCES"  # for branching, in MIPLIB
        remarks = text.notes if priorities else text.cautions
        remarks.append(f"the text after ENDATA, from line {text.numbers[start]} on, is left out")


def has_blanks_in_names(text: Text, found: list[Section]) -> bool:
    """Does every line keep to the fixed columns, with a blank in some name? Only then do the columns matter."""
    blanks = False
    for section in found:
        if section.kind not in ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME"):
            for line in text.lines[section.position + 1 : section.stop]:
                padded = _REMARK.sub("", line).rstrip().ljust(_WIDTH)
                if not _FIXED_LINE.fullmatch(padded):
                    return False
                fields = [padded[start:stop].strip() for start, stop in _FIELDS]
                numbered = section.kind not in ("COLUMNS", "RHS") or fields[3] or "'MARKER'" in fields
                if " " in fields[3] + fields[5] or not numbered:
                    return False
                blanks = blanks or (section.kind in ("ROWS", "COLUMNS") and " " in fields[1])
    return blanks


def records(text: Text, section: Section, fixed: bool) -> Iterator[tuple[int, list[str]]]:
    """The position of each line, and its fields that are not empty."""
    for position in range(section.position + 1, section.stop):
        line = text.lines[position]
        if "$" in line:
            line = _REMARK.sub("", line)
        fields = [field for start, stop in _FIELDS if (field := line[start:stop].strip())] if fixed else line.split()
        if fields:
            yield position, fields


def number(text: Text, position: int, word: str, infinite: bool = False) -> float:
    return parse_number(text, position, word, infinite, "a number such as -1234.5")

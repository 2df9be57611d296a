"""Lines split into fields as CSV does it, with the separator that the file uses."""

import csv
import re
import unicodedata
from operator import itemgetter

from .numbers import HASH_REMARK
from .text import Text

_SAMPLE = 50
_SPACED_EDGE = re.compile(r"[^,\s]+ +[^,\s]+ +[+-]?\d+(,\d+)?")  # its weight may have a decimal comma


def find_separator(text: Text) -> str:
    """The first of tab, semicolon and comma that most lines have outside quotes; else blanks."""
    sample = [re.sub(r'"[^"]*"', "", line).strip(" \t") for line in text.lines[-_SAMPLE:]]
    for mark in "\t;,":
        if 2 * sum(mark in line for line in sample) >= len(sample):
            if mark == "," and all(map(_SPACED_EDGE.fullmatch, sample[1:] or sample)):
                cause = "blanks or commas might separate the fields: use tabs or semicolons, or quote the names"
                raise text.error(len(text.lines), cause)
            return mark
    return " "


def split_fields(text: Text, separator: str, most: int | None = None) -> list[list[str]]:
    lines = text.lines[:most]
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    if not all(map(str.isascii, lines)):  # one accent, typed in two ways, must not make two nodes
        lines = [unicodedata.normalize("NFC", line) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise text.error(reader.line_num - 1, f"the quoting is broken ({error})") from None
    if len(rows) != len(lines):
        position = next((k for k, line in enumerate(lines) if line.count('"') % 2), 0)
        raise text.error(position, "a quote is not closed on its line")
    lasts = set(map(itemgetter(-1), filter(None, rows)))
    untidy = "#" in "".join(lines) or not all(map(str.strip, lasts))
    for row in rows if untidy else ():
        while row and (not row[-1].strip() or (len(row) > 2 and HASH_REMARK.match(row[-1]))):
            row.pop()
        if separator == " " and "#" in row[2:]:
            del row[row.index("#", 2) :]
        elif len(row) == 3 and " #" in row[2]:
            row[2] = row[2].partition(" #")[0]
    return rows

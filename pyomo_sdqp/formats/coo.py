"""dimod's COO: lines `i j bias`, perhaps under `# vartype=SPIN`. It is read without dimod, which is an extra."""

import re

import numpy as np

from ..problem import Problem
from .entries import EntryList, uncounted_table
from .numbers import check_header
from .pairs import terms_problem
from .text import Text

_VARTYPE = re.compile(r"\bvartype\s*[:=]\s*(?:vartype\.)?(\w+)", re.IGNORECASE)


def stated_vartype(text: Text) -> tuple[int, str] | None:
    """The line that names the variables' type, and the type."""
    matches = ((number, _VARTYPE.search(line)) for number, line in text.comments[:100])
    return next(((number, match[1].lower()) for number, match in matches if match), None)


def read_coo(text: Text, sense: str | None, asked: str | None) -> Problem:
    number, vartype = stated_vartype(text) or (text.numbers[0], asked or "")
    if not vartype:
        cause = "no line `# vartype=` says what the variables are: give the format, coo-binary or coo-spin"
        raise text.error_on_line(number, cause)
    if vartype not in ((asked,) if asked else ("binary", "spin")):
        raise text.error_on_line(number, f"the variables are {vartype[:30]}, not {asked or 'binary or spin'}")
    ends, biases = uncounted_table(text, 3)
    labels, places = np.unique(ends.ravel(), return_inverse=True)
    check_header(text, 0, len(labels), 0)
    text.notes.append(f"{vartype} variables")
    entries = EntryList(labels.tolist(), places[::2], places[1::2], biases[:, 0], text.numbers[-len(ends) :])
    return terms_problem(entries, sense, spins=vartype == "spin")

"""dimod's COO: lines `i j bias`, perhaps under `# vartype=SPIN`. It is read without dimod, which is an extra."""

import re

from ..problem import Problem
from .entries import uncounted_entries, uncounted_table
from .pairs import terms_problem
from .text import Text

_VARTYPE = re.compile(r"\bvartype\s*[:=]\s*(?:vartype\.)?(\w+)", re.IGNORECASE)


def stated_vartype(text: Text) -> tuple[int, str] | None:
    """The line that names the variables' type, and the type."""
    matches = ((number, _VARTYPE.search(line)) for number, line in text.comments[:100])
    return next(((number, match[1].lower()) for number, match in matches if match), None)


def read_coo(text: Text, sense: str | None, asked: str) -> Problem:
    """`asked` is binary or spin, or empty to go by the file."""
    number, vartype = stated_vartype(text) or (text.numbers[0], asked)
    if not vartype:
        cause = "no line `# vartype=` says what the variables are: give the format, coo-binary or coo-spin"
        raise text.error_on_line(number, cause)
    if vartype not in ((asked,) if asked else ("binary", "spin")):
        raise text.error_on_line(number, f"the variables are {vartype[:30]}, not {asked or 'binary or spin'}")
    ends, biases = uncounted_table(text, 3)
    text.notes.append(f"{vartype} variables")
    return terms_problem(uncounted_entries(text, ends, biases[:, 0]), sense, spins=vartype == "spin")

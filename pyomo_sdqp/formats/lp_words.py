"""The words of the LP format, and a cursor that moves over them."""

import bisect
import itertools
import math
import re
from dataclasses import replace

from ..errors import FormatError
from .draft import Draft
from .text import Text

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LETTERS = r"[^\s+\-*^<>=:\[\](]*"
# Brackets that close within a word belong to it, with whatever they hold: x[1,2], flow(a-b).
_INDEX = r"\[[^\s\[\]]*\]|\([^\s()]*\)|\((?![^\s()]*\))"
NAME = rf"(?=[^\s0-9.,;/+\-*^<>=:\[\]]){_LETTERS}(?:(?:{_INDEX}){_LETTERS})*"
COMPARISON = r"(<=|=<|>=|=>|==|[<>=])"
LIMIT = rf"([+-]\s*|)({NUMBER}|(?i:inf(?:inity)?))(?![^\s<>=])"
LABEL = re.compile(r"\s*((?:[^\s:\[]|\[[^\s\[\]]*\])+)[ \t]*:(?!:)")

_HEADINGS = {
    "objective": r"m(?:in|ax)(?:imi[sz]e|imum)?",
    "rows": r"subject[ \t]+to:?|such[ \t]+that|s\.t\.?|st\.?|(?:user|model)[ \t]+cuts|delayed[ \t]+rows"
    r"|lazy[ \t]+constraints(?:[ \t]+[1-3](?=[ \t]*\n))?",  # the number is Gurobi's level of laziness
    "refused": r"gen(?:eral)?[ \t]+cons(?:traints?|trs?)?|genconstrs?|g\.c\.|pwl(?:obj)?|scenario",
    "bounds": r"bounds?",
    "integer": r"gen(?:erals?)?",
    "integer_or_binary": r"integers?|ints",
    "binary": r"bin(?:ary|aries)?",
    "semiinteger": r"semi[- ]integers?",
    "semicontinuous": r"semi(?:s|[- ]continuous)?",
    "sets": r"sos",
    "end": r"end",
}
HEADING = re.compile(
    rf"\s*(?:{'|'.join(f'(?P<{kind}>{words})' for kind, words in _HEADINGS.items())})(?!\S)", re.IGNORECASE
)
_AS_A_NAME = re.compile(r"[ \t]*(?:[-+*^<>=:]|free\b)", re.IGNORECASE)
_LINE_END = re.compile(r"[^\S\n]*(?:\n|\Z)")
_BLANKS = re.compile(r"\s*")
_NAME = re.compile(rf"\s*({NAME})")
_PARENTHESIS = re.compile(r"\([^)]*(?:$|[+*^])")
_NO_NAMES = ("inf", "infinity", "nan")
_TYPOGRAPHY = (("−", "-"), ("–", "-"), ("≤", "<="), ("≥", ">="))


def body_of(text: Text) -> str:
    """The text without its comments."""
    body = re.sub(r"\\.*", "", "\n".join(text.lines))
    for typed, plain in () if body.isascii() else _TYPOGRAPHY:
        body = body.replace(typed, plain)
    text.check_size(len(text.lines), 0, body.count("*") + body.count("^"))
    return body


class Cursor:
    """`at` counts the characters of `body`, in which the keys of `aliases` stand for names."""

    def __init__(self, text: Text, body: str, aliases: dict[str, str]) -> None:
        self.text = replace(text, cautions=[])  # another reading of the file may be chosen
        self.draft = Draft(self.text)
        self.body = body
        self.aliases = aliases
        self.at = 0
        self.has_arrows = "->" in body  # if not, no row need be tested for an indicator
        self.split_a_word = False  # where Gurobi would have seen one name
        self._line_ends = list(itertools.accumulate(len(line) + 1 for line in body.split("\n")))
        self._margin = self._indent()

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self.body, self.at)
        if found:
            self.at = found.end()
        return found

    def require(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        if found := self.take(pattern):
            return found
        raise self.expected(what)

    def sees(self, pattern: re.Pattern[str]) -> bool:
        return pattern.match(self.body, self.at) is not None

    def _next_word(self) -> int:
        blanks = _BLANKS.match(self.body, self.at)
        return blanks.end() if blanks else self.at

    @property
    def position(self) -> int:
        """Of the line that holds the next word."""
        return bisect.bisect_right(self._line_ends, self._next_word())

    @property
    def finished(self) -> bool:
        return self._next_word() == len(self.body)

    @property
    def at_line_end(self) -> bool:
        return self.sees(_LINE_END)

    def _indent(self) -> int:
        position = self.position
        return self._next_word() - (self._line_ends[position - 1] if position else 0)

    @property
    def last_position(self) -> int:
        return bisect.bisect_right(self._line_ends, max(self.at - 1, 0))

    def error(self, cause: str) -> FormatError:
        """About what has just been read."""
        return self.text.error(self.last_position, self._with_names(cause))

    def _with_names(self, words: str) -> str:
        return re.sub(r"\0[0-9]+", lambda alias: self.aliases[alias[0]], words)

    def expected(self, what: str) -> FormatError:
        if self.finished:
            return self.text.error(self.position, f"the file ends before {what}: it may be truncated")
        start = self._next_word()
        found = self._with_names(self.body[start : start + 80].partition("\n")[0])[:40].rstrip()
        return self.text.error(self.position, f"expected {what}, found {found!r}")

    def at_heading(self) -> bool:
        """A row or a variable may be named like a section. Then an operator follows it, or it is indented."""
        found = HEADING.match(self.body, self.at)
        if not found or not self.at_line_end or _AS_A_NAME.match(self.body, found.end()):
            return False
        if found[0].strip() not in self.draft.index:
            return True
        return self._indent() <= self._margin and _LINE_END.match(self.body, found.end()) is not None

    def variable(self, name: str) -> int:
        if (i := self.draft.index.get(name)) is not None:
            return i
        if name in self.aliases:
            return self.draft.variable(self.aliases[name], self.last_position)
        if name.lower() in _NO_NAMES:
            raise self.error(f"a coefficient is NaN or infinite, or a variable is named {name}")
        if _PARENTHESIS.match(name):
            raise self.error(f"{name[:60]} opens a parenthesis, which the format does not have: multiply it out")
        if name.rstrip(",;") in self.draft.index:
            raise self.error(f"{name[:60]} would be a new variable: take away the {name[-1]!r}")
        return self.draft.variable(name, self.last_position)

    def take_variable(self) -> int:
        return self.variable(self.require(_NAME, "a variable's name")[1])

    def number(self, word: str) -> float:
        value = float(word)
        if math.isinf(value):
            raise self.error(f"{word[:30]} is NaN or infinite")
        return value

    def limit(self, found: re.Match[str]) -> float:
        """From a match whose first groups are those of LIMIT."""
        return self.draft.limit(float(found[1].strip() + found[2]))

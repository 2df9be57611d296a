"""The sums of the LP format: constants, linear terms, and products in square brackets."""

import math
import re

from ..assembly.terms import TermList
from .lp_words import LABEL, NAME, NUMBER, Cursor

# Signs, then a bracket, or any of a coefficient, a variable, and a second variable or an exponent.
_TERM = re.compile(
    rf"\s*(?:([+-])\s*(?:([+-])\s*)?)?"
    rf"(?:(\[)|(?:({NUMBER})(?:\s*\*(?=\s*{NAME}))?)?(?:(\s*)({NAME})(?:\s*\*\s*({NAME})|\s*\^\s*({NUMBER}))?)?)"
)
# Most of a large file is products in the one layout that solvers write. A run of them is read at once.
_RUN = re.compile(rf"(?:\s+[+-] ?{NUMBER} {NAME} \* {NAME}(?=\s+[-+\]])){{8,500}}")
_PAUSE = 200  # characters, before a run is looked for again
_CLOSING = re.compile(rf"\s*\](?:\s*/\s*({NUMBER}))?")
_FURTHER_FACTOR = re.compile(r"\s*[*^]")


def read_sum(cursor: Cursor, objective: bool = False) -> TermList:
    """Read a sum, up to the first word that no sign joins to it."""
    terms = TermList()
    _read_terms(cursor, terms, objective, inside=False)
    return terms


def _read_terms(cursor: Cursor, terms: TermList, objective: bool, inside: bool) -> None:
    first = True
    next_run = 0
    body = cursor.body
    known = cursor.draft.index.get
    while found := _TERM.match(body, cursor.at):
        sign, second_sign, bracket, number, gap, name, other, exponent = found.groups()
        if not sign and not (first and (bracket or number or name)):
            break
        first = False
        if not inside and (body[cursor.at] > " " or other or exponent or (name and body[found.start(6) - 1] > " ")):
            cursor.split_a_word = True
        factor = -1.0 if (sign == "-") != (second_sign == "-") else 1.0
        if name and "\n" in gap and _ends_before_heading(cursor, found.start(5)):
            name = None
        else:
            cursor.at = found.end()
        if bracket and not inside:
            _read_bracket(cursor, terms, factor, objective)
            continue
        if not (number or name):
            raise cursor.expected("a term after the sign")
        value = factor * cursor.number(number) if number else factor
        if name and (other or exponent):
            if exponent and float(exponent) != 2:
                raise cursor.error(f"{name} has the exponent {exponent}, but only squares are read")
            terms.left.append(known(name) or cursor.variable(name))
            terms.right.append(known(other or name) or cursor.variable(other or name))
            terms.weight.append(value)
            if cursor.at >= next_run:
                next_run = _read_run(cursor, terms)
        elif inside:
            raise cursor.expected("a product such as x * y or x ^ 2, as only those stand in square brackets")
        elif name:
            terms.linear.append(known(name) or cursor.variable(name))
            terms.slope.append(value)
        else:
            terms.constants.append(value)
    if cursor.sees(_FURTHER_FACTOR):
        raise cursor.error("a term may have one coefficient and at most two variables, in that order")


def _read_run(cursor: Cursor, terms: TermList) -> int:
    """Read a run of products at once, and return where to try again. New names and faults go term by term."""
    run = _RUN.match(cursor.body, cursor.at)
    if not run:
        return cursor.at + _PAUSE
    words = run[0].replace("+ ", "+").replace("- ", "-").split()
    weights = list(map(float, words[::4]))
    left, right = (list(map(cursor.draft.index.get, words[k::4])) for k in (1, 3))
    if None not in left and None not in right and math.isfinite(sum(weights)):
        terms.left += left  # type: ignore[arg-type]
        terms.right += right  # type: ignore[arg-type]
        terms.weight += weights
        cursor.at = run.end()
    return run.end()


def _ends_before_heading(cursor: Cursor, end: int) -> bool:
    """A constant at the end of a line is no coefficient of the name of the next section or row."""
    cursor.at = end
    return cursor.at_heading() or cursor.sees(LABEL)


def _read_bracket(cursor: Cursor, terms: TermList, factor: float, objective: bool) -> None:
    start = len(terms.weight)
    _read_terms(cursor, terms, objective, inside=True)
    closing = cursor.require(_CLOSING, "+, - or the closing ]")
    if closing[1] and float(closing[1]) != 2:
        raise cursor.error(f"square brackets may be divided by 2 only, not by {closing[1]}")
    if objective and not closing[1]:
        raise cursor.error("solvers differ on an objective's [ ] with no / 2: double its terms, and write [ ] / 2")
    scale = factor / 2 if closing[1] else factor
    if scale != 1:
        terms.weight[start:] = [scale * weight for weight in terms.weight[start:]]

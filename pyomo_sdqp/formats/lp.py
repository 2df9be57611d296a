"""The LP format of CPLEX, in the dialects that other solvers and modelling tools write."""

import math
import re

from ..problem import Problem
from .draft import Draft, OrderedSet
from .lp_sums import read_sum
from .lp_words import COMPARISON, HEADING, LABEL, LIMIT, NAME, NUMBER, Cursor
from .text import Text

_COMPARISON = re.compile(rf"\s*{COMPARISON}(?![<>=])")
_LIMIT = re.compile(rf"\s*{LIMIT}")
_LEFT_SIDE = re.compile(rf"\s*{LIMIT}\s*{COMPARISON}(?![<>=])")
_LAST_LIMIT = re.compile(rf"\s*{LIMIT}[^\S\n]*\n")
_IMPLICATION = re.compile(rf"\s*{NAME}\s*=\s*[01]\s*<?->")
_FUNCTION = re.compile(r"[ \t]*[A-Z][A-Z_0-9]*[ \t]+\(")
_FREE = re.compile(r"[ \t]+free(?!\S)", re.IGNORECASE)
_SET = re.compile(r"\s*(?:([^\s:]+)[ \t]*:\s*)?[sS]([0-9])[ \t]*::")
_MEMBER = re.compile(rf"\s*({NAME})[ \t]*:[ \t]*([+-]?{NUMBER})(?!\S)")
_SEVERAL = re.compile(r"[ \t]+multi-objectives?(?!\S)", re.IGNORECASE)
_PROBLEM_NAME = re.compile(r"\s*prob(?:lem)?(?:[ \t].*)?\n", re.IGNORECASE)
_OTHER_LP = re.compile(r"\s*(?:/\*|m(?:in|ax)[a-z]*[ \t]*:.*;)", re.IGNORECASE)
_FORMULA = re.compile(r"([^/]+)/[0-9.]+|(?:abs|sqrt|exp|log|ln|sin|cos)\((.+)\)|([^²³·×]+)[²³·×].*")
_WORD_END = re.compile(r"(?!\S)")
_UNREAD = {"g": "general constraints", "p": "piecewise-linear functions", "s": "scenarios"}
_HEAD = 50  # lines


def is_lp(text: Text) -> bool:
    """By its content: it opens with a sense, and some later line is a section's name alone."""
    lines = (words for line in text.lines if (words := line.partition("\\")[0].strip()))
    first = HEADING.match(next(lines, ""))
    if not first or first.lastgroup != "objective":
        return False
    return any((found := HEADING.fullmatch(line)) and found.lastgroup != "objective" for line in lines)


def resembles_lp(text: Text) -> bool:
    """Enough for a file that is named so: a faulty model must not pass for a graph."""
    return any(
        HEADING.fullmatch(line.strip()) or re.search(r"[\\<>=*]|\s\+\s|:\s", line) for line in text.lines[:_HEAD]
    )


def read_lp(text: Text, sense: str | None) -> Problem:
    cursor = Cursor(text.with_marked_names())
    draft = cursor.draft
    _read_objective(cursor)
    lists = {"integer": draft.integer, "binary": draft.binary, "semicontinuous": draft.semicontinuous}
    while (kind := _take_heading(cursor)) != "end":
        while not cursor.at_heading():
            if cursor.finished:
                raise cursor.expected("the line End")
            if kind == "rows":
                _read_row(cursor)
            elif kind == "bounds":
                _read_bound(cursor)
            elif kind == "sets":
                _read_set(cursor)
            else:
                lists[kind].add(_listed(cursor))
    if not cursor.finished:
        raise cursor.expected("nothing after End")
    _add_cautions(draft)
    return draft.problem(sense)


def _add_cautions(draft: Draft) -> None:
    """The format declares no variables, so a slip of the pen makes a new one."""
    draft.caution(draft.only_negative_upper(), "the lower bound stays 0 under a negative upper bound")
    formulas = [i for name, i in draft.index.items() if _is_formula(name, draft)]
    draft.caution(formulas, "taken as variables' names, not as formulas")
    used = {*draft.objective.linear, *draft.objective.left, *draft.objective.right, *draft.in_rows}
    used.update(i for ordered in draft.sets for _, i in ordered.members)
    unused = [i for i in range(len(draft.index)) if i not in used]
    draft.caution(unused, "these have a bound or a type, but are in no row and not in the objective")


def _is_formula(name: str, draft: Draft) -> bool:
    found = _FORMULA.fullmatch(name)
    return found is not None and (found[1] or found[2] or found[3]) in draft.index


def _read_objective(cursor: Cursor) -> None:
    if cursor.sees(_OTHER_LP):
        raise cursor.text.error(cursor.position, "this is lp_solve's LP format, not CPLEX's: save the model as MPS")
    cursor.take(_PROBLEM_NAME)
    heading = HEADING.match(cursor.body, cursor.at)
    if not heading or heading.lastgroup != "objective":
        raise cursor.expected("Minimize or Maximize")
    cursor.take(HEADING)
    cursor.draft.sense = heading["objective"][:3].lower()
    if cursor.take(_SEVERAL):
        raise cursor.error("several objectives are not read: keep one, or write their weighted sum")
    cursor.take(LABEL)
    if not cursor.at_heading():
        cursor.draft.objective = read_sum(cursor, objective=True)
    if cursor.sees(LABEL):
        raise cursor.expected("Subject To after the objective (several objectives are not read)")


def _take_heading(cursor: Cursor) -> str:
    found = cursor.take(HEADING)
    if not found:
        raise cursor.expected("+, - or a section such as Subject To")
    word = found[0].strip()
    if found.lastgroup == "objective":
        raise cursor.error("several objectives are not read: keep one, or write their weighted sum")
    if found.lastgroup == "refused":
        raise cursor.error(f"{_UNREAD[word[0].lower()]} are not read: write them as linear or quadratic rows")
    if word in cursor.draft.index and not cursor.finished:
        number = cursor.text.numbers[cursor.last_position]
        cursor.text.cautions.append(f"{word} on line {number} taken as a section, though a variable has that name")
    return str(found.lastgroup)


def _sides(comparison: str, value: float, mirrored: bool = False) -> tuple[float | None, float | None]:
    """The low and the high side that `sum comparison value` sets, or `value comparison sum` if mirrored."""
    below, above = ("<", ">") if mirrored else (">", "<")
    return (None if above in comparison else value, None if below in comparison else value)


def _take_left_side(cursor: Cursor) -> tuple[float | None, float | None]:
    found = _LEFT_SIDE.match(cursor.body, cursor.at)
    if not found or _LAST_LIMIT.match(cursor.body, found.end()):  # as in 0 <= 5, a row with no variables
        return None, None
    cursor.at = found.end()
    return _sides(found[3], cursor.limit(found[1], found[2]), mirrored=True)


def _both_sides(cursor: Cursor, left: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    """Read what stands on the right, and join it to the left."""
    sides = left
    one_sided = left == (None, None)
    if comparison := cursor.take(_COMPARISON):
        if cursor.sees(_FUNCTION):
            raise cursor.error("general constraints are not read: write them as linear or quadratic rows")
        found = cursor.take(_LIMIT)
        if not found:
            raise cursor.expected(f"a number after {comparison[1]}")
        right = _sides(comparison[1], cursor.limit(found[1], found[2]))
        if any(None not in pair for pair in zip(left, right, strict=True)):
            raise cursor.error("a range needs <= twice, or >= twice")
        sides = (right[0] if left[0] is None else left[0], right[1] if left[1] is None else left[1])
    elif one_sided:
        raise cursor.expected("<=, >= or =")
    return sides


def _read_row(cursor: Cursor) -> None:
    position = cursor.position
    label = cursor.take(LABEL)
    name = label[1] if label else f"the row on line {cursor.text.numbers[position]}"
    if cursor.sees(_IMPLICATION):
        advice = "write it as a row with a big M, or multiply the row by the binary"
        raise cursor.text.error(position, f"{name} is an indicator constraint, which is not read: {advice}")
    left = _take_left_side(cursor)
    terms = read_sum(cursor)
    low, high = _both_sides(cursor, left)
    if not (cursor.at_line_end or cursor.sees(LABEL)):
        raise cursor.expected("the row's end, as only one number may stand on its right")
    cursor.draft.add_row(name, terms, -math.inf if low is None else low, math.inf if high is None else high, position)


def _read_bound(cursor: Cursor) -> None:
    left = _take_left_side(cursor)
    i = cursor.take_variable()
    low, high = (-math.inf, math.inf) if left == (None, None) and cursor.take(_FREE) else _both_sides(cursor, left)
    cursor.draft.bound(i, low, high)


def _listed(cursor: Cursor) -> int:
    i = cursor.take_variable()
    if not cursor.sees(_WORD_END):
        raise cursor.expected("names with blanks between them")
    return i


def _read_set(cursor: Cursor) -> None:
    position = cursor.position
    found = cursor.take(_SET)
    if not found:
        raise cursor.expected("a set such as s: S1:: x:1 y:2")
    if found[2] not in "12":
        raise cursor.error(f"sets of type S{found[2]} are not read, only S1 and S2")
    members = []
    while member := cursor.take(_MEMBER):
        members.append((cursor.number(member[2]), cursor.variable(member[1])))
    name = found[1] or f"the set on line {cursor.text.numbers[position]}"
    cursor.draft.sets.append(OrderedSet(name, int(found[2]), position, members))

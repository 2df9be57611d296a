"""The LP format of CPLEX, in the dialects that other solvers and modelling tools write."""

import math
import re

from ..errors import FormatError, listing, printable
from ..problem import Problem
from .draft import Draft, DraftSet
from .lp_names import GUROBI_BANNER, choose_reading, may_hold_names, with_aliases
from .lp_sums import read_sum
from .lp_words import COMPARISON, HEADING, LABEL, LIMIT, NAME, NUMBER, Cursor, body_of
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
_ROW_AS_SET = re.compile(r"\s*=\s*[sS]([12])(?!\S)")
_THRESHOLD = re.compile(rf"[ \t]*>=?[ \t]*{LIMIT}")
_GLPK_CONSTANT = re.compile(rf"\\\* constant term = (-?{NUMBER}) \*\\")
_SEVERAL = re.compile(r"[ \t]+multi-objectives?(?!\S)", re.IGNORECASE)
_PROBLEM_NAME = re.compile(r"\s*prob(?:lem)?(?:[ \t].*)?\n", re.IGNORECASE)
_OTHER_LP = re.compile(r"\s*(?:/\*|m(?:in|ax)[a-z]*[ \t]*:.*;)", re.IGNORECASE)
_FORMULA = re.compile(r"([^/]+)/[0-9.]+|(?:abs|sqrt|exp|log|ln|sin|cos)\((.+)\)|([^²³·×]+)[²³·×].*")
_WORD_END = re.compile(r"(?!\S)")
_UNREAD = {"g": "general constraints", "p": "piecewise-linear functions", "s": "scenarios"}
_ONE_OBJECTIVE = "several objectives are not read: keep one, or write their weighted sum"
_HEAD = 50  # lines

_Sides = tuple[float | None, float | None]  # low and high, where given


def is_lp(text: Text) -> bool:
    """By its content: it opens with a sense, and some later line is a section's name alone."""
    lines = (words for line in text.lines if (words := line.partition("\\")[0].strip()))
    first = HEADING.match(next(lines, ""))
    if not first or first.lastgroup != "objective":
        return False
    return any((found := HEADING.fullmatch(line)) and found.lastgroup != "objective" for line in lines)


def resembles_lp(text: Text) -> bool:
    """A looser test, for a file named .lp: a faulty model must not pass for a graph."""
    return any(
        HEADING.fullmatch(line.strip()) or re.search(r"[\\<>=*]|\s\+\s|:\s", line) for line in text.lines[:_HEAD]
    )


def read_lp(text: Text, sense: str | None, dialect: str = "") -> Problem:
    """The dialect is cplex or gurobi. Without one, the file's words decide where a name ends."""
    text = text.with_marked_names()
    body = body_of(text)
    if dialect:
        aliased = with_aliases(body) if dialect == "gurobi" else None
        cursor = Cursor(text, aliased.body, aliased.names) if aliased else Cursor(text, body, {})
        _read_sections(cursor, dialect)
    else:
        cursor = _read_in_either_way(text, body)
    _add_cautions(cursor.draft)
    problem = cursor.draft.problem(sense)
    text.cautions += cursor.text.cautions
    return problem


def _read_in_either_way(text: Text, body: str) -> Cursor:
    as_terms = Cursor(text, body, {})
    fault = _fault_in_reading(as_terms)
    if not (fault or (as_terms.split_a_word and may_hold_names(text, body))):
        return as_terms
    aliased = with_aliases(body)
    as_names = Cursor(text, aliased.body, aliased.names)
    other_fault = _fault_in_reading(as_names) if aliased.names else None
    if other_fault or not aliased.names:
        if fault:  # the reading that came further has found the real one
            raise other_fault if other_fault and as_names.position > as_terms.position else fault
        return as_terms
    choice = choose_reading(aliased, as_names.draft, None if fault else as_terms.draft)
    word = choice.example[:60]
    if fault and not choice.as_names:
        raise FormatError(printable(f"{fault}. If {word} is a variable's name, give the format lp-gurobi"))
    if not choice.certain:
        how = "names, though CPLEX splits them" if choice.as_names else "terms, though to Gurobi they are names"
        text.cautions.append(f"words such as {word} taken as {how}: give the format, lp-cplex or lp-gurobi")
    elif choice.as_names:
        text.notes.append(f"words such as {word} taken as names, as by Gurobi (format lp-cplex splits them)")
    return as_names if choice.as_names else as_terms


def _fault_in_reading(cursor: Cursor) -> FormatError | None:
    try:
        _read_sections(cursor, "")
    except FormatError as error:
        return error
    return None


def _read_sections(cursor: Cursor, dialect: str) -> None:
    draft = cursor.draft
    _read_objective(cursor)
    integers: set[int] = set()
    lists = {"integer": draft.integer, "binary": draft.binary, "integer_or_binary": integers}
    thresholds: dict[int, float] = {}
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
            elif kind in lists:
                lists[kind].add(_listed(cursor))
            else:
                i = _listed(cursor)
                draft.semicontinuous.add(i)
                if kind == "semiinteger":
                    draft.integer.add(i)
                if found := cursor.take(_THRESHOLD):  # Xpress adds the least value other than 0, as x > 2
                    thresholds[i] = cursor.limit(found)
    if not cursor.finished:
        rest = cursor.body[cursor.at :]
        if re.search("[<>=]", rest) or any(map(HEADING.match, rest.split("\n"))):
            raise cursor.expected("nothing after End")
        number = cursor.text.numbers[cursor.position]
        cursor.text.cautions.append(f"the text after End, from line {number} on, is left out")
    _mark_integers(draft, integers, dialect)
    for i, threshold in thresholds.items():
        if draft.lower.get(i, 0.0) not in (0, threshold):
            raise cursor.error(f"{list(draft.index)[i]} has both a threshold and a lower bound: keep one")
        draft.lower[i] = threshold


def _mark_integers(draft: Draft, integers: set[int], dialect: str) -> None:
    """The variables under Integers. Those with no bound of their own are binary to CPLEX and Xpress."""
    bare = sorted(integers.difference(draft.lower, draft.upper, draft.binary, draft.integer))
    draft.integer |= integers
    if dialect == "cplex":
        draft.binary.update(bare)
    elif not dialect:
        what = "with no bounds under Integers, these are general integers, though binary to CPLEX and Xpress"
        draft.caution(bare, f"{what} (write Generals or Binaries, or give the format, lp-gurobi or lp-cplex)")


def _add_cautions(draft: Draft) -> None:
    """Warn of likely slips and of dialects. The format declares no variables, so a typo makes a new one."""
    draft.caution(draft.only_negative_upper(), "the lower bound stays 0 under a negative upper bound")
    formulas = [i for name, i in draft.index.items() if _is_formula(name, draft)]
    draft.caution(formulas, "taken as variables' names, not as formulas")
    used = {*draft.objective.linear, *draft.objective.left, *draft.objective.right, *draft.in_rows}
    used.update(i for ordered in draft.sets for _, i in ordered.members)
    unused = [i for i in range(len(draft.index)) if i not in used]
    draft.caution(unused, "these have a bound or a type, but are in no row and not in the objective")
    head = "\n".join(draft.text.lines[:_HEAD])
    if GUROBI_BANNER in head:
        places = ["the objective"] if draft.objective.constants else []
        places += [row.source for row in draft.rows if row.offset_size]
        if places:
            cause = f"numbers among the terms of {listing(places, 3)} taken as constants, which Gurobi doesn't write so"
            draft.text.cautions.append(f"{cause}: if they are variables' names, save the model as MPS")
    if head.startswith("\\* Problem:") and (constant := _GLPK_CONSTANT.search("\n".join(draft.text.lines))):
        draft.text.cautions.append(
            f"GLPK's comment on a constant of {constant[1]} is left out: add it to the objective"
        )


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
        raise cursor.error(_ONE_OBJECTIVE)
    cursor.take(LABEL)
    if not cursor.at_heading():
        cursor.draft.objective = read_sum(cursor, objective=True)
    if cursor.sees(LABEL):
        raise cursor.expected("Subject To after the objective (several objectives are not read)")


def _take_heading(cursor: Cursor) -> str:
    found = cursor.require(HEADING, "+, - or a section such as Subject To")
    word = found[0].strip()
    if found.lastgroup == "objective":
        raise cursor.error(_ONE_OBJECTIVE)
    if found.lastgroup == "refused":
        raise cursor.error(f"{_UNREAD[word[0].lower()]} are not read: write them as linear or quadratic rows")
    if word in cursor.draft.index and not cursor.finished:
        number = cursor.text.numbers[cursor.last_position]
        cursor.text.cautions.append(f"{word} on line {number} taken as a section, though a variable has that name")
    return str(found.lastgroup)


def _sides(comparison: str, value: float, mirrored: bool = False) -> _Sides:
    """The low and the high side that `sum comparison value` sets, or `value comparison sum` if mirrored."""
    below, above = ("<", ">") if mirrored else (">", "<")
    return (None if above in comparison else value, None if below in comparison else value)


def _take_left_side(cursor: Cursor) -> _Sides:
    found = _LEFT_SIDE.match(cursor.body, cursor.at)
    if not found or _LAST_LIMIT.match(cursor.body, found.end()):  # as in 0 <= 5, a row with no variables
        return None, None
    cursor.at = found.end()
    return _sides(found[3], cursor.limit(found), mirrored=True)


def _both_sides(cursor: Cursor, left: _Sides) -> _Sides:
    """Read what stands on the right, and join it to the left."""
    if left != (None, None) and not cursor.sees(_COMPARISON):
        return left
    comparison = cursor.require(_COMPARISON, "<=, >= or =")[1]
    if cursor.sees(_FUNCTION):
        raise cursor.error("general constraints are not read: write them as linear or quadratic rows")
    right = _sides(comparison, cursor.limit(cursor.require(_LIMIT, f"a number after {comparison}")))
    if any(None not in pair for pair in zip(left, right, strict=True)):
        raise cursor.error("a range needs <= twice, or >= twice")
    return right[0] if left[0] is None else left[0], right[1] if left[1] is None else left[1]


def _read_row(cursor: Cursor) -> None:
    position = cursor.position
    label = cursor.take(LABEL)
    name = label[1] if label else f"the row on line {cursor.text.numbers[position]}"
    if cursor.has_arrows and cursor.sees(_IMPLICATION):
        advice = "write it as a row with a big M, or multiply the row by the binary"
        raise cursor.text.error(position, f"{name} is an indicator constraint, which is not read: {advice}")
    left = _take_left_side(cursor)
    terms = read_sum(cursor)
    if left == (None, None) and not (terms.weight or terms.constants) and (found := cursor.take(_ROW_AS_SET)):
        members = list(zip(terms.slope, terms.linear, strict=True))  # as Xpress writes a set
        cursor.draft.sets.append(DraftSet(name, int(found[1]), position, members))
        return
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
    found = cursor.require(_SET, "a set such as s: S1:: x:1 y:2")
    if found[2] not in "12":
        raise cursor.error(f"sets of type S{found[2]} are not read, only S1 and S2")
    members = []
    while member := cursor.take(_MEMBER):
        members.append((cursor.number(member[2]), cursor.variable(member[1])))
    name = found[1] or f"the set on line {cursor.text.numbers[position]}"
    cursor.draft.sets.append(DraftSet(name, int(found[2]), position, members))

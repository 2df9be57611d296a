"""LP names that hold operators or begin with a digit.

CPLEX ends a name at an operator, and reads `2x-y` as two terms. Gurobi ends a name only at a blank, and it, SCIP and
PuLP write names such as `flow_1-2` and `2020_a` as they are. To read a file in Gurobi's way, each such word is
replaced by a plain alias. Nothing in the format says which way is meant, so the file's other words must.
"""

import re
from collections import Counter
from dataclasses import dataclass

from .draft import Draft
from .lp_words import HEADING, NAME, NUMBER
from .text import Text

_ALIAS = "\0"  # in no text file
_PLAIN = re.compile(rf"{NAME}|[+-]?(?:{NUMBER}|(?i:inf(?:inity)?))|[-+*\[<>=]+|\^2?|\]?(?:/2?)?|.*:|:.*")
_WITH_WEIGHT = re.compile(rf"(.+)(:[+-]?{NUMBER})")
_COEFFICIENT = re.compile(rf"[+-]?{NUMBER}")
_PIECE = re.compile(rf"{NUMBER}|({NAME})")
_INNER_SIGN = re.compile(r"[+-](?<=[^\s+-].)(?<![0-9.][eE].)")
_LONE_SIGN = re.compile(r"[+-](?:(?<=[^:]\s.)\s|(?<=[^\s:<>=] .))")  # set apart from the term before it
_ENDS_IN_CONSTANT = re.compile(r".*[^eE][+-][0-9]+")
_DIGITS_FIRST = re.compile(r"(?<!\S)[0-9]+_")
_COEFFICIENT_FIRST = re.compile(r"[+-]?[0-9.][0-9.,/]*(?:[^\W\d_]|\()")
_PRODUCT = re.compile(r"[*^]")
_GUROBIS_LAYOUT = re.compile(r"\s*M(?:in|ax)imize\n  [^:]*\nSubject To\n(?: \S+: |Bounds)")  # the objective has no name
GUROBI_BANNER = "LP format - for model browsing"
_WRITERS = re.compile(rf"\\ {GUROBI_BANNER}|\\ SCIP STATISTICS|\A\\\* \S+ \*\\$", re.MULTILINE)


@dataclass
class Aliased:
    """A file's text with an alias for each word that is a name only in Gurobi's way."""

    body: str
    names: dict[str, str]  # by their aliases
    counts: Counter[str]
    after_coefficient: set[str]


def may_hold_names(text: Text, body: str) -> bool:
    """For a file that CPLEX can read. If false, `choose_reading` would be certain, and a second reading is spared."""
    if _names_its_writer(text) or _has_gurobis_layout(body):
        return True
    return bool(_LONE_SIGN.search(body) and (_INNER_SIGN.search(body) or _DIGITS_FIRST.search(body)))


def _names_its_writer(text: Text) -> bool:
    return _WRITERS.search("\n".join(text.lines[:5])) is not None


def _has_gurobis_layout(body: str) -> bool:
    return _GUROBIS_LAYOUT.match(body) is not None and "\nBounds" in body


def with_aliases(body: str) -> Aliased:
    parts = re.split(r"(\S+)", body)
    words = parts[1::2]
    odd = {word for word in set(words) if not _PLAIN.fullmatch(word) and not HEADING.fullmatch(word)}
    aliases: dict[str, str] = {}
    counts: Counter[str] = Counter()
    after_coefficient = set()
    inside = False
    for k, (before, word, after) in enumerate(zip(["", *words], words, [*words[1:], ""], strict=False)):
        inside = word in ("[", "+[", "-[") or (inside and word[0] != "]")
        same_line = "\n" not in parts[2 * k]
        if word not in odd or word.lower().startswith("multi-objective"):
            continue
        name, rest = word, ""
        if member := _WITH_WEIGHT.fullmatch(word):
            name, rest = member.groups()
        elif inside and before != "*" and not after.startswith(("*", "^")):
            name, rest = word.removesuffix("^2"), "^2"
            if name == word:
                continue
        if ":" not in name and not _PLAIN.fullmatch(name):
            parts[2 * k + 1] = aliases.setdefault(name, f"{_ALIAS}{len(aliases)}") + rest
            counts[name] += 1
            if same_line and _COEFFICIENT.fullmatch(before):
                after_coefficient.add(name)
    names = {alias: name for name, alias in aliases.items()}
    return Aliased("".join(parts), names, counts, after_coefficient)


@dataclass
class Choice:
    """Whether the ambiguous words are taken as names, how surely, and an example of one."""

    as_names: bool
    certain: bool
    example: str


def choose_reading(aliased: Aliased, as_names: Draft, as_terms: Draft | None) -> Choice:
    """Whether the aliased words are names. `as_terms` is None if the file can't be read in CPLEX's way."""
    words = list(aliased.counts)
    signed = [word for word in words if _INNER_SIGN.search(word) or _DIGITS_FIRST.match(word)]
    example = (signed or words)[0]
    if as_terms is not None and len(as_terms.rows) != len(as_names.rows):  # the words hold comparisons
        return Choice(False, True, example)
    # Beside a variable x, the words 2x and x-y are likely to be terms.
    shared = any(piece != word and piece in as_names.index for word in words for piece in _PIECE.findall(word) if piece)
    recurring = min(aliased.counts.values()) > 1
    if _names_its_writer(as_names.text):  # but someone may have edited it since
        edited = shared and as_terms is not None and not (recurring or aliased.after_coefficient)
        return Choice(not edited, not shared, example)
    declared = as_names.integer.union(as_names.binary, as_names.lower, as_names.upper)
    formulas = [
        word
        for word in words
        if as_names.index.get(word) not in declared
        and (_PRODUCT.search(word) or (_COEFFICIENT_FIRST.match(word) and word not in aliased.after_coefficient))
    ]
    if as_terms is None:
        return Choice(not formulas and (recurring or not shared), not shared, (formulas or [example])[0])
    # Who sets other signs apart, or the coefficient, would hardly leave out the blanks around a sign.
    in_layout = _has_gurobis_layout(aliased.body)
    unusual = bool(signed) and (in_layout or _LONE_SIGN.search(aliased.body) is not None)
    if unusual and recurring and all(map(_ENDS_IN_CONSTANT.fullmatch, words)):
        return Choice(True, not shared, example)
    if unusual and not (shared or formulas):
        return Choice(in_layout or recurring or bool(aliased.after_coefficient), False, example)
    ambiguous = unusual and not formulas and (recurring or not aliased.after_coefficient.isdisjoint(signed))
    return Choice(False, not (ambiguous or in_layout), example)

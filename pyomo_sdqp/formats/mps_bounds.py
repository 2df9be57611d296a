"""The section BOUNDS of an MPS file, and the bounds of the columns that it leaves out."""

import math

from .draft import Draft
from .mps_lines import number

_WITH_VALUE = ("LO", "UP", "FX", "LI", "UI")
_WITHOUT_VALUE = ("FR", "MI", "PL", "BV", "SC", "SI")  # though some writers add one; for the last two it counts


def read_bound(draft: Draft, position: int, fields: list[str]) -> str:
    """A line is a type, perhaps the vector's name, a column, and perhaps a value. Returns that name."""
    text = draft.text
    kind, *rest = fields
    kind = kind.upper()
    if kind not in _WITH_VALUE + _WITHOUT_VALUE:
        raise text.error(position, f"the bound's type {kind[:30]} is none of {', '.join(_WITH_VALUE + _WITHOUT_VALUE)}")
    if not 1 + (kind in _WITH_VALUE) <= len(rest) <= 3:
        raise text.expected(position, "a type, a name, a column and a value")
    valued = kind in _WITH_VALUE or len(rest) == 3
    valued = valued or (len(rest) == 2 and rest[0] in draft.index and rest[1] not in draft.index)
    value = draft.limit(number(text, position, rest.pop(), infinite=True)) if valued else math.inf
    if (i := draft.index.get(column := rest.pop())) is None:
        raise text.error(position, f"the column {column[:60]} is not listed under COLUMNS")
    low = value if kind in ("LO", "LI", "FX") else -math.inf if kind in ("FR", "MI") else None
    high = value if kind in ("UP", "UI", "FX", "SC", "SI") else math.inf if kind in ("FR", "PL") else None
    draft.bound(i, low, high)
    if kind in ("LI", "UI", "SI"):
        draft.integer.add(i)
    if kind in ("SC", "SI"):
        draft.semicontinuous.add(i)
    if kind == "BV":
        draft.binary.add(i)
    return rest[0] if rest else ""


def apply_defaults(draft: Draft, marked: list[int], columns: int) -> None:
    """Solvers differ on these, so each gets a warning. `marked` holds the columns between integer markers."""
    bounded = draft.binary.union(draft.lower, draft.upper)
    unlisted = [i for i in range(columns, len(draft.index)) if i not in bounded]
    draft.caution(unlisted, "taken as new variables, though neither COLUMNS nor BOUNDS lists them")
    bare = [i for i in marked if i not in bounded]
    draft.binary.update(bare)
    draft.caution(bare, "integers with no line under BOUNDS are binary")
    negative = [i for i in draft.only_negative_upper() if i not in draft.binary]
    draft.lower.update(dict.fromkeys(negative, -math.inf))
    draft.caution(negative, "a negative upper bound with no lower one takes away the lower bound of 0")

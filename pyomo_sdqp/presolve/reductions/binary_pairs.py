"""Normalising a row on two two-valued variables by the combinations that it admits.

It is redundant, fixes a variable, is a conflict (three are left), or is a tie (two opposite ones are left).
"""

from collections.abc import Sequence

import numpy as np

from ...model.model import Model
from ...rows import Exact
from ...runtime.arrays import Array
from ...runtime.components import component
from ..activity import admits
from ..exact_model import ExactModel, PresolveRow
from ..findings import Reason
from ..numbers import INF, is_whole, quotient, tidy

Case = tuple[int, int]  # for each variable, 0 for its lower end and 1 for its upper

CASES: Sequence[Case] = ((0, 0), (0, 1), (1, 0), (1, 1))


@component("presolver", "binary_pairs", priority=90)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.length > 5 or len(row.variables) != 2:
            continue
        i, j = sorted(row.variables)
        if not (model.two_valued[i] and model.two_valued[j]):
            continue
        first, second = model.ends(i), model.ends(j)
        plain = row.is_exact and not (row.products or row.has_continuous)
        allowed = [(p, q) for p, q in CASES if admits(row, {i: first[p], j: second[q]})]
        line = _line(model, i, j, allowed)
        if plain and line == (row.linear, row.low, row.high):
            row.normalised = True
        elif allowed or not row.has_continuous:
            model.findings.of_row(_finding(allowed, line is not None), row.source)
            model.drop_row(row)
            restrict(model, i, j, allowed, row.source, model.reason_with_bounds(row))


def plain_conflicts(original: Model) -> Array:
    """The rows on two binaries that are in their final form as they come, such as x + y ≤ 1. There may be very many."""
    rows = original.rows
    found = (rows.lengths == 2) & ~rows.is_quadratic & original.whole_rows
    if found.any():
        binary = original.integer & (original.lower == 0) & (original.upper == 1)
        places = rows.a.indptr[:-1][found] + np.array([[0], [1]])
        (i, j), (a, b) = rows.a.indices[places], rows.a.data[places]
        low, high, side = rows.low[found], rows.high[found], b > 0
        has_sides = ((low == side) & ((high == side) | (high == INF))) | ((low == -INF) & (high == side))
        found[found] = (i < j) & binary[i] & binary[j] & (a == 1) & (np.abs(b) == 1) & has_sides
    return np.asarray(found)


def _finding(allowed: Sequence[Case], is_line: bool) -> str:
    if is_line:
        return "constraints read as a conflict" if len(allowed) == 3 else "constraints read as a tie"
    return "redundant constraints" if len(allowed) == len(CASES) else "constraints that fix a variable"


def restrict(model: ExactModel, i: int, j: int, allowed: Sequence[Case], source: int, reason: Reason) -> None:
    """Leave only these combinations of the variables i ≤ j."""
    if not allowed:
        raise model.findings.contradiction(reason)
    if (line := _line(model, i, j, allowed)) is not None:
        row = PresolveRow(line[0], {}, line[1], line[2], source=source, reason=reason)
        model.add_row(row)
        row.normalised = True
        return
    for variable, taken in zip((i, j), zip(*allowed, strict=True), strict=True):
        own = model.ends(variable)
        model.narrow(variable, own[min(taken)], own[max(taken)], reason)


def _line(model: ExactModel, i: int, j: int, allowed: Sequence[Case]) -> tuple[dict[int, Exact], Exact, Exact] | None:
    """The line through two opposite corners: as an equality for a tie, or as a side that cuts off a third corner."""
    rising = (0, 0) in allowed and (1, 1) in allowed
    falling = (0, 1) in allowed and (1, 0) in allowed
    if rising == falling:
        return None
    first, second = model.ends(i), model.ends(j)
    a, b = tidy(second[1] - second[0]), tidy(first[1] - first[0])
    if a == b or (is_whole(a) and is_whole(b)):
        ratio = quotient(a, b)
        a, b = ratio.numerator, ratio.denominator
    b = -b if rising else b
    side = tidy(a * first[0] + b * second[falling])
    below, above = ((0, 1), (1, 0)) if rising else ((0, 0), (1, 1))
    return {i: a, j: b}, -INF if below in allowed else side, INF if above in allowed else side


def is_tie(row: PresolveRow) -> bool:
    """Does the row hold two two-valued variables at the same end, or at different ends?"""
    return row.normalised and bool(row.low == row.high)

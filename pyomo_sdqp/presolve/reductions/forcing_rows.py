"""Forcing rows: if an activity bound equals the side, each term is at its own bound, and gets a row that says so.

For example, xᵀAx = 0 on binaries with A ≥ 0 becomes a list of conflicts.
"""

from ...rows import Exact
from ...runtime.components import component
from ..activity import activity_bounds, term_ranges
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, tidy
from ..terms import Formula


@component("presolver", "forcing_rows", priority=130)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.length < 2 or row.side_error:
            continue
        least, most = activity_bounds(model, row)
        for sign, end, side in ((1, least, row.high), (-1, most, row.low)):
            # Terms of one sign miss zero by their whole size, which no tolerance allows.
            is_strict = not row.rel_tol or not (end.abs_sum or row.offset_size)
            parts = _forced_terms(model, row, sign, side) if is_strict and end.value == side else []
            if not parts and len(row.products) > 1 and not row.rel_tol:
                parts = _forced_complements(model, row, sign, side)
            if parts:
                _replace(model, row, parts)
                break


def _replace(model: ExactModel, row: PresolveRow, parts: list[PresolveRow]) -> None:
    reason = model.reason_with_bounds(row)
    model.drop_row(row)
    model.findings.of_row("constraints split into their terms", row.source)
    for part in parts:
        part.source, part.reason = row.source, reason
        model.add_row(part)


def _forced_terms(model: ExactModel, row: PresolveRow, sign: int, side: Exact) -> list[PresolveRow]:
    """A row for each term, or none if their own bounds don't add up to the side."""
    ends = [(key, tidy(low if sign > 0 else high)) for key, low, high in term_ranges(model, row)]
    if sum(end for _, end in ends) != side or not model.inexact.isdisjoint(row.variables):
        return []
    parts = []
    for key, end in ends:
        linear, products = ({}, {key: row.products[key]}) if isinstance(key, tuple) else ({key: row.linear[key]}, {})
        low, high = (-INF, end) if sign > 0 else (end, INF)
        part = PresolveRow(linear, products, low, high, decimal=row.decimal, has_continuous=row.has_continuous)
        part.user_tolerance = row.user_tolerance / len(ends)
        parts.append(part)
    return parts


def _forced_complements(model: ExactModel, row: PresolveRow, sign: int, side: Exact) -> list[PresolveRow]:
    """A row for each product of Σ w·(uᵢ − xᵢ)(uⱼ − xⱼ) ≤ 0, with w > 0 and two-valued x with upper ends u."""
    two_valued = model.two_valued
    if not all(sign * w > 0 and i != j and two_valued[i] and two_valued[j] for (i, j), w in row.products.items()):
        return []
    offsets = {i: -model.upper[i] for i in row.variables}
    gain = Formula(products=row.products).gain(offsets)
    if (gain.linear, -gain.constant) != (row.linear, side):
        return []
    gains = {pair: Formula(products={pair: 1}).gain(offsets) for pair in row.products}
    return [PresolveRow(own.linear, {pair: 1}, -INF, tidy(-own.constant)) for pair, own in gains.items()]

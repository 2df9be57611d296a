"""Forcing rows: if an activity bound equals the side, each term is at its own bound, and gets a row that says so.

For example, xᵀAx = 0 on binaries with A ≥ 0 becomes a list of conflicts.
"""

from collections import defaultdict

from ...rows import Exact
from ...runtime.components import component
from ..activity import activity_bounds, term_ranges
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, tidy

_FINDING = "constraints split into their terms"


@component("presolver", "forcing_rows", priority=130)
def apply(model: ExactModel) -> None:
    for row in model.changed_rows(apply):
        if row.length < 2 or row.side_error:
            continue
        least, most = activity_bounds(model, row)
        for sign, end, side in ((1, least, row.high), (-1, most, row.low)):
            # Terms of one sign miss zero by their whole size, which no tolerance allows.
            is_strict = not row.rel_tol or not (end.abs_sum or row.offset_size)
            if row.alive and is_strict and end.value == side:
                _split(model, row, sign, side)
            if row.alive and len(row.products) > 1 and not row.rel_tol:
                _split_complements(model, row, sign, side)


def _split(model: ExactModel, row: PresolveRow, sign: int, side: Exact) -> None:
    ends = [(key, tidy(low if sign > 0 else high)) for key, low, high in term_ranges(model, row)]
    if sum(end for _, end in ends) != side or not model.inexact.isdisjoint(row.variables):
        return
    reason = model.reason_with_bounds(row)
    model.drop_row(row)
    model.findings.of_row(_FINDING, row.source)
    for key, end in ends:
        linear, products = ({}, {key: row.products[key]}) if isinstance(key, tuple) else ({key: row.linear[key]}, {})
        low, high = (-INF, end) if sign > 0 else (end, INF)
        part = PresolveRow(
            linear,
            products,
            low,
            high,
            decimal=row.decimal,
            has_continuous=row.has_continuous,
            source=row.source,
            reason=reason,
        )
        part.user_tolerance = row.user_tolerance / len(ends)
        model.add_row(part)


def _split_complements(model: ExactModel, row: PresolveRow, sign: int, side: Exact) -> None:
    """Σ w·(uᵢ − xᵢ)(uⱼ − xⱼ) ≤ 0 with w > 0, for two-valued variables with upper ends u."""
    upper = model.upper
    if not all(
        sign * w > 0 and i != j and model.two_valued[i] and model.two_valued[j] for (i, j), w in row.products.items()
    ):
        return
    slopes = defaultdict[int, Exact](int)
    for (i, j), w in row.products.items():
        slopes[i] -= w * upper[j]
        slopes[j] -= w * upper[i]
    constant = sum(w * upper[i] * upper[j] for (i, j), w in row.products.items())
    if side != -constant or {i: a for i, a in slopes.items() if a} != row.linear:
        return
    reason = model.reason_with_bounds(row)
    model.drop_row(row)
    model.findings.of_row(_FINDING, row.source)
    for i, j in row.products:
        linear = {k: -upper[other] for k, other in ((i, j), (j, i)) if upper[other]}
        model.add_row(
            PresolveRow(linear, {(i, j): 1}, -INF, tidy(-upper[i] * upper[j]), source=row.source, reason=reason)
        )

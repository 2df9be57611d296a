"""Scaling a row on integers to coprime coefficients, and rounding its sides. It then needs no tolerance.

0.1x + 0.2y ≤ 0.3 becomes x + 2y ≤ 3. The new row admits each point that the old one had to, and none that it may not.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

from ...rows import Exact
from ...runtime.components import component
from ...tolerances import ROW_SHARE
from ..activity import ABOVE_ROUNDING, ADMITTED_SHARE, term_ranges
from ..exact_model import ExactModel, PresolveRow
from ..numbers import INF, is_finite, is_whole, quotient, scaled

_LARGEST_DENOMINATOR = 10**6  # of a ratio of two coefficients: past this, any number is near some fraction
_LARGEST_MULTIPLE = 10**12
_MATCH = 4e-15  # a few roundings. It only proposes the integers; the distance from them is then found exactly


@dataclass(frozen=True)
class _Grid:
    """Each coefficient a is within `error`·|a| of unit·multiples[a]."""

    unit: Exact
    multiples: dict[Exact, int]
    error: float


@component("presolver", "gcd_rounding", priority=30)
def apply(model: ExactModel) -> None:
    integral = model.integral
    for row in model.changed_rows(apply):
        if row.length and all(integral[i] for i in row.variables) and (grid := _grid(row)) is not None:
            _rescale(model, row, grid)


def _grid(row: PresolveRow) -> _Grid | None:
    numbers = {*row.linear.values(), *row.products.values()}
    if all(number.__class__ is int for number in numbers):
        unit = math.gcd(*numbers)
        return _Grid(unit, {a: a // unit for a in numbers}, 0.0)
    least = min(map(abs, numbers))
    ratios = {a: float(a) / float(least) for a in sorted(numbers)}
    denominator = 1
    for ratio in ratios.values():
        if abs(ratio * denominator) > _LARGEST_MULTIPLE:
            return None
        if not _is_near_whole(ratio * denominator):
            simple = Fraction(ratio * denominator).limit_denominator(_LARGEST_DENOMINATOR // denominator)
            denominator *= simple.denominator
            if not _is_near_whole(ratio * denominator):
                return None
    unit = quotient(least, denominator)
    multiples = {a: round(ratio * denominator) for a, ratio in ratios.items()}
    return _Grid(unit, multiples, float(max(abs(1 - unit * k / Fraction(a)) for a, k in multiples.items())))


def _is_near_whole(number: float) -> bool:
    return abs(number - round(number)) <= _MATCH * abs(number)


def _rescale(model: ExactModel, row: PresolveRow, grid: _Grid) -> None:
    low, high = _last_multiple(model, row, grid, -row.low), _last_multiple(model, row, grid, row.high)
    if low is None or high is None:
        return
    low, high = _on_lattice(model, row, grid, -low, high)
    if low > high:
        raise model.findings.contradiction(model.reason_with_bounds(row), "whole point")
    first = row.linear[min(row.linear)] if row.linear else row.products[min(row.products)]
    sign = 1 if first > 0 else -1
    low, high = scaled(low, high, sign)
    row.has_continuous = False
    is_rounded = row.decimal or row.side_error or grid.error
    if sign * grid.unit == 1 and (low, high) == (row.low, row.high) and not is_rounded:
        return
    if grid.unit != 1 or high - low != row.high - row.low or row.decimal:
        model.findings.of_row("constraints scaled or rounded to whole numbers", row.source)
    row.linear = {i: sign * grid.multiples[a] for i, a in row.linear.items()}
    row.products = {pair: sign * grid.multiples[w] for pair, w in row.products.items()}
    row.reason = model.reason_with_bounds(row)
    row.rel_tol = row.side_error = row.offset_size = 0.0
    row.decimal = False
    model.set_sides(row, low, high)


def _last_multiple(model: ExactModel, row: PresolveRow, grid: _Grid, side: Exact) -> Exact | None:
    """The greatest multiple of the unit that this upper side admits. None if that depends on the point."""
    if not is_finite(side):
        return side
    if row.is_exact and is_whole(side) and is_whole(grid.unit) and not grid.error:
        return side // grid.unit
    accepted = ROW_SHARE if row.rel_tol else ADMITTED_SHARE * row.has_continuous
    if grid.error > accepted:
        return None
    # At that multiple, Σ|terms| is at least the side.
    size = max(abs(float(side)) - row.side_error, 0.0) + row.offset_size
    room = (accepted - grid.error) * size / ABOVE_ROUNDING
    room = room if row.rel_tol else min(room, row.user_tolerance)
    last = (side + Fraction(row.side_error) + Fraction(room)) // grid.unit
    promised = row.side_error
    if row.rel_tol or grid.error:
        promised += (row.rel_tol + grid.error) * (_most_abs_sum(model, row, grid, side) + row.offset_size)
    return last if (last + 1) * grid.unit - side > promised * ABOVE_ROUNDING else None


def _most_abs_sum(model: ExactModel, row: PresolveRow, grid: _Grid, side: Exact) -> float:
    """The most that Σ|terms| can be near the side. As in `Model.covered_miss`, an infinite reach earns no tolerance."""
    ranges = [(low, high) for _, low, high in term_ranges(model, row)]
    near = float(abs(side) + grid.unit)
    # The terms of one sign exceed those of the other by the row's value.
    lesser = min(sum(max(0, high) for _, high in ranges), sum(max(0, -low) for low, _ in ranges))
    if lesser == INF and not grid.error:
        return near + float(sum(abs(end) for ends in ranges for end in ends if is_finite(end)))
    return near + 2 * float(lesser)


def _on_lattice(model: ExactModel, row: PresolveRow, grid: _Grid, low: Exact, high: Exact) -> tuple[Exact, Exact]:
    """Round the sides to values that the activity can take: a spin, for example, moves it in steps of two."""
    if row.products:
        return low, high
    step = base = 0
    for i, a in row.linear.items():
        k = grid.multiples[a]
        step = math.gcd(step, k * (model.upper[i] - model.lower[i]) if model.two_valued[i] else k)
        base += k * model.lower[i] if model.two_valued[i] else 0
        if step == 1:
            return low, high
    if is_finite(low):
        low += (base - low) % step
    if is_finite(high):
        high -= (high - base) % step
    return low, high

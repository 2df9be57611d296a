"""Why a row is outside the class, and what to write in its place."""

import itertools
import math
from collections.abc import Callable, Sequence

from .row import Row

_PENALTY = "add to a minimised objective, or subtract from a maximised one, the penalty"


def for_row(row: Row) -> str:
    if not row.products:
        return f"is a linear row over several variables. {_for_linear_row(row)}"
    if any(i != j for i, j in row.products):
        return "has products of different variables. Only x*y >= 0, x*y <= 0 and x*y == 0 fit"
    if all((i, i) in row.products for i in row.linear):
        return "mixes squares with linear terms. Shift the variables so that only their squares appear"
    return "mixes squares with linear terms. Only a row in which every variable is squared fits"


def _for_linear_row(row: Row) -> str:
    if row.low == row.high:
        return f"In its place, {_PENALTY} M*(row - rhs)**2"
    if math.isfinite(row.low) and math.isfinite(row.high):
        slack = "between the row's two sides"
        residual = "row - s"
    else:
        slack = ">= 0"
        residual = "row + s - rhs" if math.isfinite(row.high) else "row - s - rhs"
    return f"In its place, take a new slack variable s {slack}, and {_PENALTY} M*({residual})**2"


def for_pair(variables: Sequence[int], allowed: Sequence[tuple[float, float]], name: Callable[[int], str]) -> str:
    """For a row that leaves two two-valued variables three of their four combinations."""
    ends = [sorted({point[side] for point in allowed}) for side in (0, 1)]
    (banned,) = set(itertools.product(*ends)).difference(allowed)
    factors = [
        _difference(name(i), low) if value == high else f"({high:.15g} - {name(i)})"
        for i, value, (low, high) in zip(variables, banned, ends, strict=True)
    ]
    return f"rules out one of its two variables' four combinations. In its place, {_PENALTY} M*{'*'.join(factors)}"


def _difference(name: str, value: float) -> str:
    return name if value == 0 else f"({name} {'-' if value > 0 else '+'} {abs(value):.15g})"

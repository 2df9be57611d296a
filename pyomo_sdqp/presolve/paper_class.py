"""Recognising a presolved model of the paper's class, whose rows are linear in the squares, signs or ties."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..objective import Numbers
from ..runtime.arrays import EPS, Array
from ..runtime.exact import nearest
from .activity import product_range
from .exact_model import ExactModel, PresolveRow
from .numbers import between, is_finite
from .reductions.binary_pairs import tie_of

_COEFFICIENT_ROUNDINGS = 4  # as the assembler charges them


@dataclass(frozen=True)
class InClass:
    """Arguments of Problem, the original row behind each entry of them, and the parts of ReadingErrors."""

    arguments: dict[str, Any]
    sources: dict[str, list[int]]
    side_errors: Array
    coefficients: Numbers


def fits(model: ExactModel) -> bool:
    """Is the model in the class? It is not if a variable must be shifted while its square or its sign matters."""
    squared = set(model.in_convex_rows)
    signed = set[int]()
    for row in model.live_rows():
        model.work += 1
        if tie_of(model, row):
            continue
        if row.linear or not row.products:
            return False
        if all(i == j for i, j in row.products):
            squared |= row.variables
        elif row.is_sign:
            signed |= row.variables
        else:
            return False
    model.work += model.size
    for i in squared | signed:
        lower, upper = model.lower[i], model.upper[i]
        if lower in (upper, -upper):
            continue
        if model.two[i] or i in model.inexact:
            if i in squared or not lower < 0 < upper:
                return False
        elif lower < 0 < upper:
            return False
    ranges = zip(model.whole, model.two, model.lower, model.upper, strict=True)
    return not any(
        whole and not two and low < high and i not in model.gone for i, (whole, two, low, high) in enumerate(ranges)
    )


def in_class(model: ExactModel, position: list[int], size: int) -> InClass:
    """The rows of a model that `fits`, with variable i renumbered to position[i]."""
    pairs = defaultdict[str, list[list[int]]](list)
    sources = defaultdict[str, list[int]](list)
    squares = np.array([np.zeros(size), np.full(size, np.inf)])
    on_squares = []
    for row in model.live_rows():
        variables = [position[i] for i in sorted(row.variables)]
        if groups := _pair_groups(model, row):
            for group in groups:
                pairs[group].append(variables)
                sources[group].append(row.source)
        elif (sides := _square_bounds(row)) is not None:
            squares[0, variables] = max(squares[0, variables[0]], sides[0])
            squares[1, variables] = min(squares[1, variables[0]], sides[1])
        else:
            on_squares.append(row)
            sources["rows"].append(row.source)
    terms = [(r, position[i], w) for r, row in enumerate(on_squares) for (i, _), w in sorted(row.products.items())]
    coefficients = Numbers.of([nearest(w) for *_, w in terms])
    places = np.array([term[:2] for term in terms], np.int32).reshape(-1, 2).T
    a = sp.csr_array((coefficients.values, tuple(places)), shape=(len(on_squares), size))
    rows = (a, [float(row.low) for row in on_squares], [float(row.high) for row in on_squares])
    arguments = {"rows": rows, "square_lower": squares[0], "square_upper": squares[1], **pairs}
    return InClass(arguments, sources, np.array([_side_error(model, row) for row in on_squares]), coefficients)


def _pair_groups(model: ExactModel, row: PresolveRow) -> list[str]:
    if tie := tie_of(model, row):
        return ["same_side" if tie > 0 else "opposite_side"]
    (i, j), weight = next(iter(row.products.items()))
    if i == j:
        return []
    sides = between(row.low, row.high, weight)
    return [group for group, side in zip(("same_sign", "opposite_sign"), sides, strict=True) if is_finite(side)]


def _square_bounds(row: PresolveRow) -> tuple[float, float] | None:
    """For a row on one square, if floats hold them exactly."""
    if row.length > 1 or not row.is_exact:
        return None
    low, high = between(row.low, row.high, *row.products.values())
    return (float(low), float(high)) if float(low) == low and float(high) == high else None


def _side_error(model: ExactModel, row: PresolveRow) -> float:
    """The row's side error, plus what rounding its numbers to floats adds."""
    sides = [side for side in (row.low, row.high) if is_finite(side)]
    side_error = (
        row.side_error + row.share * row.moved + EPS * sum(abs(float(side)) for side in sides if float(side) != side)
    )
    rounded = [abs(w) * product_range(model, *pair)[0] for pair, w in row.products.items() if float(w) != w]
    if rounded:
        side_error += _COEFFICIENT_ROUNDINGS * EPS * float(sum(rounded) + sum(map(abs, sides)))
    return side_error

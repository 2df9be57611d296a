"""RLT cuts: a linear row times a variable's distance from one of its bounds (Sherali and Adams).

A product that has no w is replaced by the McCormick plane that is tightest at the point.
"""

from typing import NamedTuple

import numpy as np

from ...backends.highs import LinearProgram
from ...runtime.arrays import Array
from ...runtime.jit import nonallocating_kernel, subroutine
from .writer import CutWriter, add_term, end_cut, is_full

_VIOLATION = 1e-7  # of a product's unit


class RltPairs(NamedTuple):
    """Variable j times partners[p] is the column products[p], for starts[j] ≤ p < starts[j + 1].

    It is to multiply the linear rows rows[p], for row_starts[j] ≤ p < row_starts[j + 1].
    """

    starts: Array
    partners: Array
    products: Array
    row_starts: Array
    rows: Array
    two_valued: Array


@nonallocating_kernel
def write_rlt(writer: CutWriter, lp: LinearProgram, pairs: RltPairs, product_of: Array) -> int:
    """`product_of` is room for one column for each variable, and holds −1. Returns the count of terms looked at."""
    z, terms = writer.z, 0
    for j in range(len(product_of)):
        is_violated = False
        for p in range(pairs.starts[j], pairs.starts[j + 1]):
            w = product_of[pairs.partners[p]] = pairs.products[p]
            is_violated |= abs(z[w] - z[j] * z[pairs.partners[p]]) > _VIOLATION * writer.units[w]
        for p in range(pairs.row_starts[j], pairs.row_starts[j + 1] if is_violated and not is_full(writer) else 0):
            r = pairs.rows[p]
            for sign, side in ((1.0, lp.high[r]), (-1.0, lp.low[r])):
                for direction, end in ((1.0, lp.lower[j]), (-1.0, lp.upper[j])):
                    if abs(side) < np.inf and abs(end) < np.inf:
                        _multiply(writer, lp, pairs, product_of, r, j, sign * direction, side, end)
                        terms += lp.rows.starts[r + 1] - lp.rows.starts[r]
        for p in range(pairs.starts[j], pairs.starts[j + 1]):
            product_of[pairs.partners[p]] = -1
    return terms


@subroutine
def _multiply(
    writer: CutWriter,
    lp: LinearProgram,
    pairs: RltPairs,
    product_of: Array,
    r: int,
    j: int,
    sign: float,
    side: float,
    end: float,
) -> None:
    """sign·(row − side)·(xⱼ − end) ≤ 0."""
    lower, upper, z = lp.lower, lp.upper, writer.z
    add_term(writer, j, -sign * side)
    high, abs_sum = -sign * side * end, abs(side * end)
    for p in range(lp.rows.starts[r], lp.rows.starts[r + 1]):
        i, weight = lp.rows.indices[p], sign * lp.rows.data[p]
        add_term(writer, i, -weight * end)
        if product_of[i] >= 0:
            add_term(writer, product_of[i], weight)
            continue
        # weight·(xᵢ − a)(xⱼ − b) ≥ 0
        a, b, other_a, other_b = lower[i], lower[j], upper[i], upper[j]
        if weight < 0 or (i == j and pairs.two_valued[j]):
            b, other_b = other_b, b
        elif i == j:
            a = b = other_a = other_b = z[j]
        if not abs((z[i] - a) * (z[j] - b)) <= abs((z[i] - other_a) * (z[j] - other_b)) and abs(other_a) < np.inf:
            a, b = other_a, other_b
        add_term(writer, i, weight * b)
        add_term(writer, j, weight * a)
        high += weight * a * b
        abs_sum += abs(weight * a * b)
    end_cut(writer, high, abs_sum)

"""How kernels write cuts: add up a cut's terms, and keep it, with its rounding charged, if it cuts the point off."""

from typing import NamedTuple

import numpy as np

from ...backends.highs import LinearProgram
from ...runtime.arrays import EPS, Array
from ...runtime.jit import subroutine
from .form import Cuts

_FAINT = 1e-7  # of a cut's largest coefficient, in units: such a term moves into the side
_LEAST_DEPTH = 1e-7  # in units
_ROUNDINGS = 16  # beside one for each term
_CUTS, _TOUCHED, _TERMS = range(3)


class CutWriter(NamedTuple):
    """`z` is the point to cut off, and `units` are the usual sizes of its entries. `depths` are the cuts' distances."""

    lower: Array
    upper: Array
    z: Array
    units: Array
    starts: Array
    columns: Array
    values: Array
    high: Array
    depths: Array
    sums: Array  # of the cut under way, by column
    is_touched: Array
    touched: Array
    counts: Array
    abs_sum: Array  # one number: the sizes of its terms over the box


def cut_writer(lp: LinearProgram, z: Array, units: Array, most_cuts: int, most_entries: int) -> CutWriter:
    size, most_entries = len(z), most_entries + len(z)
    cuts = np.zeros(most_cuts + 1, np.int32), np.empty(most_entries, np.int32), np.empty(most_entries)
    under_way = np.zeros(size), np.zeros(size, np.bool_), np.empty(size, np.int32), np.zeros(3, np.int64), np.zeros(1)
    return CutWriter(lp.lower, lp.upper, z, units, *cuts, np.empty(most_cuts), np.empty(most_cuts), *under_way)


def written(writer: CutWriter) -> Cuts | None:
    count = writer.counts[_CUTS]
    end = writer.starts[count]
    cuts = Cuts(writer.starts[: count + 1], writer.columns[:end], writer.values[:end], writer.high[:count])
    return cuts if count else None


@subroutine
def is_full(writer: CutWriter) -> bool:
    count = writer.counts[_CUTS]
    return bool(count == len(writer.high) or writer.starts[count] + len(writer.z) > len(writer.values))


@subroutine
def add_term(writer: CutWriter, j: int, value: float) -> None:
    """The value may carry a few roundings. They are charged over the box, so the variable needs bounds."""
    add_exact_term(writer, j, value)
    if value != 0:
        writer.abs_sum[0] += abs(value) * max(-writer.lower[j], writer.upper[j])


@subroutine
def add_exact_term(writer: CutWriter, j: int, value: float) -> None:
    """For the only term on its column."""
    if value != 0:
        if not writer.is_touched[j]:
            writer.is_touched[j] = True
            writer.touched[writer.counts[_TOUCHED]] = j
            writer.counts[_TOUCHED] += 1
        writer.sums[j] += value
        writer.counts[_TERMS] += 1


@subroutine
def end_cut(writer: CutWriter, side: float, side_abs_sum: float) -> bool:
    """The terms are at most `side`, a sum whose terms' sizes add up to `side_abs_sum`. True if the cut is kept."""
    count, largest, activity, norm = writer.counts[_CUTS], 0.0, 0.0, 0.0
    has_room, end = not is_full(writer), writer.starts[count]
    for t in range(writer.counts[_TOUCHED]):
        j = writer.touched[t]
        if writer.lower[j] < writer.upper[j]:
            largest = max(largest, abs(writer.sums[j]) * writer.units[j])
    for t in range(writer.counts[_TOUCHED]):
        j = writer.touched[t]
        value, writer.sums[j], writer.is_touched[j] = writer.sums[j], 0.0, False
        if abs(value) * writer.units[j] <= _FAINT * largest or writer.lower[j] == writer.upper[j]:
            least = min(value * writer.lower[j], value * writer.upper[j]) if value != 0 else 0.0
            side, side_abs_sum = side - least, side_abs_sum + abs(least)
        elif has_room:
            writer.columns[end], writer.values[end] = j, value
            end += 1
            activity += value * writer.z[j]
            norm += (value * writer.units[j]) ** 2
    side += (2 * writer.counts[_TERMS] + _ROUNDINGS) * EPS * (writer.abs_sum[0] + side_abs_sum)
    writer.counts[_TOUCHED] = writer.counts[_TERMS] = writer.abs_sum[0] = 0
    if not (norm > 0 and abs(side) < np.inf and activity - side > _LEAST_DEPTH * np.sqrt(norm)):
        return False
    writer.starts[count + 1], writer.high[count], writer.depths[count] = end, side, (activity - side) / np.sqrt(norm)
    writer.counts[_CUTS] += 1
    return True

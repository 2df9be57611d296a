"""Complemented MIR cuts on sums of a few tight rows (Marchand and Wolsey).

A continuous variable is measured from a variable bound, x ≤ M·s, where that is tight. This gives flow covers too.
"""

import numpy as np

from ...backends.highs import LinearProgram
from ...runtime.arrays import Array, Compressed
from ...runtime.components import component
from ...runtime.jit import kernel
from ...verify.linear.form import Cuts
from ...verify.linear.mir import Shifted, write_roundings
from .separation import Separation

_MOST_SUMMED = 4  # rows, beside the variable bounds
_LONGEST_ROW = 200
_MOST_ENTRIES = 30_000  # of all the lines of multipliers
_TIGHT = 0.05  # a row's slack, over its largest coefficient in units
_INTERIOR = 1e-6
_CANCELLED = 1e-9


@component("separator", "mir", lambda model: bool(model.integer.any()), priority=20)
def on_sums_of_rows(separation: Separation) -> Cuts | None:
    lp = separation.lp
    if not len(separation.fractional):
        return None
    multipliers = _sums(lp.program, separation.shifted, lp.bounder.units, lp.bounder.form.row_count)
    write_roundings(writer := separation.writer(), lp.program, separation.shifted, multipliers, True)
    terms = np.diff(lp.program.rows.starts)[multipliers.indices].sum()
    return separation.deepest(writer, 3 * terms + len(lp.program.rows.data))


@kernel
def _sums(lp: LinearProgram, t: Shifted, units: Array, count: int) -> Compressed:
    """Lines of multipliers. Each of the first `count` rows starts a sum, which loses a continuous variable a step."""
    starts, columns, values = lp.rows
    size = len(units)
    # For each continuous variable, the entry of its tightest variable bound, and those of two other tight rows.
    entry_of, row_of = np.full((size, 3), -1), np.full((size, 3), -1)
    slack_of, is_start = np.full((size, 3), np.inf), np.zeros(count, np.bool_)
    for r in range(count):
        length, integers, largest = starts[r + 1] - starts[r], 0, 0.0
        for p in range(starts[r], starts[r + 1]):
            integers += t.is_integer[columns[p]]
            largest = max(largest, abs(values[p]) * units[columns[p]])
        is_bound = length == 2 and integers == 1
        is_start[r] = not is_bound and length <= _LONGEST_ROW and t.distance[size + r] < _TIGHT * largest
        for p in range(starts[r], starts[r + 1] if is_bound or is_start[r] else 0):
            j, slack = columns[p], t.distance[size + r] / abs(values[p])
            k = 0 if is_bound else 1 if slack_of[j, 1] > slack_of[j, 2] else 2
            slack += 0.0 if is_bound else _INTERIOR * units[j] * length / (1 + integers)
            if not t.is_integer[j] and slack < slack_of[j, k] and (k or slack <= t.distance[j] + _INTERIOR * units[j]):
                entry_of[j, k], row_of[j, k], slack_of[j, k] = p, r, slack
    room = _MOST_SUMMED * (_LONGEST_ROW + 1)
    ends, rows, factors = (
        np.zeros(_MOST_ENTRIES + 1, np.int64),
        np.empty(_MOST_ENTRIES + room, np.int64),
        np.empty(_MOST_ENTRIES + room),
    )
    a, places, summed, weights = (
        np.zeros(size),
        np.empty(room, np.int64),
        np.empty(_MOST_SUMMED, np.int64),
        np.empty(_MOST_SUMMED),
    )
    seen, lines = np.full(size, -1), 0
    for first in range(count):
        r, weight, used = first, 1.0, 0
        for step in range(_MOST_SUMMED if is_start[first] else 0):
            if ends[lines] >= _MOST_ENTRIES:
                break
            summed[step], weights[step] = r, weight
            for p in range(starts[r], starts[r + 1]):
                j = columns[p]
                if seen[j] != first:
                    seen[j], a[j], places[used] = first, 0.0, j
                    used += 1
                a[j] += weight * values[p]
                a[j] *= abs(a[j]) > _CANCELLED * abs(weight * values[p])
            end, is_fractional, farthest, r = ends[lines], False, _INTERIOR, -1
            for k in range(step + 1):
                rows[end], factors[end] = summed[k], weights[k]
                end += 1
            for j in places[:used]:
                if a[j] != 0 and row_of[j, 0] >= 0:
                    rows[end], factors[end] = row_of[j, 0], -a[j] / values[entry_of[j, 0]]
                    end += 1
                is_fractional |= a[j] != 0 and (t.is_integer[j] or row_of[j, 0] >= 0) and t.distance[j] > _INTERIOR
                for k in range(1, 3 if a[j] != 0 else 0):
                    distance, is_new = min(t.distance[j], slack_of[j, 0]) / units[j], row_of[j, k] >= 0
                    for other in summed[: step + 1]:
                        is_new &= other != row_of[j, k]
                    if is_new and distance > farthest:
                        farthest, r, weight = distance, row_of[j, k], -a[j] / values[entry_of[j, k]]
            if is_fractional:
                lines += 1
                ends[lines] = end
            if r < 0:
                break
    return Compressed(ends[: lines + 1], rows[: ends[lines]], factors[: ends[lines]])

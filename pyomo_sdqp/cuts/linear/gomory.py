"""Gomory's mixed-integer cuts, from the tableau's rows of the most fractional integers."""

import numpy as np

from ...runtime.arrays import Compressed
from ...runtime.components import component
from ...verify.linear.form import Cuts
from ...verify.linear.mir import write_roundings
from .separation import Separation

_CANDIDATES = 100
_MOST_CELLS = 500_000  # candidates times rows
_NOISE = 1e-10  # of a line's largest multiplier


@component("separator", "gomory", lambda model: bool(model.integer.any()), priority=20)
def on_tableau(separation: Separation) -> Cuts | None:
    lp = separation.lp
    columns = separation.fractional[: min(_CANDIDATES, _MOST_CELLS // (len(lp.y) + 1))]
    if not len(columns) or lp.basis is None:
        return None
    columns, lines = lp.simplex.tableau_rows(columns, len(lp.y))
    line, row = np.nonzero(np.abs(lines) > _NOISE * np.abs(lines).max(axis=1, keepdims=True, initial=0))
    values = lines[line, row] * lp.row_factors[row] * lp.bounder.units[columns[line]]
    starts = np.searchsorted(line, np.arange(len(lines) + 1))
    writer = separation.writer()
    write_roundings(writer, lp.program, separation.shifted, Compressed(starts, row.copy(), values), False)
    return separation.deepest(writer, lines.size / 2 + np.diff(lp.program.rows.starts)[row].sum() + 300 * len(lines))

"""What a separator of the LP is given, and the choice among the cuts that it finds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...relaxations.linear.node_lp import NodeLp
from ...runtime.arrays import Array
from ...runtime.jit import kernel
from ...verify.linear.form import Cuts
from ...verify.linear.mir import Shifted, shifted
from ...verify.linear.writer import CutWriter, cut_writer, written

_CANDIDATES = 2000
_CANDIDATE_ENTRIES = 200_000
_PARALLEL = 0.9  # the cosine between two cuts of one separator in a round
_NEW_ENTRIES = (500, 0.4)  # in a round: so many, and this share of the LP's
_FRACTIONAL = 0.01
_CALL_WORK = 4e4  # rough nanoseconds
_ENTRY_WORK = 30.0


@dataclass(frozen=True)
class Separation:
    """A solved LP. Separators add their work to its own."""

    lp: NodeLp

    def writer(self, most_cuts: int = _CANDIDATES, most_entries: int = _CANDIDATE_ENTRIES) -> CutWriter:
        self.lp.work += _CALL_WORK / 2
        return cut_writer(self.lp.program, self.lp.z, self.lp.bounder.units, most_cuts, most_entries)

    @cached_property
    def fractional(self) -> Array:
        """The fractional integers, most fractional first."""
        z = self.lp.z
        fractions = np.abs(z - np.rint(z)) * self.lp.bounder.form.integer
        return np.argsort(-fractions, kind="stable")[: np.count_nonzero(fractions > _FRACTIONAL)]

    @cached_property
    def shifted(self) -> Shifted:
        form = self.lp.bounder.form
        return shifted(self.lp.program, self.lp.z, form.integer, form.whole_rows)

    def deepest(self, writer: CutWriter, terms: float) -> Cuts | None:
        """The deepest cuts that are not nearly parallel. `terms` were looked at to find them."""
        self.lp.work += _CALL_WORK + _ENTRY_WORK * terms
        if (cuts := written(writer)) is None:
            return None
        order = np.argsort(-writer.depths[: len(cuts.high)], kind="stable")
        most = _NEW_ENTRIES[0] + _NEW_ENTRIES[1] * self.lp.program.rows.starts[self.lp.bounder.form.row_count]
        kept, products = _not_parallel(cuts, order, writer.units, float(most))
        self.lp.work += 2.0 * products
        return cuts.where(kept)


@kernel
def _not_parallel(cuts: Cuts, order: Array, units: Array, most_entries: float) -> tuple[Array, int]:
    """A mask of those to keep, and the count of multiplications."""
    starts, columns, values, _ = cuts
    kept, normal, norms = np.zeros(len(order), np.bool_), np.zeros(len(units)), np.zeros(len(order))
    chosen, count, entries, products = np.empty(len(order), np.int64), 0, 0, 0
    for r in order:
        if entries > most_entries:
            break
        for p in range(starts[r], starts[r + 1]):
            normal[columns[p]] = values[p] * units[columns[p]] ** 2
            norms[r] += values[p] * normal[columns[p]]
        kept[r] = True
        products += entries
        for other in chosen[:count]:
            dot = 0.0
            for p in range(starts[other], starts[other + 1]):
                dot += values[p] * normal[columns[p]]
            if dot > _PARALLEL * np.sqrt(norms[r] * norms[other]):
                kept[r] = False
                break
        for p in range(starts[r], starts[r + 1]):
            normal[columns[p]] = 0.0
        if kept[r]:
            chosen[count] = r
            count, entries = count + 1, entries + starts[r + 1] - starts[r]
    return kept, products

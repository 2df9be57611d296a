"""Rows that count two-valued variables: cardinalities, assignments and conflicts. Rounding keeps the first two."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...model.model import Model
from ...runtime.arrays import Array, entry_rows, off_diagonal, with_data

_COUNT_SLACK = 1e-9  # in a count that comes from a quotient
_MOST_CELLS = 4_000_000  # in the table of an assignment
_MOST_PAIRS = 20_000_000  # in a conflict graph


@dataclass(frozen=True)
class Groups:
    """Disjoint sets, each with between `least` and `most` of its variables at their upper ends.

    `group[j]` is the set of variable j, or −1. If each set takes one variable, a second family of sets may cross
    them, each taking at most one: `slot[j]` is the set in that family, and `cell[group, slot]` the variable or −1.
    `is_only_constraint` says that each set takes one variable, and that nothing else constrains or moves.
    """

    group: Array
    least: Array
    most: Array
    slot: Array
    cell: Array
    is_only_constraint: bool

    def rounded(self, model: Model, guide: Array) -> Array:
        """The top k of each set, or the best assignment. Other variables go to their nearest values."""
        x = model.snapped(guide)
        members = np.flatnonzero(self.group >= 0)
        if not len(members):
            return x
        fraction = np.zeros(len(x))
        fraction[members] = (guide - model.lower)[members] / (model.upper - model.lower)[members]
        x[members] = model.lower[members]
        chosen = self._assigned(fraction) if self.cell.size else self._top(members, fraction)
        x[chosen] = model.upper[chosen]
        return x

    def _top(self, members: Array, fraction: Array) -> Array:
        members = members[np.lexsort((-fraction[members], self.group[members]))]
        group = self.group[members]
        counts = np.clip(np.rint(np.bincount(group, fraction[members], len(self.least))), self.least, self.most)
        rank = np.arange(len(members)) - np.searchsorted(group, group)
        return np.asarray(members[rank < counts[group]])

    def _assigned(self, fraction: Array) -> Array:
        from scipy.optimize import linear_sum_assignment

        worth = np.where(self.cell >= 0, fraction[self.cell], -2.0 * len(self.cell))
        chosen = self.cell[linear_sum_assignment(worth, maximize=True)]
        return np.asarray(chosen[chosen >= 0])


class Packing(NamedTuple):
    """The conflict graph. A variable is chosen when it is at `on`, and then none of its neighbours may be."""

    starts: Array
    neighbour: Array
    on: Array
    off: Array
    may_leave: bool  # with no neighbour to take its place


def groups_of(model: Model) -> Groups:
    """Choose disjoint cardinality rows greedily, equalities first, and look for an assignment that crosses them."""
    movable = model.lower < model.upper
    counting, least, most, lengths = _counting_rows(model, movable)
    order = np.flatnonzero(counting)
    order = order[np.argsort(least[order] != most[order], kind="stable")]
    group, first = _disjoint(model, movable, order)
    slot, cell = np.full(model.size, -1), np.zeros((0, 0), np.int64)
    used = np.zeros(len(counting), bool)
    used[first] = True
    takes_one = len(first) > 0 and bool(((least[first] == 1) & (most[first] == 1)).all())
    if takes_one:
        crossing, second = _disjoint(model, movable, order[~used[order] & (most[order] == 1)])
        is_square = len(second) == len(first) or (len(second) > len(first) and not least[second].any())
        if is_square and ((crossing >= 0) <= (group >= 0)).all() and len(first) * len(second) <= _MOST_CELLS:
            table = np.full((len(first), len(second)), -1)
            members = np.flatnonzero(group >= 0)
            table[group[members], crossing[members]] = members
            if (crossing[members] >= 0).all() and (table >= 0).sum() == len(members):
                slot, cell = crossing, table
                used[second] = True
    is_alone = takes_one and (used | (lengths == 0)).all() and ((group >= 0) == movable).all()
    return Groups(group, least[first], most[first], slot, cell, bool(is_alone))


def packing_of(model: Model, groups: Groups) -> Packing | None:
    """The conflict graph, or None unless it stands for all the rows. The movable variables must be two-valued."""
    movable = model.lower < model.upper
    counting, least, most, lengths = _counting_rows(model, movable)
    live = lengths > 0
    if not counting[live].all() or (lengths.astype(float) ** 2).sum() > _MOST_PAIRS:
        return None
    is_partition = groups.is_only_constraint and not groups.cell.size
    if is_partition or ((least == 0) & (most == 1))[live].all():
        on, off = model.upper, model.lower
    elif ((least == lengths - 1) & (most == lengths))[live].all():
        on, off = model.lower, model.upper
    else:
        return None
    a = model.rows.a
    members = with_data(a, 1.0 * (movable[a.indices] & (a.data != 0)))
    pairs = off_diagonal(sp.csr_array(members.T @ members))
    starts, neighbour = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64)
    return Packing(starts, neighbour, np.array(on, float), np.array(off, float), not is_partition)


def _counting_rows(model: Model, movable: Array) -> tuple[Array, Array, Array, Array]:
    """A mask of the cardinality rows; the least and most count that each allows; and its number of movable terms."""
    rows = model.rows
    owner, column = entry_rows(rows.a), rows.a.indices
    rises = rows.a.data * np.where(model.two_valued, model.upper - model.lower, 0.0)[column]
    rise = np.ones(len(rows))
    rise[owner[rises != 0]] = rises[rises != 0]
    unlike = rows.per_row(movable[column] & (rises != rise[owner]), np.ones(len(rows.row))) > 0
    lengths = rows.per_row(movable[column], movable[rows.left] | movable[rows.right])
    base = rows.a @ np.where(model.two_valued | ~movable, model.lower, 0.0)
    ends = np.sort([(rows.low - base) / rise, (rows.high - base) / rise], axis=0)
    least = np.maximum(np.ceil(ends[0] - _COUNT_SLACK), 0)
    most = np.minimum(np.floor(ends[1] + _COUNT_SLACK), lengths)
    return ~unlike & (lengths > 1) & (least <= most), least, most, lengths


def _disjoint(model: Model, movable: Array, candidates: Array) -> tuple[Array, Array]:
    """Each variable's set or −1, and each set's row: the rows are taken in order unless they overlap."""
    a = model.rows.a
    owner = np.full(model.size, -1)
    starts, columns = a.indptr.tolist(), a.indices.tolist()
    fixed = set(np.flatnonzero(~movable).tolist())
    covered: set[int] = set()
    taken: list[int] = []
    for r in candidates.tolist():
        members = columns[starts[r] : starts[r + 1]]
        if covered.isdisjoint(members):
            members = [j for j in members if j not in fixed]
            covered.update(members)
            owner[members] = len(taken)
            taken.append(r)
    return owner, np.array(taken, int)

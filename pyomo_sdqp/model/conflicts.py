"""The conflict graph: pairs of two-valued variables' values that a linear row excludes."""

import numpy as np

from ..rows import linear_activity
from ..runtime.arrays import Array, entry_rows, finite_part, ragged
from .model import Model

_MOST_CONFLICTS = 2_000_000


def find_conflicts(model: Model, lower: Array, upper: Array) -> Array:
    """An array with two literals a line. Literal 2i is xᵢ at its lower end, and 2i + 1 at its upper."""
    if not model.two_valued.any():
        return np.empty((0, 2), np.int64)
    rows = model.rows
    margins = model.margins(finite_part(np.abs([lower, upper])).max(axis=0))
    owner = entry_rows(rows.a)
    column = rows.a.indices
    rise = np.abs(rows.a.data) * np.where(model.two_valued, upper - lower, 0.0)[column]
    found = [np.empty((0, 2), np.int64)]
    least, most = linear_activity(rows.a, lower, upper)
    for sign, side, activity in ((1.0, rows.high, least), (-1.0, -rows.low, -most)):
        slope = sign * rows.a.data
        room = np.where(rows.is_quadratic | np.isinf(side), np.inf, side) + 3 * margins - activity
        entries = np.flatnonzero((rise > 0) & np.isfinite(room[owner]))
        first, second = _pairs_past(owner[entries], rise[entries], room[owner[entries]])
        literal = (2 * column.astype(np.int64) + (slope > 0))[entries]
        found.append(np.column_stack([literal[first], literal[second]]))
    pairs = np.sort(np.concatenate(found), axis=1)
    keys = np.unique(pairs[:, 0] * 2 * model.size + pairs[:, 1])
    return np.column_stack(np.divmod(keys, 2 * max(model.size, 1)))


def _pairs_past(owner: Array, rise: Array, room: Array) -> tuple[Array, Array]:
    """The pairs of entries of one row whose rises add up to more than its room."""
    count = len(rise)
    order = np.lexsort((rise, owner))
    owner, rise, room = owner[order], rise[order], room[order]
    # Each entry's threshold is sorted in among the rises, after any that equal it.
    merged = np.lexsort((np.repeat([0, 1], count), np.concatenate([rise, room - rise]), np.tile(owner, 2)))
    is_threshold = merged >= count
    first_partner = np.empty(count, np.int64)
    first_partner[merged[is_threshold] - count] = np.cumsum(~is_threshold)[is_threshold]
    first_partner = np.maximum(first_partner, np.arange(count) + 1)
    partners = np.maximum(np.searchsorted(owner, owner, side="right") - first_partner, 0)
    partners[np.cumsum(partners) > _MOST_CONFLICTS] = 0
    one, place = ragged(partners)
    return order[one], order[first_partner[one] + place]

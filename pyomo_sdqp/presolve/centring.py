"""Translating variables that lie far from the origin, x = centre + y, so that no large terms cancel in a solve."""

from dataclasses import dataclass

import numpy as np

from ..model.model import Model
from ..rows import Exact
from ..runtime.arrays import EPS
from ..runtime.components import component
from .centre import find_centre
from .exact_model import ExactModel, OutOfTimeError, PresolveRow
from .numbers import exact, is_whole, tidy
from .terms import Formula, Values, ordered

_MOST_OBJECTIVE_TERMS = 200_000  # each takes a few products of fractions


@dataclass(frozen=True)
class _CentreShift:
    """The postsolve step x = y + offset."""

    offsets: dict[int, Exact]

    def postsolve(self, values: Values) -> Values:
        for i, offset in self.offsets.items():
            values[i] += offset
        return values


@component("presolver", "centring")
def centring(model: ExactModel, original: Model) -> None:
    """Translate the bounds, the rows and the objective exactly. It runs before the reductions."""
    if (original.two_valued & (original.lower <= 0) & (original.upper >= 0)).all():
        return
    centre = find_centre(original)
    offsets = {i: exact(centre.item(i)) for i in np.flatnonzero(centre).tolist()}
    offsets = {i: offset for i, offset in offsets.items() if _may_move(model, i, offset)}
    if not offsets or sum(map(model.objective.degree, offsets)) > _MOST_OBJECTIVE_TERMS:
        return
    # Putting a fixed factor in later would count its products among the row's terms.
    offsets |= {
        i: model.lower[i] for i in model.newly_fixed if model.pairs.get(i) and _may_move(model, i, model.lower[i])
    }
    for number in sorted({number for i in offsets for number in model.uses[i]}):
        _move_row(model, model.rows[number], offsets)
    _move_objective(model, offsets)
    for i, offset in offsets.items():
        model.lower[i] = tidy(model.lower[i] - offset)
        model.upper[i] = tidy(model.upper[i] - offset)
        model.bound_reasons.setdefault(i, None)
        model.centre[i] = offset
    model.postsolve_stack.append(_CentreShift(offsets))
    model.changes += 1
    centring.count(changes=len(offsets))


def _may_move(model: ExactModel, i: int, offset: Exact) -> bool:
    """Variables in sign constraints stay, since a translated one would no longer hold without tolerance."""
    if i in model.removed or not model.is_removable(i) or (model.integral[i] and not is_whole(offset)):
        return False
    return not any(row.is_sign for row in model.rows_of(i))


def _move_row(model: ExactModel, row: PresolveRow, offsets: dict[int, Exact]) -> None:
    if not model.spend(row.length):
        raise OutOfTimeError
    gained = row.terms.gain(offsets)
    offset_size = row.offset_size
    for i, slope in gained.linear.items():
        model.add_term(row, i, slope)
    model.set_sides(row, row.low - gained.constant, row.high - gained.constant)
    # Decimal data were rounded at their full size: 0.1x + 0.2y ≤ 3e5 must still admit (1e6, 1e6).
    size = float(sum(abs(a * offsets[i]) for i, a in row.linear.items() if i in offsets))
    row.offset_size = offset_size + size * bool(row.rel_tol)
    if row.has_continuous and not row.products and (row.decimal or not _has_whole_ends(model, row)):
        row.side_error += EPS * size


def _has_whole_ends(model: ExactModel, row: PresolveRow) -> bool:
    return all(is_whole(model.lower[i]) and is_whole(model.upper[i]) for i in row.linear)


def _move_objective(model: ExactModel, offsets: dict[int, Exact]) -> None:
    objective = model.objective
    for i, offset in offsets.items():  # one at a time, so each sees the slopes that the last one left
        products = {ordered(i, j): w for j, w in objective.products_of(i).items()}
        if not model.spend(len(products) + 1):
            raise OutOfTimeError
        objective.add(Formula(0, {i: objective.cost(i)}, products).gain({i: offset}))

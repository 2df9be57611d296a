"""Removing a row that only cuts off poor values of the objective, once some point is known to meet every row.

An epigraph variable that was declared nonnegative leaves such a row.
"""

from dataclasses import dataclass
from itertools import chain, product

from ...rows import Exact
from ...runtime.components import component
from ..exact_model import ExactModel, PresolveRow
from ..numbers import is_finite, quotient
from ..terms import Values, ordered

# Tried in turn: each variable's value is the nearest to this.
_TRIALS = (0, -1, 1)


@dataclass(frozen=True)
class KnownPoint:
    """The postsolve step: a point that violates the row is worse than the known one, which replaces it."""

    row: PresolveRow
    known: dict[int, Exact]

    def postsolve(self, values: Values) -> Values:
        if not _meets(self.row, values):
            values.update(self.known)
        return values


def _meets(row: PresolveRow, values: Values) -> bool:
    return bool(row.low <= row.terms.at(values) <= row.high)


@component("presolver", "objective_cutoffs", priority=160)
def apply(model: ExactModel) -> None:
    for row in () if model.protected else model.changed_rows(apply):
        if row.length < 2 or not row.is_exact or is_finite(row.low) == is_finite(row.high):
            continue
        if _is_cutoff(model, row) and (known := _known_point(model, row)) is not None:
            model.drop_row(row)
            model.postsolve_stack.append(KnownPoint(row, known))
            model.findings.of_row("constraints that only limit the objective", row.source)


def _known_point(model: ExactModel, cutoff: PresolveRow) -> dict[int, Exact] | None:
    """A feasible point among a few simple ones, or None."""
    for trial, climbs in product(_TRIALS, (False, True)):
        model.spend(model.size + len(model.rows))
        point = {i: model.nearest(i, trial) for i in range(model.size) if i not in model.removed}
        if climbs:
            _climb(model, cutoff, point)
        if all(model.spend(row.length) and _meets(row, point) for row in model.live_rows()):
            return point
    return None


def _climb(model: ExactModel, cutoff: PresolveRow, point: dict[int, Exact]) -> None:
    """Move each variable that is in no other row, in turn, to the bound that helps the cutoff most."""
    sign = 1 if is_finite(cutoff.low) else -1
    for i in sorted(cutoff.variables):
        if len(model.uses[i]) > 1 or (i, i) in cutoff.products or not model.spend(len(model.pairs.get(i, ())) + 1):
            continue
        slope = cutoff.linear.get(i, 0)
        slope += sum(cutoff.products[pair] * point[sum(pair) - i] for _, pair in model.pairs.get(i, ()))
        end = model.upper[i] if sign * slope > 0 else model.lower[i]
        if slope and is_finite(end):
            point[i] = end


def _is_cutoff(model: ExactModel, row: PresolveRow) -> bool:
    """Is the objective a multiple of the row's terms, plus a constant, and does improving it help the row?"""
    objective = model.objective
    first, second = next(iter(row.products)) if row.products else (next(iter(row.linear)), -1)
    if objective.degree(first) > len(row.products) or not objective.is_known:
        return False
    if row.products:
        factor = quotient(objective.products_of(first).get(second, 0), row.products[first, second])
    else:
        factor = quotient(objective.cost(first), row.linear[first])
    if objective.direction(factor) != (1 if is_finite(row.low) else -1):
        return False
    count = 0
    for i in chain(row.linear, (i for i in range(model.size) if i not in row.linear and i not in model.removed)):
        products = objective.products_of(i)
        if not model.spend(len(products) + 1) or objective.cost(i) != factor * row.linear.get(i, 0):
            return False
        if any(w != factor * row.products.get(ordered(i, j), 0) for j, w in products.items()):
            return False
        count += sum(i <= j for j in products)
    return count == len(row.products)

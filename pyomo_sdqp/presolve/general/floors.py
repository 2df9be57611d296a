"""A last row that only says "the objective is at least this good" can go, once some point is known to meet it.

An epigraph variable that was declared nonnegative leaves such a row.
"""

from dataclasses import dataclass

from ...rows import Exact
from .model import Model, Row
from .numbers import is_finite, quotient
from .terms import Formula, Values, ordered

# Tried in turn: each variable's value is the nearest to this.
_TRIALS = (0, -1, 1)


@dataclass(frozen=True)
class Fallback:
    """A point that misses the row is worse than the known one, which takes its place."""

    row: Row
    known: dict[int, Exact]

    def restore(self, values: Values) -> None:
        if not _meets(self.row, values):
            values.update(self.known)


def _meets(row: Row, values: Values) -> bool:
    return bool(row.low <= Formula(0, row.linear, row.products).at(values) <= row.high)


def apply(model: Model) -> None:
    if model.row_count != 1 or model.pinned or not model.spend(len(model.rows) + model.size):
        return
    (row,) = model.live_rows()
    if not row.products or not row.is_exact or is_finite(row.low) == is_finite(row.high):
        return
    variables = [i for i in range(model.size) if i not in model.gone]
    if not (model.objective.is_known and model.spend(row.length) and _is_floor(model, row, variables)):
        return
    for trial in _TRIALS:
        known = {i: _nearest(model, i, trial) for i in variables}
        if _meets(row, known):
            model.drop_row(row)
            model.steps.append(Fallback(row, known))
            model.findings.of_row("rows that only limit the objective", row.source)
            return


def _nearest(model: Model, i: int, value: int) -> Exact:
    if model.two[i]:
        return model.upper[i] if value > 0 else model.lower[i]
    return min(max(value, model.lower[i]), model.upper[i])


def _is_floor(model: Model, row: Row, variables: list[int]) -> bool:
    objective = model.objective
    (first, second), weight = next(iter(row.products.items()))
    factor = quotient(objective.products_of(first).get(second, 0), weight)
    if objective.pressure(factor) != (1 if is_finite(row.low) else -1):
        return False
    for i in variables:
        products = objective.products_of(i)
        if len(products) != len(model.pairs.get(i, ())) or objective.cost(i) != factor * row.linear.get(i, 0):
            return False
        if any(w != factor * row.products.get(ordered(i, j), 0) for j, w in products.items()):
            return False
    return True
